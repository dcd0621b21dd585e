"""Differences between Blender versions. From 4.4 an action keeps its curves in slots."""

from contextlib import ExitStack
from typing import Any

import bpy
from bpy.app.handlers import persistent
from bpy.types import ID, Action, FCurve, NlaStrip, Object

_HAS_SLOTS = bpy.app.version >= (4, 4)
NO_SLOT = 0
FIRST_SLOT = -1
"""Also stands for the one slot that an older action gets when a newer Blender opens it."""
RELATIVE_PATHS = {"PATH_SUPPORTS_BLEND_RELATIVE"} if bpy.app.version >= (4, 5) else set()
"""The option without which a path property refuses to start with //."""


def slot_of(player: ID | NlaStrip) -> int:
    """The handle of the slot that a rig or a strip plays. It outlasts a renaming, and a copy of the action has it."""
    if not _HAS_SLOTS:
        return FIRST_SLOT
    holder = player if isinstance(player, NlaStrip) else player.animation_data
    return holder.action_slot_handle if holder else NO_SLOT


def slot_named(action: Action | None, identifier: str) -> int:
    """Or else the first."""
    slot = (action.slots.get(identifier) or _slot(action, FIRST_SLOT)) if action and _HAS_SLOTS else None
    return slot.handle if slot else FIRST_SLOT


def drop_stale_copy(owner: ID, name: str) -> None:
    """From 5.0, opening an older file copies an add-on's data into a custom property, which keeps actions alive."""
    if bpy.app.version >= (5, 0):
        owner.pop(name, None)


def slots_in(action: Action) -> list[int]:
    return [slot.handle for slot in action.slots] if _HAS_SLOTS else [FIRST_SLOT]


def _slot(action: Action, handle: int) -> Any:
    return next((slot for slot in action.slots if handle in (slot.handle, FIRST_SLOT)), None)


def add_slot(action: Action, name: str) -> int:
    """A slot for an object."""
    return action.slots.new("OBJECT", name).handle if _HAS_SLOTS else FIRST_SLOT


def new_action(name: str, member: Object) -> Action:
    """With one slot, for this object."""
    action = bpy.data.actions.new(name)
    add_slot(action, member.name)
    return action


def assign(player: Object | NlaStrip, action: Action | None, slot: int = FIRST_SLOT) -> None:
    holder = player if isinstance(player, NlaStrip) else player.animation_data_create()
    if holder.action != action:  # In tweak mode it is read-only.
        holder.action = action
    if _HAS_SLOTS and action:
        holder.action_slot = _slot(action, slot)


def _channels(action: Action | None, slot: int, ensure: bool = False) -> Any:
    """What has a slot's `fcurves` and `groups`, or None."""
    if action is None or not _HAS_SLOTS:
        return action
    if (found := _slot(action, slot)) is None or not (ensure or (action.layers and action.layers[0].strips)):
        return None
    layer = action.layers[0] if action.layers else action.layers.new("Layer")
    strip = layer.strips[0] if layer.strips else layer.strips.new(type="KEYFRAME")
    return strip.channelbag(found, ensure=ensure)


def curves_in(action: Action | None, slot: int = FIRST_SLOT) -> list[FCurve]:
    channels = _channels(action, slot)
    return channels.fcurves.values() if channels else []


def curves_of(rig: ID) -> list[FCurve]:
    return curves_in(rig.animation_data and rig.animation_data.action, slot_of(rig))


def by_channel(curves: list[FCurve]) -> dict[tuple[str, int], FCurve]:
    return {(curve.data_path, curve.array_index): curve for curve in curves}


def new_curve(action: Action, slot: int, path: str, index: int, group: str = "") -> FCurve:
    channels = _channels(action, slot, ensure=True)
    curve = channels.fcurves.new(path, index=index)
    if group:
        curve.group = channels.groups.get(group) or channels.groups.new(group)
    return curve


def remove_curve(action: Action, slot: int, curve: FCurve) -> None:
    _channels(action, slot).fcurves.remove(curve)


def keep_override(rig: Object) -> None:
    """Blender 5.3 cannot read back an override's property group unless the linked object has that group too.

    Reading the group there creates it, in memory only.
    """
    if rig.override_library and rig.override_library.reference:
        _ = rig.override_library.reference.followthrough


def register(cleanup: ExitStack) -> None:
    """An autosave calls no handler, so the group is also created on loading and by `keep_override`."""
    for handlers in (bpy.app.handlers.load_post, bpy.app.handlers.save_pre):
        handlers.append(_keep_overrides)
        cleanup.callback(handlers.remove, _keep_overrides)


@persistent
def _keep_overrides(*_: object) -> None:
    for member in bpy.data.objects:
        if member.type == "ARMATURE":
            keep_override(member)
