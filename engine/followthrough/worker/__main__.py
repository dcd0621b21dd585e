"""Answer requests from standard input until it closes. An argument names the PyTorch device to run on."""

import itertools
import os
import signal
import sys
import threading
import time
import traceback
from contextlib import suppress
from queue import SimpleQueue
from typing import Any, BinaryIO

from .. import pipeline
from ..core.errors import BackendError, FollowthroughError
from ..humanoid.retarget.cache import Cache
from ..models.backends.runtime import cached_model
from ..request import Request
from . import wire

_REPORT_SECONDS = 0.05  # The shortest time between two progress messages.


class _Cancelled(BaseException):
    """Unwinds a cancelled request. It is not an `Exception`, so that no error handler in the engine catches it."""


def serve(device: str | None = None) -> None:
    # Anything that a library prints must not land in the pipe.
    pipe = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    # On Windows, loading a library waits for any read of standard input, so requests are read from a copy.
    source = os.fdopen(os.dup(sys.stdin.fileno()), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), sys.stdin.fileno())
    # Ctrl+C in a terminal reaches this process too. The client cancels the request, and the model stays loaded.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    inbox: SimpleQueue[bytes] = SimpleQueue()
    threading.Thread(target=_listen, args=(source, inbox), daemon=True).start()
    # Load the default model while Blender reads the rig. If that fails, the first request reports why.
    with suppress(Exception):
        cached_model(Request.model, device)
    cache = Cache()
    for number in itertools.count(1):
        with suppress(_Cancelled):
            _answer(number, inbox, pipe, device, cache)


def _answer(number: int, inbox: SimpleQueue[bytes], pipe: BinaryIO, device: str | None, cache: Cache) -> None:
    """Wait for the client's next message, and run its request until it is done or another message arrives."""
    next_report = 0.0

    def send(**message: Any) -> None:
        pipe.write(wire.pack({"number": number, **message}))
        pipe.flush()

    def progress(share: float) -> None:
        nonlocal next_report
        if time.monotonic() >= next_report:
            send(progress=share)
            next_report = time.monotonic() + _REPORT_SECONDS
        if not inbox.empty():
            raise _Cancelled

    try:
        request = wire.unpack(inbox.get()).get("request")
        if request is None or not inbox.empty():
            return
        send(loading=True)
        model = cached_model(request.model, device)
        progress(0.0)
        result = pipeline.run(
            model, request, progress, deliver=lambda one: send(variants=one.trimmed().variants), cache=cache
        )
        send(result=result.trimmed(), backend=model.backend)
    except FollowthroughError as error:
        send(error=str(error), fault=isinstance(error, BackendError))
    except Exception as error:
        send(error=_explain(error), fault=True, trace=traceback.format_exc())


def _explain(error: Exception) -> str:
    if isinstance(error, ModuleNotFoundError):
        return f"'{sys.executable}' has no module '{error.name}'. Install it there."
    if isinstance(error, ImportError) and "DLL load failed" in str(error):
        return "The motion engine cannot load. Install the latest Microsoft Visual C++ Redistributable."
    if isinstance(error, MemoryError) or "out of memory" in str(error).lower():
        return "The motion engine ran out of memory. Ask for fewer variants, or close other programs."
    return f"The motion engine failed ({error!r}). Please report this."


def _listen(source: BinaryIO, inbox: SimpleQueue[bytes]) -> None:
    """Read messages on a thread, so that a cancellation or the client's exit is noticed during a request."""
    while len(header := source.read(wire.LENGTH.size)) == wire.LENGTH.size:
        inbox.put(source.read(wire.LENGTH.unpack(header)[0]))
    os._exit(0)


if __name__ == "__main__":
    serve(*sys.argv[1:])
