"""Travel goes on where the animator keyed it."""

import bpy
import numpy as np
import pytest
from mathutils import Matrix

from presses import press
from scenes import acceleration, add_root, changed_bones, distance, in_place, joints, keys, load, matrices
from shared_data import shared

ops = bpy.ops.followthrough
PACE = 1.25 / 27  # Metres in a frame.


def carry(carrier, curving):
    carrier.rotation_mode, place = "XYZ", Matrix()
    for frame in range(1, 49):
        carrier.location, carrier.rotation_euler = place.translation, place.to_euler()
        carrier.keyframe_insert("location", frame=frame)
        carrier.keyframe_insert("rotation_euler", frame=frame)
        place = place @ Matrix.Translation((0, -PACE, 0)) @ Matrix.Rotation(0.015 * curving, 4, "Z")


@pytest.mark.parametrize("curving", [False, True])
@pytest.mark.parametrize("holder", ["Root", ""])
def test_travel_on_a_root_or_the_object_goes_on_there(rig, holder, curving):
    in_place(rig)
    carrier = add_root(rig) if holder else rig
    carry(carrier, curving)
    before = keys(rig.animation_data.action)
    _, misses, _ = press(rig, "predict", 48, 96)
    assert holder in changed_bones(before, rig.animation_data.action) and max(misses.values()) < 1e-4
    track = []
    for frame in range(44, 97):
        bpy.context.scene.frame_set(frame)
        track.append((*carrier.location, carrier.rotation_euler.z, rig.pose.bones["Hips"].location.length))
    *place, heading, hips = np.array(track).T
    assert distance(*np.array(place).T[[4, -1]]) > 30 * PACE and hips.max() < 0.12
    assert np.abs(place[2]).max() < 1e-6 and np.abs(np.diff(place, 2)).max() < 0.01
    assert (np.ptp(heading[4:]) > 0.02) == curving


def test_an_in_between_meets_the_objects_end_key(rig):
    in_place(rig)
    carry(rig, curving=True)
    ends = matrices(rig, [10, 40])
    ops.in_between(start=10, end=40, variants=1)
    assert np.abs(matrices(rig, [10, 40]) - ends).max() < 1e-5
    assert acceleration(joints(rig, range(5, 45))).max() < 0.03


def test_travel_on_the_hips_leaves_a_keyed_root_and_object_alone(rig):
    for carrier in (add_root(rig), rig):
        carrier.keyframe_insert("location", frame=1)
    before = keys(rig.animation_data.action)
    ops.predict(frame=48, variants=1)
    assert not {"Root", ""} & changed_bones(before, rig.animation_data.action)


def test_a_cycle_in_place_stays_in_place(rig):
    in_place(rig)
    ops.predict(frame=48, length=96, variants=1)
    hips, feet = joints(rig, range(48, 145, 4), "Hips", "LeftFoot").swapaxes(0, 1)
    assert np.ptp(hips, axis=0).max() < 0.2 and np.ptp(feet[-7:, 1]) > 0.4


def test_a_bipeds_travel_goes_on_on_its_object():
    rig = load(shared("rigs/biped_Twinblades_Walk.fbx"))
    places = []
    ops.predict(frame=25, length=20, variants=1)
    for frame in (5, 25, 45):
        bpy.context.scene.frame_set(frame)
        places.append(np.array(rig.location))
    before, after = np.diff(places, axis=0)
    assert distance(before, after) < 0.4 * distance(before, 0)
