"""Answer orders from standard input until it closes. An argument names the PyTorch device to run on."""

import os
import sys
import threading
import traceback
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, BinaryIO

from ..core.errors import BackendError, FollowthroughError
from ..models.backends.runtime import cached_model
from ..request import Order
from ..tasks.fulfil import fulfil
from . import wire


def serve(device: str | None = None) -> None:
    # Anything that a library prints must not land in the pipe.
    pipe = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    # On Windows, loading a library waits for any read of standard input, so orders are read from a copy.
    source = os.fdopen(os.dup(sys.stdin.fileno()), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())

    def send(**message: Any) -> None:
        pipe.write(wire.pack(message))
        pipe.flush()

    inbox: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=(source, inbox), daemon=True).start()
    with suppress(Exception):  # The usual model loads while Blender reads the rig. An order would report a fault.
        cached_model(Order.model, device)
    while True:
        try:
            order = wire.unpack(inbox.get())["order"]
            model = cached_model(order.model, device)
            send(result=fulfil(model, order, lambda share: send(progress=share)).trimmed(), backend=model.backend)
        except FollowthroughError as error:
            send(error=str(error), fault=isinstance(error, BackendError))
        except Exception as error:
            send(error=_explain(error), fault=True, trace=traceback.format_exc())


def _explain(error: Exception) -> str:
    if isinstance(error, ModuleNotFoundError):
        return f"'{sys.executable}' has no module '{error.name}'. Install it there."
    if isinstance(error, ImportError) and "DLL load failed" in str(error):
        return "The motion engine cannot load. Install the latest Microsoft Visual C++ Redistributable for x64."
    if isinstance(error, MemoryError) or "out of memory" in str(error).lower():
        return "The motion engine ran out of memory. Ask for fewer variants, or close other programs."
    return f"The motion engine failed ({error!r}). Please report this."


def _listen(source: BinaryIO, inbox: SimpleQueue[bytes]) -> None:
    """Runs beside the work, so that the worker ends with its client even in the middle of an order."""
    while len(header := source.read(wire.LENGTH.size)) == wire.LENGTH.size:
        inbox.put(source.read(wire.LENGTH.unpack(header)[0]))
    os._exit(0)


if __name__ == "__main__":
    serve(*sys.argv[1:])
