"""Parts between equal keys."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clips import HEIGHT, acceleration, at, in_place, with_other_axes
from followthrough import pipeline, sample
from followthrough.controls.pins import Pin
from followthrough.core import geometry
from followthrough.core.body_map import Part
from followthrough.core.geometry import length
from followthrough.humanoid.retarget.to_body import calibrate
from followthrough.ik.limbs import reaching
from followthrough.models.sampling.window import Sampled
from followthrough.request import Controls, Request
from followthrough.tasks import InBetween, Loop, Switch, Vary

WALK = sample.walk(82)
BODY = WALK.skeleton.body
STILL = 1e-4


def blocked(model, poses, keys, **controls):
    """The variants through `poses`, one at each of `keys`."""
    clip = poses.take(np.searchsorted(keys, np.arange(keys[-1] + 1), "right") - 1)
    request = Request(InBetween(0, keys[-1], tuple(keys)), clip, Controls(**{"variants": 1, **controls}))
    return pipeline.run(model, request).variants


def wander(points):
    return length(points - points[0]).max()


@settings(max_examples=12)
@given(st.sampled_from([8, 24, 30, 60]), st.integers(0, 26), st.floats(0.01, 100), st.integers(0, 99))
def test_the_body_holds_between_equal_poses_on_any_rig(model, fps, frame, scale, seed):
    poses = with_other_axes(WALK.take(np.array([frame, frame + 9, frame + 9, frame + 20])), seed)
    poses = type(poses)(poses.skeleton, poses.rotations, poses.positions * scale, fps)
    keys = [0, fps // 2, fps // 2 + fps, 2 * fps]
    (made,) = blocked(model, poses, keys)
    assert wander(made.positions[keys[1] : keys[2] + 1]) < STILL * scale
    assert np.abs(made.positions[keys] - poses.positions).max() < 1e-6 * scale


def test_neighbouring_gaps_come_to_rest_into_a_hold(model):
    (made,) = blocked(model, WALK.take(np.array([0, 14, 14, 28])), [0, 16, 40, 56])
    speeds = length(np.diff(made.positions, axis=0)).mean(1)
    assert speeds[[15, 40]].max() < 0.2 * speeds.max()
    assert acceleration(made).max() < 0.03


def test_only_variant_zero_holds(model):
    poses = WALK.take(np.array([5, 5]))
    first, second = blocked(model, poses, [0, 24], variants=2)
    (later,) = blocked(model, poses, [0, 24], first_variant=1)
    assert wander(first.positions) < STILL < 0.01 < wander(second.positions)
    assert np.allclose(later.positions, second.positions, atol=1e-3)
    assert wander(blocked(model, poses, [0, 24], skip=("holds",))[0].positions) > 10 * STILL


def test_an_arm_holds_against_the_chest_while_the_rest_moves(model):
    poses, arm = WALK.take(np.array([0, 40])), BODY.bones_of(Part.LEFT_ARM)
    rotations, offsets = poses.local()
    rotations[1, arm] = rotations[0, arm]
    (made,) = blocked(model, poses.from_local(poses.skeleton, rotations, offsets, 24), [0, 40])
    turns = geometry.angle_between(made.local()[0], rotations[0])
    assert turns[:, arm].max() < 1e-4 and turns[:, BODY.limbs[3].upper].max() > 0.1


def test_feet_stay_in_place_while_the_hips_shift(model):
    stand = WALK.take(np.array([1, 1]))
    poses = stand.shifted(BODY.hips, np.array([[0, 0, 0], [0.08, -0.2, -0.05]]))
    rig, feet = calibrate(WALK), calibrate(WALK).aligned(stand)
    poses = rig.unaligned(
        reaching(rig.aligned(poses), [0, 1], feet.positions[:, BODY.ends[:2]], turns=feet.rotations[:, BODY.ends[:2]])
    )
    (made,) = blocked(model, poses, [0, 36], skip=("plant_feet",))
    assert wander(at(made, "LeftToes", "RightToes", "LeftFoot", "RightFoot")) < 0.002
    assert wander(at(made, "Hips")) > 0.2 and acceleration(made).max() < 0.02


def test_legs_step_between_equal_poses_that_lie_apart(model):
    (made,) = blocked(model, WALK.take(np.array([0, 54])), [0, 54])
    stride = at(made, "LeftFoot")[:, 0, 2] - at(made, "RightFoot")[:, 0, 2]
    assert np.count_nonzero(np.diff(stride > 0)) >= 2


@pytest.mark.parametrize("task", [InBetween(27, 54), Vary(27, 54)])
def test_a_gap_of_one_whole_cycle_goes_on_moving(model, task):
    on, off = (
        pipeline.run(model, Request(task, in_place(WALK), Controls(1, skip=skip))).variants[0]
        for skip in ((), ("holds",))
    )
    assert wander(on.positions[27:55]) > 0.2 * HEIGHT and np.allclose(on.positions, off.positions, atol=1e-6)


def test_a_pause_in_the_middle_of_a_walk_holds(model):
    paused = WALK.take(slice(28)).held(24).then(WALK.take(slice(28, 60)))
    (made,) = pipeline.run(model, Request(InBetween(27, 51), paused, Controls(1))).variants
    assert wander(made.positions[27:52]) < 1e-6


@pytest.mark.parametrize("task", [Loop(0, 30), Switch(10, 30, WALK.take(slice(1))), Vary(0, 30)])
def test_other_tasks_have_no_holds(model, task):
    still = WALK.take(slice(1)).held(30)
    on, off = (pipeline.run(model, Request(task, still, Controls(1, skip=skip))) for skip in ((), ("holds",)))
    assert (on.variants[0].positions == off.variants[0].positions).all()


def test_a_pin_moves_its_limb_through_a_hold_unless_it_only_keeps_it_in_place(model):
    poses = WALK.take(np.array([5, 5]))
    target = at(poses, "LeftHand")[0, 0] + [0, 0.3, 0.55]
    (led,) = blocked(model, poses, [0, 60], pins=(Pin(Part.LEFT_ARM, 28, 32, target),))
    assert length(at(led, "LeftHand")[30, 0] - target) < 0.003
    (standing,) = blocked(model, poses, [0, 60], pins=(Pin(Part.LEFT_LEG, 0, 60),))
    assert wander(standing.positions) < STILL


def test_a_path_leads_away_from_equal_poses_and_back(model):
    poses, angles = WALK.take(np.array([0, 0])), np.linspace(0, 2 * np.pi, 24)
    (made,) = blocked(model, poses, [0, 120], path=np.stack([1 - np.cos(angles), 0 * angles, np.sin(angles)], 1))
    assert wander(at(made, "Hips")) > 1.5


def test_an_arm_holds_over_locked_legs_which_keep_their_motion(model):
    rotations, offsets = WALK.local()
    arm = BODY.bones_of(Part.RIGHT_ARM)
    rotations[:, arm] = rotations[0, arm]
    clip = WALK.from_local(WALK.skeleton, rotations, offsets, 24)
    (made,) = pipeline.run(model, Request(InBetween(20, 60), clip, Controls(1, locks=(0, 1)))).variants
    assert geometry.angle_between(made.local()[0][:, arm], rotations[0, arm]).max() < 1e-4
    assert np.abs(at(made, "LeftFoot", "Hips") - at(clip, "LeftFoot", "Hips")).max() < 1e-6


def test_feet_that_hold_are_not_tied_to_a_body_that_the_model_turns_over(model):
    def somersault(model, given, noise, steps, progress):
        roots, angles = given.joints[:, :1], np.linspace(0, 2 * np.pi, len(given.joints))
        return Sampled((geometry.rotate(geometry.about_axis(0, angles)[:, None], given.joints - roots) + roots)[None])

    stand = WALK.take(slice(1)).held(24)
    bowed = stand.posed({BODY.hips: geometry.about_axis(0, np.linspace(0, 0.1, 25)) @ stand.rotations[:, BODY.hips]})
    for leg in BODY.limbs[:2]:
        bowed.positions[:, bowed.skeleton.family(leg.upper)] = stand.positions[:, bowed.skeleton.family(leg.upper)]
        bowed.rotations[:, bowed.skeleton.family(leg.upper)] = stand.rotations[:, bowed.skeleton.family(leg.upper)]
    (made,) = pipeline.run(model, Request(InBetween(0, 24), bowed, Controls(1)), completion=somersault).variants
    assert length(made.positions - bowed.positions).max() < 0.05
