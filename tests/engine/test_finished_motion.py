"""Vary and Loop keep the action that the animator has made."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clips import at
from followthrough import pipeline, sample
from followthrough.controls.pins import Pin
from followthrough.core import geometry
from followthrough.core.body_map import LEGS, Part
from followthrough.core.geometry import GROUND, length
from followthrough.request import Controls, Request
from followthrough.tasks import Loop, Vary

LAST = 30


def strike(peak):
    """A stand, from which the right arm swings up and back down about this frame."""
    stand = sample.walk(1).held(LAST)
    swing = geometry.about_axis(0, -1.9 * np.exp(-(((np.arange(LAST + 1) - peak) / 3) ** 2)))
    arm = stand.skeleton.body.limbs[Part.RIGHT_ARM].upper
    return stand.posed({arm: swing @ stand.rotations[:, arm]})


def reach(clip, peak):
    return length(np.diff(at(clip, "RightHand")[[0, peak], 0], axis=0))[0]


@settings(max_examples=6)
@given(st.integers(10, 20), st.sampled_from([(), tuple(LEGS)]), st.floats(0.3, 0.8))
def test_every_variant_of_a_strike_still_strikes(model, peak, locks, strength):
    clip = strike(peak)
    first, *others = pipeline.run(model, Request(Vary(0, LAST, strength), clip, Controls(3, locks=locks))).variants
    assert reach(first, peak) == pytest.approx(reach(clip, peak), rel=0.15)
    assert min(max(reach(other, peak + by) for by in range(-4, 5)) for other in others) > 0.6 * reach(clip, peak)


def test_the_first_variant_is_a_small_change_that_no_seed_alters(model):
    clip = strike(15)
    (first, second), (again, other) = (
        pipeline.run(model, Request(Vary(0, LAST), clip, Controls(2, seed=seed))).variants for seed in (1, 2)
    )
    change, bolder = (length(made.positions - clip.positions).mean() for made in (first, second))
    assert 0.005 < change < bolder and length(second.positions - other.positions).mean() > 0.01
    np.testing.assert_allclose(first.positions, again.positions, atol=1e-4)


def test_a_pinned_hand_stays_while_the_other_strikes(model):
    clip, pins = strike(15), (Pin(Part.LEFT_ARM, 0, LAST),)
    (made,) = pipeline.run(model, Request(Vary(0, LAST), clip, Controls(1, pins=pins))).variants
    assert length(at(made, "LeftHand") - at(clip, "LeftHand")).max() < 0.002
    assert reach(made, 15) == pytest.approx(reach(clip, 15), rel=0.15)


def test_a_long_walk_is_varied_along_its_own_way(model):
    there = sample.walk(200).between(np.concatenate([np.arange(60), 60 + np.zeros(80), np.arange(60, 120)]))
    for made in pipeline.run(model, Request(Vary(0, len(there) - 1), there, Controls(2))).variants:
        assert length((at(made, "Hips") - at(there, "Hips")) * GROUND).max() < 0.35


def test_a_range_that_loops_already_keeps_its_motion(model):
    clip = strike(20)
    (made,) = pipeline.run(model, Request(Loop(0, LAST), clip, Controls(1))).variants
    assert length(made.positions - clip.positions).max() < 0.02
