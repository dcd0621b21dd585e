"""The floor on the rig, whatever the model answers."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clips import at
from followthrough import pipeline, sample
from followthrough.core import geometry
from followthrough.core.body_map import ARMS, LEGS
from followthrough.core.clip import Clip
from followthrough.models.sampling.window import Sampled
from followthrough.request import Controls, Request
from followthrough.tasks import InBetween, Predict, Switch, Vary

JOINTS = ["Head"] + [side + bone for side in ("Left", "Right") for bone in ("UpperArm", "LowerArm", "Hand", "LowerLeg")]
FEET, FRAMES = ("LeftFoot", "RightFoot"), 49


def long_bodied(factor, bones=("Spine",)):
    """A stand on the zero plane. From these bones on, the body is so many times as long, as on a cartoon."""
    clip = sample.walk(1).held(FRAMES - 1)
    rotations, offsets = clip.local()
    for bone in bones:
        offsets[:, clip.skeleton.family(clip.skeleton.bones.index(bone))] *= factor
    return Clip.from_local(clip.skeleton, rotations, offsets, clip.fps)


def bowing(clip, model, turn, drop, **controls):
    """The variant for a model whose body tips forwards and drops in the middle of the gap."""

    def tipped(model, given, noise, steps, progress):
        share = np.sin(np.linspace(0, np.pi, len(given.joints))) ** 2
        roots = given.joints[:, :1]
        joints = geometry.rotate(geometry.about_axis(0, turn * share)[:, None], given.joints - roots) + roots
        joints[..., 1] = np.maximum(joints[..., 1] - drop * share[:, None], 0.02)
        return Sampled(np.where(given.known, given.joints, joints)[None])

    controls = Controls(variants=1, **controls)
    request = Request(InBetween(0, FRAMES - 1), clip, replace(controls, skip=("holds", "near_curves", *controls.skip)))
    return pipeline.run(model, request, completion=tipped).variants[0]


@settings(max_examples=15)
@given(st.floats(1, 2.5), st.floats(1.2, 2) | st.floats(-2, -1.2), st.floats(0.5, 0.9))
def test_no_joint_of_any_build_goes_through_the_floor(model, trunk, turn, drop):
    assert at(bowing(long_bodied(trunk), model, turn, drop), *JOINTS)[..., 1].min() > -0.03


def test_a_long_trunk_is_lifted_where_the_standard_body_is_clear(model):
    clip = long_bodied(2.5)
    raw, lifted = (bowing(clip, model, 2.0, 0.5, skip=skip) for skip in (("floor",), ()))
    assert at(raw, "Head")[..., 1].min() < -0.1 and at(lifted, "Head")[..., 1].min() > 0.1
    np.testing.assert_allclose(lifted.positions[[0, 1, -2, -1]], raw.positions[[0, 1, -2, -1]], atol=0.005)


def test_low_hands_come_up_without_lifting_the_body(model):
    clip = long_bodied(2.2, ("LeftLowerArm", "RightLowerArm"))
    raw, lifted = (bowing(clip, model, 0.0, 0.38, skip=skip) for skip in (("floor",), ()))
    assert at(raw, "LeftHand")[..., 1].min() < 0 < at(lifted, "LeftHand")[..., 1].min()
    np.testing.assert_allclose(at(lifted, "Hips"), at(raw, "Hips"), atol=0.06)


@pytest.mark.parametrize("locks", [LEGS, ARMS])
def test_a_lock_is_not_moved_for_the_floor(model, locks):
    clip = long_bodied(2.5)
    made = bowing(clip, model, 2.0, 0.5, locks=tuple(locks))
    ends = [clip.skeleton.body.limbs[limb].end for limb in locks]
    np.testing.assert_allclose(made.positions[:, ends], clip.positions[:, ends], atol=1e-6)


@pytest.mark.parametrize("floor", [0, 2])
def test_a_prediction_that_floats_up_from_a_stand_is_kept_where_it_stood(model, floor):
    def floating(model, given, noise, steps, progress):
        rise = 0.2 * geometry.ramp(np.arange(len(given.joints)), given.first, given.first + 6)
        return Sampled((given.joints + rise[:, None, None] * geometry.Y)[None])

    past = sample.walk(1).held(12).shifted(0, np.tile(floor * geometry.Y, (13, 1)))
    raw, kept = (
        pipeline.run(model, Request(Predict(12, 60), past, Controls(1, skip=skip)), completion=floating).variants[0]
        for skip in (("repeat_cycle", "falling"), ("repeat_cycle",))
    )
    rises = [at(clip, "Hips")[-12:, 0, 1].min() - at(past, "Hips")[0, 0, 1] for clip in (raw, kept)]
    assert rises[0] > 0.19 and abs(rises[1]) < 0.03


def bounding(frames):
    """A walk that leaves the floor by 0.3 m at each step, and begins and ends in the air."""
    rise = 0.3 * np.maximum(np.cos(np.arange(frames) * 4 * np.pi / (frames - 1)), 0)
    return sample.walk(frames).shifted(0, rise[:, None] * geometry.Y)


def test_a_varied_motion_that_begins_and_ends_in_the_air_still_touches_the_floor(model):
    clip = bounding(28)
    for made in pipeline.run(model, Request(Vary(0, 27), clip, Controls(3))).variants:
        assert abs(at(made, *FEET)[..., 1].min() - at(clip, *FEET)[..., 1].min()) < 0.03


def lying_down():
    """A stand that tips over and lies with its joints a little under the floor, as a thin body's may."""
    stand, share = long_bodied(1).take(slice(36)), geometry.ramp(np.arange(36), 8, 18)
    fallen = stand.posed({0: geometry.about_axis(0, -np.pi / 2 * share) @ stand.rotations[:, 0]})
    return fallen.shifted(0, -(fallen.positions[..., 1].min(1) + 0.03)[:, None] * share[:, None] * geometry.Y)


@pytest.mark.parametrize("floor", [0, 0.5, -2])
@pytest.mark.parametrize("action", [bounding(28), lying_down(), lying_down().take(slice(20, None))])
def test_a_switch_keeps_an_action_at_its_height_over_the_floor(action, floor):
    past = sample.walk(30).shifted(0, np.tile(floor * geometry.Y, (30, 1)))
    rise = (Switch(29, 41, action).plan(past).clip.positions[42:] - action.positions)[..., 1]
    # On another floor, only an action that stands says exactly where its own is.
    np.testing.assert_allclose(rise, floor, atol=0.2 if floor and len(action) == 16 else 0.02)
