"""Platforms, travel from outside, other rigs, scale and Time Stretching."""

import bpy
import numpy as np
import pytest
from blender_addon.ui import marks
from mathutils import Matrix

from presses import press
from scenes import add_root, curves, distance, in_place, joints, rekey

ops = bpy.ops.followthrough
PACE = 1.25 / 27  # Metres in a frame.
PARTS = ("Hips", "LeftFoot", "RightFoot", "LeftHand", "Head")


def added(name, data=None):
    member = bpy.data.objects.new(name, data)
    bpy.context.scene.collection.objects.link(member)
    return member


def moving(matrix_at):
    member = added("Carrier")
    for frame in range(1, 111):
        member.matrix_basis = matrix_at(frame)
        member.keyframe_insert("location", frame=frame)
        member.keyframe_insert("rotation_euler", frame=frame)
    return member


def seen_from(member, rig, frames, names=PARTS):
    """`[frame, bone, 3]`, in an object's space."""
    rows = []
    for frame in frames:
        bpy.context.scene.frame_set(frame)
        rows.append([member.matrix_world.inverted() @ rig.matrix_world @ rig.pose.bones[name].head for name in names])
    return np.array(rows)


def sliding(feet):
    """The slower foot's usual step, as a share of the walk's."""
    return np.median(distance(np.diff(feet, axis=0), 0).min(1)) / PACE


def lift(frame):
    return Matrix.Translation((0, 0, 0.0004 * frame**2))


def boat(frame):
    return Matrix.Translation((0.1 * frame, 0, 0.2 * np.sin(frame / 9))) @ Matrix.Rotation(
        0.2 * np.sin(frame / 7), 4, "Y"
    )


def train(frame):
    return Matrix.Rotation(0.01 * frame, 4, "Z") @ Matrix.Translation((30, 0, 0))


def on_a_root(rig):
    in_place(rig)
    root = add_root(rig)
    for frame in range(1, 49):
        root.location.y = -PACE * frame
        root.keyframe_insert("location", frame=frame)


@pytest.mark.parametrize(
    ("platform", "task", "change"),
    [
        (lift, lambda: ops.predict(frame=48, length=24, variants=1), in_place),
        (lift, lambda: ops.vary(start=10, end=40, variants=1), None),
        (boat, lambda: ops.predict(frame=48, length=24, variants=1), on_a_root),
        (boat, lambda: ops.loop(start=5, end=40, variants=1), None),
        (train, lambda: ops.in_between(start=10, end=40, variants=1), None),
        (train, lambda: ops.switch(frame=30, length=12, action="Again", variants=1), None),
    ],
)
def test_on_a_platform_the_motion_is_as_on_the_ground(rig, platform, task, change):
    if change:
        change(rig)
    rig.animation_data.action.copy().name = "Again"
    frames = range(12, 73, 5)
    task()
    plain = joints(rig, frames, *PARTS)
    ops.discard()
    rig.parent = moving(platform)
    task()
    assert distance(seen_from(rig.parent, rig, frames), plain).max() < 0.01 and not rig.followthrough.notes


def test_a_pin_and_a_path_ride_on_the_platform(rig):
    rig.parent = moving(boat)
    rail, line = added("Rail"), added("Line", bpy.data.curves.new("Line", "CURVE"))
    rail.location = seen_from(rig.parent, rig, [30], ["LeftHand"])[0, 0]
    rail.parent = line.parent = rig.parent
    points = line.data.splines.new("POLY").points
    points.add(1)
    points[0].co, points[1].co = (0, -2.2, 0, 1), (1, -4, 0, 1)
    ops.predict(frame=48, length=48, path="Line", variants=1)
    assert distance(seen_from(rig.parent, rig, [96])[0, 0, :2], np.array([1, -4])) < 0.3
    ops.add_pin(limb="LEFT_HAND", start=28, end=30, target="Rail")
    ops.vary(start=10, end=46, variants=1)
    assert distance(seen_from(rail, rig, range(28, 31), ["LeftHand"]), 0).max() < 0.005


def by_a_parent(rig):
    rig.parent = moving(lambda frame: Matrix.Translation((0, -PACE * (frame + max(frame - 48, 0) ** 2 / 300), 0)))


def along_a_path(rig):
    radius, line = 4, added("Way", bpy.data.curves.new("Way", "CURVE"))
    line.data.dimensions, points = "3D", line.data.splines.new("POLY").points
    points.add(110)
    for frame, point in enumerate(points):
        angle = PACE * frame / radius
        point.co = (radius * (1 - np.cos(angle)), -radius * np.sin(angle), 0, 1)
    follow = rig.constraints.new("FOLLOW_PATH")
    follow.target, follow.use_curve_follow, follow.forward_axis = line, True, "TRACK_NEGATIVE_Y"
    line.data.use_path = follow.use_fixed_location = True
    for frame in range(111):
        follow.offset_factor = frame / 110
        follow.keyframe_insert("offset_factor", frame=frame)


def by_a_parent_on_a_train(rig):
    by_a_parent(rig)
    rig.parent.parent = moving(train)
    return rig.parent.parent


@pytest.mark.parametrize("travel", [by_a_parent, along_a_path, by_a_parent_on_a_train])
def test_the_body_walks_along_with_the_travel_that_is_there(rig, travel):
    in_place(rig)
    ground = travel(rig) or added("Ground")
    notes, misses, _ = press(rig, "predict", 48, 96)
    frames = range(49, 97)
    assert not notes and max(misses.values()) < 1e-3
    own = seen_from(rig, rig, frames, ["Hips", "LeftUpperLeg", "RightUpperLeg"])
    assert distance(own[:, 0, :2], 0).max() < 0.12 and np.abs(own[:, 1, 1] - own[:, 2, 1]).mean() < 0.05
    assert sliding(seen_from(ground, rig, frames, PARTS[1:3])) < 0.25


def test_an_in_between_of_two_poses_walks_along_the_path(rig):
    in_place(rig)
    for curve in curves(rig.animation_data.action):
        while len(curve.keyframe_points) > 1:
            curve.keyframe_points.remove(curve.keyframe_points[-1])
    along_a_path(rig)
    ops.in_between(start=1, end=55, variants=1)
    assert distance(seen_from(rig, rig, range(1, 56, 3))[:, 0, :2], 0).max() < 0.12
    assert sliding(joints(rig, range(5, 50), *PARTS[1:3])) < 0.3


def test_the_body_stops_where_the_travel_does_and_walks_on_where_there_is_none(rig):
    in_place(rig)
    rig.parent = moving(lambda frame: Matrix.Translation((0, -PACE * min(frame, 66), 0)))
    ops.predict(frame=48, length=60, variants=1)
    assert distance(seen_from(rig, rig, range(49, 109, 3))[:, 0, :2], 0).max() < 0.2
    assert sliding(joints(rig, range(90, 109), *PARTS[1:3])) < 0.1
    rig.parent = moving(lambda frame: Matrix.Translation((0, -PACE * min(frame, 48), 0)))
    ops.predict(frame=48, length=24, variants=1)
    assert distance(*joints(rig, [48, 72], "Hips")) > 0.7 and "ends at frame 48" in rig.followthrough.notes


def follower_of(leader, kind="COPY_TRANSFORMS", by_empties=False):
    rig = leader.copy()
    rig.name, rig.data = "Game", leader.data.copy()
    rig.animation_data_clear()
    bpy.context.scene.collection.objects.link(rig)
    bpy.context.view_layer.objects.active = rig
    for bone in rig.pose.bones:
        copy = bone.constraints.new(kind)
        copy.target, copy.subtarget = leader, bone.name
        if by_empties:
            copy.target = added(bone.name)
            copy.target.parent, copy.target.parent_type, copy.target.parent_bone = leader, "BONE", bone.name
    return rig


@pytest.mark.parametrize(("kind", "by_empties"), [("COPY_TRANSFORMS", False), ("COPY_ROTATION", True)])
@pytest.mark.parametrize("has_keys", [False, True])
def test_a_follower_is_told_which_rig_takes_keys(rig, kind, by_empties, has_keys):
    follower = follower_of(rig, kind, by_empties)
    if has_keys:
        follower.pose.bones["Hips"].keyframe_insert("location", frame=1)
    with pytest.raises(RuntimeError, match=r"'Game' follows 'Sample'.*Select 'Sample'"):
        ops.predict(frame=48)


def test_a_follower_that_is_let_go_carries_on_what_it_played(rig):
    follower = follower_of(rig)
    for bone in follower.pose.bones:
        for frame in (48, 49):
            bone.constraints[0].influence = frame == 48
            bone.constraints[0].keyframe_insert("influence", frame=frame)
    ops.predict(frame=48, length=24, variants=1)
    bpy.context.view_layer.objects.active = rig
    ops.predict(frame=48, length=24, variants=1)
    assert distance(*(joints(one, range(44, 73, 4), *PARTS) for one in (rig, follower))).max() < 0.02


@pytest.mark.parametrize(
    ("level", "scale"),
    [
        ("scale", (0.001,) * 3),
        ("scale", (1.5, 0.8, 1.1)),
        ("delta_scale", (-300, 300, 300)),
        ("parent", (1, -2, 3)),
        ("root", (40,) * 3),
        ("root", (-1, 1, 1)),
        ("root", (1, 1.2, 1.5)),
    ],
)
def test_scale_on_any_level_gives_the_same_motion(rig, level, scale):
    root, frames = add_root(rig), range(50, 73, 4)
    ops.predict(frame=48, length=24, variants=1)
    plain = joints(rig, frames, *PARTS)
    ops.discard()
    if level == "parent":
        rig.parent = added("Holder")
    setattr({"root": root, "parent": rig.parent}.get(level, rig), level if "scale" in level else "scale", scale)
    bpy.context.scene.unit_settings.scale_length = 0.01
    ops.predict(frame=48, length=24, variants=1)
    assert distance(joints(rig, frames, *PARTS) / scale, plain).max() < 0.005


@pytest.mark.parametrize(("fps", "old", "new"), [(24, 100, 50), (24, 100, 200), (60, 24, 60)])
def test_time_stretching_gives_the_same_keys_from_the_scenes_frames(rig, fps, old, new):
    scene, render = bpy.context.scene, bpy.context.scene.render

    def keyed(times):
        scene.frame_set(round(48 * times))
        ops.add_pin(limb="LEFT_FOOT", start=round(50 * times), end=round(52 * times))
        ops.predict(length=round(24 * times), variants=1)
        bands = [(band.first, band.last) for band in marks.bands(scene, rig, True)]
        values = [key.co[:] for curve in curves(rig.animation_data.action) for key in curve.keyframe_points]
        ops.discard()
        ops.remove_pin(index=0)
        return bands, values

    bands, values = keyed(1)
    render.fps, render.frame_map_old, render.frame_map_new = fps, old, new
    stretched = keyed(new / old)
    assert stretched[0] == bands and np.allclose(stretched[1], values, atol=1e-5)


@pytest.mark.parametrize("loose", [("LeftShoulder", "RightShoulder"), None], ids=["arms by constraint", "flat"])
def test_a_body_whose_parts_hang_from_nothing_walks_on_in_one_piece(rig, loose):
    frames, poses = range(25, 49), []
    for frame in frames:
        bpy.context.scene.frame_set(frame)
        poses.append({bone.name: bone.matrix.copy() for bone in rig.pose.bones})
    links = [(bone.name, bone.parent.name) for bone in rig.pose.bones if bone.parent]
    bpy.ops.object.mode_set(mode="EDIT")
    for name in loose or dict(links):
        rig.data.edit_bones[name].parent = None
    bpy.ops.object.mode_set(mode="OBJECT")
    for name in loose or ():
        holder = rig.pose.bones[name].constraints.new("ARMATURE").targets.new()
        holder.target, holder.subtarget = rig, dict(links)[name]
    if not loose:
        rekey(rig, poses, frames)
    ops.predict(frame=48, length=24, variants=1)
    children, parents = (joints(rig, [48, 60, 72], *names) for names in zip(*links, strict=True))
    assert np.ptp(distance(children, parents), axis=0).max() < 0.02 and distance(*children[::2]).min() > 0.5


def test_a_character_who_stands_rides_on_a_deck_that_starts_later(rig):
    bpy.context.scene.frame_set(48)
    rekey(rig, [{bone.name: bone.bone.matrix_local for bone in rig.pose.bones}] * 2, [1, 48])
    rig.parent = moving(lambda frame: Matrix.Translation((PACE * max(frame - 50, 0), 0, 0)))
    added("Deck", bpy.data.meshes.new("Deck")).parent = rig.parent
    ops.predict(frame=48, length=48, variants=1)
    assert sliding(seen_from(rig.parent, rig, range(60, 97), PARTS[1:3])) < 0.1 and not rig.followthrough.notes
