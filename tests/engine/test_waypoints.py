"""The body steps to waypoints, and a note says where it cannot."""

import re
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clips import at, in_place, pace
from followthrough import pipeline, sample
from followthrough.controls.path import Travel
from followthrough.controls.pins import Pin, Waypoint
from followthrough.core.body_map import LEGS, Part
from followthrough.core.errors import FollowthroughError
from followthrough.core.geometry import GROUND, X, Y, Z, about_axis, angle_between, cross, length, unit
from followthrough.evaluation.directed.waypoints import Waypoints, pasts
from followthrough.models.backends.runtime import load
from followthrough.request import Controls, Request
from followthrough.tasks import InBetween, Predict, Vary

STAND, WALK = pasts().values()
LONG_WALK = sample.walk(170)


def made(model, task, clip, *waypoints, **controls):
    result = pipeline.run(model, Request(task, clip, Controls(variants=1, waypoints=waypoints, **controls)))
    return result.variants[0], result.notes


def waypoint(frames, x, z, degrees=0):
    start, end = frames if isinstance(frames, tuple) else (frames, frames)
    return Waypoint(start, end, x * X + z * Z, about_axis(1, np.radians(degrees)) @ Z)


def judged(clip, *waypoints):
    return Waypoints("", WALK, waypoints).judge(clip)


def frames_needed(note):
    return int(re.search(r"needs (\d+) frames", note)[1])


@settings(max_examples=10)
@given(st.booleans(), st.floats(0, 3), st.floats(-np.pi, np.pi), st.floats(-180, 180), st.sampled_from([0, 18]))
def test_any_waypoint_in_reach_is_met_by_stepping(model, walks, distance, angle, degrees, stay):
    past = WALK if walks else STAND
    goal = waypoint(
        (144, 144 + stay), distance * np.sin(angle), past.positions[-1, 0, 2] + distance * np.cos(angle), degrees
    )
    clip, notes = made(model, Predict(48, 168), past, goal)
    row = judged(clip, goal)
    assert row["met"] and row["slide"] < 1.2 and not notes
    assert (
        np.allclose(clip.positions[:49], past.positions) and length(np.diff(at(clip, "Hips"), 2, axis=0)).max() < 0.05
    )


@pytest.mark.parametrize(
    "name",
    ["wavelet", "dct", Path(__file__).parents[1] / "formats" / "model-2.onnx"],
    ids=["wavelet", "dct", "format 2"],
)
def test_a_turn_on_the_spot_is_made_in_steps(name):
    goal = waypoint(96, 0, 0, 150)
    clip, _ = made(load(name), Predict(48, 108), STAND, goal)
    heights, feet = at(clip, "LeftToes", "RightToes")[48:, :, 1], [limb.end for limb in clip.skeleton.body.limbs[:2]]
    turning = angle_between(clip.rotations[49:, feet], clip.rotations[48:-1, feet])
    assert judged(clip, goal)["met"] and (np.ptp(heights, axis=0) > 0.03).all()
    assert np.degrees(turning.min(1).sum()) < 100  # Spinning on both feet would give 150.


def test_the_measure_meets_waypoints_in_a_row(model):
    case = next(case for case in Waypoints.cases() if case.name.startswith("from a walk, three"))
    figures = Waypoints.summary([(case.name, case.score(partial(pipeline.run, model), Controls()))]).figures
    assert figures["Waypoints met"] == 1 and figures["Waypoints, foot slide"] < 1.2
    assert not case.judge(sample.walk(260))["met"]


def test_with_time_to_spare_the_body_walks_at_ease_and_then_stands(model):
    clip, _ = made(model, Predict(48, 240), STAND, waypoint(240, 0, 2))
    feet = at(clip, "LeftFoot", "RightFoot")[150:]
    assert pace(clip, slice(66, 90)) > 0.7 and np.ptp(feet, axis=0).max() < 0.08
    assert length((feet[-1].mean(0) - at(clip, "Hips")[-1, 0]) * GROUND) < 0.15


def test_after_the_last_waypoint_a_walk_goes_on_and_a_stand_stands(model):
    walking, _ = made(model, Predict(48, 144), WALK, waypoint(96, 0.3, 4.4))
    standing, _ = made(model, Predict(48, 144), STAND, waypoint(108, 0, 2))
    assert pace(walking, slice(120, None)) > 0.8 and pace(standing, slice(120, None)) < 0.1


def test_a_far_waypoint_gets_a_note_with_frames_that_are_enough(model):
    clip, (note,) = made(model, Predict(48, 96), STAND, waypoint(96, 0, 12))
    assert "frame 96" in note and 5 < at(clip, "Hips")[-1, 0, 2] < 12
    goal = waypoint(48 + frames_needed(note), 0, 12)
    clip, notes = made(model, Predict(48, goal.end), STAND, goal)
    assert judged(clip, goal)["met"] and not notes


@pytest.mark.parametrize("start", [49, 84])
def test_without_a_target_the_body_stays_where_it_has_got_to(model, start):
    clip, notes = made(model, Predict(48, 120), WALK, Waypoint(start, 120))
    hips = at(clip, "Hips")[:, 0] * GROUND
    assert np.ptp(hips[max(start, 58) :], axis=0).max() < 0.1 and not notes
    assert abs(hips[-1, 2] - LONG_WALK.positions[start, 0, 2]) < 0.35


def test_the_hips_follow_a_moving_target(model):
    way = np.array([0.6, 0, 0.6])
    track = np.outer(np.maximum(np.arange(145) - 72, 0) / 24, way)
    clip, notes = made(model, Predict(48, 144), STAND, Waypoint(84, 144, track, way))
    assert length(at(clip, "Hips")[84:, 0] * GROUND - track[84:]).max() < 0.1 and not notes


@pytest.mark.parametrize(
    ("task", "clip", "goal"),
    [
        (InBetween(48, 168), STAND.held(121), waypoint(108, 1, 0.5, 90)),  # Equal keys would otherwise hold.
        (InBetween(48, 144, keys=(66, 126)), LONG_WALK, waypoint(96, 0.5, 4.4)),
        (Vary(48, 144), LONG_WALK, waypoint(96, 0.3, 4.5)),
        (Vary(48, 160), LONG_WALK, waypoint(104, 1.5, 4.8)),
        (Predict(48, 120), in_place(WALK), waypoint(120, -2, 1, -60)),
        (Predict(0, 96), STAND.take(slice(1)), waypoint(84, 0, -2, 180)),
    ],
)
def test_every_task_meets_a_waypoint_and_keeps_its_keys(model, task, clip, goal):
    result, notes = made(model, task, clip, goal)
    keys = list(task.known_frames)
    assert judged(result, goal)["met"] and not notes and np.allclose(result.positions[keys], clip.positions[keys])


def test_size_up_axis_and_frame_rate_do_not_matter(model):
    turn, goal = about_axis(0, np.array(np.pi / 2)), waypoint(300, 2, 3, 90)
    walk = sample.walk(121, 60).moved(turn, np.zeros(3))
    there = replace(goal, place=100 * turn @ goal.place, facing=turn @ goal.facing)
    clip, _ = made(model, Predict(120, 300), replace(walk, positions=100 * walk.positions), there)
    assert judged(replace(clip, positions=clip.positions / 100).moved(turn.T, np.zeros(3)), goal)["met"]


def test_waypoints_time_a_path(model):
    angles = np.linspace(0, np.pi / 2, 31)
    arc = 3 * np.stack([1 - np.cos(angles), 0 * angles, np.sin(angles)], axis=1)
    goal = waypoint((108, 132), *arc[15, ::2], 45)
    clip, notes = made(model, Predict(48, 200), STAND, goal, path=arc)
    hips = at(clip, "Hips")[48:, 0] * GROUND
    assert judged(clip, goal)["met"] and not notes
    assert np.abs(length(hips - 3 * X) - 3).max() < 0.12 and length(hips[-1] - arc[-1]) < 0.15


def test_the_body_waits_for_a_pinned_foot(model):
    goal = waypoint(156, 0, 2.5)
    clip, _ = made(model, Predict(48, 156), STAND, goal, pins=(Pin(Part.LEFT_LEG, 49, 84),))
    assert judged(clip, goal)["met"] and np.ptp(at(clip, "LeftFoot")[48:85], axis=0).max() < 0.005


def test_an_action_to_move_like_is_walked_in_its_own_direction(model):
    if "memory" not in model.settings.spec.inputs:
        pytest.skip("the model has no memory")
    goal = waypoint(120, 0, -2.5)
    clip, _ = made(model, Predict(48, 120), STAND, goal, like=LONG_WALK.take(np.arange(100)[::-1]))
    left, right = at(clip, "LeftUpperLeg", "RightUpperLeg").swapaxes(0, 1)
    assert judged(clip, goal)["met"] and (unit(cross(left - right, Y)) @ Z).min() > 0.5


@pytest.mark.parametrize(
    ("task", "controls", "words"),
    [
        (InBetween(48, 144, keys=(96,)), {}, "a key that is kept"),
        (InBetween(48, 144, keys=(100,)), {}, "too far from the next key"),
        (Vary(48, 144), {"locks": LEGS}, "a lock holds the root"),
        (Predict(48, 120), {"path": Travel(LONG_WALK.positions[:, 0], np.zeros(170))}, "what carries the rig"),
    ],
)
def test_keys_win_with_a_note(model, task, controls, words):
    clip, (note,) = made(model, task, LONG_WALK, waypoint(96, 2, 4.4), **controls)
    assert words in note and "frame 96" in note and length(clip.positions[96, 0] - LONG_WALK.positions[96, 0]) < 0.4


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        (waypoint(200, 0, 0), "covers none"),
        (waypoint((70, 60), 0, 0), "runs backwards"),
        (waypoint(60, np.nan, 0), "not a number"),
    ],
)
def test_a_bad_waypoint_is_refused(model, goal, words):
    with pytest.raises(FollowthroughError, match=words):
        made(model, Predict(48, 72), WALK, goal)
