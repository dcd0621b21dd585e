"""Read BVH files. What exporters get wrong is mended where the meaning is clear, with a note."""

import math
import re
from array import array
from pathlib import Path

import numpy as np

from ..core import Floats
from ..core.clip import MAX_BONES, Skeleton
from ..core.errors import FollowthroughError
from ..core.files import read_bytes
from .content import Bvh
from .scanner import NOT_A_NUMBER, Scanner

MAX_BYTES = 1 << 28
MAX_POSES = 20_000_000
"""The limit on a file's frames multiplied by its bones."""
_KINDS = {
    "position": ("position", "pos", "translation", "translate", "trans"),
    "rotation": ("rotation", "rot", "rotate"),
    "scale": ("scale", "scaling"),
}
_CHANNELS = {
    spelling: axis + kind
    for axis in "xyz"
    for kind, words in _KINDS.items()
    for word in words
    for spelling in (axis + word, word + axis)
}
_MOST_CHANNELS = 3 * len(_KINDS)


def read_bvh(path: Path, with_lost: bool = False) -> Bvh:
    """`with_lost` also takes the NaN that a tracker writes when it has lost its person."""
    return from_bytes(read_bytes(path, MAX_BYTES), path.name, with_lost)


def from_bytes(data: bytes, name: str, with_lost: bool = False) -> Bvh:
    text = Scanner(data, name)
    skeleton, offsets, channels, end_sites = _hierarchy(text)
    announced, frame_time = _timing(text)
    values, lost = _frames(text, sum(map(len, channels)), MAX_POSES // len(channels), announced)
    if lost and not with_lost:
        raise FollowthroughError(lost)
    notes = [f"spells {word} as '{spelling}', which was understood." for word, spelling in text.respelt.items()]
    if announced != len(values):
        said = "gives no frame count" if announced is None else f"announces {announced} frames"
        doubt = " Check that it was not cut short." * ((announced or 0) > len(values))
        notes.append(f"{said} but holds {len(values)}, all of which were read.{doubt}")
    if any(channel.endswith("scale") for own in channels for channel in own):
        notes.append("has scale channels. Their values are kept, but the motion is read without them.")
    named = tuple(f"'{name}' {note}" for note in notes)
    return Bvh(skeleton, offsets, channels, end_sites, frame_time, values, named, lost)


def _hierarchy(text: Scanner) -> tuple[Skeleton, Floats, tuple[tuple[str, ...], ...], dict[int, Floats]]:
    names: list[str] = []
    parents: list[int] = []
    offsets: list[Floats] = []
    channels: list[tuple[str, ...]] = []
    end_sites: dict[int, Floats] = {}
    current, described, repeats = -1, -1, 0
    text.expect("HIERARCHY")
    keyword = text.expect("ROOT", "JOINT")
    while keyword != "MOTION":
        if keyword == "}":
            current = parents[current]
        elif keyword == "CHANNELS":
            if current != len(names) - 1 or current == described:
                raise text.fail(f"'{names[current]}' has CHANNELS in the wrong place")
            channels[current], described = _channels(text), current
        elif keyword == "End Site":
            if current in end_sites and (repeats := repeats + 1) > MAX_BONES:
                raise text.fail(f"there are more than {MAX_BONES} surplus end sites")
            end_sites[current] = _block_start(text)[1]
            text.expect("}")
        elif len(names) == MAX_BONES:
            raise text.fail(f"there are more than {MAX_BONES} bones, which is the limit")
        else:
            name, offset = _block_start(text)
            names.append(name)
            offsets.append(offset)
            parents.append(current)
            channels.append(())
            current = len(names) - 1
        keyword = text.expect(*(("JOINT", "CHANNELS", "End Site", "}") if current >= 0 else ("ROOT", "MOTION")))

    rest = np.array(offsets)
    for bone, parent in enumerate(parents):
        rest[bone] += rest[parent] if parent >= 0 else 0
    tails = rest + [end_sites.get(bone, np.zeros(3)) for bone in range(len(names))]
    axes = np.tile(np.eye(3), (len(names), 1, 1))
    skeleton = Skeleton(text.file_name, tuple(names), tuple(parents), axes, rest, tails)
    skeleton.check_size()
    return skeleton, np.array(offsets), tuple(channels), end_sites


def _block_start(text: Scanner) -> tuple[str, Floats]:
    name = text.block_name()
    text.expect("OFFSET")
    return name, np.array(text.numbers([text.word() for _ in range(3)]))


def _channels(text: Scanner) -> tuple[str, ...]:
    (count,) = text.numbers([text.word()])
    if count not in range(_MOST_CHANNELS + 1):
        raise text.fail(f"{count:g} is not a count of channels")
    names: list[str] = []
    for _ in range(int(count)):
        word = text.word()
        name = _CHANNELS.get(re.sub(r"[_.-]", "", word.lower()))
        if name is None or name in names:
            raise text.fail("the channels must be different ones of Xposition to Zscale, as many as their count")
        if name != word.lower():
            text.respelt.setdefault(name.capitalize(), word)
        names.append(name)
    return tuple(names)


def _timing(text: Scanner) -> tuple[int | None, float]:
    """The frame count, if the file gives one, and the frame time. They may come in either order."""

    def count() -> int | None:
        found = re.match(r"\s*(-?\d{1,30})", text.rest)
        text.rest = text.rest[found.end() :].lstrip(".,0123456789") if found else text.rest
        return int(found[1]) if found else None

    announced = None
    if text.expect("Frame Time", "Frames") == "Frames":
        announced = count() if text.has_more() else None
        text.expect("Frame Time")
    (frame_time,) = text.numbers([text.word()])
    if not 1e-4 <= frame_time <= 1:
        raise text.fail(f"a frame time of {frame_time:g} is not between 0.0001 and 1 second")
    text.rest = ""  # A unit may follow.
    return count() if text.accept("Frames") else announced, frame_time


def _frames(text: Scanner, width: int, most: int, announced: int | None) -> tuple[Floats, str]:
    """Every row that the file holds, whatever it announces. Also the message for the first that has a NaN."""
    too_many = f"there are more frames than the limit of {most} for this many bones", "Use a part of the file."
    if (announced or 0) > most and text.data.count(b"\n", text.position) > most:
        raise text.fail(*too_many)
    values, count, fewest_decimals, lost = array("d"), 0, 0, ""
    while text.has_more():
        words, line, is_open = text.words(), text.line, not text.has_line_end
        decimals = len(words[-1].replace(",", ".").partition(".")[2])
        # A cut in a row's last value leaves it without digits, or with fewer than the other rows have there.
        is_clipped = words[-1][-1] in "+-eE" or (count + 1 < (announced or 0) and decimals < fewest_decimals)
        if len(words) != width or (is_open and is_clipped):
            is_cut, text.line = len(words) <= width and not text.has_more(), line
            if is_cut:
                cause = f"this frame has {len(words)} values of {width}" if len(words) < width else "a value ends early"
                raise text.fail(f"{cause}, so the file is cut short", "Copy or export it again, or remove that line.")
            raise text.fail(f"this frame has {len(words)} values but the skeleton has {width} channels")
        if count == most:
            raise text.fail(*too_many)
        values.fromlist(row := text.numbers(words, with_lost=True))
        if not lost and math.isnan(sum(row)):
            lost = str(text.fail(NOT_A_NUMBER, "If tracking was lost there, clean the file up first."))
        count, fewest_decimals = count + 1, min(decimals, fewest_decimals) if count else decimals
    if not count:
        raise text.fail("there are no frames")
    return np.frombuffer(values).reshape(count, width), lost
