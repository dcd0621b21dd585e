import bpy
import numpy as np
import pytest

from scenes import acceleration, curves, distance, joints, keys, matrices, play

ops = bpy.ops.followthrough
LEGS = {"LEFT_LEG", "RIGHT_LEG"}
EXACT = 1e-4 * 1.75
SMOOTH = 0.03


def keep_frames(rig, frames, interpolation="BEZIER"):
    for curve in curves(rig.animation_data.action):
        for key in reversed(list(curve.keyframe_points)):
            if key.co.x in frames:
                key.interpolation = interpolation
            else:
                curve.keyframe_points.remove(key)
        curve.update()


def add_object(name, data=None):
    added = bpy.data.objects.new(name, data)
    bpy.context.scene.collection.objects.link(added)
    return added


def add_path(points):
    data = bpy.data.curves.new("Path", "CURVE")
    spline = data.splines.new("POLY")
    spline.points.add(len(points) - 1)
    spline.points.foreach_set("co", [number for point in points for number in (*point, 1)])
    return add_object("Path", data)


@pytest.mark.parametrize(
    ("lock", "words"),
    [
        (LEGS, ("Hips", "Leg", "Foot", "Toes")),
        ({"LEFT_ARM"}, ("Hips", "Chest", "LeftUpperArm", "LeftHand")),
        ({"HEAD"}, ("Neck", "Head")),
        ({"TORSO"}, ("Spine", "Chest")),
        ({"ROOT"}, ("Hips",)),
    ],
)
def test_locked_parts_keep_their_keys_and_their_place(rig, lock, words):
    locked = [index for index, bone in enumerate(rig.pose.bones) if any(word in bone.name for word in words)]
    before, played = keys(rig.animation_data.action), matrices(rig, range(1, 49))
    ops.vary(start=5, end=45, lock=lock)
    ops.show_variant(index=1)
    ops.accept()
    after, moved = keys(rig.animation_data.action), np.abs(matrices(rig, range(1, 49)) - played)
    assert all(after[curve] == before[curve] for curve in before if any(word in curve[0] for word in words))
    assert moved[:, locked].max() < EXACT and moved[:5].max() < EXACT and moved[44:].max() < EXACT
    assert moved.max() > 0.02


def test_predict_keeps_locked_legs_while_they_are_keyed(rig):
    feet = joints(rig, range(1, 49), "LeftFoot", "RightFoot")
    ops.predict(frame=20, length=50, lock=LEGS)
    assert distance(joints(rig, range(1, 49), "LeftFoot", "RightFoot"), feet).max() < EXACT
    assert distance(*joints(rig, [48, 70], "Hips")) > 0.5


@pytest.mark.parametrize("interpolation", ["BEZIER", "LINEAR", "CONSTANT"])
def test_two_lone_poses_are_hit_on_every_bone_and_fingers_keep_their_keys(rig, interpolation):
    keep_frames(rig, {1, 40}, interpolation)
    before, ends = keys(rig.animation_data.action), matrices(rig, [-3, 1, 40, 44])
    ops.in_between(start=1, end=40)
    ops.accept()
    assert np.abs(matrices(rig, [-3, 1, 40, 44]) - ends).max() < EXACT
    assert acceleration(joints(rig, range(1, 41), "Hips", "Head", "LeftFoot", "RightFoot")).max() < SMOOTH
    after = keys(rig.animation_data.action)
    assert all(after[curve] == before[curve] for curve in before if "Fingers" in curve[0])


def test_one_press_fills_a_blocking_pass(rig):
    poses = [1, 8, 21, 35, 48]
    keep_frames(rig, poses, "CONSTANT")
    before = matrices(rig, poses)
    ops.in_between(start=1, end=48, keep_keys=True)
    assert np.abs(matrices(rig, poses) - before).max() < EXACT
    assert acceleration(joints(rig, range(1, 49))).max() < SMOOTH


def test_an_end_pose_with_negated_quaternions_does_not_spin(rig):
    keep_frames(rig, {1, 25})
    for curve in curves(rig.animation_data.action):
        if "quaternion" in curve.data_path and "Arm" in curve.data_path:
            curve.keyframe_points[1].co_ui.y *= -1
    ops.in_between(start=1, end=25)
    assert distance(np.diff(joints(rig, np.arange(1, 25.1, 0.25)), axis=0), 0).max() < 0.2


def test_a_switch_plays_its_action_from_where_the_character_is(rig):
    walk = rig.animation_data.action
    other = walk.copy()
    other.name = "Other"
    before, source = keys(other), joints(rig, range(1, 49))
    ops.switch(frame=40, length=16, action="Other")
    ops.accept()
    played = joints(rig, range(1, 105))
    assert keys(other) == before and rig.animation_data.action == walk
    assert distance(played[:40], source[:40]).max() < EXACT and acceleration(played).max() < SMOOTH
    assert distance(played[56:] - played[56, 0], source - source[0, 0]).max() < 0.1


def test_a_switch_into_the_playing_action_leaves_that_action_unchanged(rig):
    walk = rig.animation_data.action
    before = keys(walk)
    ops.switch(frame=48, length=12, action="Walk")
    ops.accept()
    assert keys(walk) == before and rig.animation_data.action != walk
    assert distance(*joints(rig, [48, 108], "Hips")) > 2


def test_a_switch_ends_in_a_single_pose_with_all_its_channels(rig):
    walk = rig.animation_data.action
    rig.animation_data.action = None
    for bone in rig.pose.bones:
        bone.matrix_basis.identity()
        bone.keyframe_insert("rotation_quaternion", frame=1)
        bone.keyframe_insert("location", frame=1)
    hand = rig.pose.bones["LeftHand"]
    hand.scale = (2, 2, 2)
    hand.keyframe_insert("scale", frame=1)
    rig["smile"] = 1.0
    rig.keyframe_insert('["smile"]', frame=1)
    rig.animation_data.action.name = "Pose"
    pose = joints(rig, [1])[0]
    hand.scale, rig["smile"] = (1, 1, 1), 0.0
    play(rig, walk)
    ops.switch(frame=48, length=24, action="Pose")
    played = joints(rig, range(40, 80))
    assert np.abs(distance(played[33, :, None], played[33]) - distance(pose[:, None], pose)).max() < EXACT
    assert acceleration(played).max() < SMOOTH and np.allclose(hand.scale, 2) and rig["smile"] == 1
    bpy.context.scene.frame_set(60)
    assert 0.2 < rig["smile"] < 0.8
    ops.discard()
    assert np.allclose(hand.scale, 1) and rig["smile"] == 0


@pytest.mark.parametrize("in_place", [False, True])
def test_a_loop_ends_as_it_begins(rig, in_place):
    ops.loop(start=3, end=48, in_place=in_place)
    played = joints(rig, range(3, 49))
    travel = played[-1, 0] - played[0, 0]
    assert distance(played[-1] - travel, played[0]).max() < EXACT
    assert (distance(travel, 0) < EXACT) == in_place
    assert acceleration(np.concatenate([played, played[1:] + travel])).max() < SMOOTH


def test_a_hand_holds_on_to_a_moving_object(rig):
    handle = add_object("Handle")
    for frame in range(1, 49):
        handle.location = joints(rig, [frame], "Hips")[0, 0] + [-0.2, -0.3, 0.2]
        handle.keyframe_insert("location", frame=frame)
    ops.add_pin(limb="RIGHT_HAND", start=18, end=30, target="Handle")
    ops.vary(start=1, end=48, lock=LEGS)
    for frame in range(18, 31):
        assert distance(joints(rig, [frame], "RightHand")[0, 0], np.array(handle.location)) < 0.002
    ops.discard()
    ops.remove_pin(index=0)
    assert not rig.followthrough.pins


def test_a_foot_is_held_in_place(rig):
    ops.add_pin(limb="LEFT_FOOT", start=30, end=70)
    ops.predict(frame=30, length=40)
    assert np.ptp(joints(rig, range(30, 71), "LeftFoot"), axis=0).max() < 0.002


def test_the_root_follows_a_curve_to_a_target_pose(rig):
    start = joints(rig, [48], "Hips")[0, 0] * [1, 1, 0]
    along = np.linspace(0, 1, 100)
    points = np.stack([0.6 * np.sin(np.pi * along) ** 2, -4 * along, 0 * along], axis=1)
    add_path(points).location = start
    hips = rig.pose.bones["Hips"]
    hips.location.z += 4
    for bone in rig.pose.bones:
        bone.keyframe_insert("rotation_quaternion", frame=140)
    hips.keyframe_insert("location", frame=140)
    end = matrices(rig, [140])
    ops.in_between(start=48, end=140, path="Path")
    assert distance(joints(rig, range(48, 141), "Hips") * [1, 1, 0], points + start).min(1).max() < 0.05 * 1.75
    assert np.abs(matrices(rig, [140]) - end).max() < EXACT


def foreign_action(rig):
    other = rig.copy()
    other.data = rig.data.copy()
    other.animation_data.action = rig.animation_data.action.copy()
    other.animation_data.action.name = "Foreign"
    for curve in curves(other.animation_data.action):
        curve.data_path = curve.data_path.replace('["', '["other_')
    ops.switch(frame=48, action="Foreign")


def no_animation(rig):
    rig.animation_data.action = None
    ops.predict()


def all_locked(rig):
    for curve in curves(rig.animation_data.action):
        curve.lock = True
    ops.predict()


def no_armature(rig):
    rig.select_set(False)
    bpy.context.view_layer.objects.active = add_object("Empty")
    ops.predict()


def no_humanoid(rig):
    bpy.ops.object.mode_set(mode="EDIT")
    for bone in [bone for bone in rig.data.edit_bones if "Leg" in bone.name or bone.name[-4:] in ("Foot", "Toes")]:
        rig.data.edit_bones.remove(bone)
    bpy.ops.object.mode_set(mode="OBJECT")
    ops.predict()


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (no_armature, "No armature is active"),
        (all_locked, "locked or driven"),
        (no_animation, "has no animation"),
        (foreign_action, "made for another skeleton"),
        (lambda _: ops.vary(start=30, end=10), "runs backwards"),
        (lambda _: ops.in_between(start=10, end=10), "leaves no room"),
        (lambda _: ops.vary(start=1, end=40, lock={*LEGS, "LEFT_ARM", "RIGHT_ARM", "HEAD"}), "whole body"),
        (lambda _: ops.switch(action="Absent"), "no action 'Absent'"),
        (lambda _: ops.predict(length=0), "A length of 0"),
        (lambda _: ops.predict(length=1441), "60 seconds"),
        (lambda _: ops.predict(variants=0), "1 to 32 variants"),
        (lambda _: ops.predict(path="Sample"), "is not a curve"),
        (lambda _: ops.accept(), "has no variants"),
    ],
)
def test_bad_input_gets_a_message_and_changes_no_key(rig, attempt, message):
    action = rig.animation_data.action
    before = keys(action)
    with pytest.raises(RuntimeError, match=message) as raised:
        attempt(rig)
    assert "Traceback" not in str(raised.value)
    assert keys(action) == before and not rig.followthrough.count


def test_a_rig_that_is_no_humanoid_is_refused(rig):
    with pytest.raises(RuntimeError, match="found in 'Sample', so it does not look like a humanoid"):
        no_humanoid(rig)
