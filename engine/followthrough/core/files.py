"""File access that fails with a clear message and never leaves half a file."""

import os
import secrets
import stat
import sys
from collections.abc import Iterable
from contextlib import ExitStack, suppress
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


def check_writable(path: Path, force: bool = False) -> None:
    """Refuse a path that holds anything but a file, and without `force` a file that is write-protected."""
    try:
        mode = path.stat().st_mode
    except FileNotFoundError:
        return
    except OSError as error:
        raise _cannot_write(path, error) from None
    if not stat.S_ISREG(mode):
        kind = "a folder" if stat.S_ISDIR(mode) else "a device or a pipe"
        raise FollowthroughError(f"Cannot write '{path}': it is {kind}. Give the name of a file.")
    # A rename ignores the file's own permissions, and for the superuser so does `os.access`.
    if not force and not (mode & 0o222 and os.access(path, os.W_OK)):
        raise FollowthroughError(f"'{path}' is write-protected. Choose another name, or make it writable.")


def write_whole(path: Path, data: bytes, force: bool = False) -> None:
    write_together([(path, [data])], force)


def write_together(files: Iterable[tuple[Path, Iterable[bytes]]], force: bool = False) -> None:
    """Write all of the files or none. A symbolic link is replaced, and the file that it points to stays as it is."""
    partials: dict[Path, Path] = {}
    old_files: list[Path] = []
    try:
        with ExitStack() as undo:
            for path, chunks in files:
                check_writable(path, force)
                with (partial := _temporary(path)).open("xb") as file:
                    undo.callback(partial.unlink, missing_ok=True)
                    partials[path] = partial
                    file.writelines(chunks)
            for number, (path, partial) in enumerate(partials.items(), 1):
                if sys.platform == "win32" and path.is_file() and not path.is_symlink():
                    path.chmod(stat.S_IWRITE)  # Windows replaces no read-only file. Only `force` lets one get here.
                # A later rename can still fail, as on Windows for a file that is open, so an old file waits aside.
                # The last is replaced in one step, which leaves a lone file whole even if the process is killed.
                if number < len(partials) and os.path.lexists(path):
                    old_files.append(path.rename(_temporary(path)))
                    undo.callback(old_files[-1].replace, path)
                partial.replace(path)
                if number < len(partials):
                    undo.callback(path.unlink)
            undo.pop_all()
    except OSError as error:
        raise _cannot_write(path, error) from None
    for old in old_files:
        with suppress(OSError):
            old.unlink()


def _temporary(path: Path) -> Path:
    """A new name beside a file. It leaves out the file's own, which may already be at the length limit."""
    return path.parent / f".followthrough-{secrets.token_hex(8)}.partial"


def _cannot_write(path: Path, error: OSError) -> FollowthroughError:
    return FollowthroughError(f"Cannot write '{path}': {error.strerror}. Choose another place.")
