"""Read and write BVH files."""

import codecs
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from . import geometry
from .arrays import Floats
from .clip import Clip, Skeleton
from .errors import FollowthroughError
from .files import read_bytes, write_whole

_CHANNELS = {axis + kind for axis in "xyz" for kind in ("position", "rotation")}
_NEXT_STEP = "Export the file again, or correct that line."


@dataclass(frozen=True)
class Bvh:
    """A file's content, with its bones in the file's depth-first order. `values` is `[frame, channel]`, in degrees."""

    skeleton: Skeleton
    offsets: Floats
    channels: tuple[tuple[str, ...], ...]
    end_sites: dict[int, Floats]
    frame_time: float
    values: Floats

    @classmethod
    def of(cls, clip: Clip, order: str = "zxy") -> "Bvh":
        """Any clip whose rest pose is in the space of its motion. BVH bones have no axes of their own."""
        old = clip.skeleton
        bones = sorted(range(len(old.bones)), key=old.lineage)
        names = tuple(re.sub(r"[\s{}]", "_", old.bones[bone]) for bone in bones)
        parents = tuple(bones.index(old.parents[bone]) if old.parents[bone] >= 0 else -1 for bone in bones)
        skeleton = Skeleton(old.name, names, parents, np.tile(np.eye(3), (len(bones), 1, 1)), old.rest_positions[bones])
        rotations = (clip.rotations @ geometry.inverse(old.rest_rotations))[:, bones]
        clip = Clip(skeleton, rotations, clip.positions[:, bones], clip.fps)
        rest = Clip(skeleton, skeleton.rest_rotations[None], skeleton.rest_positions[None], clip.fps).local()[1][0]
        shifts = np.abs(clip.local()[1] - rest).max((0, 2)) > 1e-4 * np.ptp(skeleton.rest_positions, axis=0).max()
        turns = tuple(axis + "rotation" for axis in order)
        channels = tuple(
            ("xposition", "yposition", "zposition") * bool(shift or parent < 0) + turns
            for shift, parent in zip(shifts, parents, strict=True)
        )
        tips = {bone: rest[bone] / 2 for bone in range(len(bones)) if bone not in parents}
        return cls(skeleton, rest, channels, tips, 1 / clip.fps, np.zeros((1, sum(map(len, channels))))).with_clip(clip)

    def clip(self) -> Clip:
        rotations = np.tile(np.eye(3), (len(self.values), len(self.channels), 1, 1))
        offsets = np.tile(self.offsets, (len(self.values), 1, 1))
        for bone, order, turns, axes, moves in self._layout():
            offsets[:, bone, axes] = self.values[:, moves]
            for axis, column in zip(order, turns, strict=True):
                turn = geometry.about_axis("XYZ".index(axis), np.radians(self.values[:, column]))
                rotations[:, bone] = rotations[:, bone] @ turn
        # Files round their frame time: 0.0333333 means 30 frames a second.
        fps = 1 / self.frame_time
        fps = round(fps) if abs(fps - round(fps)) < 2e-4 * fps else fps
        return Clip.from_local(self.skeleton, rotations, offsets, fps)

    def with_clip(self, clip: Clip) -> "Bvh":
        """This skeleton with other motion. A bone's numbers stay as they are wherever its pose does."""
        rotations, offsets = clip.local()
        shared = min(len(clip), len(self.values))
        old_rotations, old_offsets = self.clip().take(slice(shared)).local()
        values = np.zeros((len(clip), self.values.shape[1]))
        values[:shared] = self.values[:shared]
        turned, moved = np.ones((2, len(clip), len(self.channels)), bool)
        turned[:shared] = np.abs(rotations[:shared] - old_rotations).max((2, 3)) > 1e-9
        moved[:shared] = np.abs(offsets[:shared] - old_offsets).max(2) > 1e-9 * np.abs(offsets).max()
        for bone, order, turns, axes, moves in self._layout():
            values[np.ix_(moved[:, bone], moves)] = offsets[moved[:, bone], bone][:, axes]
            frames = np.flatnonzero(turned[:, bone])
            if order and len(frames):
                full_order = order + "".join(axis for axis in "XYZ" if axis not in order)
                with warnings.catch_warnings(action="ignore"):  # Gimbal lock still gives the right rotation.
                    eulers = Rotation.from_matrix(rotations[frames, bone]).as_euler(full_order, degrees=True)
                for frame, angles in zip(frames, eulers, strict=True):
                    values[frame, turns] = _nearest_euler(angles, values[max(frame - 1, 0), turns])
        return replace(self, values=values)

    def _layout(self) -> Iterator[tuple[int, str, list[int], list[int], list[int]]]:
        """For each bone: its rotation order and their columns, its position axes and their columns."""
        first = 0
        for bone, channels in enumerate(self.channels):
            turns = [(first + at, name[0].upper()) for at, name in enumerate(channels) if name.endswith("rotation")]
            moves = [(first + at, "xyz".index(name[0])) for at, name in enumerate(channels) if "position" in name]
            order = "".join(axis for _, axis in turns)
            yield bone, order, [at for at, _ in turns], [axis for _, axis in moves], [at for at, _ in moves]
            first += len(channels)


def _nearest_euler(angles: Floats, previous: Floats) -> Floats:
    """Of all the angles that give one rotation, those nearest to the frame before."""
    options = np.array([angles, angles * [1, -1, 1] + 180] if len(previous) == 3 else [angles[: len(previous)]])
    options += 360 * np.round((previous - options) / 360)
    return options[np.abs(options - previous).sum(1).argmin()]


def bvh_files(folder: Path) -> list[Path]:
    files = sorted(path for path in folder.rglob("*") if path.suffix.lower() == ".bvh")
    if not files:
        raise FollowthroughError(f"No BVH files found in '{folder}'. Give a folder that holds some.")
    return files


def read_bvh(path: Path) -> Bvh:
    return _Parser(_decode(read_bytes(path)), path.name).parse()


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
        self.lines = re.split(r"\r\n|\r|\n", text.rstrip("\x1a\0"))
        self.line = 0
        self.words: list[str] = []

    def fail(self, cause: str) -> FollowthroughError:
        return FollowthroughError(f"'{self.name}', line {max(self.line, 1)}: {cause}. {_NEXT_STEP}")

    def word(self) -> str:
        while not self.words:
            if self.line == len(self.lines):
                raise self.fail("the file ends before its motion begins")
            self.line += 1
            self.words = self.lines[self.line - 1].split()
        return self.words.pop(0)

    def expect(self, *keywords: str) -> str:
        word = self.word()
        keyword, colon, rest = word.partition(":")
        if keyword.upper() not in keywords:
            raise self.fail(f"expected {' or '.join(keywords)} but found '{word[:40]}'")
        if rest:
            self.words.insert(0, rest)
        elif not colon and self.words[:1] == [":"]:
            self.words.pop(0)
        return keyword.upper()

    def numbers(self, words: list[str]) -> list[float]:
        try:
            numbers = [float(word.replace(",", ".")) for word in words]
        except ValueError as error:
            raise self.fail(f"a value is not a number ({str(error).rpartition(': ')[2][:40]})") from None
        if not abs(sum(numbers)) < 1e30:
            raise self.fail("a value is infinite or not a number")
        return numbers

    def count(self) -> int:
        (number,) = self.numbers([self.word()])
        if number < 0 or number != int(number):
            raise self.fail(f"{number:g} is not a count")
        return int(number)

    def block_start(self) -> tuple[str, Floats]:
        """The rest of the line as a name, then the opening brace and the offset."""
        cut = self.words.index("{") if "{" in self.words else len(self.words)
        name, self.words = " ".join(self.words[:cut]), self.words[cut:]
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
        current = -1
        keyword = self.expect("ROOT")
        while keyword != "MOTION":
            if keyword == "}":
                current = parents[current]
            elif keyword == "CHANNELS":
                if current != len(names) - 1 or channels[current]:
                    raise self.fail(f"'{names[current]}' has CHANNELS in the wrong place")
                channels[current] = self.channel_names()
            elif keyword == "END":
                end_sites[current] = self.block_start()[1]
                self.expect("}")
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
        skeleton = Skeleton(self.name, tuple(names), tuple(parents), np.tile(np.eye(3), (len(names), 1, 1)), rest)
        return Bvh(skeleton, np.array(offsets), tuple(channels), end_sites, *self.motion(sum(map(len, channels))))

    def motion(self, width: int) -> tuple[float, Floats]:
        self.expect("FRAMES")
        count = self.count()
        if count == 0:
            raise self.fail("there are no frames")
        self.expect("FRAME")
        self.expect("TIME")
        (frame_time,) = self.numbers([self.word()])
        if not 1e-4 <= frame_time <= 1:
            raise self.fail(f"a frame time of {frame_time:g} is not between 0.0001 and 1 second")
        rows: list[list[float]] = []
        for number in range(self.line, len(self.lines)):
            if words := self.lines[number].split():
                self.line = number + 1
                if len(words) != width:
                    raise self.fail(f"this frame has {len(words)} values but the skeleton has {width} channels")
                rows.append(self.numbers(words))
        if len(rows) != count:
            raise self.fail(f"the file announces {count} frames but holds {len(rows)}")
        return frame_time, np.array(rows)


def write_bvh(bvh: Bvh, path: Path) -> None:
    def numbers(values: Floats) -> str:
        return " ".join(f"{value + 0.0:.10g}" for value in values.tolist())

    def close_down_to(parent: int) -> None:
        while open_bones and open_bones[-1] != parent:
            bone = open_bones.pop()
            indent = "\t" * len(open_bones)
            if bone in bvh.end_sites:
                end_site = ("End Site", "{", f"\tOFFSET {numbers(bvh.end_sites[bone])}", "}")
                lines.extend(f"{indent}\t{line}" for line in end_site)
            lines.append(indent + "}")

    lines = ["HIERARCHY"]
    open_bones: list[int] = []
    for bone, (name, parent) in enumerate(zip(bvh.skeleton.bones, bvh.skeleton.parents, strict=True)):
        close_down_to(parent)
        channels = " ".join([str(len(bvh.channels[bone])), *map(str.capitalize, bvh.channels[bone])])
        title = f"{'ROOT' if parent < 0 else 'JOINT'} {name}"
        block = (title, "{", f"\tOFFSET {numbers(bvh.offsets[bone])}", f"\tCHANNELS {channels}")
        lines.extend("\t" * len(open_bones) + line for line in block)
        open_bones.append(bone)
    close_down_to(-1)
    lines += ["MOTION", f"Frames: {len(bvh.values)}", f"Frame Time: {bvh.frame_time!r}", *map(numbers, bvh.values), ""]
    write_whole(path, "\n".join(lines).encode("utf-8", "surrogateescape"))
