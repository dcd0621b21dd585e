"""Find the animator's rig, and where it has keys."""

import math
from collections.abc import Iterable

import bpy
import numpy as np
from bpy.types import Action, Context, FCurve, Object, PropertyGroup, Scene

from followthrough.core.errors import FollowthroughError

from . import compat, curves

NO_RIG = "No armature is active. Select a character's rig or its mesh."


def active_rig(context: Context) -> Object | None:
    selected = context.view_layer.objects.active
    if selected is None or selected.type == "ARMATURE":
        return selected
    parent = selected.parent
    own = selected.find_armature() or (parent if parent and parent.type == "ARMATURE" else None)
    return own or _pinned_to(selected, context) or _selected_with(context)


def _selected_with(context: Context) -> Object | None:
    """A chair or a cup is selected together with the rig that is to use it."""
    return next((one for one in context.view_layer.objects.selected if one and one.type == "ARMATURE"), None)


def _pinned_to(target: Object, context: Context) -> Object | None:
    """Dragging a waypoint makes it the active object, and the panel must stay."""
    armatures = (member for member in context.scene.objects if member.type == "ARMATURE")
    return next((rig for rig in armatures if any(pin.target == target for pin in pins_of(rig))), None)


def pins_of(rig: Object) -> list[PropertyGroup]:
    return [pin for pin in rig.followthrough.pins if not pin.is_removed]


def is_free(pin: PropertyGroup) -> bool:
    """Whether it is a handle that nobody has dragged or turned."""
    return bool(pin.is_handle and pin.target) and not any((*pin.target.location, *pin.target.rotation_euler))


def carries(pin: PropertyGroup) -> bool:
    return bool(pin.carry) and pin.limb.endswith("HAND")


def props_of(rig: Object) -> set[Object]:
    return {pin.target for pin in pins_of(rig) if carries(pin) and pin.target}


def is_in(scene: Scene, found: Object | bpy.types.Collection) -> bool:
    """A pointer keeps an object that the animator has deleted in the file, but in no scene."""
    if isinstance(found, Object):
        is_there = scene.objects.get(found.name) == found or scene in found.users_scene
    else:
        is_there = found in scene.collection.children_recursive
    return is_there or bool(scene.background_set and is_in(scene.background_set, found))


def polled_rig(context: Context) -> Object:
    """The active rig, where a poll has already found one."""
    rig = active_rig(context)
    assert rig is not None
    return rig


def by_id(session_uid: int) -> Object | None:
    """An object's id outlives a renaming and an undo, which a reference to it does not."""
    return next((member for member in bpy.data.objects if member.session_uid == session_uid), None)


def check_writable(rig: Object) -> None:
    """Refuse a rig on which new keys would not play as they are written."""
    animation = rig.animation_data
    if rig.library:
        raise FollowthroughError(f"'{rig.name}' is linked, so it cannot take keys. Make a library override of it.")
    if rig.mode == "EDIT":
        raise FollowthroughError(f"'{rig.name}' is in Edit Mode. Switch to Pose Mode or Object Mode.")
    if rig.data.pose_position == "REST":
        raise FollowthroughError(f"'{rig.name}' shows its rest position. Choose Pose Position in its armature data.")
    if (
        animation
        and animation.use_nla
        and not animation.use_tweak_mode
        and any(track.is_solo for track in animation.nla_tracks)
    ):
        raise FollowthroughError(f"An NLA track of '{rig.name}' is solo, which hides new keys. Turn its star off.")


def live_strips(rig: Object) -> list:
    animation = rig.animation_data
    tracks = animation.nla_tracks if animation and animation.use_nla else []
    return [strip for track in tracks if not track.mute for strip in track.strips if not strip.mute]


def playing_curves(rig: Object) -> list[FCurve]:
    """The curves of the rig's action and NLA strips."""
    strips = [strip for strip in live_strips(rig) if strip.action]
    lower = [curve for strip in strips for curve in compat.curves_in(strip.action, compat.slot_of(strip))]
    return [curve for curve in compat.curves_of(rig) + lower if not curve.is_empty]


def animated_owners(rig: Object) -> set[str]:
    """The paths of the bones that have keys; "" stands for the object."""
    return {curve.data_path.rpartition(".")[0] for curve in playing_curves(rig) if not curve.data_path.endswith("]")}


def animated_range(rig: Object, own: Iterable[FCurve]) -> tuple[float, float] | None:
    """The first and last scene frame that the `own` curves or the rig's NLA strips animate."""
    times: list[float] = []
    for curve in own:
        if curves.count(curve) or len(curve.sampled_points):
            times += (-np.inf, np.inf) if len(curve.modifiers) and curves.cycles_of(curve) else curve.range()[:]
    ends = [frame for strip in live_strips(rig) for frame in (strip.frame_start, strip.frame_end)]
    ends += curves.Clock.of(rig).frames([min(times), max(times)]).tolist() if times else []
    return (min(ends), max(ends)) if ends else None


def frames_of(action: Action, slot: int) -> range:
    first, last = action.frame_range
    if not action.use_frame_range:
        # An action's own range is never shorter than a frame, even for a single pose.
        ends = [frame for curve in compat.curves_in(action, slot) if curves.count(curve) for frame in curve.range()]
        first, last = min(ends, default=first), max(ends, default=first)
    return range(round(first), max(math.floor(last + 1e-3), round(first)) + 1)


def curves_on(rig: Object, paths: set[str]) -> list[FCurve]:
    """The action's curves on the bones with these paths; "" stands for the object."""
    return [curve for curve in compat.curves_of(rig) if curve.data_path.rpartition(".")[0] in paths]


def bone_path(curve: FCurve) -> str:
    """The path of the bone whose transform a curve drives, or ""."""
    owner = curve.data_path.rpartition(".")[0]
    return owner if owner.startswith("pose.bones[") and owner.endswith("]") else ""


def slot_for(rig: Object, action: Action) -> int:
    """The slot of an action that animates this rig; refuses an action that does not."""
    bones = {bone.path_from_id(): bone for bone in rig.pose.bones}

    def animated(slot: int) -> set[str]:
        return set(map(bone_path, compat.curves_in(action, slot))) - {""}

    slot = max(compat.slots_in(action), key=lambda slot: len(animated(slot) & set(bones)), default=compat.NO_SLOT)
    theirs = animated(slot)
    if not theirs:
        raise FollowthroughError(f"The action '{action.name}' has no keys on bones. Choose an action of '{rig.name}'.")
    if len(theirs & set(bones)) < 0.6 * len(theirs):
        raise FollowthroughError(
            f"The action '{action.name}' was made for another skeleton: '{rig.name}' has only "
            f"{len(theirs & set(bones))} of its {len(theirs)} bones. Retarget it, or choose another action."
        )
    turns = [curve for curve in compat.curves_in(action, slot) if bone_path(curve) in bones]
    turns = [curve for curve in turns if curve.data_path.rpartition(".")[2].startswith("rotation_")]
    modes = [bones[bone_path(curve)].rotation_mode for curve in turns]
    if turns and not any(map(str.endswith, (curve.data_path for curve in turns), map(rotation_property, modes))):
        raise FollowthroughError(
            f"The action '{action.name}' keys another rotation mode than '{rig.name}' uses. Convert it first."
        )
    return slot


def rotation_property(mode: str) -> str:
    return {"QUATERNION": "rotation_quaternion", "AXIS_ANGLE": "rotation_axis_angle"}.get(mode, "rotation_euler")
