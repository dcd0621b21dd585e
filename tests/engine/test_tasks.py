from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clips import HEIGHT, acceleration, at, in_place, pace, with_other_axes
from followthrough import pipeline, sample
from followthrough.controls.pins import Pin
from followthrough.core import geometry
from followthrough.core.body_map import ARMS, LEGS, Part
from followthrough.core.clip import Clip
from followthrough.core.errors import FollowthroughError
from followthrough.core.geometry import GROUND, length
from followthrough.humanoid.retarget.continuity import without_steps
from followthrough.humanoid.retarget.to_body import calibrate, read_joints
from followthrough.models.backends.runtime import load
from followthrough.models.file import SHIPPED
from followthrough.models.guides.motion_matching import find_matches
from followthrough.request import Controls, Request
from followthrough.tasks import InBetween, Loop, Predict, Switch, Vary
from round_trip import answered

WALK = sample.walk(144)
PAST = WALK.take(slice(48))
SMOOTH = 0.03  # Metres a frame squared: a brisk heel strike. A pop of 3 cm would exceed it.
EXACT = 1e-6
TASKS = {"predict": Predict, "in_between": InBetween, "vary": Vary, "switch": Switch, "loop": Loop}


@pytest.fixture(scope="module")
def make(model):
    def variants(task, clip, start, end, variants=1, **options):
        controls = {name: options.pop(name) for name in list(options) if name in Controls.__dataclass_fields__}
        return pipeline.run(
            model, Request(TASKS[task](start, end, **options), clip, Controls(variants, **controls))
        ).variants

    return variants


@pytest.mark.parametrize("fps", [12, 24, 29.97, 60])
def test_a_walk_carries_on_at_any_frame_rate(make, fps):
    truth, frame = sample.walk(round(3 * fps), fps), round(2 * fps) - 1
    (made,) = make("predict", truth.take(slice(frame + 1)), frame, len(truth) - 1)
    assert np.abs(made.positions - truth.positions)[: frame + 1].max() < EXACT
    held = length(truth.positions[frame:] - truth.positions[frame]).mean()
    assert length(made.positions - truth.positions)[frame:].mean() < 0.3 * held
    assert np.allclose(made.local()[1][:, 1:], truth.local()[1][:, 1:])
    assert acceleration(made)[frame - 1 : frame + 1].max() < 2 * acceleration(truth).max()


@settings(max_examples=5)
@given(st.integers(0, 2**31), st.floats(-3, 3), st.sampled_from([0.01, 100]))
def test_a_prediction_does_not_depend_on_bone_axes_heading_place_or_scale(make, seed, heading, scale):
    turn, shift = geometry.about_axis(1, heading), np.array([5, 2, -7])
    other = with_other_axes(PAST, seed).moved(turn, shift)
    (plain,), (changed,) = (
        make("predict", clip, 47, 71) for clip in (PAST, replace(other, positions=other.positions * scale))
    )
    assert np.allclose(changed.positions / scale, plain.moved(turn, shift).positions, atol=2e-3)


@pytest.mark.parametrize("name", SHIPPED)
def test_each_shipped_model_carries_a_walk_on(name):
    truth = WALK
    (made,) = pipeline.run(load(name), Request(Predict(47, 71), truth.take(slice(48)), Controls(1))).variants
    future = truth.positions[48:72]
    assert length(made.positions[48:] - future).mean() < 0.5 * length(future - truth.positions[47]).mean()


def test_the_haar_model_says_what_it_cannot_honour():
    haar = load("haar")
    result = pipeline.run(haar, Request(Predict(47, 71), WALK, Controls(3)))
    assert len(result.variants) == 1 and "one answer" in result.notes[0]
    with pytest.raises(FollowthroughError, match="cannot honour locks"):
        pipeline.run(haar, Request(Predict(47, 71), WALK, Controls(locks=LEGS)))


def test_one_seed_gives_one_result_and_later_variants_extend_it(make):
    first, again, other = (make("predict", PAST, 47, 71, 3, seed=seed) for seed in (1, 1, 2))
    (third,) = make("predict", PAST, 47, 71, seed=1, first_variant=2)
    assert np.array_equal(first[1].positions, again[1].positions)
    assert length(first[1].positions - other[1].positions).max() > 0.01
    assert np.allclose(third.positions, first[2].positions, atol=1e-3)


def test_variety_spreads_the_variants(make):
    def spread(variety):
        likeliest, *others = make("predict", PAST, 47, 95, 8, variety=variety)
        return np.mean([length(other.positions - likeliest.positions).mean() for other in others])

    assert spread(0) < 1e-4 < spread(0.3) < spread(1)


def test_a_long_walk_keeps_its_pace_and_has_no_seams(make):
    (made,) = make("predict", PAST, 47, 47 + 1440)
    assert len(made) == 1488 and acceleration(made).max() < SMOOTH
    for variant in (made, *make("predict", PAST, 47, 287, variants=4)):
        assert pace(variant, slice(264, 288)) > 0.8 * pace(WALK, slice(None))
    assert -0.02 < at(made, "LeftToes", "RightToes")[-48:, :, 1].min() < 0.08


def test_a_cycle_in_place_keeps_stepping_in_place(make):
    (made,) = make("predict", in_place(PAST), 47, 143)
    assert np.abs(at(made, "Hips")[:, 0, ::2]).max() < 0.1 * HEIGHT
    assert np.ptp(at(made, "LeftFoot")[-30:, 0, 2]) > 0.4


@pytest.mark.parametrize("fps", [24, 30])
def test_a_dance_that_the_model_does_not_know_carries_on_as_itself(make, fps):
    still = sample.walk(1, fps).held(8 * fps)
    beat = 2 * np.pi * np.arange(len(still)) / fps / 1.7
    turns = {
        "Chest": geometry.about_axis(2, 0.3 * np.sin(beat)),
        "LeftUpperArm": geometry.about_axis(2, 0.9 * np.sin(3 * beat)),
        "RightUpperArm": geometry.about_axis(1, 0.9 * np.cos(2 * beat)),
    }
    dance = still.posed({still.skeleton.bones.index(name): turn for name, turn in turns.items()})
    (made,) = make("predict", dance.take(slice(4 * fps + 1)), 4 * fps, 8 * fps)
    hands, true_hands = (at(clip, "LeftHand", "RightHand")[4 * fps :] for clip in (made, dance))
    assert length(hands - true_hands).mean() < 0.15 * length(true_hands - true_hands[0]).mean()


def test_a_t_pose_before_the_motion_is_not_taken_for_speed(make):
    rest = replace(PAST, rotations=PAST.skeleton.rest_rotations[None], positions=PAST.skeleton.rest_positions[None])
    (clean,), (made,) = make("predict", PAST.take(slice(6)), 5, 29), make("predict", rest.then(PAST), 6, 30)
    assert length(made.positions[1:] - clean.positions).mean() < 0.01


@pytest.mark.parametrize("gap", [3, 12, 48, 49, 100])
def test_an_in_between_meets_both_ends_smoothly(make, gap):
    outside = (np.arange(len(WALK)) <= 20) | (np.arange(len(WALK)) >= 20 + gap)
    for made in make("in_between", WALK, 20, 20 + gap, 2):
        assert np.abs(made.positions - WALK.positions)[outside].max() < EXACT
        assert acceleration(made).max() < SMOOTH


def test_two_lone_poses_ten_seconds_apart_are_walked_between(make):
    far = sample.walk(241)
    (made,) = make("in_between", far.take(slice(1)).held(239).then(far.take(slice(240, None))), 0, 240)
    assert np.abs(made.positions - far.positions)[[0, 240]].max() < EXACT
    stride = at(made, "LeftFoot")[:, 0, 2] - at(made, "RightFoot")[:, 0, 2]
    assert np.count_nonzero(np.diff(stride > 0)) >= 12
    assert acceleration(made).max() < SMOOTH


def test_feet_stay_out_of_the_floor_between_two_lone_poses():
    poses = WALK.take(np.array([0] * 25))

    def sinking(given):
        return given.joints - np.outer(0.08 * np.sin(np.linspace(0, np.pi, 25)), geometry.Y)[:, None]

    (made,) = answered(InBetween(0, 24), poses, sinking, skip=("holds",)).variants
    feet = at(made, "LeftFoot", "RightFoot")[..., 1].min(1)
    assert feet.min() > feet[0] - 0.01 * HEIGHT


def test_a_target_below_the_floor_is_reached_without_a_pop(make):
    below = WALK.take(slice(75, 76)).moved(np.eye(3), np.array([0, -0.3, 0]))
    (made,) = make("in_between", WALK.take(slice(75)).then(below), 47, 75)
    assert acceleration(made).max() < SMOOTH


@pytest.mark.parametrize(("step", "frame"), [(2, 48), (2, 47), (3, 46), (4, 47), (6, 48)])
def test_a_stepped_walk_goes_on_at_its_pace(make, step, frame):
    stepped = WALK.take(np.arange(frame + 1) // step * step)
    (made,) = make("predict", stepped, frame, frame + 24)
    assert (made.positions[: frame + 1] == stepped.positions).all()
    hips, true_hips = (at(clip, "Hips")[:, 0] for clip in (made, WALK))
    assert 0.75 < length(hips[-1] - hips[frame]) / length(true_hips[24] - true_hips[0]) < 1.25
    assert acceleration(made)[frame:].max() < SMOOTH


@pytest.mark.parametrize("frames", [np.arange(48), np.minimum(np.arange(48) // 2 * 2, 40), np.arange(48) // 12 * 12])
def test_smooth_motion_a_stop_and_long_holds_are_not_taken_for_steps(frames):
    clip = WALK.take(frames)
    assert without_steps(clip, 47) is clip


def test_a_blocking_pass_moves_through_its_keys(make):
    keys = [0, 9, 20, 34, 41, 60, 75]
    stepped = WALK.take(np.repeat(keys, np.diff([*keys, 76])))
    (made,) = make("in_between", stepped, 0, 75, keys=tuple(keys))
    assert np.abs(made.positions - WALK.positions[:76])[keys].max() < EXACT
    assert acceleration(made).max() < SMOOTH
    assert length(np.diff(at(made, "Hips")[:, 0], axis=0))[keys[1:-1]].min() * 24 > 0.7


@settings(max_examples=12)
@given(st.sets(st.sampled_from(Part), min_size=1, max_size=4), st.sampled_from(["vary", "in_between", "predict"]))
def test_locked_parts_stay_where_they_were(make, locks, task):
    _, made = make(task, WALK, 20, 60, 2, locks=tuple(locks))
    bones = [bone for part in locks for bone in WALK.skeleton.body_map.bones_of(part)]
    assert np.abs(made.positions - WALK.positions[: len(made)])[:, bones].max() < EXACT
    assert np.abs(made.rotations - WALK.rotations[: len(made)])[:, bones].max() < EXACT
    assert length(made.positions - WALK.positions[: len(made)]).max() > 0.005


def test_locked_legs_give_other_hands(make):
    hands = [at(made, "LeftHand", "RightHand")[21:68] for made in make("vary", WALK, 20, 68, 4, locks=LEGS)]
    assert np.mean([length(a - b).mean() for a in hands for b in hands if a is not b]) > 0.03 * HEIGHT


def test_strength_goes_from_no_change_to_a_new_performance(make):
    def change(strength):
        variants = make("vary", WALK, 20, 68, 4, locks=LEGS, strength=strength)
        return np.mean([length(made.positions - WALK.positions).mean() for made in variants])

    assert change(0) < 1e-4 < change(0.2) < change(0.6) < change(1)


def test_a_switch_places_and_turns_its_target_to_continue(make):
    target = WALK.take(slice(5, 45)).moved(geometry.about_axis(1, 2.0), np.array([30, 0, -9]))
    (made,) = make("switch", PAST, 47, 67, target=target)
    assert len(made) == 48 + 20 + 40 and acceleration(made).max() < SMOOTH
    assert np.allclose(made.local()[0][68:, 1:], target.local()[0][:, 1:], atol=EXACT)
    assert np.allclose(np.diff(at(made, "Hips")[[47, -1], 0], axis=0), [0, 0, 1.11 * 60 / 24], atol=0.25)


@pytest.mark.parametrize("stay", [False, True])
def test_a_loop_has_no_jump_in_pose_or_velocity(make, stay):
    (made,) = make("loop", WALK, 10, 73, in_place=stay)
    cycle = made.take(slice(10, 74))
    travel = cycle.positions[-1, 0] - cycle.positions[0, 0]
    assert np.abs(cycle.positions[-1] - travel - cycle.positions[0]).max() < EXACT
    assert (length(travel) < EXACT) == stay
    assert acceleration(cycle.then(cycle.take(slice(1, None)).moved(np.eye(3), travel))).max() < SMOOTH


def test_a_pinned_foot_stays_in_place(make):
    for made in make("predict", PAST, 30, 70, 2, pins=(Pin(Part.LEFT_LEG, 30, 70),)):
        assert length(at(made, "LeftFoot")[30:] - at(WALK, "LeftFoot")[30]).max() < 0.002


def test_a_hand_follows_a_moving_target_while_the_legs_are_locked(make):
    target = at(WALK, "Hips")[:, 0] + [0.2, 0.25, 0.3]
    for made in make("vary", WALK, 10, 90, 2, locks=LEGS, pins=(Pin(Part.LEFT_ARM, 35, 65, target),)):
        assert length(at(made, "LeftHand")[35:66, 0] - target[35:66]).max() < 0.002
        assert np.abs(at(made, "LeftFoot", "RightFoot") - at(WALK, "LeftFoot", "RightFoot")).max() < EXACT
        assert length(np.diff(at(made, "LeftHand"), 2, axis=0)).max() < 2 * SMOOTH


def test_the_legs_walk_a_curved_path(make):
    angles = np.linspace(0, np.pi, 200)
    path = at(PAST, "Hips")[-1] * GROUND + 1.8 * np.stack([1 - np.cos(angles), 0 * angles, np.sin(angles)], axis=1)
    for made in make("predict", PAST, 47, 167, 2, path=path):
        hips = at(made, "Hips")[48:] * GROUND
        assert length(hips - path).min(1).max() < 0.05 * HEIGHT
        assert length(hips[-1, 0] - path[-1]) < 0.05 * HEIGHT
        toes = length(np.diff(at(made, "LeftToes", "RightToes")[48:], axis=0) * GROUND).min(1) * 24
        assert toes.mean() < 0.25
        left = np.diff(at(made, "RightUpperLeg", "LeftUpperLeg")[-1], axis=0)[0]
        assert geometry.unit(left)[0] < -0.7


def test_planting_reduces_foot_slide(make):
    def slide(plant):
        variants = make("predict", PAST, 47, 143, 4, skip=() if plant else ("plant_feet",))
        toes = np.array([at(made, "LeftToes", "RightToes")[47:] for made in variants])
        return length(np.diff(toes, axis=1) * GROUND).min(2).mean()

    assert slide(True) < 0.8 * slide(False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"locks": (*LEGS, *ARMS, Part.HEAD)}, "whole body"),
        ({"pins": (Pin(Part.LEFT_ARM, 90, 99),)}, "covers none of the new frames"),
        ({"pins": (Pin(Part.LEFT_LEG, 30, 40),), "locks": LEGS}, "both pinned and locked"),
        ({"path": np.array([[0, 0, 0], [0, 0, 9.0]]), "locks": LEGS}, "cannot follow a path"),
        ({"path": np.zeros((2, 3))}, "no length"),
        ({"path": np.array([[0, 0, 0], [0, 0, 90.0]])}, "too long"),
        ({"variants": 0}, "1 to 32 variants"),
        ({"variety": 2}, "from 0 to 1"),
    ],
)
def test_what_cannot_be_met_is_refused(make, options, message):
    with pytest.raises(FollowthroughError, match=message):
        make("predict", WALK, 20, 60, **options)


@pytest.mark.parametrize("walks", [True, False])
def test_after_ten_seconds_every_variant_walks_on_or_stays(model, walks):
    rest = WALK.skeleton
    past = WALK if walks else Clip(rest, rest.rest_rotations[None], rest.rest_positions[None], 24).held(23)
    last = len(past) - 1
    for variant in pipeline.run(model, Request(Predict(last, last + 252), past, Controls(4))).variants:
        hips = at(variant, "Hips")[last:, 0] * geometry.GROUND
        if walks:
            assert pace(variant, slice(-25, None)) > 0.8 * pace(WALK, slice(None))
        else:
            assert geometry.length(hips - hips[0]).max() < 0.5


def test_a_character_that_has_stood_for_a_while_stays_in_a_short_prediction_too(make):
    rest = WALK.skeleton
    past = Clip(rest, rest.rest_rotations[None], rest.rest_positions[None], 24).held(47)
    for variant in make("predict", past, 47, 95, 8):
        hips = at(variant, "Hips")[47:, 0] * GROUND
        assert length(hips - hips[0]).max() < 0.4


def test_repeats_of_a_sway_do_not_carry_a_standing_character_off():
    still = sample.walk(1).held(40)
    seconds = np.arange(len(still)) / 24
    waving = still.posed({still.skeleton.bones.index("LeftUpperArm"): geometry.about_axis(2, np.sin(8 * seconds))})
    leaning = waving.shifted(0, np.outer(0.06 * seconds, geometry.X))
    past = read_joints(leaning, calibrate(leaning))
    present = past[-1]
    joints, _ = find_matches(past, 24)[0].repeated(present, 240, 24)
    assert length(joints[:, 0] - present[0]).max() < 0.15


def test_a_walk_does_not_repeat_an_earlier_pause():
    paused = WALK.take(np.concatenate([np.arange(54), np.full(24, 54), np.arange(54, 90)]))
    matches = find_matches(read_joints(paused, calibrate(paused)), 24)
    assert matches and max(len(match.joints) for match in matches) < 48


def test_a_hard_fall_ends_on_the_floor(make):
    seconds = np.maximum(np.arange(12) - 7, 0) / 24
    falling = sample.walk(1).held(11).posed({0: geometry.about_axis(0, -7 * seconds)})
    heights = at(falling, "LeftFoot", "RightFoot")[..., 1].min(1)
    falling = falling.shifted(0, np.outer(heights[0] - heights, geometry.Y))
    for variant in make("predict", falling, 11, 59, 4):
        assert at(variant, "Hips")[..., 1].min() > -0.01 * HEIGHT


@pytest.mark.parametrize("task", ["predict", "in_between"])
def test_a_cycle_in_place_sets_off_along_a_curve_or_to_a_far_pose_without_skating(make, task):
    cycle = in_place(PAST)
    angles = np.linspace(0, np.pi, 50)
    curve = at(cycle, "Hips")[-1, 0] + 1.4 * np.stack([1 - np.cos(angles), 0 * angles, np.sin(angles)], axis=1)
    clip = cycle.held(95).then(cycle.take(slice(1)).moved(np.eye(3), 4 * geometry.Z))
    (made,) = make(task, clip, 47, 143, path=curve if task == "predict" else None)
    slides = length(np.diff(at(made, "LeftToes", "RightToes")[72:] * GROUND, axis=0)).min(1) * 24
    assert slides.mean() < 0.15 and acceleration(made)[46:].max() < SMOOTH
