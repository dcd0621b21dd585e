"""File access that fails with a clear message and never leaves half a file."""

import os
from contextlib import suppress
from pathlib import Path

from .errors import FollowthroughError


def read_bytes(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise FollowthroughError(f"Cannot read '{path}': {error.strerror}. Check the path.") from None


def write_whole(path: Path, data: bytes) -> None:
    partial = path.with_name(f"{path.name}.{os.getpid()}.partial")
    try:
        partial.write_bytes(data)
        partial.replace(path)
    except OSError as error:
        raise FollowthroughError(f"Cannot write '{path}': {error.strerror}. Choose another place.") from None
    finally:
        with suppress(OSError):
            partial.unlink()
