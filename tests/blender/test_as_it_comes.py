"""Rigs and animation in the states that animators really have them in."""

import random

import bpy
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from mathutils import Matrix

from presses import press
from scenes import changed_bones, check_prediction, curves, distance, empty, joints, keys, rekey

ops = bpy.ops.followthrough
MODES = ("QUATERNION", "AXIS_ANGLE", "XYZ", "XZY", "YXZ", "YZX", "ZXY", "ZYX")


def predicted(seed=None, scale=1.0, heading=0.0):
    """In the rig's own space. With a seed, the bones get other names, rolls and rotation modes."""
    empty()
    ops.add_sample()
    rig, frames, chance = bpy.context.object, range(33, 49), random.Random(seed)
    names, poses = {bone.name: bone.name for bone in rig.pose.bones}, []
    for frame in frames:
        bpy.context.scene.frame_set(frame)
        poses.append({bone.name: bone.matrix @ bone.bone.matrix_local.inverted() for bone in rig.pose.bones})
    if seed is not None:
        bpy.ops.object.mode_set(mode="EDIT")
        for bone in rig.data.edit_bones:
            bone.roll, names[bone.name] = chance.uniform(-3, 3), f"{chance.getrandbits(40):x}"
        bpy.ops.object.mode_set(mode="OBJECT")
        for old, new in names.items():
            rig.pose.bones[old].rotation_mode, rig.data.bones[old].name = chance.choice(MODES), new
    poses = [{new: pose[old] @ rig.data.bones[new].matrix_local for old, new in names.items()} for pose in poses]
    rekey(rig, poses, frames)
    rig.matrix_basis = Matrix.Rotation(heading, 4, "Z") @ Matrix.Scale(scale, 4)
    ops.predict(frame=48, length=24, variants=2, seed=3)
    ops.show_variant(index=1)
    return joints(rig, range(48, 73, 4), *names.values()) @ np.linalg.inv(rig.matrix_basis)[:3, :3].T


@pytest.fixture(scope="module")
def plain():
    return predicted()


@settings(max_examples=5)
@given(st.integers(0, 2**31), st.floats(0.01, 50), st.floats(-3.2, 3.2))
def test_names_rolls_modes_scale_and_heading_do_not_change_the_motion(plain, seed, scale, heading):
    assert distance(predicted(seed, scale, heading), plain).max() < 1e-3


def retime(rig, scale=1.0, shift=0.0):
    for curve in curves(rig.animation_data.action):
        for key in curve.keyframe_points:
            key.co.x = key.co.x * scale + shift
        curve.update()


def lying_flat(rig):
    rig.rotation_euler.x = -np.pi / 2


def stretched_upwards(rig):
    rig.scale.z = 1.15


def on_a_moving_parent(rig):
    rig.parent = bpy.data.objects.new("Lift", None)
    bpy.context.scene.collection.objects.link(rig.parent)
    for frame in (1, 200):
        rig.parent.location = (frame / 200, 0, 5)
        rig.parent.keyframe_insert("location", frame=frame)


def with_deltas(rig):
    rig.delta_location, rig.delta_rotation_euler, rig.delta_scale = (1, 2, -3), (0, 0, 1), (2, 2, 2)


def without_inheritance(rig):
    rig.data.bones["Hips"].use_local_location = False
    rig.data.bones["Head"].use_inherit_rotation = rig.data.bones["LeftUpperLeg"].use_inherit_rotation = False
    for curve in curves(rig.animation_data.action):
        if curve.data_path.endswith("location"):
            curve.array_index = (0, 2, 1)[curve.array_index]


def on_sub_frames(rig):
    retime(rig, shift=0.37)


def with_empty_curves(rig):
    for curve in curves(rig.animation_data.action):
        if "Neck" in curve.data_path or "Shoulder" in curve.data_path:
            curve.keyframe_points.clear()


def after_a_t_pose(rig):
    retime(rig, shift=45)
    for curve in curves(rig.animation_data.action):
        curve.keyframe_points.insert(45, float(curve.array_index == 0 and "quaternion" in curve.data_path))


def auto_keying(rig):
    bpy.context.scene.tool_settings.use_keyframe_insert_auto = True


def hidden(rig):
    rig.hide_set(True)


@pytest.mark.parametrize(
    "change",
    [
        lying_flat,
        stretched_upwards,
        on_a_moving_parent,
        with_deltas,
        without_inheritance,
        on_sub_frames,
        with_empty_curves,
        after_a_t_pose,
        auto_keying,
        hidden,
    ],
)
def test_a_walk_goes_on(rig, change):
    change(rig)
    past = joints(rig, range(36, 49))
    step = distance(*joints(rig, [47, 48], "Hips"))
    notes, misses, _ = press(rig, "predict", 48, 72)
    assert not notes and max(misses.values()) < (0.02 if change is stretched_upwards else 1e-4)
    assert distance(joints(rig, range(36, 49)), past).max() < 1e-4
    assert 0.5 < distance(*joints(rig, [48, 72], "Hips")) / (24 * step) < 1.4


@pytest.mark.parametrize(("fps", "base"), [(8, 1), (30, 1.001), (120, 1)])
def test_any_frame_rate_and_negative_frames(rig, fps, base):
    bpy.context.scene.render.fps, bpy.context.scene.render.fps_base = fps, base
    retime(rig, fps / base / 24, -500)
    last = int(47 * fps / base / 24) - 500
    ops.predict(frame=last, length=fps, variants=1)
    assert 0.8 < distance(*joints(rig, [last, last + fps], "Hips")) < 1.4


def test_a_cycle_modifier_counts_as_the_past_and_keeps_repeating(rig):
    for curve in curves(rig.animation_data.action):
        while len(curve.keyframe_points) > 28:
            curve.keyframe_points.remove(curve.keyframe_points[-1])
        curve.modifiers.new("CYCLES").mode_after = "REPEAT_OFFSET"
    outside = [*range(1, 101, 7), *range(125, 250, 11)]
    before = joints(rig, outside)
    ops.in_between(start=100, end=124, variants=1)
    assert distance(joints(rig, outside), before).max() < 1e-4


def test_locked_channels_keep_their_keys(rig):
    knee = rig.pose.bones["LeftLowerLeg"]
    knee.rotation_mode, knee.lock_rotation = "XYZ", (False, True, True)
    for curve in curves(rig.animation_data.action):
        curve.lock = "Neck" in curve.data_path
    rig.pose.bones["Hips"].lock_location[0] = True
    before = keys(rig.animation_data.action)
    press(rig, "predict", 48, 72)
    after = keys(rig.animation_data.action)
    assert "Neck" not in changed_bones(before, rig.animation_data.action)
    assert [axis for path, axis in after if path == knee.path_from_id("rotation_euler")] == [0]
    assert [after[key] == before[key] for key in before if key[0].endswith("location")] == [True, False, False]


def test_a_library_override_takes_keys_and_its_library_does_not(rig, tmp_path):
    library = tmp_path / "library.blend"
    bpy.ops.wm.save_as_mainfile(filepath=str(library))
    empty()
    with bpy.data.libraries.load(str(library), link=True) as (_, linked):
        linked.objects = ["Sample"]
    bpy.context.scene.collection.objects.link(linked.objects[0])
    rig = linked.objects[0].override_create(remap_local_usages=True)
    bpy.context.view_layer.objects.active = rig
    check_prediction(rig, 48)
    bpy.context.scene.followthrough.bones.left_collar = ""
    ops.predict(frame=48, length=24)
    ops.add_pin()
    for finish in (lambda: ops.show_variant(index=1), ops.accept):
        bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "shot.blend"))
        bpy.ops.wm.open_mainfile(filepath=str(tmp_path / "shot.blend"))
        finish()
    rig = bpy.context.object
    assert rig.override_library and not rig.animation_data.action.library and rig.followthrough.body_map
    assert len(rig.followthrough.pins) == 1
    assert distance(*joints(rig, [48, 72], "Hips")) > 0.7


def test_nothing_but_the_chosen_character_changes(rig):
    bpy.context.scene.cursor.location.x = 2
    ops.add_sample()
    other, before = bpy.context.object, joints(rig, [30, 60])
    ops.predict(frame=20, length=40, variants=1)
    bpy.context.view_layer.objects.active = rig.children[0]
    ops.predict(frame=48, variants=2)
    ops.discard()
    assert np.array_equal(joints(rig, [30, 60]), before) and (rig.followthrough.count, other.followthrough.count) == (
        0,
        1,
    )
