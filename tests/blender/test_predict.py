import bpy
import numpy as np
import pytest
from mathutils import Quaternion

from scenes import acceleration, check_prediction, curves, distance, joints, keys, matrices

ops = bpy.ops.followthrough
GENERATED = bpy.types.Keyframe.bl_rna.properties["type"].enum_items["GENERATED"].value


def test_a_prediction_continues_the_motion_and_can_be_discarded(rig):
    check_prediction(rig, 48)


def test_a_prediction_starts_at_the_current_frame_and_leaves_it_there(rig):
    bpy.context.scene.frame_set(30)
    before = joints(rig, range(1, 49))
    bpy.context.scene.frame_set(30)
    ops.predict(length=10)
    assert bpy.context.scene.frame_current == 30
    changed = distance(joints(rig, range(1, 49)), before).max(1) > 1e-5
    assert (np.flatnonzero(changed) + 1).tolist() == list(range(31, 41))


def test_accept_replaces_keys_in_the_range_only_and_marks_them(rig):
    action = rig.animation_data.action
    before = keys(action)
    ops.predict(frame=20, length=10)
    ops.flip_before()
    assert keys(action) == before
    ops.show_variant(index=2)
    shown = joints(rig, range(1, 49))
    ops.accept()
    assert rig.animation_data.action == action and list(bpy.data.actions) == [action]
    assert np.allclose(joints(rig, range(1, 49)), shown, atol=1e-6)
    for (path, index), after in keys(action).items():
        old = before[path, index]
        assert [key[:2] for key in after if not 20 < key[0] <= 30] == [key[:2] for key in old if not 20 < key[0] <= 30]
        if "Fingers" in path or "Toes" in path:
            assert after == old
        else:
            assert [key[0] for key in after if key[-1] == GENERATED] == list(range(21, 31))


def test_one_seed_gives_one_result_and_variants_differ(rig):
    def second_variant(seed):
        ops.predict(frame=48, length=24, variants=2, seed=seed)
        first = joints(rig, [72])
        ops.show_variant(index=1)
        assert distance(joints(rig, [72]), first).max() > 1e-3
        return joints(rig, [72])

    first, again, other = map(second_variant, (1, 1, 2))
    assert np.array_equal(first, again) and distance(first, other).max() > 1e-3


def test_more_variants_keeps_those_already_made(rig):
    ops.predict(frame=48, length=24, variants=2)
    ops.show_variant(index=1)
    second = joints(rig, [72])
    ops.more_variants(variants=3, variety=1)
    assert (rig.followthrough.count, rig.followthrough.shown) == (5, 2)
    assert distance(joints(rig, [72]), second).max() > 1e-3
    ops.show_variant(index=1)
    assert np.array_equal(joints(rig, [72]), second)


def rekey(rig, mode, turn=0.0):
    """The same walk in another rotation mode, with the hips turned about the vertical."""
    poses = []
    for frame in range(1, 49):
        bpy.context.scene.frame_set(frame)
        poses.append([bone.matrix_basis.copy() for bone in rig.pose.bones])
    rig.animation_data_clear()
    name = {"QUATERNION": "rotation_quaternion", "AXIS_ANGLE": "rotation_axis_angle"}.get(mode, "rotation_euler")
    for bone in rig.pose.bones:
        bone.rotation_mode = mode
    for frame, pose in enumerate(poses, 1):
        for bone, basis in zip(rig.pose.bones, pose, strict=True):
            bone.matrix_basis = basis if bone.parent else Quaternion((0, 1, 0), turn).to_matrix().to_4x4() @ basis
            bone.keyframe_insert(name, frame=frame)
        rig.pose.bones["Hips"].keyframe_insert("location", frame=frame)
    return name


@pytest.mark.parametrize("mode", ["QUATERNION", "AXIS_ANGLE", "XYZ", "ZXY", "YZX"])
def test_bones_keep_their_rotation_mode_and_never_flip(rig, mode):
    name = rekey(rig, mode, turn=np.pi)
    ops.predict(frame=48, length=48)
    assert {bone.rotation_mode for bone in rig.pose.bones} == {mode}
    assert {curve.data_path.rpartition(".")[2] for curve in curves(rig.animation_data.action)} == {name, "location"}
    played = joints(rig, np.arange(48, 96.1, 0.5))
    assert (
        distance(played[1::2], (played[:-1:2] + played[2::2]) / 2).max() < 0.07
    )  # A stepped key lags by half a frame.
    assert acceleration(played[::2]).max() < 0.03


@pytest.mark.parametrize("scale", [(0.01, 0.01, 0.01), (30, 30, 30), (-1, 1, 1)])
def test_the_objects_placement_does_not_change_the_motion(rig, scale):
    ops.predict(frame=48, length=24, variants=1)
    plain = joints(rig, range(48, 73))
    ops.discard()
    rig.parent = bpy.data.objects.new("Holder", None)
    bpy.context.scene.collection.objects.link(rig.parent)
    rig.parent.location, rig.parent.rotation_euler, rig.scale = (1, -2, 0.7), (0, 0, 2.2), scale
    ops.predict(frame=48, length=24, variants=1)
    placed = joints(rig, range(48, 73))
    back = np.linalg.inv(rig.matrix_world)
    assert distance(placed @ back[:3, :3].T + back[:3, 3], plain).mean() < (0.002 if min(scale) > 0 else 0.05)


def test_sparse_keys_play_as_before_up_to_the_new_ones(rig):
    for curve in curves(rig.animation_data.action):
        for key in reversed(list(curve.keyframe_points)):
            if key.co.x % 6 != 1:
                curve.keyframe_points.remove(key)
    frames = [*np.arange(1, 22.1, 0.5)]
    before = matrices(rig, frames)
    ops.predict(frame=22, length=12)
    ops.accept()
    assert np.abs(matrices(rig, frames) - before).max() < 1e-4


def test_a_single_keyed_pose_is_enough(rig):
    rig.animation_data_clear()
    rig.pose.bones["Head"].keyframe_insert("rotation_quaternion", frame=5)
    pose = joints(rig, [5])
    ops.predict(frame=5, length=24)
    assert distance(joints(rig, [1, 5]), pose).max() < 1e-5 < distance(joints(rig, [29]), pose).max()
    ops.discard()
    assert distance(joints(rig, [29]), pose).max() < 1e-5


def test_the_mesh_stands_for_its_rig_and_odd_names_stay_text(rig):
    rig.name = rig.animation_data.action.name = 'a"] / \\ 歩く'
    for bone in rig.data.bones:
        bone.name = f'x"].\\ é:{bone.name}'
    bpy.context.view_layer.objects.active = rig.children[0]
    check_prediction(rig, 48)
