"""The real CloudRig and BlenRig, used as their animators use them."""

import bpy
import numpy as np
import pytest
from blender_addon.read import reading
from blender_addon.solve.probing import effects
from blender_addon.solve.probing.stage import Stage
from mathutils import Matrix

from presses import press
from scenes import changed_bones, keys, matrices
from studio_rigs import BLENRIG, CLOUDRIG, key_all, opened

ops = bpy.ops.followthrough
SIDED = {
    ("cloudrig", "IK"): {"FK-Shoulder", "IK-Foot", "IK-Wrist", "POLE-Thigh", "POLE-UpperArm"},
    ("cloudrig", "FK"): {
        f"FK-{name}" for name in ("Shoulder", "UpperArm", "Forearm", "Wrist", "Thigh", "Knee", "Foot")
    },
    ("blenrig", "IK"): {"shoulder", "hand_ik_ctrl", "elbow_pole", "sole_ctrl", "knee_pole"},
}
CENTRAL = {
    ("cloudrig", "IK"): {"TORSO-Spine1", "CHST-Spine1", "FK-Neck", "FK-Head"},
    ("cloudrig", "FK"): {"TORSO-Spine1", "FK-Spine2", "FK-Spine3", "FK-Neck", "FK-Head"},
    ("blenrig", "IK"): {"master_torso", "pelvis_ctrl", "head_fk", "look"}
    | {f"{part}_{at}_fk" for part in ("spine", "neck") for at in (1, 2, 3)},
}


def largest_turn(rig, frames):
    """Of any deform bone, from one frame to the next, in degrees."""
    names = [bone.name for bone in rig.data.bones if bone.use_deform and "def" in bone.name.lower()]
    axes = matrices(rig, frames, names)[..., :3, :3]
    axes /= np.linalg.norm(axes, axis=-2, keepdims=True)
    return np.degrees(np.arccos(np.clip((axes[1:] * axes[:-1]).sum(-2), -1, 1))).max()


@pytest.mark.parametrize(
    ("studio", "mode"), [(CLOUDRIG, "IK"), (CLOUDRIG, "FK"), (BLENRIG, "IK")], ids=lambda one: str(one)
)
def test_it_walks_from_rest_on_its_main_controls(studio, mode):
    rig = opened(studio, mode)
    before = keys(rig.animation_data.action)
    notes, misses, _ = press(rig, "predict", 1, 37, prompt="walk")
    sided = {f"{name}{studio.separator}{side}" for name in SIDED[studio.name, mode] for side in "LR"}
    assert not notes and changed_bones(before, rig.animation_data.action) == CENTRAL[studio.name, mode] | sided
    assert max(misses[name] for name in studio.ends) < 0.009 and max(misses.values()) < 0.03
    assert largest_turn(rig, range(1, 21)) < 30


def test_an_in_between_leads_from_a_saved_pose_to_the_rest_pose():
    rig = opened(CLOUDRIG, None, rests=False)
    for bone in rig.pose.bones:
        scale, bone.matrix_basis = bone.scale.copy(), Matrix()
        bone.scale = scale
    key_all(rig, 25)
    ends = matrices(rig, [1, 25])
    _, misses, _ = press(rig, "in_between", 1, 25)
    assert np.allclose(matrices(rig, [1, 25]), ends, atol=1e-4) and largest_turn(rig, range(1, 26)) < 30
    assert max(misses["Foot.L"], misses["Foot.R"], misses["Spine1"]) < 0.009


def test_it_is_learnt_once_and_again_only_when_it_changes(tmp_path, monkeypatch):
    def evaluations():
        count.clear()
        reading.forget()
        ops.predict(frame=bpy.context.scene.frame_current, length=12, variants=4)
        return len(count)

    opened(CLOUDRIG, "IK")
    count, original = [], Stage._matrices
    monkeypatch.setattr(Stage, "_matrices", lambda stage: count.append(1) or original(stage))
    evaluations()
    ops.accept()
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "learnt.blend"))
    bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "learnt.blend"))
    effects.forget()
    bpy.context.scene.frame_set(13)
    assert evaluations() < 2.5 * 12
    bpy.context.object.pose.bones["IK-CTR-Spine2"].constraints[0].invert_x = True
    assert evaluations() > 200
