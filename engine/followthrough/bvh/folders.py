"""Find the BVH files in a folder and its subfolders."""

import os
import sys
from collections.abc import Callable
from pathlib import Path

from ..core.errors import FollowthroughError

# Where a disk or an archive cannot hold a file's attributes, macOS puts them in another file with the same suffix.
_MACOS_PREFIX, _MACOS_FOLDERS = "._", ("__MACOSX", ".AppleDouble")


def report_skipped(path: Path, reason: str) -> None:
    print(f"Skipped {path}: {reason}", file=sys.stderr)


def bvh_files(folder: Path, on_unreadable: Callable[[Path, str], None] = report_skipped) -> list[Path]:
    """`on_unreadable` gets each folder that cannot be listed, with the reason."""

    def unreadable(error: OSError) -> None:
        on_unreadable(Path(error.filename), f"The folder cannot be read ({error.strerror}). Check its permissions.")

    files = []
    for parent, folders, names in os.walk(folder, onerror=unreadable) if os.path.isdir(folder) else ():  # noqa: PTH112
        folders[:] = sorted(set(folders).difference(_MACOS_FOLDERS))
        for link in filter(os.path.islink, (Path(parent, name) for name in folders)):
            report_skipped(link, "Links to folders are not followed. Copy its files in, or give that folder itself.")
        files += [Path(parent, name) for name in names if not name.startswith(_MACOS_PREFIX)]
    if not (files := sorted(path for path in files if path.suffix.lower() == ".bvh")):
        raise FollowthroughError(f"No BVH files found in '{folder}'. Give a folder that holds some.")
    return files
