import bpy
import numpy as np
import pytest

from scenes import changed_bones, keys

ops = bpy.ops.followthrough


def wag(frame):
    return 0.4 * np.sin(2 * np.pi * frame / 27)


@pytest.fixture
def tailed(rig):
    bpy.ops.object.mode_set(mode="EDIT")
    bones = rig.data.edit_bones
    for name, parent in {"Tail": "Hips", "Fist": "LeftHand", "Ear": "Head", "Hair": "Head"}.items():
        bone = bones.new(name)
        bone.parent, bone.head = bones[parent], bones[parent].tail
        bone.tail = bone.head + type(bone.head)((0, 0.06, 0))
    bpy.ops.object.mode_set(mode="OBJECT")
    tracks = {"Tail": wag, "Hair": wag, "Fist": lambda frame: min(frame / 20, 1), "Ear": wag}
    for name, angle in tracks.items():
        bone = rig.pose.bones[name]
        bone.rotation_mode = "XYZ"
        for frame in range(1, 61 if name == "Ear" else 49):
            bone.rotation_euler.x = angle(frame)
            bone.keyframe_insert("rotation_euler", frame=frame)
    rig.pose.bones["Hair"].constraints.new("COPY_ROTATION")
    return rig


def angles(rig, frames):
    return np.array(
        [(bpy.context.scene.frame_set(frame), rig.pose.bones["Tail"].rotation_euler.x)[1] for frame in frames]
    )


def test_a_tail_keeps_its_phase_and_the_other_bones_keep_their_keys(tailed):
    before, frames = keys(tailed.animation_data.action), np.arange(49, 97)
    ops.predict(frame=48, length=48, variants=2)
    assert np.abs(angles(tailed, frames.tolist()) - wag(frames)).mean() < 0.05
    ops.more_variants(variants=1)
    made = angles(tailed, range(47, 97))
    assert np.ptp(made) > 0.7 and np.abs(np.diff(made)).max() < 0.2
    ops.accept()
    changed = changed_bones(before, tailed.animation_data.action)
    assert "Tail" in changed and not {"Fist", "Ear", "Hair"} & changed


def test_toes_without_keys_bend_at_push_off(rig):
    toe = rig.pose.bones["LeftToes"]
    for frame in range(1, 49):
        toe.keyframe_delete("rotation_quaternion", frame=frame)
    toe.rotation_quaternion = (1, 0, 0, 0)
    ops.predict(frame=48, length=48, variants=1)
    tips, bends = [], []
    for frame in range(52, 97):
        bpy.context.scene.frame_set(frame)
        tips.append(toe.tail.z)
        bends.append(toe.rotation_quaternion.angle)
    assert min(tips) > toe.bone.tail_local.z - 0.012 and max(bends) > 0.3 and np.median(bends) < 0.1
