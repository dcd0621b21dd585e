"""Walking on stairs, slopes and kerbs. The judge is the measure's, which shares nothing with the fitting."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clips import acceleration, at, in_place, with_other_axes
from followthrough import pipeline, sample
from followthrough.controls.ground import Ground
from followthrough.controls.pins import Pin
from followthrough.core import geometry
from followthrough.core.body_map import Part
from followthrough.core.errors import FollowthroughError
from followthrough.core.geometry import Y, length
from followthrough.evaluation.directed.ground import Footing, Profile, judge
from followthrough.evaluation.directed.obedience import standing
from followthrough.request import Controls, Request
from followthrough.tasks import InBetween, Predict, Vary
from followthrough.worker import wire

PAST, ONWARD = sample.walk(48), Predict(47, 130)
STAIRS = Profile.stairs(3.0, [0.17] * 8, 0.3)
FLOOR = Profile(np.array([[-30.0, 0], [30, 0]]))


def made(model, ground, task=ONWARD, clip=PAST, **controls):
    result = pipeline.run(model, Request(task, clip, Controls(variants=1, ground=ground, **controls)))
    return result.variants[0], " ".join(result.notes)


def joined(*grounds):
    firsts = np.cumsum([0, *(len(ground.vertices) for ground in grounds)])
    triangles = [ground.triangles + first for ground, first in zip(grounds, firsts, strict=False)]
    return Ground("Level", np.concatenate([ground.vertices for ground in grounds]), np.concatenate(triangles))


def sheet(*corners):
    return Profile(np.array(corners, float)).ground()


def check_footing(clip, profile, task=ONWARD):
    row = judge(clip.take(slice(task.start - 1, task.end + 1)), profile)
    assert row["on a tread"] > 0.9 and row["inside"] < 0.03 and row["backward knees"] == 0, row
    assert row["slide in m/s"] < 0.15 and row["peak hips acceleration in m/s2"] < 20, row


@settings(max_examples=8)
@given(st.floats(0.1, 0.25), st.floats(0.25, 0.35), st.sampled_from([1, -1]), st.floats(-0.5, 0.5), st.floats(3, 3.6))
def test_a_prediction_takes_any_ordinary_stairs(model, rise, tread, sign, angle, start):
    stairs = Profile.stairs(start, [sign * rise] * 20, tread, angle)
    clip, notes = made(model, stairs.ground())
    check_footing(clip, stairs)
    assert sign * (at(clip, "Hips")[-1, 0, 1] - 0.95) > 2 * rise and not notes
    assert np.array_equal(clip.positions[:48], PAST.positions)


@pytest.mark.parametrize("name", ["from the stairs, down 0.17", "In-between up 0.17", "Vary up 0.1 ", "slope of 25"])
def test_the_measure_is_met(model, name):
    (case,) = (case for case in Footing.cases() if name in case.name)
    row = case.score(partial(pipeline.run, model), Controls())
    assert row["on a tread"] > 0.9 and row["inside"] < 0.03 and row["backward knees"] == 0
    assert Footing.summary([(name, row)]).figures["Ground, inside"] == row["inside"]


def test_the_measure_fails_a_walk_that_ignores_the_stairs():
    row = judge(sample.walk(144).take(slice(70, None)), STAIRS)
    assert row["on a tread"] < 0.3 and row["inside"] > 0.9


@pytest.mark.parametrize("height", [0, 3])
@pytest.mark.parametrize(
    "task", [Predict(47, 80), InBetween(10, 40), Vary(10, 40)], ids=lambda task: type(task).__name__
)
def test_flat_ground_changes_nothing(model, task, height):
    clip = PAST.moved(np.eye(3), height * Y)
    (on_ground, notes), (plain, _) = (made(model, one, task, clip) for one in (sheet((-9, height), (9, height)), None))
    assert np.abs(on_ground.positions - plain.positions).max() < 1e-4 and not notes


def test_only_the_surface_that_can_be_reached_counts(model):
    """Open treads that face down, with no floor, between two other storeys."""
    treads = [sheet((3.3 + 0.3 * step, 0.17 * (step + 1)), (3 + 0.3 * step, 0.17 * (step + 1))) for step in range(12)]
    clip, notes = made(
        model, joined(*treads, sheet((-9, 2.4), (3, 2.4)), sheet((-9, 5), (9, 5)), sheet((-9, -3), (9, -3)))
    )
    check_footing(clip, Profile.stairs(3.0, [0.17] * 12, 0.3))
    assert not notes


def test_the_own_floor_goes_on_after_a_lone_block(model):
    block = Profile.stairs(3.0, [0.15, -0.15], 1.0)
    clip, notes = made(model, sheet(*block.corners[1:-1]))
    check_footing(clip, block)
    assert at(clip, "Hips")[-1, 0, 2] > 4.6 and not notes


@pytest.mark.parametrize(
    ("ground", "word"),
    [
        (joined(FLOOR.ground(), sheet((3.5, 0), (3.5, 3))), "wall"),
        (Profile.stairs(3.5, [1.0], 1).ground(), "wall"),
        (joined(sheet((-9, -0.2), (-9, 0), (3, 0), (3, -0.2)), sheet((4, 0), (9, 0))), "gap"),
        (Profile.stairs(3.5, [-2.0], 1).ground(), "gap"),
    ],
)
def test_a_wall_or_a_gap_gets_a_note(model, ground, word):
    clip, notes = made(model, ground)
    assert [one for one in ("wall", "gap") if one in notes] == [word]
    assert np.ptp(at(clip, "Hips")[:, 0, 1]) < 0.15


def test_a_walk_on_stairs_is_varied_and_filled_between_its_keys(model):
    climb, _ = made(model, STAIRS.ground(), Predict(47, 150))
    for task in (Vary(75, 135), InBetween(75, 135, (90, 104, 120))):
        clip, notes = made(model, STAIRS.ground(), task, climb)
        check_footing(clip, STAIRS, task)
        assert np.array_equal(clip.positions[list(task.known_frames)], climb.positions[list(task.known_frames)])
        assert acceleration(clip)[70:140].max() < 2.5 * acceleration(climb).max() and not notes


def test_lone_poses_are_enough_and_a_key_at_the_top_needs_no_landing(model):
    stairs, stand, task = Profile.stairs(0.6, [0.17] * 8, 0.3), standing().take(slice(1)), InBetween(0, 96)
    poses = stand.held(95).then(stand.moved(np.eye(3), np.array([0, 1.36, 3.0])))
    clip, notes = made(model, sheet(*stairs.corners[1:-1]), task, poses)
    check_footing(clip, stairs, InBetween(1, 96))
    assert not notes
    onward, _ = made(model, stairs.ground(), Predict(0, 24), clip.take(slice(50, 51)))
    assert judge(onward, stairs)["inside"] < 0.1


def test_keys_inside_the_stairs_win(model):
    walk = sample.walk(110)
    clip, notes = made(model, STAIRS.ground(), Vary(30, 109), walk)
    assert np.array_equal(clip.positions[-1], walk.positions[-1]) and "keys are not on" in notes
    assert at(clip, "Hips")[:, 0, 1].max() > 1.2 and np.abs(np.diff(at(clip, "Hips")[:, 0, 1])).max() < 0.12


def test_locked_parts_keep_their_motion(model):
    climb, _ = made(model, STAIRS.ground())
    task, kept = Vary(60, 120), ("Hips", "Head", "LeftHand")
    clip, _ = made(model, STAIRS.ground(), task, climb, locks=(Part.LEFT_ARM, Part.HEAD))
    assert np.abs(at(clip, *kept) - at(climb, *kept)).max() < 1e-9
    check_footing(clip, STAIRS, task)
    clip, _ = made(model, STAIRS.ground(), task, climb, locks=(Part.LEFT_LEG, Part.RIGHT_LEG))
    assert np.abs(at(clip, "LeftFoot", "RightFoot") - at(climb, "LeftFoot", "RightFoot")).max() < 1e-9


@pytest.mark.parametrize(
    ("limb", "bone", "target"),
    [(Part.LEFT_LEG, "LeftFoot", (0.1, 0.755, 3.97)), (Part.RIGHT_ARM, "RightHand", (-0.3, 1.8, 4.3))],
)
def test_pins_are_met_on_the_stairs(model, limb, bone, target):
    clip, _ = made(model, STAIRS.ground(), pins=(Pin(limb, 110, 118, np.array(target)),))
    assert length(at(clip, bone)[110:119, 0] - target).max() < 0.003
    check_footing(clip, STAIRS)


def test_the_hips_keep_their_place_on_a_path(model):
    path = np.array([[0, 0, 2.2], [0, 0, 3.5], [1, 0, 5]])
    (clip, _), (flat, _) = (made(model, ground, path=path) for ground in (STAIRS.ground(), None))
    assert np.abs(at(clip, "Hips") - at(flat, "Hips"))[..., ::2].max() < 0.01
    check_footing(clip, STAIRS)


def test_a_hold_on_a_landing_stays_still(model):
    stand = standing().moved(np.eye(3), np.array([0, 1.36, 5.25]))
    clip, _ = made(model, STAIRS.ground(), InBetween(0, 24), stand)
    assert np.abs(clip.positions - stand.positions).max() < 0.003


def test_a_cycle_in_place_stays_in_place(model):
    clip, _ = made(model, Profile.stairs(0.45, [0.17] * 8, 0.3).ground(), clip=in_place(PAST))
    assert np.ptp(at(clip, "Hips")[:, 0], axis=0).max() < 0.25


def test_units_and_bone_axes_do_not_matter(model):
    turn, past = geometry.about_axis(1, np.array(2.0)), with_other_axes(PAST, 0)
    past, ground = replace(past, positions=100 * past.positions).moved(turn, np.zeros(3)), STAIRS.ground()
    clip, _ = made(model, replace(ground, vertices=100 * geometry.rotate(turn, ground.vertices)), clip=past)
    back = clip.moved(turn.T, np.zeros(3))
    rotations = back.rotations @ geometry.inverse(past.skeleton.rest_rotations)
    check_footing(replace(back, positions=back.positions / 100, rotations=rotations), STAIRS)


def test_a_ground_crosses_the_pipe_and_a_broken_one_is_refused(model):
    ground = STAIRS.ground()
    sent = wire.unpack(wire.pack({"ground": ground})[wire.LENGTH.size :])["ground"]
    assert np.array_equal(sent.vertices[sent.triangles], ground.vertices[ground.triangles])
    for vertices, cause in ((np.empty((0, 3)), "no faces"), (ground.vertices * np.nan, "not numbers")):
        with pytest.raises(FollowthroughError, match=cause):
            made(model, replace(ground, vertices=vertices))


def test_no_variant_veers_off_the_stairs(model):
    controls = Controls(6, ground=Profile.stairs(3.2, [0.17] * 12, 0.3).ground())
    for variant in pipeline.run(model, Request(Predict(47, 167), sample.walk(48), controls)).variants:
        assert np.abs(variant.positions[:, 0, 0]).max() < 0.35
