"""Differences between Blender versions. From 4.4 an action keeps its curves in slots."""

from contextlib import ExitStack

import bpy
from bpy.app.handlers import persistent
from bpy.types import Action, FCurve, NlaStrip, Object

_HAS_SLOTS = bpy.app.version >= (4, 4)
_WHOLE_ACTION = "*"  # Stands for the one slot that an older action gets when a newer Blender opens it.
RELATIVE_PATHS = {"PATH_SUPPORTS_BLEND_RELATIVE"} if bpy.app.version >= (4, 5) else set()
"""The option without which a path property refuses to start with //."""


def slot_of(player: Object | NlaStrip) -> str:
    """The identifier of the slot that a rig or a strip plays, or ""."""
    if not _HAS_SLOTS:
        return _WHOLE_ACTION
    holder = player if isinstance(player, NlaStrip) else player.animation_data
    slot = holder and holder.action_slot
    return slot.identifier if slot else ""


def drop_stale_copy(rig: Object, name: str) -> None:
    """From 5.0, opening an older file copies an add-on's data into a custom property, which keeps actions alive."""
    if bpy.app.version >= (5, 0):
        rig.pop(name, None)


def slots_in(action: Action) -> list[str]:
    return [slot.identifier for slot in action.slots] if _HAS_SLOTS else [_WHOLE_ACTION]


def resolve(action: Action, slot: str) -> str:
    """A stored slot as this Blender calls it."""
    return next(iter(slots_in(action)), "") if slot == _WHOLE_ACTION or not _HAS_SLOTS else slot


def assign(rig: Object, action: Action | None, slot: str) -> None:
    animation = rig.animation_data_create()
    animation.action = action
    if _HAS_SLOTS and action:
        animation.action_slot = action.slots.get(resolve(action, slot))


def assign_strip(strip: NlaStrip, action: Action, slot: str) -> None:
    strip.action = action
    if _HAS_SLOTS:
        strip.action_slot = action.slots.get(resolve(action, slot))


def curves_in(action: Action | None, slot: str) -> list[FCurve]:
    if action is None:
        return []
    if not _HAS_SLOTS:
        return list(action.fcurves)
    bags = (bag for layer in action.layers for strip in layer.strips for bag in strip.channelbags)
    return [curve for bag in bags if bag.slot.identifier == resolve(action, slot) for curve in bag.fcurves.values()]


def curves_of(rig: Object) -> list[FCurve]:
    return curves_in(rig.animation_data and rig.animation_data.action, slot_of(rig))


def curves_by_channel(rig: Object) -> dict[tuple[str, int], FCurve]:
    return {(curve.data_path, curve.array_index): curve for curve in curves_of(rig)}


def new_curve(rig: Object, path: str, index: int, group: str) -> FCurve:
    """A curve in the rig's action, which gets a slot and a layer if it has none."""
    animation = rig.animation_data
    channels = action = animation.action
    if _HAS_SLOTS:
        animation.action_slot = animation.action_slot or action.slots.new("OBJECT", rig.name)
        layer = action.layers[0] if action.layers else action.layers.new("Layer")
        strip = layer.strips[0] if layer.strips else layer.strips.new(type="KEYFRAME")
        channels = strip.channelbag(animation.action_slot, ensure=True)
    curve = channels.fcurves.new(path, index=index)
    if group:
        curve.group = channels.groups.get(group) or channels.groups.new(group)
    return curve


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
