"""Read BVH files, tolerating the encodings and quirks of the tools that write them."""

import codecs
import re
from collections import deque
from pathlib import Path

import numpy as np

from ..core import Floats
from ..core.clip import MAX_BONES, Skeleton
from ..core.errors import FollowthroughError
from ..core.files import read_bytes
from .content import Bvh

MAX_BYTES = 1 << 28
MAX_POSES = 20_000_000
"""The limit on a file's frames multiplied by its bones."""
_LINES, _WORDS = re.compile(r"([^\r\n]*)(?:\r\n|\r|\n|$)"), re.compile(r"\S+")
_MOST_WORDS = 20 * MAX_BONES  # In one line.
_CHANNELS = {axis + kind for axis in "xyz" for kind in ("position", "rotation")}
_NEXT_STEP = "Export the file again, or correct that line."


def bvh_files(folder: Path) -> list[Path]:
    files = sorted(path for path in folder.rglob("*") if path.suffix.lower() == ".bvh")
    if not files:
        raise FollowthroughError(f"No BVH files found in '{folder}'. Give a folder that holds some.")
    return files


def read_bvh(path: Path) -> Bvh:
    return from_bytes(read_bytes(path, MAX_BYTES), path.name)


def from_bytes(data: bytes, name: str) -> Bvh:
    return _Parser(_decode(data), name).parse()


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", "replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if b"\0" in data[:2]:
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", "replace")
    # Only bone names can hold a legacy code page, and nothing says which: keep their bytes as they are.
    return data.decode("utf-8-sig", "surrogateescape")


class _Parser:
    def __init__(self, text: str, name: str) -> None:
        self.name = name
        self.text, self.position = text.rstrip("\x1a\0"), 0
        self.line = 0
        self.words: deque[str] = deque()

    def fail(self, cause: str) -> FollowthroughError:
        return FollowthroughError(f"'{self.name}', line {max(self.line, 1)}: {cause}. {_NEXT_STEP}")

    def next_line(self) -> list[str]:
        """The words of the next line that has any. Lines are found one by one, to save memory on a huge file."""
        start = _WORDS.search(self.text, self.position)
        if start is None:
            return []
        skipped = (self.text.count(end, self.position, start.start()) for end in ("\r", "\n", "\r\n"))
        self.line += 1 + sum(map(int.__mul__, skipped, (1, 1, -1)))
        found = _LINES.match(self.text, start.start())
        assert found
        self.position, words = found.end(), found[1].split(maxsplit=_MOST_WORDS)
        if len(words) > _MOST_WORDS:
            raise self.fail(f"the line has over {_MOST_WORDS} words")
        return words

    def word(self) -> str:
        self.words = self.words or deque(self.next_line())
        if not self.words:
            raise self.fail("the file ends before its motion begins")
        return self.words.popleft()

    def expect(self, *keywords: str) -> str:
        word = self.word()
        keyword, colon, rest = word.partition(":")
        if keyword.upper() not in keywords:
            raise self.fail(f"expected {' or '.join(keywords)} but found '{word[:40]}'")
        if rest:
            self.words.appendleft(rest)
        elif not colon and self.words and self.words[0] == ":":
            self.words.popleft()
        return keyword.upper()

    def numbers(self, words: list[str]) -> list[float]:
        try:
            numbers = [float(word.replace(",", ".")) for word in words]
        except ValueError as error:
            raise self.fail(f"a value is not a number ({str(error).rpartition(': ')[2][:40]})") from None
        if not sum(map(abs, numbers)) < 1e30:
            raise self.fail("a value is infinite or not a number")
        return numbers

    def count(self) -> int:
        (number,) = self.numbers([self.word()])
        if number < 0 or number != int(number):
            raise self.fail(f"{number:g} is not a count")
        return int(number)

    def block_start(self) -> tuple[str, Floats]:
        """Read the rest of the line as a name, then the opening brace and the offset."""
        cut = self.words.index("{") if "{" in self.words else len(self.words)
        name = " ".join(self.words.popleft() for _ in range(cut))
        self.expect("{")
        self.expect("OFFSET")
        return name, np.array(self.numbers([self.word() for _ in range(3)]))

    def channel_names(self) -> tuple[str, ...]:
        names = tuple(self.word().lower() for _ in range(min(self.count(), 7)))
        if not set(names) <= _CHANNELS or len(set(names)) < len(names):
            raise self.fail("the channels must be different ones of Xposition to Zrotation, as many as their count")
        return names

    def parse(self) -> Bvh:
        self.expect("HIERARCHY")
        names: list[str] = []
        parents: list[int] = []
        offsets: list[Floats] = []
        channels: list[tuple[str, ...]] = []
        end_sites: dict[int, Floats] = {}
        current, described, repeats = -1, -1, 0
        keyword = self.expect("ROOT")
        while keyword != "MOTION":
            if keyword == "}":
                current = parents[current]
            elif keyword == "CHANNELS":
                if current != len(names) - 1 or current == described:
                    raise self.fail(f"'{names[current]}' has CHANNELS in the wrong place")
                channels[current], described = self.channel_names(), current
            elif keyword == "END":
                if current in end_sites and (repeats := repeats + 1) > MAX_BONES:
                    raise self.fail(f"there are more than {MAX_BONES} surplus end sites")
                end_sites[current] = self.block_start()[1]
                self.expect("}")
            elif len(names) == MAX_BONES:
                raise self.fail(f"there are more than {MAX_BONES} bones, which is the limit")
            else:
                name, offset = self.block_start()
                names.append(name)
                offsets.append(offset)
                parents.append(current)
                channels.append(())
                current = len(names) - 1
            keyword = self.expect(*(("JOINT", "CHANNELS", "END", "}") if current >= 0 else ("ROOT", "MOTION")))

        rest = np.array(offsets)
        for bone, parent in enumerate(parents):
            rest[bone] += rest[parent] if parent >= 0 else 0
        tails = rest + [end_sites.get(bone, np.zeros(3)) for bone in range(len(names))]
        axes = np.tile(np.eye(3), (len(names), 1, 1))
        skeleton = Skeleton(self.name, tuple(names), tuple(parents), axes, rest, tails)
        skeleton.check_size()
        motion = self.motion(sum(map(len, channels)), len(names))
        return Bvh(skeleton, np.array(offsets), tuple(channels), end_sites, *motion)

    def motion(self, width: int, bones: int) -> tuple[float, Floats]:
        self.expect("FRAMES")
        count = self.count()
        if count == 0:
            raise self.fail("there are no frames")
        if count * bones > MAX_POSES:
            raise self.fail(f"{count} frames are over the limit of {MAX_POSES // bones} for this many bones")
        self.expect("FRAME")
        self.expect("TIME")
        (frame_time,) = self.numbers([self.word()])
        if not 1e-4 <= frame_time <= 1:
            raise self.fail(f"a frame time of {frame_time:g} is not between 0.0001 and 1 second")
        rows = np.empty((min(count, len(self.text) // max(2 * width, 1) + 1), width))
        for frame in range(count):
            if not (words := self.next_line()):
                raise self.fail(f"the file announces {count} frames but holds {frame}")
            if len(words) != width:
                raise self.fail(f"this frame has {len(words)} values but the skeleton has {width} channels")
            rows[frame] = self.numbers(words)
        if self.next_line():
            raise self.fail(f"the file announces {count} frames but holds more")
        return frame_time, rows
