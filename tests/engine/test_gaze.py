"""The face turns to a target as far as a person can, and a note says where it does not."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clips import at, with_other_axes
from followthrough import pipeline, sample
from followthrough.controls.pins import Gaze, Pin, Waypoint
from followthrough.core.body_map import Part
from followthrough.core.geometry import X, Y, Z, about_axis, angle_between, length
from followthrough.evaluation.directed.gaze import Gazes
from followthrough.evaluation.directed.waypoints import pasts
from followthrough.models.backends.runtime import load
from followthrough.request import Controls, Request
from followthrough.tasks import InBetween, Predict, Vary

STAND, WALK = pasts().values()
STILL, HEAD = STAND.held(100), at(STAND, "Head")[0, 0]


def made(model, task, clip, *gazes, **controls):
    result = pipeline.run(model, Request(task, clip, Controls(variants=1, gazes=gazes, **controls)))
    return result.variants[0], result.notes


def around(yaw, pitch=0.0, distance=2.0):
    """A place as seen from the standing character's head, in degrees to the left and up."""
    return HEAD + distance * about_axis(1, np.radians(yaw)) @ about_axis(0, -np.radians(pitch)) @ Z


def judged(clip, gaze):
    return Gazes("", STAND, gaze).judge(clip)


def yaws(clip, name):
    forward = clip.rotations[:, clip.skeleton.bones.index(name), :, 2]
    return np.degrees(np.arctan2(forward[:, 0], forward[:, 2]))


@settings(max_examples=12)
@given(st.floats(-100, 100), st.floats(-50, 50), st.floats(0.5, 20))
def test_the_face_turns_to_any_target_in_reach_and_back(model, yaw, pitch, distance):
    gaze = Gaze(72, 96, around(yaw, pitch, distance))
    clip, notes = made(model, InBetween(48, 120), STILL, gaze)
    row = judged(clip, gaze)
    assert row["angle"] < 5 and row["speed"] < 400 and not notes
    assert np.allclose(clip.positions[[48, 50, 118, 120]], STILL.positions[0], atol=1e-3)
    assert np.ptp(at(clip, "Hips", "LeftFoot"), axis=0).max() < 1e-3  # The rest of the body holds.


def test_chest_neck_and_head_share_the_turn(model):
    clip, _ = made(model, InBetween(48, 120), STILL, Gaze(72, 96, around(80)))
    shares = np.diff([yaws(clip, name)[84] for name in ("Hips", "UpperChest", "Neck", "Head")])
    assert (shares > 12).all() and (shares < 40).all()


@pytest.mark.parametrize("name", ["wavelet", "dct", "haar"])
def test_every_model_follows_a_moving_target_on_a_walk(name):
    case = next(case for case in Gazes.cases() if case.name.startswith("from a walk, moving"))
    figures = Gazes.summary([(case.name, case.score(partial(pipeline.run, load(name)), Controls()))]).figures
    assert figures["Gaze, frames met"] == 1 and case.judge(sample.walk(121))["met"] < 0.5


def test_a_target_that_passes_behind_does_not_flip_the_head(model):
    track = around(np.interp(np.arange(149), [60, 130], [0, 360]))
    clip, (note,) = made(model, InBetween(40, 148), STILL, Gaze(56, 136, track))
    assert "cannot turn so far" in note and judged(clip, Gaze(56, 136, track))["speed"] < 400
    assert np.abs(yaws(clip, "Head")).max() < 125 and np.abs(yaws(clip, "UpperChest")).max() < 50
    assert all(judged(clip, Gaze(*frames, track))["met"] == 1 for frames in ((56, 76), (120, 136)))


def test_a_gaze_from_the_first_new_frame_eases_in(model):
    clip, (note,) = made(model, Predict(48, 96), STAND, Gaze(40, 96, around(70)))
    assert (
        "needs time" in note and abs(yaws(clip, "Head")[49]) < 5 and judged(clip, Gaze(62, 96, around(70)))["met"] == 1
    )


def test_a_glance_interrupts_a_longer_gaze(model):
    long, glance = Gaze(40, 130, around(40)), Gaze(75, 100, around(-40))
    clip, _ = made(model, InBetween(10, 148), STILL, glance, long)
    assert np.allclose(yaws(clip, "Head")[[60, 88, 120]], [40, -40, 40], atol=5) and judged(clip, long)["speed"] < 400


def test_a_kept_key_wins_with_a_note(model):
    gaze = Gaze(66, 126, around(60))
    clip, (note,) = made(model, InBetween(48, 144, keys=(96,)), STILL, gaze)
    assert "a key that is kept" in note and np.allclose(clip.rotations[96], STILL.rotations[96])
    assert judged(clip, gaze)["speed"] < 400 and np.allclose(yaws(clip, "Head")[[76, 116]], 60, atol=5)


@pytest.mark.parametrize(("lock", "is_met"), [(Part.HEAD, False), (Part.LEFT_ARM, True)])
def test_locked_parts_stay(model, lock, is_met):
    gaze, bones = Gaze(72, 96, around(50)), STILL.skeleton.body.bones_of(lock)
    clip, notes = made(model, Vary(48, 120), STILL, gaze, locks=(lock,))
    assert angle_between(clip.rotations[:, bones], STILL.rotations[:, bones]).max() < 1e-5
    assert (judged(clip, gaze)["met"] == 1) == is_met != any("the head is locked" in note for note in notes)


@pytest.mark.parametrize("yaw", [70, -70])
def test_a_pinned_hand_holds(model, yaw):
    gaze = Gaze(72, 96, around(yaw))
    clip, _ = made(model, Predict(48, 96), STAND, gaze, pins=(Pin(Part.LEFT_ARM, 49, 96),))
    assert length(at(clip, "LeftHand") - at(STAND, "LeftHand")[0]).max() < 0.003 and judged(clip, gaze)["met"] == 1


def test_a_waypoint_turns_the_body_for_a_target_behind(model):
    gaze = Gaze(96, 110, -2 * Z + 1.6 * Y)
    clip, notes = made(model, Predict(48, 110), STAND, gaze, waypoints=(Waypoint(96, 110, None, X - Z),))
    assert judged(clip, gaze)["met"] == 1 and not notes


def test_bone_axes_do_not_matter(model):
    gaze = Gaze(72, 96, around(60, 20))
    plain, other = (made(model, InBetween(48, 120), clip, gaze)[0] for clip in (STILL, with_other_axes(STILL, 1)))
    assert np.allclose(plain.positions, other.positions, atol=1e-3)
