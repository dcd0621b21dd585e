"""Make Clip gives an action that a game can play, and a game skeleton's helper bones follow the body."""

import re

import bpy
import numpy as np
import pytest

import scenes
from scenes import distance, joints, keys, matrices
from shared_data import shared

ops = bpy.ops.followthrough


def made(rig, **given):
    """The new action plays. Returns its frames."""
    own = rig.animation_data.action
    before = keys(own)
    ops.make_clip(name="Cut", **given)
    assert rig.animation_data.action == own and keys(own) == before
    scenes.play(rig, action := bpy.data.actions["Cut"])
    assert {round(key[0]) for rows in keys(action).values() for key in rows} == {*range(int(action.frame_range[1]) + 1)}
    return range(int(action.frame_range[1]) + 1)


def turned_walk(rig):
    ops.predict(frame=48, length=144, prompt="turn left, then walk", variants=1)
    ops.accept()


@pytest.mark.parametrize("has_root", [True, False])
def test_a_clip_starts_at_the_origin_along_the_forward_axis_with_its_travel_on_the_root(rig, has_root):
    if has_root:
        scenes.add_root(rig)
    turned_walk(rig)
    own = joints(rig, range(130, 191), "Hips")[:, 0]
    frames = made(rig, start=130, end=190)
    hips = joints(rig, frames, "Hips")[:, 0]
    root = joints(rig, frames, "Root")[:, 0] if has_root else joints(rig, frames, "Hips")[:, 0] * 0
    for frame in frames if not has_root else ():
        bpy.context.scene.frame_set(frame)
        root[frame] = rig.matrix_world.translation
    assert len(frames) == 61 and distance(root[0], 0) < 1e-4 and np.abs(root[:, 2]).max() < 1e-4
    assert -root[-1, 1] == pytest.approx(distance(own[-1], own[0]), rel=0.05) and abs(root[-1, 0]) < 0.1
    assert distance(hips[:, :2], root[:, :2]).max() < 0.1 and distance(np.diff(root, 2, axis=0), 0).max() < 0.003


def test_a_loop_is_one_cycle_that_closes_in_pose_and_speed(rig):
    scenes.add_root(rig)
    turned_walk(rig)
    frames = made(rig, start=120, end=192, loop=True)
    played = joints(rig, frames)
    poses = played - joints(rig, frames, "Root")
    assert 18 < len(frames) < 36 and distance(poses[0], poses[-1]).max() < 1e-3
    steps = np.diff(played, axis=0)
    assert distance(steps[0], steps[-1]).mean() < 1.2 * distance(np.diff(steps, axis=0), 0).mean(1).max()


def test_in_place_gives_the_speed_at_which_the_feet_do_not_slide(rig):
    scenes.add_root(rig)

    pace = distance(*joints(rig, [1, 25], "Hips")[:, 0, :2])
    frames = made(rig, start=1, end=48, loop=True, in_place=True)
    assert float(re.search(r"at ([\d.]+) m/s", rig.followthrough.notes)[1]) == pytest.approx(pace, rel=0.02)
    assert np.abs(joints(rig, frames, "Root")).max() < 1e-4
    assert distance(joints(rig, frames, "Hips")[..., :2], 0).max() < 0.05


def test_a_turning_cycle_keeps_its_turn(rig):
    scenes.add_root(rig)
    ops.predict(frame=48, length=120, prompt="walk in a circle", variants=1)
    ops.accept()
    frames = made(rig, start=90, end=160, loop=True)
    poses = matrices(rig, [0, frames[-1]])
    roots = matrices(rig, [0, frames[-1]], ["Root"])
    local = np.linalg.inv(roots) @ poses
    assert np.trace(roots[0, 0, :3, :3].T @ roots[1, 0, :3, :3]) < 1 + 2 * np.cos(0.3)
    assert np.abs(local[0] - local[1]).max() < 2e-3


@pytest.mark.parametrize("suffix", [".glb", ".fbx"])
@pytest.mark.parametrize("has_root", [True, False])
def test_a_clip_comes_back_from_an_export_with_its_length_loop_and_travel(rig, tmp_path, suffix, has_root):
    if has_root:
        scenes.add_root(rig)
    old, frames = rig.animation_data.action, made(rig, start=1, end=48, loop=True)
    bpy.data.actions.remove(old)
    names, path = ("Hips", "LeftHand", "RightFoot"), tmp_path / f"clip{suffix}"
    own = joints(rig, frames, *names)
    bpy.context.scene.frame_set(0)
    (bpy.ops.export_scene.gltf if suffix == ".glb" else bpy.ops.export_scene.fbx)(filepath=str(path))
    back = scenes.load(path)
    first, last = map(round, back.animation_data.action.frame_range)
    assert last - first + 1 == len(frames)
    assert distance(joints(back, range(first, last + 1), *names), own).max() < 2e-3


def test_a_range_that_is_too_short_is_refused(rig):
    with pytest.raises(RuntimeError, match="too short"):
        ops.make_clip(name="Cut", start=10, end=12, loop=True)
    assert "Cut" not in bpy.data.actions


def test_bones_that_were_keyed_to_follow_a_hand_or_a_foot_follow_in_every_task():
    rig, pairs = scenes.load(shared("rigs/ue4_ThirdPersonRun.fbx")), {"ik_foot_l": "foot_l", "ik_hand_gun": "hand_r"}
    for frame in range(1, 17):
        bpy.context.scene.frame_set(frame)
        for follower, joint in pairs.items():
            rig.pose.bones[follower].matrix = rig.pose.bones[joint].matrix
            for channel in ("location", "rotation_quaternion"):
                rig.pose.bones[follower].keyframe_insert(channel)
    for task, given in (
        ("predict", {"frame": 16}),
        ("vary", {"start": 2, "end": 15}),
        ("loop", {"start": 1, "end": 11}),
    ):
        getattr(ops, task)(variants=1, **given)
        assert distance(joints(rig, range(1, 40), *pairs), joints(rig, range(1, 40), *pairs.values())).max() < 0.005
        ops.discard()


def test_a_hand_that_holds_something_up_keeps_it_up_on_the_walk():
    rig = scenes.load(shared("rigs/AnimationLibrary_Godot_Standard.gltf"), "Idle_Torch_Loop")
    for track in rig.animation_data.nla_tracks:
        track.mute = True
    ops.predict(frame=30, length=72, prompt="walk", variants=1)
    hands, hips = (joints(rig, range(1, 103), *names) for names in (("DEF-hand.L", "DEF-hand.R"), ("DEF-hips",)))
    heights = hands[..., 2] - hips[..., 2]
    raised = heights[0].argmax()
    assert distance(hips[-1], hips[0]) > 1 and heights[:, raised].min() > heights[0, raised] - 0.1
