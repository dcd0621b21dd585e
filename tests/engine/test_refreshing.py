"""What a refresh needs of the engine: the same variant as in the press, no stale work, and no jumps along a drag."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from followthrough import pipeline, sample
from followthrough.constraints.limbs import effectors
from followthrough.constraints.limbs.pins import Pin
from followthrough.constraints.root.waypoints import Waypoint
from followthrough.core import geometry
from followthrough.core.body_map import Part
from followthrough.evaluation.directed.ground import Profile
from followthrough.humanoid.retarget import excerpt, ik
from followthrough.humanoid.retarget.cache import Cache
from followthrough.humanoid.retarget.to_body import calibrate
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


def test_the_motion_does_not_jump_where_a_dragged_pin_begins_to_lead_the_root(model, monkeypatch):
    request, needs, route_near = Request(Predict(29, 77), WALK, Controls(1, first_variant=1)), [], effectors.route_near
    start = pipeline.run(model, with_controls(request, first_variant=0)).variants[0].positions[65, HAND]

    def watched(*given):
        needs.append(found[1] if (found := route_near(*given)) else 0)
        return found

    def led_from(metres):
        monkeypatch.setattr(effectors, "_OVERSTRETCH", (metres, metres + 0.16))
        return pipeline.run(model, request).variants[0].positions

    # How far a pin must go before the model walks away from it depends on the weights, so the limit moves in its place.
    request = with_controls(request, pins=(Pin(Part.LEFT_ARM, 65, 69, start + 0.1 * geometry.X),))
    monkeypatch.setattr(effectors, "route_near", watched)
    monkeypatch.setattr(effectors, "_OVERSTRETCH", (-1, 1))
    pipeline.run(model, request)
    overstretch = 2 * needs[0] - 1
    for edge in (overstretch, overstretch - 0.16):
        assert np.abs(led_from(edge + 1e-4) - led_from(edge - 1e-4)).max() < 0.005
    assert needs[1] == 0 < needs[2] < needs[3] < needs[4] == 1


def test_rounding_does_not_decide_how_a_straight_knee_bends():
    clip, calibration, leg = WALK.take(slice(1)), calibrate(WALK), WALK.skeleton.body.limbs[0]
    hip, knee, ankle = (clip.positions[:, bone] for bone in (leg.upper, leg.lower, leg.end))
    hinge = geometry.frame(knee - hip, (clip.rotations[:, leg.upper] @ calibration.alignments[leg.upper])[..., 0])[
        ..., 0
    ]
    straight = geometry.swing(ankle - knee, knee - hip) @ clip.rotations[:, leg.lower]
    knees = []
    for angle in (-1e-12, 1e-12):
        bent = clip.posed({leg.lower: geometry.from_vector(angle * hinge) @ straight})
        target = bent.positions[:, leg.end] + 0.005 * geometry.unit(hip - knee)
        knees.append(bent.posed(ik.two_bone(bent, calibration, 0, target)).positions[0, leg.lower])
    assert geometry.length(knees[0] - knees[1]) < 1e-6
