from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from clips import HEIGHT, in_place, with_other_axes
from followthrough import sample
from followthrough.analysis.travel import treadmill_velocity
from followthrough.bvh import read_bvh
from followthrough.core import geometry
from followthrough.core.geometry import length
from followthrough.humanoid import standard
from followthrough.humanoid.finding.skeleton import humanoid
from followthrough.humanoid.joint_limits import bends_of, limb_lines
from followthrough.humanoid.retarget import to_body
from followthrough.humanoid.retarget.hinges import limit_hinges
from followthrough.ik.limbs import reaching, spans
from round_trip import with_true_future
from shared_data import shared


@given(st.integers(0, 2**31), st.floats(-3, 3), st.sampled_from([0.01, 1, 100]))
def test_the_body_does_not_depend_on_bone_axes_heading_or_scale(seed, heading, scale):
    walk, turn = sample.walk(12), geometry.about_axis(1, heading)
    other = with_other_axes(walk, seed).moved(turn, np.zeros(3))
    other = replace(other, positions=other.positions * scale)
    plain, changed = (to_body.read_joints(clip, to_body.calibrate(clip)) for clip in (walk, other))
    assert np.allclose(changed, geometry.rotate(turn, plain), atol=1e-6)


def test_segments_and_joints_are_inverses():
    walk = sample.walk(30)
    joints = to_body.read_joints(walk, to_body.calibrate(walk))
    assert np.allclose(standard.pose(standard.segments_of(joints), standard.hips_of(joints)), joints, atol=2e-3)


@pytest.mark.parametrize("fps", [12, 24, 29.97, 120])
def test_the_way_to_the_body_and_back_keeps_a_walk(fps):
    walk = with_other_axes(sample.walk(round(3 * fps), fps), 0)
    again = with_true_future(walk, round(fps))
    assert length(again.positions - walk.positions)[round(fps) :].mean() < 0.003 * HEIGHT


@pytest.mark.parametrize("pattern", ["accad/*_B03_*", "accad/*_C20_*", "accad/*_A08_*", "accad/*_D1_*", "rigs/xsens*"])
def test_the_way_to_the_body_and_back_keeps_real_motion(pattern):
    clip = humanoid(read_bvh(shared(pattern)).clip())
    start = round(clip.fps / 2)
    clip = clip.take(slice(start + round(2 * clip.fps)))
    again, height = with_true_future(clip, start), to_body.calibrate(clip).scale * standard.HEIGHT
    assert length(again.positions - clip.positions)[start:].mean() < 0.01 * height


def test_only_a_cycle_in_place_gets_a_treadmill():
    walk = sample.walk(48)
    calibration = to_body.calibrate(walk)
    assert not treadmill_velocity(to_body.read_joints(walk, calibration), 24).any()
    treadmill = treadmill_velocity(to_body.read_joints(in_place(walk), calibration), 24)
    assert np.allclose(treadmill * 24, [0, 0, 1.11], atol=0.12)


@given(st.integers(0, 3), st.tuples(*[st.floats(-1, 1)] * 3), st.floats(0.35, 0.97))
def test_a_limb_reaches_any_point_in_its_range(limb, direction, share):
    walk = sample.walk(6)
    walk = to_body.calibrate(walk).aligned(walk)
    base, straight = limb_lines(walk)[0][:, limb], spans(walk)[1][:, limb]
    target = base + geometry.unit(np.add(direction, [0, 0, 1e-3])) * (share * straight)[:, None]
    posed = reaching(walk, [limb], target[:, None])
    assert np.allclose(posed.positions[:, walk.skeleton.body.ends[limb]], target, atol=1e-6)
    assert bends_of(posed)[:, limb].min() > 0


@given(st.floats(0, 0.03))
def test_lifting_the_foot_of_an_overstretched_leg_bends_it_no_further_back(lift):
    walk = sample.walk(6)
    calibration, knee = to_body.calibrate(walk), walk.skeleton.body_map.limbs[0].lower
    rotations, offsets = walk.local()
    rotations[:, knee] = geometry.about_axis(0, np.radians(-1.5))
    stiff = walk.from_local(walk.skeleton, rotations, offsets, walk.fps)
    stiff = calibration.aligned(stiff)
    base, upper, lower = (line[:, :1] for line in limb_lines(stiff))
    lifted = calibration.unaligned(reaching(stiff, [0], base + upper + lower - lift * geometry.unit(upper + lower)))
    assert np.degrees(geometry.to_vector(lifted.local()[0][:, knee])[:, 0]).min() > -1.6


@given(st.integers(0, 2**31))
def test_no_answer_bends_a_limb_backwards_or_flips_it(seed):
    walk = sample.walk(30)
    joints, known = to_body.read_joints(walk, to_body.calibrate(walk))[:, None], np.arange(30) < 5
    assert np.allclose(limit_hinges(joints, known, 24)[:, :, :21], joints[:, :, :21])
    joints[5:] += np.random.default_rng(seed).normal(0, 0.15, joints[5:].shape)
    joints = limit_hinges(joints, known, 24)
    bases, middles, ends = (joints[:, 0, bones] for bones in (standard.BASES, standard.MIDDLES, standard.ENDS))
    upper, hinge = (
        geometry.unit(middles - bases),
        (joints[:, 0, standard.HINGES] - middles) / standard.HINGE_OFFSETS[:, None],
    )
    assert geometry.dot(np.cross(upper, geometry.unit(ends - middles)), hinge).min() > -np.sin(np.radians(2.01))
    twist = np.arctan2(geometry.dot(np.cross(hinge[1:], hinge[:-1]), upper[1:]), geometry.dot(hinge[1:], hinge[:-1]))
    assert np.degrees(np.abs(twist)).max() < 25.01


@pytest.mark.parametrize("limb", range(4))
def test_a_limb_that_has_shrunk_is_bent_its_own_way_instead(limb):
    walk = sample.walk(30)
    joints = to_body.read_joints(walk, to_body.calibrate(walk))
    assert np.allclose(standard.with_limb_length(joints, limb), joints)
    base, middle, end, hinge = (g[limb] for g in (standard.BASES, standard.MIDDLES, standard.ENDS, standard.HINGES))
    marker = joints[:, hinge] - joints[:, middle]
    joints[:, end] = (joints[:, base] + joints[:, end]) / 2
    joints[:, middle] = (joints[:, base] + joints[:, end]) / 2
    joints[:, hinge] = joints[:, middle] + marker
    bent = standard.with_limb_length(joints, limb)
    upper, lower = bent[:, middle] - bent[:, base], bent[:, end] - bent[:, middle]
    assert np.allclose(length(upper), standard.UPPER_LENGTHS[limb])
    assert np.allclose(length(lower), standard.LOWER_LENGTHS[limb])
    assert (geometry.dot(np.cross(upper, lower), marker / standard.HINGE_OFFSETS[limb]) > 0).all()


@pytest.mark.parametrize("on_floor", [False, True])
def test_a_clip_with_another_up_axis_is_stood_up_but_a_body_on_the_floor_is_not(on_floor):
    flat = in_place(sample.walk(1)).moved(geometry.about_axis(0, np.pi / 2), np.zeros(3))
    limbs = flat.positions[:, [limb.bones for limb in flat.skeleton.body_map.limbs]]
    flat = flat.moved(np.eye(3), geometry.Y * (0.05 - limbs[..., 1].min()) * on_floor)
    assert (to_body.calibrate(flat).upright[1, 1] < 0.5) != on_floor
