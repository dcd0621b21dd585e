"""Pose makes one frame from a few pins, and its handles drive it."""

import bpy
import numpy as np
import pytest

import control_rigs
import furniture
import scenes
from scenes import distance, joints, keys

ops = bpy.ops.followthrough
ENDS = {"LEFT_FOOT": "LeftFoot", "RIGHT_FOOT": "RightFoot", "LEFT_HAND": "LeftHand", "RIGHT_HAND": "RightHand"}


@pytest.fixture
def standing(rig):
    ops.predict(frame=48, length=48, prompt="stop", variants=1)
    ops.accept()
    bpy.context.scene.frame_set(120)
    return rig


def pin(limb, place, frame=120):
    bpy.context.scene.collection.objects.link(target := bpy.data.objects.new("Target", None))
    target.location = place
    ops.add_pin(limb=limb, start=frame, end=frame, target=target.name)
    return target


def at(rig, *names):
    return joints(rig, [120], *names)[0]


def handle(rig, limb):
    return next(one.target for one in rig.followthrough.pins if one.limb == limb)


def test_with_nothing_asked_the_pose_stays_and_only_its_frame_is_keyed(standing):
    own, before = at(standing), keys(standing.animation_data.action)
    ops.pose(frame=120, variants=1)
    assert distance(at(standing), own).max() < 0.01
    ops.accept()
    after = keys(standing.animation_data.action)
    assert {key[0] for name, rows in after.items() for key in rows[len(before.get(name, ())) :]} == {120}


def test_a_shoulder_drops_for_a_hand_that_the_straight_arm_does_not_reach(standing):
    head, shoulder, elbow, hand = at(standing, "Head", "LeftUpperArm", "LeftLowerArm", "LeftHand")
    place = shoulder - [0, 0, distance(shoulder, elbow) + distance(elbow, hand) + 0.04]
    for limb, where in (
        ("HEAD", head),
        ("LEFT_HAND", place),
        ("RIGHT_HAND", place * [-1, 1, 1] + 2 * head * [1, 0, 0]),
    ):
        pin(limb, where)
    ops.pose(frame=120, variants=1)
    assert distance(at(standing, "Head", "LeftHand"), np.array([head, place])).max() < 0.008


def test_a_low_hand_bends_the_body_over_its_feet_and_the_variants_differ(standing):
    place = at(standing, "Hips")[0] * [1, 1, 0] + [-0.2, -0.45, 0.15]
    pin("RIGHT_HAND", place)
    ops.pose(frame=120, variants=4)
    poses = []
    for index in range(4):
        ops.show_variant(index=index)
        hand, head, *feet = at(standing, "RightHand", "Head", "LeftFoot", "RightFoot")
        assert distance(hand, place) < 0.008 and head[2] < 1.05 and min(foot[2] for foot in feet) < 0.13
        poses.append(at(standing))
    assert not standing.followthrough.notes and min(distance(one, poses[0]).mean() for one in poses[1:]) > 0.01


def test_a_prompt_gives_the_first_pose(standing):
    ops.pose(frame=120, prompt="kneel", variants=1)
    assert at(standing, "LeftLowerLeg", "RightLowerLeg")[:, 2].min() < 0.13 and not standing.followthrough.notes
    assert at(standing)[:, 2].min() > -0.01


def test_free_handles_follow_and_a_small_drag_makes_a_small_change(standing):
    scenes.click("pose")
    assert len(standing.followthrough.pins) == 6
    last, dragged = at(standing), handle(standing, "RIGHT_HAND")
    for _ in range(24):
        dragged.location = np.array(dragged.location) + np.array([0, -0.02, -0.025])
        ops.refresh()
        assert distance(at(standing), last).max() < 0.13
        last = at(standing)
        for limb, bone in ENDS.items():
            assert distance(at(standing, bone)[0], np.array(handle(standing, limb).matrix_world.translation)) < 0.008
    ops.accept()
    assert not len(standing.followthrough.pins) and not [one for one in bpy.data.objects if "Handle" in one.name]


def test_lowered_hips_crouch_with_the_feet_on_the_floor(standing):
    scenes.click("pose")
    hips, feet = at(standing, "LeftUpperLeg", "RightUpperLeg").mean(0), at(standing, "LeftFoot", "RightFoot")
    handle(standing, "HIPS").location.z = -0.3
    ops.refresh()
    assert distance(at(standing, "LeftUpperLeg", "RightUpperLeg").mean(0), hips - [0, 0, 0.3]) < 0.008
    assert np.abs(at(standing, "LeftFoot", "RightFoot") - feet)[:, 2].max() < 0.03


def test_an_in_between_leads_to_the_accepted_pose(standing):
    target = pin("LEFT_HAND", at(standing, "Head")[0] + [0.2, -0.1, 0.35])
    ops.pose(frame=120)
    ops.accept()
    ops.remove_pin(index=0)
    ops.in_between(start=96, end=120, variants=1)
    assert distance(joints(standing, [119, 120], "LeftHand"), np.array(target.location)).max() < 0.06


def test_a_pose_sits_on_a_seat(standing):
    ops.add_pin(limb="SEAT", start=120, end=120, target=furniture.seat("stool", 0.6, (2, 0, 0), 90).name)
    ops.pose(frame=120, variants=1)
    assert distance(at(standing, "LeftUpperLeg", "RightUpperLeg").mean(0), np.array([2, 0, 0.68])) < 0.12


def test_rigify_without_keys_gets_a_pose_on_its_controls():
    rig = control_rigs.rigify()
    pin("LEFT_HAND", place := np.array([0.3, -0.5, 0.5]), frame=1)
    ops.pose(frame=1, variants=1)
    ops.accept()
    assert distance(joints(rig, [1], "DEF-hand.L")[0, 0], place) < 0.01
    assert {key[0] for rows in keys(rig.animation_data.action).values() for key in rows} == {1}
