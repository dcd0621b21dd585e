"""Answers that a model gives when it is unsure, solved on a rig."""

import numpy as np
import pytest

from followthrough import pipeline, sample
from followthrough.core import geometry
from followthrough.humanoid.standard import TIPS, J
from followthrough.models.sampling.window import Window
from followthrough.request import Controls, Request
from followthrough.tasks import InBetween, Predict, Vary
from round_trip import answered, answered_with_truth

WALK = sample.walk(72)


def solved(clip, change):
    def changed(given):
        body = given.joints.copy()
        change(body)
        return body

    return answered(Vary(35, 70, 1.0), clip, changed).variants[0]


def degrees(first, second):
    return np.degrees(geometry.length(geometry.to_vector(first @ geometry.inverse(second))))


@pytest.mark.parametrize(
    ("marker", "joints"), [(TIPS[0], [J.L_ANKLE]), (TIPS[3], [J.R_WRIST]), (J.PELVIS, [J.L_HIP, J.R_HIP])]
)
def test_a_marker_that_shrinks_through_its_joint_does_not_turn_the_bone_over(marker, joints):
    def shrink(body):
        share = 1.3 * np.exp(-(((np.arange(len(body)) - len(body) + 18) / 5) ** 2))
        body[:, marker] += (body[:, joints].mean(1) - body[:, marker]) * share[:, None]

    assert degrees(solved(WALK, shrink).rotations, WALK.rotations).max() < 30


def test_no_bone_turns_over_in_one_frame():
    def turn_head(body):
        body[-20:-10, J.FACE] += 2 * (body[-20:-10, J.NECK] - body[-20:-10, J.FACE])

    made = solved(WALK, turn_head)
    assert 30 < degrees(made.rotations[1:], made.rotations[:-1]).max() < 40


def test_a_hand_that_passes_through_its_shoulder_does_not_snap_the_elbow_straight():
    def fold(body):
        share = np.exp(-(((np.arange(len(body)) - len(body) + 18) / 9) ** 2))[:, None]
        upper, lower = body[:, J.L_ELBOW] - body[:, J.L_SHOULDER], body[:, J.L_WRIST] - body[:, J.L_ELBOW]
        folded = geometry.rotate(geometry.from_vector(geometry.unit(np.cross(upper, lower)) * 3.1 * share), lower)
        body[:, [J.L_WRIST, J.L_HAND]] += (folded - lower)[:, None]

    shoulder, elbow, wrist = solved(WALK, fold).positions[:, WALK.skeleton.body_map.limbs[2].bones].swapaxes(0, 1)
    bends = np.degrees(np.arccos(geometry.dot(geometry.unit(elbow - shoulder), geometry.unit(wrist - elbow))))
    assert 150 < bends[52:57].min() <= bends.max() < 160


def test_an_elbow_that_was_keyed_backwards_does_not_twist_at_the_seam():
    arm = WALK.skeleton.body_map.limbs[2]
    rotations, offsets = WALK.local()
    rotations[40:, arm.lower] = geometry.inverse(rotations[40:, arm.lower] @ rotations[40:, arm.lower])
    rotations[44:, arm.lower] = rotations[44, arm.lower]
    clip = WALK.from_local(WALK.skeleton, rotations, offsets, WALK.fps)
    skip = ("plant_feet", "secondary_bones")
    (made,) = answered_with_truth(Predict(60, 68), clip.take(slice(69)), clip.take(slice(69)), skip=skip).variants
    assert degrees(made.rotations[60:69], clip.rotations[60:69]).max() < 5


def test_a_knee_that_snaps_straight_at_the_seam_does_not_bend_backwards():
    leg = WALK.skeleton.body_map.limbs[0]
    rotations, offsets = WALK.take(np.zeros(12, int)).local()
    bends = np.radians([90] * 9 + [60, 30, 0])
    rotations[:, leg.lower] = geometry.about_axis(0, bends)
    clip = WALK.from_local(WALK.skeleton, rotations, offsets, 24)
    (made,) = answered(Predict(11, 23), clip, lambda given: given.joints).variants
    assert geometry.to_vector(made.local()[0][:, leg.lower])[:, 0].min() > np.radians(-3)


def test_a_quick_turn_between_two_poses_is_spread_over_the_gap(model):
    pose = WALK.take(slice(1))
    turned = pose.moved(geometry.about_axis(1, np.radians(160)), np.zeros(3))
    (made,) = pipeline.run(model, Request(InBetween(0, 3), pose.held(2).then(turned), Controls(1))).variants
    assert degrees(made.rotations[1:, 0], made.rotations[:-1, 0]).max() < 110


def test_a_variant_that_turns_a_cartwheel_unasked_is_made_again(model, monkeypatch):
    sample_window = Window.sample

    def upside_down_at_first(window):
        made = sample_window(window)
        made.joints[np.array(window.noise.numbers) == 1, 30:40] *= [-1, -1, 1]
        return made

    request = Request(Predict(47, 95), WALK, Controls(3))
    plain = pipeline.run(model, request).variants
    monkeypatch.setattr(Window, "sample", upside_down_at_first)
    made = pipeline.run(model, request).variants
    assert [np.allclose(new.positions, old.positions) for new, old in zip(made, plain, strict=True)] == [
        True,
        False,
        True,
    ]
    assert made[1].positions[:, WALK.skeleton.body_map.head, 1].min() > 1.3
