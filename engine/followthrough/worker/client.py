"""Talk to the worker without threads, and wait only as long as the caller allows, because Blender must not block."""

import os
import selectors
import struct
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import IO

from ..core.clip import Clip
from ..core.errors import BackendError, FollowthroughError
from ..request import Request, Result
from . import wire

PATIENCE = 20.0
"""Seconds without a message after which the worker counts as hung. It reports progress between the model's steps."""
# Multiples of PATIENCE. Loading reports no progress, and PyTorch's first step on a GPU prepares its kernels.
_LOADING_FACTOR, _PYTORCH_FACTOR = 9, 3
_LONGEST_GAP = 1.0  # The most seconds of silence counted between two polls, since the computer may have slept.
_CHUNK = 1 << 20
_GRACE = 0.002  # Seconds to wait for the rest of a message, which would otherwise move by one pipeful in each poll.
_LAUNCHER = Path(__file__).with_name("launch.py")
_REFUSAL = "followthrough: "  # How the launcher begins its own messages.


class Worker:
    """A process that runs one request at a time. It keeps its model loaded between requests."""

    def __init__(self, python: str = "", device: str = "") -> None:
        """By default this Python runs ONNX Runtime. Another `python` runs PyTorch, on `device`."""
        self.python, self.device = python, device
        self.backend = ""
        self.process: subprocess.Popen[bytes] | None = None
        self.busy = False
        self.progress = 0.0
        self._resources = ExitStack()
        self._outgoing = memoryview(b"")
        self._incoming = bytearray()
        self._variants: list[Clip] = []
        """They arrive one by one, ahead of the result, so that no message is huge."""
        self._number = 0
        """The number of the latest message to the process. Replies to earlier ones are stale."""
        self._is_loading = True
        self._silence = self._last_poll = 0.0

    def start(self) -> None:
        if self.process and self.process.poll() is None:
            return
        self.stop()
        self._log: IO[bytes] = self._resources.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        command, environment = self._launch()
        try:
            self.process = self._resources.enter_context(
                subprocess.Popen(
                    command,
                    bufsize=0,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=self._log,
                    env=environment,
                    creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
                )
            )
        except OSError as error:
            raise BackendError(
                f"The motion engine cannot start ({error.strerror}). Check that '{command[0]}' is a Python."
            ) from None
        assert self.process.stdin and self.process.stdout
        self._sink, self._source = self.process.stdin.fileno(), self.process.stdout.fileno()
        if sys.platform != "win32":  # On Windows, non-blocking pipes need Python 3.12.
            os.set_blocking(self._sink, False)
            os.set_blocking(self._source, False)
        if sys.platform == "linux":
            import fcntl

            for pipe in (self._sink, self._source):
                with suppress(OSError):  # The system may allow less. Most requests then take several writes.
                    fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _CHUNK)

    def stop(self) -> None:
        """End the process, and with it any request."""
        if self.process:
            self.process.kill()
        self._resources.close()
        self.process, self.busy = None, False
        self._outgoing, self._number, self._is_loading = memoryview(b""), 0, True
        self._incoming.clear()
        self._variants.clear()

    def submit(self, request: Request) -> None:
        """The process must be started, and not busy."""
        self._queue(wire.pack({"request": request}))
        self.busy, self.progress = True, 0.0
        self._silence, self._last_poll = 0.0, time.monotonic()
        if sys.platform != "win32":  # There a write would wait for a worker that is still starting.
            self._try_to_write()

    def cancel(self) -> None:
        """Give up the request without waiting. The process drops it after the current step, and stays warm."""
        if not self.busy:
            return
        self.busy, has_arrived = False, not self._outgoing
        self._queue(wire.pack({}))
        # The process cannot begin a partly written request, so the rest can wait and go with the next one.
        if has_arrived:
            self._try_to_write()

    def poll(self, seconds: float = 0.0) -> Result | None:
        """Return the request's result if it arrives within `seconds`."""
        deadline = time.monotonic() + seconds
        while self.busy:
            exchanged = self._exchange()
            if result := self._next_result():
                return result
            now = time.monotonic()
            self._silence = 0.0 if exchanged else self._silence + min(now - self._last_poll, _LONGEST_GAP)
            self._last_poll = now
            factor = _LOADING_FACTOR if self._is_loading else _PYTORCH_FACTOR if self.python else 1
            if self._silence > PATIENCE * factor:
                raise self._failure("stopped answering")
            if not exchanged:
                if now < deadline:
                    self._wait(min(deadline - now, _LONGEST_GAP))
                elif not ((self._outgoing or self._incoming) and self._wait(_GRACE)):
                    break
        return None

    def _wait(self, seconds: float) -> bool:
        """Until the pipe is ready, or at most so long. Returns whether it is ready."""
        if sys.platform == "win32":  # There only sockets can be waited on.
            time.sleep(min(seconds, 0.0005))
            with suppress(OSError):  # A read then reports the broken pipe.
                return _readable(self._source)
            return True
        pipe, event = (self._sink, selectors.EVENT_WRITE) if self._outgoing else (self._source, selectors.EVENT_READ)
        with selectors.DefaultSelector() as selector:
            selector.register(pipe, event)
            return bool(selector.select(seconds))

    def _launch(self) -> tuple[list[str], dict[str, str]]:
        if self.python:
            command = [self.python, str(_LAUNCHER), self.device]
            environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
        else:
            # Blender's Python finds an extension's wheels only through the paths that Blender gave it.
            command = [sys.executable, str(_LAUNCHER)]
            # Imports ignore an entry that is not a string, such as a `Path` from another add-on, and so does this.
            folders = [entry for entry in sys.path if isinstance(entry, str) and entry and "\0" not in entry]
            environment = {**os.environ, "PYTHONPATH": os.pathsep.join(folders)}
        # As -P does, which an old Python would refuse before the launcher could say that it is too old.
        return command, environment | {"PYTHONSAFEPATH": "1", "OPENBLAS_NUM_THREADS": "1"}

    def _queue(self, message: bytes) -> None:
        self._outgoing, self._number = memoryview(bytes(self._outgoing) + message), self._number + 1
        self._variants.clear()

    def _write(self) -> None:
        self._outgoing = self._outgoing[os.write(self._sink, self._outgoing[:_CHUNK]) :]

    def _try_to_write(self) -> None:
        try:
            self._write()
        except OSError:
            pass  # The next poll deals with a full pipe or a dead process.
        except KeyboardInterrupt:  # As in `_exchange`.
            self.stop()
            raise

    def _exchange(self) -> bool:
        """Write or read one chunk, and return whether any bytes moved."""
        try:
            if self._outgoing:
                self._write()
            elif not _readable(self._source):
                return False
            elif data := os.read(self._source, _CHUNK):
                self._incoming += data
            else:
                raise BrokenPipeError
        except BlockingIOError:
            return False
        except OSError:
            raise self._failure("stopped unexpectedly") from None
        except KeyboardInterrupt:  # Bytes may have moved without being counted, so the pipes cannot be used again.
            self.stop()
            raise
        return True

    def _next_result(self) -> Result | None:
        while len(self._incoming) >= wire.LENGTH.size:
            end = wire.LENGTH.size + wire.LENGTH.unpack_from(self._incoming)[0]
            if len(self._incoming) < end:
                break
            try:
                message = wire.unpack(bytes(self._incoming[wire.LENGTH.size : end]))
            except (ValueError, struct.error):
                raise self._failure("gave an answer that cannot be read") from None
            del self._incoming[:end]
            self._is_loading = "loading" in message
            if self._is_loading or message["number"] != self._number:
                continue
            if "progress" in message:
                self.progress = message["progress"]
                continue
            if "variants" in message:
                self._variants += message["variants"]
                continue
            self.busy, variants, self._variants = False, tuple(self._variants), []
            if "error" in message:
                sys.stderr.write(message.get("trace", ""))
                raise (BackendError if message["fault"] else FollowthroughError)(message["error"])
            self.backend = message["backend"]
            return replace(message["result"], variants=variants)
        return None

    def _failure(self, what: str) -> BackendError:
        self._log.seek(0)
        last_line = self._log.read().decode(errors="replace").strip().rpartition("\n")[2]
        self.stop()
        if last_line.startswith(_REFUSAL):
            return BackendError(last_line.removeprefix(_REFUSAL))
        return BackendError(f"The motion engine {what}{f' ({last_line})' if last_line else ''}. Try again.")


def _readable(descriptor: int) -> bool:
    """Whether a read returns at once."""
    if sys.platform == "win32":
        import _winapi
        import msvcrt

        return _winapi.PeekNamedPipe(msvcrt.get_osfhandle(descriptor))[0] > 0
    return True
