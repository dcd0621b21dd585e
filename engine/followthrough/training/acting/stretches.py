"""From a table of marked stretches to a catalogue. `docs/training.md` describes its columns."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from ...acting.catalogue import Catalogue, Entry, Kind, Parts
from ...acting.fitting import primitives_of
from ...acting.loops import FPS, prepared
from ...acting.poses import Poses
from ...bvh import read_bvh
from ...core import Floats
from ...core.errors import FollowthroughError
from ...core.timing import at_rate
from ...humanoid.finding.skeleton import humanoid
from ...humanoid.retarget.to_body import calibrate, read_joints
from ..text.caption_file import Caption

_SECONDS = (0.3, 12)
_CHOICES: dict[str, list[str]] = {"kind": list(Kind), "parts": list(Parts), "side": ["", "left", "right"]}
"""The first of each is the default."""


class _Stretch(NamedTuple):
    line: int
    kind: Kind
    parts: Parts
    has_side: bool
    poses: Poses
    cells: Mapping[str, str]


def catalogue_of(marked: Mapping[Path, Sequence[Caption]]) -> Catalogue:
    """The first row of each action is its likeliest performance."""
    stretches: list[tuple[str, _Stretch]] = []
    for path, rows in marked.items():
        clip = humanoid(read_bvh(path).clip())
        joints = read_joints(clip, calibrate(clip))
        stretches += [(row.text, _stretch(row, joints, clip.fps)) for row in rows]
    named: dict[str, list[_Stretch]] = defaultdict(list)
    for name, stretch in sorted(stretches, key=lambda pair: pair[1].line):
        named[name].append(stretch)
    return Catalogue.of(_entry(name, own) for name, own in named.items())


def with_stretches(own: bytes, marked: Mapping[Path, Sequence[Caption]]) -> bytes:
    """A model file's `actions`, with these added. An action of the same name is replaced."""
    if not marked:
        return own
    earlier = Catalogue.from_bytes(own).entries.values() if own else ()
    return Catalogue.of([*earlier, *catalogue_of(marked).entries.values()]).to_bytes()


def _stretch(row: Caption, joints: Floats, fps: float) -> _Stretch:
    place, chosen = f"The stretch on line {row.line}", {}
    for column, choices in _CHOICES.items():
        chosen[column] = row.cells.get(column, "").lower() or choices[0]
        if chosen[column] not in choices:
            known = ", ".join(filter(None, choices))
            raise FollowthroughError(f"{place} has the {column} '{chosen[column]}'. Use one of {known}, or nothing.")
    try:
        speed = float(row.cells.get("speed", "").replace(",", ".") or 1)
    except ValueError:
        speed = math.nan
    if not 0.1 <= abs(speed) <= 10:
        raise FollowthroughError(f"{place} has no usable speed. Give 0.1 to 10, with a minus to play it backward.")
    joints = joints[round(row.start * fps) : round(row.end * fps) + 1][:: 1 if speed > 0 else -1]
    if not _SECONDS[0] <= (seconds := max(len(joints) - 1, 0) / fps / abs(speed)) <= _SECONDS[1]:
        raise FollowthroughError(
            f"{place} has {seconds:.1f} seconds of '{row.clip}'. Mark {_SECONDS[0]} to {_SECONDS[1]} within the clip."
        )
    # A keyed cycle must keep its last pose, which is its first again.
    poses = prepared(at_rate(joints, len(joints) - 1, round(seconds * FPS)), chosen["kind"] != Kind.ONCE)
    poses = poses.mirrored() if chosen["side"] == "left" else poses
    return _Stretch(row.line, Kind(chosen["kind"]), Parts(chosen["parts"]), bool(chosen["side"]), poses, row.cells)


def _entry(name: str, stretches: list[_Stretch]) -> Entry:
    first = stretches[0]
    if other := next((one for one in stretches if one[1:3] != first[1:3]), None):
        raise FollowthroughError(
            f"'{name}' has another kind or parts on line {other.line} than on line {first.line}. Make them agree."
        )
    written = (way.strip().lower() for one in stretches for way in one.cells.get("phrasings", "").split("|"))
    primitives = primitives_of([one.poses for one in stretches], first.kind != Kind.ONCE, first.parts)
    if first.kind == Kind.MANNER and not primitives[0].mean.pace > 0.05:
        raise FollowthroughError(f"The manner '{name}' does not travel on line {first.line}. Mark a walk first.")
    phrasings = tuple(filter(None, dict.fromkeys((name, *written))))
    return Entry(name, "Your Own", first.kind, first.parts, first.has_side, phrasings, primitives)
