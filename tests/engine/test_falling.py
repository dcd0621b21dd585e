"""Predictions that start in the air."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clips import HEIGHT, acceleration, at
from followthrough import pipeline, sample
from followthrough.analysis.flight import centre_of_mass, find_flight
from followthrough.controls.pins import Pin
from followthrough.core import geometry
from followthrough.core.body_map import Part
from followthrough.humanoid import standard
from followthrough.humanoid.retarget.to_body import calibrate, read_joints
from followthrough.models.backends.runtime import cached_model
from followthrough.request import Controls, Request
from followthrough.tasks import Predict

POSE = sample.walk(1)


def jump(share, fps=24, height=1.2, seconds=0.9, turns=0.0, stand=0.5, floor=0.0):
    """A stand, and that share of a jump in which the body turns over backwards so many times."""
    shares = np.maximum(np.arange(-round(stand * fps), max(round(share * seconds * fps), 2) + 1), 0) / (seconds * fps)
    clip = sample.walk(1, fps).held(len(shares) - 1).posed({0: geometry.about_axis(0, -2 * np.pi * turns * shares)})
    return clip.shifted(0, np.outer(floor + 4 * height * shares * (1 - shares), geometry.Y))


def predicted(model, past, seconds=2, **controls):
    task = Predict(len(past) - 1, len(past) - 1 + round(seconds * past.fps))
    return pipeline.run(model, Request(task, past, Controls(**{"variants": 2, **controls}))).variants


def lowest(clip):
    return clip.positions[..., 1].min(1)


def lifted(heights):
    return standard.standing() + np.outer(np.add(heights, 0.87), geometry.Y)[:, None]


@settings(max_examples=20)
@given(
    st.floats(0.15, 0.85),
    st.sampled_from([12, 24, 30, 60]),
    st.sampled_from([(0.6, 0.7), (1.2, 0.9), (1.6, 0.6)]),
    st.sampled_from([0, 1, -1]),
    st.sampled_from([0.1, 1.5]),
    st.sampled_from([0, 3, -2]),
)
def test_every_variant_of_a_jump_or_flip_lands(model, share, fps, arc, turns, stand, floor):
    past = jump(share, fps, *arc, turns, stand, floor)
    for made in predicted(model, past):
        heights = (lowest(made)[len(past) :] - floor) / HEIGHT
        assert heights[round(1.25 * fps) :].min() < 0.05 and heights.min() > -0.05
        head, hips = at(made, "Head", "Hips")[-1, :, 1]
        assert head > hips - 0.25


def test_a_flip_follows_its_own_parabola_to_its_feet_without_a_pop(model):
    past = jump(0.5, turns=1, seconds=1.2)
    (made,) = predicted(model, past, variants=1)
    centres = centre_of_mass(read_joints(made, calibrate(past)))[len(past) - 3 : len(past) + 8, 1]
    assert np.allclose(np.diff(centres, 2) * 24**2, -8 * 1.2 / 1.2**2, atol=3)
    assert acceleration(made)[len(past) - 2 :].max() < 0.1
    assert at(made, "Head")[-1, 0, 1] > 1.1
    assert lowest(predicted(model, past, variants=1, skip=("falling",))[0])[-18:].min() > 0.05 * HEIGHT


def test_a_past_that_is_all_in_the_air_falls_to_the_zero_plane(model):
    past = jump(0.7).take(slice(-11, None))
    assert all(abs(lowest(made)[-18:].min()) < 0.05 * HEIGHT for made in predicted(model, past))


def test_a_takeoff_within_one_frame_still_lands(model):
    past = POSE.held(10).then(POSE.moved(np.eye(3), 0.5 * geometry.Y))
    assert all(abs(lowest(made)[-18:].min()) < 0.05 * HEIGHT for made in predicted(model, past))


@pytest.mark.parametrize("name", ["wavelet", "haar"])
def test_a_short_prediction_ends_in_the_air(name):
    past, whole = jump(0.3), jump(0.3 + 3 / 21.6)
    (made,) = predicted(cached_model(name, None), past, 3 / 24, variants=1)
    assert np.abs(at(made, "Hips") - at(whole, "Hips"))[..., 1].max() < 0.05


def test_later_variants_are_the_same_in_any_batch(model):
    past = jump(0.4, turns=1)
    (later,) = predicted(model, past, variants=1, first_variant=1)
    assert np.allclose(later.positions, predicted(model, past)[1].positions, atol=2e-3)


@pytest.mark.parametrize(
    "heights",
    [
        np.full(30, 2.0),
        1 + 0.1 * np.sin(np.arange(30) / 4),
        np.minimum(np.arange(36) * 0.1, 0.6),
        np.arange(36) * 0.05,
        np.arange(36) * -0.02 + 3,
    ],
    ids=["stands high", "swims", "hangs after a jump", "flies up", "sinks slowly"],
)
def test_a_body_whose_past_needs_no_support_is_not_in_flight(heights):
    assert find_flight(lifted(heights), 24, 0) is None


def test_a_keyed_jump_keeps_its_own_gravity():
    seconds = np.maximum(np.arange(-6, 10), 0) / 24
    flight = find_flight(lifted(8 * seconds - 15 * seconds**2), 24, 0)
    assert flight.gravity == pytest.approx(30)


@pytest.mark.parametrize("floor", [0, 2])
def test_a_walk_is_left_alone(model, floor):
    walk = sample.walk(40).moved(np.eye(3), floor * geometry.Y)
    on, off = (predicted(model, walk, skip=skip)[1] for skip in ((), ("falling",)))
    assert (on.positions == off.positions).all()


def test_a_pinned_hand_may_carry_the_body(model):
    past = jump(0.5, height=0.5, seconds=0.64)
    pins = (Pin(Part.LEFT_ARM, len(past), len(past) + 5),)
    on, off = (predicted(model, past, 0.25, variants=1, pins=pins, skip=skip)[0] for skip in ((), ("falling",)))
    assert (on.positions == off.positions).all()
