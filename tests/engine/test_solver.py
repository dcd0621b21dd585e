"""The solver and its report: pins, joint limits and the body's volume, whatever is asked."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clips import HEIGHT, acceleration, at, in_place, with_other_axes
from followthrough import pipeline, sample
from followthrough.acting.reading import read
from followthrough.controls.pins import Gaze, Pin, Waypoint
from followthrough.core.body_map import LEGS, Part
from followthrough.core.geometry import GROUND, X, Y, Z, angle_between, cross, dot, from_vector, length, unit
from followthrough.evaluation.directed.ground import Profile
from followthrough.evaluation.directed.obedience import standing
from followthrough.humanoid.volume import Skin, Toes
from followthrough.ik.least_squares import STRONG, Term, faded, minimise, without_pops
from followthrough.request import Controls, Request
from followthrough.tasks import InBetween, Predict, Vary

STAND, WALK = standing(), sample.walk(49)
BODY = STAND.skeleton.body
NEAR = 0.005 * HEIGHT


def made(model, task, clip, *pins, variants=1, skin=None, **controls):
    return pipeline.run(model, Request(task, clip, Controls(variants, pins=pins, **controls), skin=skin))


def miss(clip, pin):
    return length(clip.positions[pin.start : pin.end + 1, BODY.ends[pin.limb]] - pin.target).max()


def check_body(clip):
    """Knees bend forwards as the hips see them, no joint is under the floor, and none jolts."""
    hips, knees, ankles = (clip.positions[:, [leg.bones[joint] for leg in BODY.limbs[:2]]] for joint in range(3))
    assert dot(cross(unit(knees - hips), unit(ankles - knees)), unit(hips[:, :1] - hips[:, 1:])).min() > -0.1
    assert clip.positions[:, BODY.bones, 1].min() > 0
    assert length(np.diff(clip.positions[:, BODY.bones], 2, axis=0)).max() < 0.1 * HEIGHT


@given(st.integers(1, 40), st.integers(1, 13), st.floats(0.1, 30), st.integers(0, 99))
def test_the_banded_solve_is_the_dense_one(count, size, frames, seed):
    random = np.random.default_rng(seed)
    rows, wanted = random.normal(size=(count, 1, 2, size)), random.normal(size=(count, 1, 2))
    free = random.random((count, 1, size)) < 0.8

    def terms(values):
        return [Term((rows @ values[..., None])[..., 0] - wanted, lambda: rows, 5.0, is_linear=True)]

    found = minimise(np.zeros(free.shape), terms, np.add, np.ones(size), free, frames).ravel()
    first, second = (np.diff(np.eye(count), order, axis=0) for order in (1, 2))
    prior = np.kron(np.eye(count) + 2 * frames**2 * first.T @ first + frames**4 * second.T @ second, np.eye(size))
    jacobian = (np.eye(count)[:, None, :, None] * rows[:, 0, :, None]).reshape(2 * count, -1)
    kept, expected = free.ravel(), np.zeros(free.size)
    normal = (prior + 5 * jacobian.T @ jacobian)[np.ix_(kept, kept)]
    expected[kept] = np.linalg.solve(normal, (5 * jacobian.T @ wanted.ravel())[kept])
    assert np.allclose(found, expected, atol=1e-6)


def test_a_limit_is_passed_over_smoothly_and_only_in_the_variant_that_breaks_it():
    needs = np.zeros((60, 2, 1))
    needs[:, 0, 0] = 0.1 - 0.02 * np.abs(np.arange(60) - 30)

    def terms(values):
        return [Term(needs - values, lambda: -np.ones(1), STRONG, is_limit=True)]

    found = minimise(np.zeros(needs.shape), terms, np.add, np.array([0.1]), np.ones(needs.shape, bool), 5)
    assert (needs - found).max() < 0.003 and found.min() > -1e-3 and not found[:, 1].any()
    assert np.abs(np.diff(found, 2, axis=0)).max() < np.abs(np.diff(needs, 2, axis=0)).max() / 3


def test_a_correction_fades_to_nothing_at_a_key():
    frames = np.arange(30)[:, None]
    found = faded(np.ones((30, 1, 3)), frames == 12, frames > 4, 3)[:, 0, 0]
    assert not found[:5].any() and found[12] == pytest.approx(1, abs=1e-4) and 0 < found[-1] < 0.05


@given(st.integers(0, 99))
def test_pops_are_taken_out_of_free_frames_alone(seed):
    values, free = np.zeros((20, 3)), np.arange(20) > 2
    values[10:] = np.random.default_rng(seed).uniform(-1, 1, 3)
    found = without_pops(values, 0.3, free)
    assert length(np.diff(found, 2, axis=0)).max() < 0.31 and not found[:3].any()


@settings(max_examples=12)
@given(
    st.sampled_from([Part.LEFT_ARM, Part.RIGHT_ARM]),
    st.floats(-2, 2),
    st.floats(-1, 3),
    st.floats(0.15, 1.8),
    st.booleans(),
)
def test_a_hand_gets_to_any_place_that_a_person_could(model, limb, x, z, y, walks):
    past = WALK if walks else STAND
    pin = Pin(limb, 132, 140, past.positions[-1, 0] * GROUND + [x, y, z])
    result = made(model, Predict(48, 144), past, pin, variants=2)
    assert not result.notes
    for clip in result.variants:
        assert miss(clip, pin) < NEAR
        check_body(clip)


@settings(max_examples=8)
@given(st.floats(0.2, 0.6), st.floats(0.15, 0.55))
def test_a_foot_on_a_step_keeps_its_knee_forward(model, z, y):
    pin = Pin(Part.LEFT_LEG, 84, 96, np.array([0.12, y, z]))
    for clip in made(model, Predict(48, 96), STAND, pin, variants=3).variants:
        assert miss(clip, pin) < NEAR
        check_body(clip)


@pytest.mark.parametrize(
    "task", [Predict(48, 120), InBetween(48, 140), Vary(48, 140)], ids=lambda task: type(task).__name__
)
@pytest.mark.parametrize("offset", [(0, -0.5, 0.2), (0.3, -0.1, 0), (0.2, -0.2, 0.9)])
def test_the_head_gets_to_its_pin_over_feet_on_the_floor(model, task, offset):
    pin = Pin(Part.HEAD, 90, 100, at(STAND, "Head")[0, 0] + offset)
    result = made(model, task, STAND.held(100), pin)
    (clip,) = result.variants
    assert miss(clip, pin) < NEAR and not result.notes and at(clip, "LeftToes", "RightToes")[95, :, 1].min() < 0.05
    check_body(clip)


@pytest.mark.parametrize(
    ("limb", "shift"), [(Part.LEFT_ARM, 0.3 * (Y + Z)), (Part.RIGHT_LEG, 0.3 * (Y + Z)), (Part.HEAD, -0.1 * Y)]
)
def test_a_pin_with_rotation_turns_its_bone_on_any_rig(model, limb, shift):
    stand, bone = with_other_axes(STAND, 3), BODY.ends[limb]
    turns = from_vector(np.outer(np.linspace(0, 1, 121), [0.3, 0.6, -0.2])) @ stand.rotations[-1, bone]
    pin = Pin(limb, 80, 100, stand.positions[-1, bone] + shift, True, turns)
    result = made(model, Predict(48, 120), stand, pin)
    (clip,) = result.variants
    assert np.degrees(angle_between(clip.rotations[:, bone], turns))[80:101].max() < 3 and miss(clip, pin) < NEAR
    assert (
        np.degrees(angle_between(clip.rotations[1:, bone], clip.rotations[:-1, bone])).max() < 30 and not result.notes
    )


@pytest.mark.parametrize("limb", [Part.LEFT_ARM, Part.RIGHT_LEG, Part.HEAD])
def test_a_pin_without_a_target_holds_where_the_new_motion_has_got_to(model, limb):
    result = made(model, Predict(48, 120), WALK, Pin(limb, 84, 96, rotation=True), variants=2)
    assert not result.notes
    for clip in result.variants:
        places, turns = clip.positions[84:97, BODY.ends[limb]], clip.rotations[84:97, BODY.ends[limb]]
        assert length(places - places[0]).max() < NEAR and np.degrees(angle_between(turns, turns[0])).max() < 3
        assert places[0, 2] > WALK.positions[-1, 0, 2] + 0.8
        check_body(clip)


@pytest.mark.parametrize(
    ("target", "locks"), [((0, 9, 0.3), ()), ((0, 1, 40), ()), ((0.2, 1.2, 1.4), LEGS), ((0, -3, 0.4), ())]
)
def test_a_pin_out_of_reach_is_approached_and_named_and_no_variant_is_dropped(model, target, locks):
    pin = Pin(Part.LEFT_ARM, 80, 90, np.array(target, float))
    result = made(model, Vary(48, 130), STAND.held(90), pin, variants=3, locks=locks)
    assert result.numbers == (0, 1, 2) and "The pin on the left hand at frames 80 to 90 is not met" in result.notes[0]
    for clip in result.variants:
        assert length(at(clip, "LeftHand")[85, 0] - target) < length(at(STAND, "LeftHand")[0, 0] - target) - 0.3
        assert at(clip, "LeftToes", "RightToes")[75:95, :, 1].min() < 0.06
        assert length(np.diff(clip.positions[:, BODY.bones], 2, axis=0)).max() < 0.1 * HEIGHT


@pytest.mark.parametrize(
    ("task", "pins", "words"),
    [
        (InBetween(48, 130, (85,)), [(80, 90)], "a key that is kept"),
        (Predict(48, 96), [(49, 90)], "needs time to travel"),
        (Predict(48, 96), [(70, 90), (80, 85)], "another pin holds the same part"),
    ],
)
def test_the_report_says_why_a_pin_is_missed(model, task, pins, words):
    pins = [
        Pin(Part.LEFT_ARM, *frames, np.array([0.25, 1.3 - 0.2 * number, 0.35])) for number, frames in enumerate(pins)
    ]
    (note,) = made(model, task, STAND.held(90), *pins).notes
    assert words in note


def test_two_hands_a_gaze_a_waypoint_and_stairs_are_all_met_together(model):
    hands = [
        Pin(limb, 130, 140, np.array([side, 1.25, 5.2]))
        for limb, side in ((Part.LEFT_ARM, 0.25), (Part.RIGHT_ARM, -0.25))
    ]
    controls = {"waypoints": (Waypoint(130, 140, 4.8 * Z, Z),), "gazes": (Gaze(120, 140, np.array([2, 2, 7.0])),)}
    result = made(
        model,
        Predict(48, 144),
        WALK,
        *hands,
        variants=3,
        ground=Profile.stairs(3.2, [0.17] * 3, 0.3).ground(),
        **controls,
    )
    assert not result.notes and max(miss(clip, pin) for clip in result.variants for pin in hands) < NEAR


@pytest.mark.parametrize("prompt", ["raise both hands", "scratch the head"])
def test_hands_stay_out_of_a_huge_head(model, prompt):
    radius, rest = 0.45, STAND.skeleton.rest_positions
    ball = rest[BODY.head] + radius * (unit(np.random.default_rng(0).normal(size=(400, 3))) + 0.8 * Y)
    skin = Skin(ball, np.full(len(ball), BODY.head), (Toes(np.empty((0, 3))),) * 2)

    def nearest(skin):
        (clip,) = made(model, Predict(48, 96), STAND, skin=skin, prompt=read(prompt, 48, 96, 24).parts).variants
        centre = clip.positions[:, BODY.head] + 0.8 * radius * clip.rotations[:, BODY.head, :, 1]
        return length(at(clip, "LeftHand", "RightHand") - centre[:, None]).min()

    assert nearest(None) < 0.9 * radius < radius < nearest(skin)


def test_no_bone_flips_in_a_spin_with_a_gaze_behind(model):
    controls = {"prompt": read("spin", 48, 120, 24).parts, "gazes": (Gaze(54, 120, np.array([0, 1.6, -0.8])),)}
    for clip in made(model, Predict(48, 120), WALK, variants=4, **controls).variants:
        assert np.degrees(angle_between(clip.rotations[1:], clip.rotations[:-1])).max() < 60


@pytest.mark.parametrize(
    ("prompt", "velocity"), [("walk backward", -0.75 * Z), ("sidestep left", 0.6 * X), ("stop", 0 * X)]
)
def test_a_cycle_in_place_takes_a_prompted_gait_and_stays_in_place(model, prompt, velocity):
    (clip,) = made(model, Predict(48, 168), in_place(WALK), prompt=read(prompt, 48, 168, 24).parts).variants
    toes = at(clip, "LeftToes", "RightToes")[96:]
    glide = np.diff(toes, axis=0)[np.arange(len(toes) - 1), toes[1:, :, 1].argmin(1)] * GROUND * 24
    assert length(np.median(glide, axis=0) + velocity) < 0.25 and length(at(clip, "Hips")[:, 0] * GROUND).max() < 0.35


def test_an_action_to_move_like_does_not_turn_a_backward_walk_round(model):
    (clip,) = made(
        model, Predict(48, 144), STAND, like=sample.walk(82), prompt=read("walk backward", 48, 144, 24).parts
    ).variants
    assert clip.rotations[:, 0, 2, 2].min() > 0.7 and clip.positions[-1, 0, 2] < -1.5


def test_a_short_prediction_of_a_cycle_that_drifts_ends_without_a_jolt(model):
    walk = in_place(sample.walk(45, 30))
    past = walk.shifted(0, np.outer(np.linspace(0, 1, len(walk)), 0.25 * X))
    past = replace(past, positions=past.positions + 0.003 * np.sin(np.arange(len(past)) * 0.9)[:, None, None])
    for clip in made(model, Predict(44, 74), past, variants=3).variants:
        assert acceleration(clip)[-5:].max() < 1.5 * acceleration(clip)[:-5].max()
