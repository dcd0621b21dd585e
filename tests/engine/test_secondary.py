import numpy as np
import pytest

from followthrough import pipeline, sample
from followthrough.core import geometry
from followthrough.core.clip import Clip
from followthrough.request import Controls, Request
from followthrough.tasks import Predict

WALK = sample.walk(160)
BONES = WALK.skeleton.bones
TOE, FOOT = BONES.index("LeftToes"), BONES.index("LeftFoot")


def with_turn(angles):
    """A toe that turns sideways stands in for a tail."""
    rotations, offsets = WALK.local()
    rotations[:, TOE] = rotations[0, TOE] @ geometry.about_axis(1, angles)
    return Clip.from_local(WALK.skeleton, rotations, offsets, WALK.fps)


def predicted(model, clip, last=99, **controls):
    request = Request(Predict(99, 147), clip.take(slice(last + 1)), Controls(**{"variants": 1} | controls))
    return pipeline.run(model, request).variants


def turns(clip, truth):
    return geometry.angle_between(clip.local()[0][100:148, TOE], truth.local()[0][100:148, TOE])


def test_a_bone_goes_on_in_step_with_the_body(model):
    truth = with_turn(0.5 * np.sin(2 * np.pi * np.arange(160) / 27))
    options = {"locks": (0,), "locked_until": 147}  # The locked leg leaves the toe's bend out.
    held = truth.posed({TOE: truth.rotations[:, FOOT] @ truth.local()[0][np.minimum(np.arange(160), 99), TOE]})
    (made,) = predicted(model, held, 147, **options)
    assert turns(made, truth).mean() < 0.25 * turns(held, truth).mean()


@pytest.mark.parametrize("closing", [60, 92])
def test_a_fist_stays_a_fist(model, closing):
    truth = with_turn(geometry.smoothstep((np.arange(160) - closing) / 7))
    (made,) = predicted(model, truth, 147, locks=(0,), locked_until=147)
    assert turns(made, truth).max() < 1e-5


def test_a_bone_with_motion_of_its_own_in_the_range_keeps_it(model):
    truth = with_turn(np.sin(np.arange(160) ** 2 / 900))
    assert turns(predicted(model, truth, 147)[0], truth).max() < 1e-5


def test_stiff_toes_bend_at_push_off_and_stay_above_the_floor(model):
    def lowest_tip(clip):
        forward = clip.rotations[104:, TOE] @ WALK.skeleton.rest_rotations[TOE].T @ geometry.Z
        return (clip.positions[104:, TOE] + 0.06 * forward)[:, 1].min() - clip.positions[104:, TOE, 1].min()

    stiff = WALK.posed(
        {TOE: WALK.rotations[:, FOOT] @ WALK.skeleton.rest_rotations[FOOT].T @ WALK.skeleton.rest_rotations[TOE]}
    )
    assert lowest_tip(predicted(model, stiff, skip=("secondary_bones",))[0]) < -0.015
    assert all(lowest_tip(made) > -0.006 for made in predicted(model, stiff, variants=3))


def test_a_toe_that_always_seemed_to_point_down_is_not_raised(model):
    truth = WALK.posed({TOE: WALK.rotations[:, TOE] @ geometry.about_axis(0, np.array(0.6))})
    assert turns(predicted(model, truth)[0], truth).mean() < 0.12
