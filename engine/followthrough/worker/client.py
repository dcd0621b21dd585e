"""Talk to the worker without threads and without waiting: Blender allows neither."""

import os
import struct
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from ..core.errors import BackendError, FollowthroughError
from ..request import Order, Result
from . import wire

PATIENCE = 20.0
"""Seconds without a sign of life after which the worker counts as hung. PyTorch, slow to start, gets triple."""
_CHUNK = 1 << 20
# Another Python must prefer its own packages: those beside the engine are built for this one.
_BORROW_ENGINE = (
    "import runpy, sys; sys.path.append(sys.argv.pop(1)); runpy.run_module('followthrough.worker', run_name='__main__')"
)


class Worker:
    """One order at a time. The process starts when it is first needed and then stays warm."""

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
        self._last_heard = 0.0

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
        if sys.platform != "win32":  # There, only Python 3.12 and later can do this to a pipe.
            os.set_blocking(self._sink, False)
            os.set_blocking(self._source, False)

    def stop(self) -> None:
        """End the process, and with it any order."""
        if self.process:
            self.process.kill()
        self._resources.close()
        self.process, self.busy = None, False
        self._incoming.clear()

    def submit(self, order: Order) -> None:
        """The process must be started, and not busy."""
        self._outgoing = memoryview(wire.pack({"order": order}))
        self.busy, self.progress, self._last_heard = True, 0.0, time.monotonic()

    def poll(self, seconds: float = 0.0) -> Result | None:
        """The result if it comes within `seconds`."""
        deadline = time.monotonic() + seconds
        while True:
            exchanged = self._exchange()
            if result := self._next_result():
                return result
            if not exchanged:
                if time.monotonic() - self._last_heard > PATIENCE * (3 if self.python else 1):
                    raise self._failure("stopped answering")
                if time.monotonic() >= deadline:
                    return None
                time.sleep(0.001)

    def _launch(self) -> tuple[list[str], dict[str, str]]:
        environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1"}
        if self.python:
            command = [self.python, "-P", "-c", _BORROW_ENGINE, str(Path(__file__).parents[2]), self.device]
            return command, {name: value for name, value in environment.items() if not name.startswith("PYTHON")}
        # Blender's Python finds an extension's wheels only through the paths that Blender gave it.
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
        return [sys.executable, "-P", "-m", "followthrough.worker"], environment

    def _exchange(self) -> bool:
        try:
            if self._outgoing:
                self._outgoing = self._outgoing[os.write(self._sink, self._outgoing[:_CHUNK]) :]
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
        self._last_heard = time.monotonic()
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
            if "progress" in message:
                self.progress = message["progress"]
                continue
            self.busy = False
            if "error" in message:
                sys.stderr.write(message.get("trace", ""))
                raise (BackendError if message["fault"] else FollowthroughError)(message["error"])
            self.backend = message["backend"]
            return message["result"]
        return None

    def _failure(self, what: str) -> BackendError:
        self._log.seek(0)
        last_words = "".join(
            f" ({line})" for line in self._log.read().decode(errors="replace").strip().splitlines()[-1:]
        )
        self.stop()
        return BackendError(f"The motion engine {what}{last_words}. Try again.")


def _readable(descriptor: int) -> bool:
    """Whether a read returns at once."""
    if sys.platform == "win32":
        import _winapi
        import msvcrt

        return _winapi.PeekNamedPipe(msvcrt.get_osfhandle(descriptor))[0] > 0
    return True
