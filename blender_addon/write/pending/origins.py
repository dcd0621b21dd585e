"""What each pending variant was made from, so that it can be made again when that changes."""

import json
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import bpy
from bpy.types import Object

from ...data import compat, curves, dependencies
from ...data.channels import TRANSFORMS
from . import storage
from .revisions import Revisions


class Origin(NamedTuple):
    number: int
    """With the seed, it decides the variant's noise."""
    variety: float
    inputs: int | None
    """The `checksum` when it was made. Formats 1 and 2 have none."""


def load(rig: Object) -> list[Origin]:
    state = rig.followthrough
    stored = [Origin(*row) for row in json.loads(state.origins or "[]")]
    if len(stored) == state.count:
        return stored
    return [Origin(index, storage.load(rig).settings["variety"], None) for index in range(state.count)]


def store(rig: Object, origins: list[Origin]) -> None:
    rig.followthrough.origins = json.dumps(origins)


def checksum(rig: Object, path: str, revised_keys: int) -> int:
    """Of the pins, their targets, the path and the revised keys. Playing the animation does not change it."""
    pins = rig.followthrough.pins
    parts: list[Any] = [(pin.limb, pin.start, pin.end, bool(pin.target)) for pin in pins]
    members = [pin.target for pin in pins if pin.target] + [one for one in [bpy.data.objects.get(path)] if one]
    for member in members:  # The list grows by whatever carries them.
        parts += _state_of(member, member.name == path)
        linked = (getattr(*link) for link in dependencies.links_of(member))
        members += [other for other in dict.fromkeys(linked) if other != rig and other not in members]
    return zlib.crc32(repr(parts).encode(), revised_keys)


def checksum_of_keys(revisions: Revisions) -> int:
    keys = sorted((name, keys.tobytes()) for changed in revisions.values() for name, keys in changed.items())
    return zlib.crc32(repr(keys).encode())


def _state_of(member: Object, is_path: bool) -> Iterator[Any]:
    own = compat.curves_by_channel(member)
    for name in TRANSFORMS:
        yield [value for axis, value in enumerate(getattr(member, name)) if (name, axis) not in own]
    for curve in own.values():
        yield [curves.column(curve, name).tobytes() for name in ("co", "handle_left", "handle_right")]
    for spline in member.data.splines if is_path and member.type == "CURVE" else ():
        yield spline.use_cyclic_u, [point.co[:] for point in spline.points]
        yield [(point.co[:], point.handle_left[:], point.handle_right[:]) for point in spline.bezier_points]
