"""File access that fails with a clear message and never leaves half a file."""

import os
from contextlib import suppress
from pathlib import Path

from .errors import FollowthroughError


def read_bytes(path: Path, most: int) -> bytes:
    try:
        with path.open("rb") as file:
            # A pipe or a device has no size to check first.
            data = b"" if (size := path.stat().st_size) > most else file.read(size or most + 1)
    except OSError as error:
        raise FollowthroughError(f"Cannot read '{path}': {error.strerror}. Check the path.") from None
    if max(size, len(data)) > most:
        raise FollowthroughError(f"'{path}' is over the limit of {most / 2**20:g} MB for its kind. Use a smaller file.")
    return data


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
