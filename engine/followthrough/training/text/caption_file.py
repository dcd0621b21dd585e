"""Read a CSV file of captions or of marked stretches, and find the BVH file that each one describes."""

import csv
import io
import math
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ...core.errors import FollowthroughError
from ...core.files import read_bytes

_COLUMNS = ("clip", "start_s", "end_s")
_SEPARATORS = ",;\t"  # Spreadsheets write semicolons where a decimal has a comma.


class Caption(NamedTuple):
    clip: str
    """The file's name, or its path in the folder. The suffix may be left out."""
    start: float
    end: float
    """Seconds."""
    text: str
    line: int
    """Of the CSV file, for messages."""
    cells: Mapping[str, str] = {}
    """The whole row, by column."""


def read_captions(path: Path, column: str = "text") -> list[Caption]:
    """`column` holds the text."""
    try:
        text = read_bytes(path).decode("utf-8-sig")
    except UnicodeDecodeError:
        raise FollowthroughError(f"'{path}' is not UTF-8 text. Save it as CSV UTF-8.") from None
    header, rows = _table(text, path, (*_COLUMNS, column))
    captions = []
    for line, cells in rows:
        if list(map(_column, cells)) != header:  # Files that were joined repeat their header.
            captions.append(_caption(header, cells, line, path, column))
    if not captions:
        raise FollowthroughError(f"'{path}' has no captions. Add some, or leave the table out.")
    return captions


def _table(text: str, path: Path, columns: Sequence[str]) -> tuple[list[str], Iterator[tuple[int, list[str]]]]:
    """The names of the columns, and the rows below them. A title may stand above them."""
    lines = list(io.StringIO(text, newline=""))
    for at, line in enumerate(lines):
        for separator in _SEPARATORS:
            header = [_column(cell) for cell in line.split(separator)]
            if all(header.count(name) == 1 for name in columns):
                rows = _rows(lines[at:], at, separator, path)
                return [_column(cell) for cell in next(rows)[1]], rows
    raise FollowthroughError(
        f"'{path}' has no header. Begin it with a line that names each of {', '.join(columns)} once."
    )


def _column(cell: str) -> str:
    return cell.strip().strip('"').strip().lower().replace(" ", "_")


def _rows(lines: list[str], skipped: int, separator: str, path: Path) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not empty, with the number of its first line."""
    reader, line = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True), skipped + 1
    try:
        for row in reader:
            if any(cells := [cell.strip() for cell in row]):
                yield line, cells
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        raise FollowthroughError(f"'{path}', line {line}: {error}. Check the double quotes in that row.") from None


def _caption(header: list[str], cells: list[str], line: int, path: Path, column: str) -> Caption:
    place, row = f"'{path}', line {line}", dict(zip(header, cells, strict=False))
    if any(cells[len(header) :]):
        raise FollowthroughError(f"{place} has more cells than the header. Put a cell with a comma in double quotes.")
    if missing := [name for name in (*_COLUMNS, column) if not row.get(name)]:
        raise FollowthroughError(f"{place} has no {missing[0]}. Fill it in, or remove the row.")
    start, end = (_seconds(row[name], f"{place}: {name}") for name in ("start_s", "end_s"))
    if end < start:
        raise FollowthroughError(f"{place} ends before it starts. Swap its start_s and end_s.")
    return Caption(row["clip"], start, end, " ".join(row[column].lower().split()), line, row)


def _seconds(cell: str, place: str) -> float:
    try:
        seconds = float(cell.replace(",", "."))  # No clip is long enough for a comma to mark thousands.
    except ValueError:
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise FollowthroughError(f"{place} is {cell[:40]!r}. Give seconds from the clip's start, such as 1.5.")
    return seconds


def by_file(
    captions: Iterable[Caption], files: Sequence[Path], folder: Path
) -> tuple[dict[Path, list[Caption]], list[Caption]]:
    """Each file's captions, and those that match no file."""
    names = {path: path.relative_to(folder).with_suffix("").as_posix() for path in files}
    exact, similar = defaultdict(list), defaultdict(list)
    for path, name in names.items():
        exact[name].append(path)
        for key in {_folded(name), _folded(path.stem)}:
            similar[key].append(path)
    matched: dict[Path, list[Caption]] = defaultdict(list)
    unmatched: list[Caption] = []
    for caption in captions:
        name = caption.clip.replace("\\", "/")
        found = exact.get(name) or similar.get(_folded(name)) or similar.get(_folded(name).removesuffix(".bvh"), [])
        if len(found) > 1:
            raise FollowthroughError(
                f"The caption on line {caption.line} is for '{caption.clip}', which could be '{found[0]}' or "
                f"'{found[1]}'. Give its path in the folder, such as '{names[found[0]]}', or rename one of them."
            )
        (matched[found[0]] if found else unmatched).append(caption)
    return dict(matched), unmatched


def _folded(name: str) -> str:
    """macOS may store an accent apart from its letter, where a typed name has them as one."""
    return unicodedata.normalize("NFC", name).casefold()


def listed(captions: Iterable[Caption]) -> str:
    """For a message: each clip's name once, with the line of its first caption."""
    lines: dict[str, int] = {}
    for caption in sorted(captions, key=lambda caption: caption.line):
        lines.setdefault(caption.clip, caption.line)
    return ", ".join(f"'{clip}' (line {line})" for clip, line in lines.items())
