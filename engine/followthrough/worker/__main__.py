"""Answer orders from standard input until it closes."""

import os
import sys
import threading
import traceback
from queue import SimpleQueue
from typing import Any

from ..errors import FollowthroughError
from ..model.runtime import Model
from ..tasks.fulfil import fulfil
from . import wire


def serve() -> None:
    # Anything that a library prints must not land in the pipe.
    pipe = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())

    def send(**message: Any) -> None:
        pipe.write(wire.pack(message))
        pipe.flush()

    inbox: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=(inbox,), daemon=True).start()
    model = None
    while True:
        try:
            order = wire.unpack(inbox.get())["order"]
            model = model or Model()
            send(result=fulfil(model, order, lambda share: send(progress=share)))
        except FollowthroughError as error:
            send(error=str(error))
        except Exception as error:
            send(error=f"The motion engine failed ({error!r}). Please report this.", trace=traceback.format_exc())


def _listen(inbox: SimpleQueue[bytes]) -> None:
    """Runs beside the work, so that the worker ends with its client even in the middle of an order."""
    source = sys.stdin.buffer
    while len(header := source.read(wire.LENGTH.size)) == wire.LENGTH.size:
        inbox.put(source.read(wire.LENGTH.unpack(header)[0]))
    os._exit(0)


if __name__ == "__main__":
    serve()
