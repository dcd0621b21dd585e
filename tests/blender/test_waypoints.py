"""Waypoints and gazes, from the operators to the keys."""

import bpy
import numpy as np

from followthrough.core.geometry import Z, about_axis, cross, length, unit
from scenes import joints, load, matrices
from shared_data import shared

ops = bpy.ops.followthrough


def target(place, degrees=0):
    made = bpy.data.objects.new("Target", None)
    bpy.context.scene.collection.objects.link(made)
    made.location, made.rotation_euler.z = place, np.radians(degrees)
    return made


def degrees_between(first, second):
    return np.degrees(np.arccos(np.clip((unit(first) * unit(second)).sum(-1), -1, 1)))


def check_waypoint(rig, frames, goal, hips, *thighs):
    places, left, right = joints(rig, frames, hips, *thighs).swapaxes(0, 1)
    assert length((places - goal.location)[:, :2]).max() < 0.1
    assert degrees_between(cross(left - right, Z), -about_axis(2, np.array(goal.rotation_euler.z))[:, 1]).max() < 20


def test_the_hips_stay_over_a_waypoint_and_face_along_its_minus_y(rig):
    goal = target((2, -3, 0), 120)
    ops.add_pin(limb="ROOT", start=120, end=132, target=goal.name)
    ops.predict(frame=48, length=84, variants=1)
    check_waypoint(rig, range(120, 133, 4), goal, "Hips", "LeftUpperLeg", "RightUpperLeg")


def test_the_face_follows_an_animated_target(rig):
    goal, frames = target((3, -5, 2)), range(66, 97, 6)
    goal.keyframe_insert("location", frame=66)
    goal.location.x = -3
    goal.keyframe_insert("location", frame=96)
    ops.add_pin(limb="GAZE", start=66, end=96, target=goal.name)
    ops.predict(frame=48, variants=1)
    forward = np.array(rig.data.bones["Head"].matrix_local)[:3, :3].T @ [0, -1, 0]
    for frame, head in zip(frames, matrices(rig, frames, ["Head"])[:, 0], strict=True):
        bpy.context.scene.frame_set(frame)
        assert degrees_between(head[:3, :3] @ forward, np.array(goal.location) - head[:3, 3]) < 10


def test_an_imported_cycle_in_place_walks_to_a_waypoint_behind_it():
    rig, goal = load(shared("rigs/mixamo_Xbot.glb"), "walk"), target((0.5, 2, 0), 180)
    ops.add_pin(limb="ROOT", start=110, end=110, target=goal.name)
    ops.predict(frame=20, length=90, variants=1)
    check_waypoint(rig, [110], goal, *(f"mixamorig:{name}" for name in ("Hips", "LeftUpLeg", "RightUpLeg")))
