"""Variants that wait for Accept or Discard, as they are stored on the rig and so in the .blend."""

import base64
import io
import json
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from typing import Any

import bpy
import numpy as np
from bpy.types import Object

from followthrough.core.errors import FollowthroughError

from ...data import compat
from ...data.channels import Channel, Channels
from ...settings.tasks import TASKS
from ..action.layers import Layer

FORMAT_VERSION = 3
_ARRAYS = ("keyed", "values", "breaks")


@dataclass(frozen=True)
class Pending:
    settings: dict[str, Any]
    """The fields of the `TaskSettings` that made them."""
    channels: Channels
    resting: list[float]
    """Each channel's value before the variants showed; it has no other record if it had no curve."""
    layer: Layer
    bones: tuple[str, ...] = ()
    """The names that the rig's bones had."""
    version: int = FORMAT_VERSION
    """Version 1 has fingerprints of another kind, and keeps them until its variants are accepted or discarded."""

    @property
    def rejoins(self) -> bool:
        return rejoins(self.settings)


def rejoins(settings: dict[str, Any]) -> bool:
    return settings.get("task") in TASKS and TASKS[settings["task"]].rejoins


def bones_of(member: Object) -> tuple[str, ...]:
    return tuple(member.data.bones.keys()) if member.type == "ARMATURE" else ()


def companions(rig: Object) -> list[Object]:
    """The other objects that got keys in the same press. From version 3, each stores its own share of the variants."""
    return [one.member for one in rig.followthrough.companions if one.member and one.member.followthrough.count]


def store(rig: Object, pending: Pending) -> None:
    compat.keep_override(rig)
    channels = pending.channels
    header = {
        "version": pending.version,
        "ask": pending.settings,
        "names": channels.names,
        "first_frame": channels.first_frame,
        "resting": pending.resting,
        "layer": asdict(pending.layer),
        "bones": pending.bones,
    }
    arrays = {name: getattr(channels, name) for name in _ARRAYS}
    rig.followthrough.stored = encode({"header": json.dumps(header), **arrays})
    rig.followthrough.count = len(channels.values)
    rig.followthrough.summary = f"New motion: frames {channels.frames[0]} to {channels.frames[-1]}"


def load(rig: Object) -> Pending:
    """The result is shared between callers, so it must not be changed."""
    if (pending := _decoded(rig.followthrough.stored)) is None:
        raise FollowthroughError(f"The variants of '{rig.name}' come from a newer Followthrough. Update it.")
    return pending


@lru_cache(maxsize=4)
def _decoded(text: str) -> Pending | None:
    arrays = decode(text)
    header = json.loads(arrays["header"].item())
    if header["version"] > FORMAT_VERSION:
        return None
    names = tuple(Channel(*name) for name in header["names"])
    channels = Channels(names, header["first_frame"], *(arrays[name] for name in _ARRAYS))
    if "layer" in header:
        layer = Layer(**header["layer"])
    else:
        layer = Layer("action", header["slot"], {"action_extrapolation": header["extrapolation"]})
    return Pending(header["ask"], channels, header["resting"], layer, tuple(header.get("bones", ())), header["version"])


def clear(rig: Object) -> None:
    state = rig.followthrough
    state.original = state.preview = None
    state.companions.clear()
    compat.drop_stale_copy(rig, "followthrough")
    for name in (
        "stored",
        "fingerprints",
        "origins",
        "summary",
        "notes",
        "mended",
        "shows_before",
        "ghosts",
        "ghosts_checksum",
        "count",
        "shown",
    ):
        state.property_unset(name)


def encode(arrays: dict[str, Any]) -> str:
    """Named arrays as text for a string property."""
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return base64.b64encode(buffer.getvalue()).decode()


def decode(text: str) -> Any:
    return np.load(io.BytesIO(base64.b64decode(text)), allow_pickle=False)


def load_renamed(rig: Object) -> Pending:
    """Load, and follow bones that were renamed meanwhile. Blender corrects only the actions that play."""
    pending, now = load(rig), bones_of(rig)
    if pending.bones == now or len(pending.bones) != len(now):
        return pending
    renamed = {
        old: new for old, new in zip(pending.bones, now, strict=True) if old not in now and new not in pending.bones
    }

    def corrected(path: str) -> str:
        old = Channel(path, 0).bone
        return path.replace(_quoted(old), _quoted(renamed[old]), 1) if old in renamed else path

    state = rig.followthrough
    if state.original and not state.original.library:
        for curve in compat.curves_in(state.original, pending.layer.slot):
            curve.data_path = corrected(curve.data_path)
            if curve.group and curve.group.name in renamed:
                curve.group.name = renamed[curve.group.name]
    state.fingerprints = json.dumps({corrected(label): mark for label, mark in json.loads(state.fingerprints).items()})
    names = tuple(Channel(corrected(path), axis) for path, axis in pending.channels.names)
    pending = replace(pending, channels=replace(pending.channels, names=names), bones=now)
    store(rig, pending)
    return pending


def _quoted(name: str) -> str:
    return f'["{bpy.utils.escape_identifier(name)}"]'
