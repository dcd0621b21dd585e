"""What a refresh needs of the engine: the same variant as in the press, no stale work, and no jumps along a drag."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from followthrough import pipeline, sample
from followthrough.controls.pins import Pin, Waypoint
from followthrough.core import geometry
from followthrough.core.body_map import Part
from followthrough.evaluation.directed.ground import Profile
from followthrough.humanoid.joint_limits import hinges_of, limb_lines
from followthrough.humanoid.retarget import excerpt
from followthrough.humanoid.retarget.cache import Cache
from followthrough.humanoid.retarget.to_body import calibrate
from followthrough.ik.limbs import reaching
from followthrough.request import Controls, Request
from followthrough.tasks import InBetween, Predict, Vary

WALK = sample.walk(60)
_, ELBOW, HAND = WALK.skeleton.body.limbs[Part.LEFT_ARM].bones
FIRST = Request(Predict(29, 53), WALK, Controls(1, first_variant=1))


def with_controls(request, **changes):
    return replace(request, controls=replace(request.controls, **changes))


def with_turned_hand(request):
    rotations = request.clip.rotations.copy()
    rotations[29, HAND] = geometry.about_axis(0, np.array(0.01)) @ rotations[29, HAND]
    return replace(request, clip=replace(request.clip, rotations=rotations))


EDITS = {
    "nothing": lambda request: request,
    "a key": with_turned_hand,
    "the frame rate": lambda request: replace(request, clip=replace(request.clip, fps=30)),
    "the range": lambda request: replace(request, task=replace(request.task, end=55)),
    "in-between": lambda request: replace(request, task=InBetween(29, 53)),
    "vary": lambda request: replace(request, task=Vary(29, 53, 0.5)),
    "a lock": lambda request: with_controls(request, locks=(Part.RIGHT_ARM,)),
    "a pin": lambda request: with_controls(request, pins=(Pin(Part.LEFT_ARM, 48, 49, WALK.positions[48, ELBOW]),)),
    "a waypoint": lambda request: with_controls(request, waypoints=(Waypoint(50, 50, WALK.positions[48, 0]),)),
    "a ground": lambda request: with_controls(
        request, ground=Profile.stairs(WALK.positions[40, 0, 2], [2], 1).ground()
    ),
    "a step": lambda request: with_controls(request, skip=("joint_limits",)),
    "the seed": lambda request: with_controls(request, seed=3),
}


@settings(max_examples=8)
@given(st.permutations(list(EDITS)))
def test_a_cache_never_changes_a_result(model, names):
    cache, requests = Cache(), [FIRST]
    for name in names[:3]:
        requests.append(EDITS[name](requests[-1]))
    for request in (*requests, requests[-2]):
        cached, fresh = pipeline.run(model, request, cache=cache), pipeline.run(model, request)
        assert cached.notes == fresh.notes
        assert np.allclose(cached.variants[0].rotations, fresh.variants[0].rotations, rtol=0, atol=1e-9)
        assert np.allclose(cached.variants[0].positions, fresh.variants[0].positions, rtol=0, atol=1e-9)


def test_an_equal_clip_is_not_read_again_but_an_edited_one_is(model, monkeypatch):
    cache, reads, read_joints = Cache(), [], excerpt.read_joints
    pipeline.run(model, FIRST, cache=cache)
    monkeypatch.setattr(excerpt, "read_joints", lambda *given: reads.append(given) or read_joints(*given))
    pipeline.run(model, EDITS["a pin"](replace(FIRST, clip=sample.walk(60))), cache=cache)
    assert not reads
    pipeline.run(model, with_turned_hand(FIRST), cache=cache)
    assert reads


@pytest.mark.parametrize(("end", "edit"), [(53, "nothing"), (85, "nothing"), (53, "a pin"), (53, "a waypoint")])
def test_a_variant_alone_is_the_one_that_was_made_with_others(model, end, edit):
    request = EDITS[edit](Request(Predict(29, end), WALK, Controls(3)))
    (alone,) = pipeline.run(model, with_controls(request, variants=1, first_variant=2)).variants
    assert np.abs(alone.positions - pipeline.run(model, request).variants[2].positions).max() < 1e-3


@pytest.mark.parametrize("past", [WALK, WALK.take(slice(1)).held(29)], ids=["walk", "stand"])
def test_the_motion_makes_no_leap_as_a_pin_is_dragged_out_of_reach(model, past):
    start = pipeline.run(model, Request(Predict(29, 77), past, Controls(1))).variants[0].positions[65, HAND]
    pins = (Pin(Part.LEFT_ARM, 65, 69, start + np.array([side, 0.2, 0.1])) for side in np.arange(0.1, 0.9, 0.05))
    made = [pipeline.run(model, Request(Predict(29, 77), past, Controls(1, pins=(pin,)))).variants[0] for pin in pins]
    hips = np.array([one.positions[:, 0] for one in made])
    assert np.ptp(hips[:, 67, 0]) > 0.3 and geometry.length(np.diff(hips, axis=0)).mean(1).max() < 0.15


def test_rounding_does_not_decide_how_a_straight_knee_bends():
    clip, leg = calibrate(WALK).aligned(WALK.take(slice(1))), WALK.skeleton.body.limbs[0]
    _, upper, lower = limb_lines(clip)
    straight, knees = geometry.swing(lower[:, 0], upper[:, 0]) @ clip.rotations[:, leg.lower], []
    for angle in (-1e-12, 1e-12):
        bent = clip.posed({leg.lower: geometry.from_vector(angle * hinges_of(clip, upper)[:, 0]) @ straight})
        target = bent.positions[:, [leg.end]] - 0.005 * geometry.unit(upper[:, :1])
        knees.append(reaching(bent, [0], target).positions[0, leg.lower])
    assert geometry.length(knees[0] - knees[1]) < 1e-6
