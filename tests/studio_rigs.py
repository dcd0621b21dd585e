"""The real CloudRig and BlenRig of the shared data, with one pose keyed. Needs only bpy."""

from dataclasses import dataclass

import bpy
from mathutils import Matrix


@dataclass(frozen=True)
class Studio:
    name: str
    file: str
    rig: str
    switches: tuple
    ik_value: float
    separator: str
    ends: tuple

    def __str__(self):
        return self.name


CLOUDRIG = Studio(
    "cloudrig",
    "cloudrig_Human.blend",
    "RIG-Cloud_Human",
    ("ik_spine1", "ik_left_upperarm", "ik_right_upperarm", "ik_left_thigh", "ik_right_thigh"),
    1.0,
    ".",
    ("Spine1", "Head", "Foot.L", "Foot.R", "Wrist.L", "Wrist.R"),
)
BLENRIG = Studio(
    "blenrig",
    "blenrig_biped.blend",
    "biped_blenrig",
    ("ik_arm_L", "ik_arm_R", "ik_leg_L", "ik_leg_R"),
    0.0,
    "_",
    ("pelvis_def", "head_fk", "foot_fk_L", "foot_fk_R", "hand_mstr_L", "hand_mstr_R"),
)


def controls_of(rig):
    shaped = (bone for bone in rig.pose.bones if bone.custom_shape and not (bone.bone.hide or getattr(bone, "hide", 0)))
    return [bone for bone in shaped if any(one.is_visible_effectively for one in bone.bone.collections)]


def key_all(rig, frame):
    """Select all, and press I."""
    for bone in controls_of(rig):
        bone.keyframe_insert("location", frame=frame)
        turning = "rotation_quaternion" if bone.rotation_mode == "QUATERNION" else "rotation_euler"
        bone.keyframe_insert(turning, frame=frame)


def opened(studio, mode, rests=True, path=None):
    """`mode` is "IK" or "FK", or None for the switches as they were saved."""
    if path is None:
        import pytest

        from shared_data import shared

        if studio is CLOUDRIG and bpy.app.version < (4, 5):
            pytest.skip("this Blender cannot open a file of Blender 5")
        path = shared(f"rigs/{studio.file}")
    bpy.ops.wm.open_mainfile(filepath=str(path), use_scripts=False)
    rig = bpy.context.view_layer.objects.active = bpy.data.objects[studio.rig]
    for bone in controls_of(rig) if rests else ():
        bone.matrix_basis = Matrix()
    for bone in rig.pose.bones if mode else ():
        for name in set(studio.switches) & set(bone.keys()):
            bone[name] = studio.ik_value if mode == "IK" else 1 - studio.ik_value
    rig.update_tag()
    key_all(rig, 1)
    bpy.context.scene.frame_set(1)
    return rig
