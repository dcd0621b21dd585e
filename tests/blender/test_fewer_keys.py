import bpy
import numpy as np
import pytest
from blender_addon import session
from blender_addon.write.action.fitting import Splines, slopes_of
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicHermiteSpline

import editing
from control_rigs import with_ik_legs
from followthrough.core import geometry
from scenes import curves, distance, joints, matrices
from scenes import keys as keys_in

ops = bpy.ops.followthrough
HEIGHT = 1.73
BODY = ("LeftFoot", "RightFoot", "Hips", "Head", "LeftHand", "RightHand", "LeftLowerLeg", "RightLowerArm")


def new_keys(rig, first, last):
    tracks = rig.animation_data.nla_tracks
    action = tracks[-1].strips[0].action if tracks else rig.animation_data.action
    counts = [sum(first <= key.co.x <= last for key in curve.keyframe_points) for curve in curves(action)]
    return np.mean([count for count in counts if count])


@pytest.mark.parametrize(
    ("tolerance", "most", "legs", "seed"), [(1, 12, "FK", 0), (1, 12, "FK", 2), (0.25, 24, "FK", 1), (1, 10, "IK", 2)]
)
def test_few_keys_stay_within_the_tolerance_and_keep_feet_planted(rig, tolerance, most, legs, seed):
    if legs == "IK":
        with_ik_legs(rig, poles=True)
    ops.predict(frame=48, length=48, variants=2, seed=seed)
    ops.show_variant(index=1)
    dense = joints(rig, range(1, 97), *BODY)
    ops.accept(reduce_keys=True, tolerance=tolerance)
    misses = distance(joints(rig, range(1, 97), *BODY), dense) / HEIGHT * 100
    standing = distance(np.gradient(dense[:, :2], axis=0), 0) * 24 < 0.14
    assert misses[:48].max() < 1e-4 and misses.max() <= tolerance and new_keys(rig, 49, 96) < most
    assert standing[48:].sum() > 10 and misses[:, :2][standing].max() <= tolerance / 5


def test_few_keys_in_a_gap_leave_its_ends_alone(rig):
    ops.in_between(start=10, end=40, variants=1)
    dense = joints(rig, range(1, 49), *BODY)
    ops.accept(reduce_keys=True)
    misses = distance(joints(rig, range(1, 49), *BODY), dense).max(1)
    assert max(misses[:10].max(), misses[39:].max()) < 1e-5 < misses.max() < 0.01 * HEIGHT


def steps_of(rig):
    return session.accept(bpy.context.scene, rig, 0.01)


@pytest.mark.parametrize("legs", ["FK", "IK"])
def test_nothing_changes_and_nothing_temporary_is_held_before_the_last_step(rig, legs):
    def state():
        blocks = [len(found) for found in (bpy.data.objects, bpy.data.scenes, bpy.data.actions)]
        return blocks, rig.followthrough.count, keys_in(rig.animation_data.action)

    if legs == "IK":
        with_ik_legs(rig, poles=True)
    ops.predict(frame=48, length=24, variants=1)
    before, dense, shares = state(), joints(rig, range(49, 73), *BODY), []
    for step in steps_of(rig):
        assert state() == before
        shares.append(step.share)
    assert len(shares) > 3 and (np.diff([0, *shares, 1]) >= -1e-9).all()
    assert not rig.followthrough.count and new_keys(rig, 49, 72) < 12
    assert distance(joints(rig, range(49, 73), *BODY), dense).max() <= 0.01 * HEIGHT


@pytest.mark.parametrize("set_up", ["NLA strip", "NLA under Combine", "NLA under Replace"])
def test_few_keys_above_the_nla_stay_within_the_tolerance(rig, set_up):
    editing.SET_UPS[set_up](rig)
    ops.vary(start=10, end=40, variants=1, lock={"LEFT_LEG"})
    dense, head = joints(rig, range(1, 49), *BODY), matrices(rig, range(1, 49), ["Head"])
    ops.accept(reduce_keys=True)
    assert distance(joints(rig, range(1, 49), *BODY), dense).max() <= 0.01 * HEIGHT and new_keys(rig, 11, 39) < 15
    assert np.abs(matrices(rig, range(1, 49), ["Head"]) - head)[..., :3, :3].max() < 2 * 0.01 * HEIGHT / 0.15


@pytest.mark.parametrize("task", [{"frame": 12, "length": 14}, {"frame": 15, "length": 4}])
def test_few_keys_before_sparse_ones_leave_the_frames_on_both_sides_alone(rig, task):
    editing.sparse(rig)
    ops.predict(variants=1, **task)
    for curve in curves(rig.animation_data.action)[::2]:
        curve.update()  # As after an edit.
    outside = [frame for frame in range(1, 49) if not task["frame"] < frame <= task["frame"] + task["length"]]
    shown = joints(rig, outside)
    ops.accept(reduce_keys=True)
    assert distance(joints(rig, outside), shown).max() < 1e-5


def test_a_tolerance_of_nothing_is_refused(rig):
    ops.predict(frame=48, length=4, variants=1)
    with pytest.raises(RuntimeError, match="tolerance is 0%"):
        ops.accept(reduce_keys=True, tolerance=0)
    assert rig.followthrough.count


@given(st.integers(0, 2**31), st.integers(1, 130), st.floats(1e-3, 0.3))
def test_chosen_keys_follow_a_track_within_what_is_allowed(seed, count, allowed):
    values = np.random.default_rng(seed).normal(0, 0.02, (count, 3)).cumsum(0).cumsum(0)
    splines = Splines(values, slopes_of(values), np.isin(np.arange(count), (0, count - 1)))
    splines.refine(np.full(count, allowed))
    keys = splines.keys(slice(None))
    assert (keys.frames[0], keys.frames[-1]) == (0, count - 1) and np.allclose(keys.values[[0, -1]], values[[0, -1]])
    if count > 1:
        assert geometry.length(CubicHermiteSpline(*keys)(np.arange(count)) - values).max() <= allowed + 1e-9


@given(st.integers(0, 2**31), st.integers(0, 399), st.sampled_from([0, 1e-3]))
def test_a_tighter_limit_is_met_and_changes_only_the_frames_near_it(seed, frame, tighter):
    values, allowed = np.random.default_rng(seed).normal(0, 0.02, (400, 4)).cumsum(0).cumsum(0), np.full(400, 0.05)
    splines = Splines(values, slopes_of(values), np.isin(np.arange(400), (0, 399)))
    splines.refine(allowed)
    before, allowed[frame] = splines.fitted.copy(), tighter
    splines.refine(allowed)
    played = CubicHermiteSpline(*splines.keys(slice(None)))(np.arange(400))
    assert np.allclose(played, splines.fitted) and (geometry.length(played - values) <= allowed + 1e-9).all()
    assert (splines.fitted == before)[np.abs(np.arange(400) - frame) > 96].all()
