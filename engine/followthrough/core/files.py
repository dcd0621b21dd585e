"""File access that fails with a clear message and never leaves half a file."""

import errno
import os
import stat
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from .errors import FollowthroughError

_MOST_BYTES = 1 << 31  # The size limit of an ONNX file.


def weights_folder() -> Path:
    """A wheel has the shipped weights inside the package, and a checkout at its top."""
    package = Path(__file__).resolve().parents[1]
    return package / "weights" if (package / "weights").is_dir() else package.parents[1] / "weights"


def read_bytes(path: Path, most: int = _MOST_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            size, data = path.stat().st_size, bytearray()
            # A pipe or a device has no size to check first.
            while max(size, len(data)) <= most and (piece := file.read(1 << 24)):
                data += piece
    except OSError as error:
        raise FollowthroughError(f"Cannot read '{path}': {error.strerror}. Check the path.") from None
    if max(size, len(data)) > most:
        raise FollowthroughError(f"'{path}' is over the limit of {most / 2**20:g} MB for its kind. Use a smaller file.")
    return bytes(data)


def write_whole(path: Path, data: bytes) -> None:
    write_together([(path, [data])])


def write_together(files: Iterable[tuple[Path, Iterable[bytes]]]) -> None:
    """Write to temporary files first, so that no file is replaced until all are written."""
    partials: dict[Path, Path] = {}
    try:
        for path, chunks in files:
            with suppress(FileNotFoundError):
                if stat.S_ISDIR(path.stat().st_mode):
                    raise IsADirectoryError(errno.EISDIR, "It is a folder")
            # The temporary name leaves out the file's own, which may already be at the length limit.
            partials[path] = path.parent / f".followthrough-{os.getpid()}-{len(partials)}.partial"
            with partials[path].open("wb") as file:
                file.writelines(chunks)
        for path, partial in partials.items():
            partial.replace(path)
    except OSError as error:
        raise FollowthroughError(f"Cannot write '{path}': {error.strerror}. Choose another place.") from None
    finally:
        for partial in partials.values():
            with suppress(OSError):
                partial.unlink()
