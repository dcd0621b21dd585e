"""Variants that wait for Accept or Discard, as they are stored on the rig and so in the .blend."""

import json
import zlib
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

import bpy
from bpy.types import Object

from followthrough.core import Floats, Ints, Mask
from followthrough.core.errors import FollowthroughError

from ...data import compat, dependencies
from ...data.channels import Channel
from ...data.packing import Latest, decode, encode, packed, unpacked
from ...settings.properties import PENDING
from ...settings.tasks import TASKS
from ..action.layers import Layer
from ..action.polish import Polish

FORMAT_VERSION = 4
Edits = dict[tuple[bool, int], Polish]
"""By whether the curve is in the strip, and by its row."""


class Variant(NamedTuple):
    """Its keys, as they go into each curve. The last three are `[curve, frame]`."""

    rows: Ints
    """Indices into the `names` of all variants."""
    in_strip: Mask
    frames: Ints
    keyed: Mask
    values: Floats
    breaks: Mask

    @property
    def checksum(self) -> int:
        return zlib.crc32(self.values.tobytes())


@dataclass(frozen=True)
class Pending:
    settings: dict[str, Any]
    """The fields of the `TaskSettings` that made them."""
    layer: Layer
    shot: list[float] | None
    """The times over which the repeats of a cycle are keyed."""
    names: tuple[Channel, ...] = ()
    """In the order of the curves that hold the replaced keys. It only grows."""
    variants: tuple[Variant, ...] = ()
    polish: dict[int, Edits] = field(default_factory=dict)
    """Of the variants that do not show."""

    @property
    def rejoins(self) -> bool:
        return rejoins(self.settings)


def rejoins(settings: dict[str, Any]) -> bool:
    return settings.get("task") in TASKS and TASKS[settings["task"]].rejoins


def pending_objects() -> list[Object]:
    """Reading an object's `followthrough` would create it, so that is asked first."""
    ours = (one for one in bpy.data.objects if one.is_property_set("followthrough", ghost=False))
    return [one for one in ours if one.followthrough.count and not (one.library or dependencies.is_stand_in(one))]


def members(rig: Object) -> list[Object]:
    """The rig, and the other objects that got keys in the same press. Each stores its own share of the variants."""
    return [rig, *(one for one in pending_objects() if one.followthrough.leader == rig)]


def store(member: Object, pending: Pending) -> None:
    compat.keep_override(member)
    polish = {(index, *curve): one for index, edits in pending.polish.items() for curve, one in edits.items()}
    header = {"version": FORMAT_VERSION, "ask": pending.settings, "layer": asdict(pending.layer), "shot": pending.shot}
    header |= {"names": pending.names, "polish": list(polish)}
    arrays = packed(pending.variants, "variants") | packed(list(polish.values()), "polish")
    state = member.followthrough
    state.stored = text = encode({"header": json.dumps(header), **arrays})
    _decoded.keep(text, pending)
    state.version, state.count = FORMAT_VERSION, len(pending.variants)


def load(member: Object) -> Pending:
    """Blender renames the curves that hold the replaced keys with their bones, so those have the present names."""
    if (pending := _decoded(member.followthrough.stored)) is None:
        raise FollowthroughError(f"The variants of '{member.name}' come from a newer Followthrough. Update it.")
    shelves = [Channel.of(curve) for curve in compat.curves_in(member.followthrough.replaced)]
    if len(shelves) < len(pending.names):
        return pending
    for row, old in enumerate(pending.names):
        if old != shelves[row] and old.exists_on(member) and not shelves[row].exists_on(member):
            shelves[row] = old  # The bone was renamed in a duplicate of the rig, which had the same curves.
    return replace(pending, names=tuple(shelves))


@Latest
def _decoded(text: str) -> Pending | None:
    arrays = decode(text)
    header = json.loads(arrays["header"].item())
    if header["version"] > FORMAT_VERSION:
        return None
    polish: dict[int, Edits] = {}
    for (index, in_strip, row), keys in zip(header["polish"], unpacked(arrays, "polish"), strict=True):
        polish.setdefault(index, {})[in_strip, row] = Polish(*keys)
    names = tuple(Channel(*name) for name in header["names"])
    variants = tuple(Variant(*one) for one in unpacked(arrays, "variants"))
    return Pending(header["ask"], Layer(**header["layer"]), header["shot"], names, variants, polish)


def clear(member: Object) -> None:
    """An override would get its library's values back if they were only unset."""
    state = member.followthrough
    compat.drop_stale_copy(member, "followthrough")
    for name in PENDING:
        setattr(state, name, getattr(state.bl_rna.properties[name], "default", None))
        if not member.override_library:
            state.property_unset(name)
