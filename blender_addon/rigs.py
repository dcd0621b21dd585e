"""Find the animator's rig, and read what it is: its skeleton, and where it has keys."""

import math
from collections.abc import Iterable

import numpy as np
from bpy.types import Action, Context, FCurve, Object, PoseBone

from followthrough import geometry
from followthrough.arrays import Floats
from followthrough.clip import Skeleton
from followthrough.errors import FollowthroughError

from . import compat, keys

NO_RIG = "No armature is active. Select a character's rig or its mesh."


def active_rig(context: Context) -> Object | None:
    selected = context.view_layer.objects.active
    if selected is None or selected.type == "ARMATURE":
        return selected
    return selected.find_armature() or (selected.parent if selected.parent_type == "BONE" else None)


def polled_rig(context: Context) -> Object:
    """The active rig, where a poll has already found one."""
    rig = active_rig(context)
    assert rig is not None
    return rig


def bones_of(rig: Object) -> list[PoseBone]:
    """Parents before children."""
    return sorted(rig.pose.bones, key=lambda bone: len(bone.parent_recursive))


def skeleton_of(rig: Object) -> Skeleton:
    bones = bones_of(rig)
    index = {bone.name: at for at, bone in enumerate(bones)}
    parents = tuple(index[bone.parent.name] if bone.parent else -1 for bone in bones)
    rest = np.array([bone.bone.matrix_local for bone in bones]).reshape(-1, 4, 4)
    return Skeleton(rig.name, tuple(index), parents, rotations_of(rest), rest[:, :3, 3])


def rotations_of(matrices: Floats) -> Floats:
    """Without scale and shear. Y, the bone's own line, is kept exactly."""
    return geometry.frame(matrices[..., :3, 1], matrices[..., :3, 0])


def check_writable(rig: Object) -> None:
    """Refuse a rig on which new keys would not play as they are written."""
    animation = rig.animation_data
    if rig.library:
        raise FollowthroughError(f"'{rig.name}' is linked, so it cannot take keys. Make a library override of it.")
    if rig.mode == "EDIT":
        raise FollowthroughError(f"'{rig.name}' is in Edit Mode. Switch to Pose Mode or Object Mode.")
    if rig.data.pose_position == "REST":
        raise FollowthroughError(f"'{rig.name}' shows its rest position. Choose Pose Position in its armature data.")
    if animation and animation.use_tweak_mode:
        raise FollowthroughError(f"'{rig.name}' is in NLA tweak mode. Leave it with Tab in the NLA editor.")
    if animation and (animation.action_blend_type != "REPLACE" or animation.action_influence < 1):
        raise FollowthroughError(
            f"The action of '{rig.name}' is blended with the NLA. Set its blending to Replace and its influence to 1."
        )
    if animation and animation.use_nla and any(track.is_solo for track in animation.nla_tracks):
        raise FollowthroughError(f"An NLA track of '{rig.name}' is solo, which hides new keys. Turn its star off.")


def live_strips(rig: Object) -> list:
    animation = rig.animation_data
    tracks = animation.nla_tracks if animation and animation.use_nla else []
    return [strip for track in tracks if not track.mute for strip in track.strips if not strip.mute]


def animated_range(rig: Object, curves: Iterable[FCurve]) -> tuple[float, float] | None:
    """The first and last frame in which these curves, or the rig's NLA strips, say something."""
    ends = [frame for strip in live_strips(rig) for frame in (strip.frame_start, strip.frame_end)]
    for curve in curves:
        if len(curve.keyframe_points) or len(curve.sampled_points):
            ends.extend(curve.range())
            ends += [-np.inf, np.inf] if keys.cycles_of(curve) else []
    return (min(ends), max(ends)) if ends else None


def frames_of(action: Action, slot: str) -> range:
    first, last = action.frame_range
    if not action.use_frame_range:
        # An action's own range is never shorter than a frame, even for a single pose.
        ends = [frame for curve in compat.curves_in(action, slot) if keys.count(curve) for frame in curve.range()]
        first, last = min(ends, default=first), max(ends, default=first)
    return range(round(first), max(math.floor(last + 1e-3), round(first)) + 1)


def curves_on(curves: Iterable[FCurve], bones: Iterable[PoseBone]) -> list[FCurve]:
    paths = {bone.path_from_id() for bone in bones}
    return [curve for curve in curves if bone_path(curve) in paths]


def bone_path(curve: FCurve) -> str:
    """The path of the bone whose transform a curve drives, or ""."""
    owner = curve.data_path.rpartition(".")[0]
    return owner if owner.startswith("pose.bones[") and owner.endswith("]") else ""


def slot_for(rig: Object, action: Action) -> str:
    """The slot of an action that animates this rig; refuses an action that does not."""
    bones = {bone.path_from_id(): bone for bone in rig.pose.bones}

    def animated(slot: str) -> set[str]:
        return set(map(bone_path, compat.curves_in(action, slot))) - {""}

    slot = max(compat.slots_in(action), key=lambda slot: len(animated(slot) & set(bones)), default="")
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
    if turns and not any(curve.data_path.endswith(rotation_property(bones[bone_path(curve)])) for curve in turns):
        raise FollowthroughError(
            f"The action '{action.name}' keys another rotation mode than '{rig.name}' uses. Convert it first."
        )
    return slot


def rotation_property(bone: PoseBone) -> str:
    return {"QUATERNION": "rotation_quaternion", "AXIS_ANGLE": "rotation_axis_angle"}.get(
        bone.rotation_mode, "rotation_euler"
    )
