import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from followthrough import sample
from followthrough.core.errors import FollowthroughError
from followthrough.core.geometry import about_axis, length, rotate
from followthrough.humanoid.retarget import to_body
from followthrough.models.backends.onnx_runtime import OnnxModel
from followthrough.models.backends.runtime import load
from followthrough.models.file import read_model
from followthrough.models.inputs import gaps
from followthrough.models.inputs.features import Fill, to_channels
from followthrough.models.settings import Spec

SPEC, WALK = Spec(), sample.walk(60)
JOINTS = to_body.read_joints(WALK, to_body.calibrate(WALK))[None]
WEIGHTS = load("wavelet").gaps
KEYS = st.sets(st.integers(0, 59), min_size=1, max_size=30).map(lambda keys: sorted(keys | {SPEC.anchor}))


def known_at(keys):
    known = np.zeros(JOINTS.shape, bool)
    known[:, keys] = True
    return known


def bent(joints, known):
    return gaps.with_gaps_bent(Fill.around(joints, known, SPEC), known, WEIGHTS).joints


@given(st.integers(0, 10), st.integers(2, 30), st.integers(0, 15))
def test_training_bends_the_same_fill_as_the_product(before, span, after):
    start, end = SPEC.anchor, SPEC.anchor + span
    fill = Fill.around(JOINTS, known_at([start - before, start, end, end + after]), SPEC)
    lags = np.array([[before] * 4 + [after] * 2])
    one = gaps.Gaps(JOINTS[:, [start, end, *[start - before] * 4, *[end + after] * 2]], np.array([span]), lags)
    assert np.allclose(
        one.plain_fill(np.arange(1, span)[None]), to_channels(fill.joints[:, start + 1 : end]), atol=1e-4
    )


@given(KEYS, st.floats(-3, 3))
def test_a_bent_gap_keeps_its_keys_never_sees_the_truth_and_turns_with_the_body(keys, angle):
    known, turn = known_at(keys), about_axis(1, np.array(angle))
    made = bent(JOINTS, known)
    assert np.allclose(made[known], JOINTS[known], atol=1e-5)
    assert np.allclose(bent(np.where(known, JOINTS, 9), known), made, atol=1e-3)
    assert np.allclose(bent(rotate(turn, JOINTS), known)[:, keys[0] :], rotate(turn, made)[:, keys[0] :], atol=2e-3)


def test_the_shipped_gap_network_finds_the_steps_between_two_poses_of_a_walk():
    known = known_at([*range(12), 35])
    fills = (Fill.around(JOINTS, known, SPEC).joints, bent(JOINTS, known))
    plain, better = (length(joints - JOINTS)[:, 12:35].mean() for joints in fills)
    assert better < 0.5 * plain


def test_a_gap_with_a_pin_or_without_an_end_is_left_alone():
    known = known_at([*range(12), 35])
    known[:, 20, 3] = True
    assert np.array_equal(bent(JOINTS, known), Fill.around(JOINTS, known, SPEC).joints)


def test_a_file_that_lacks_a_gap_weight_is_called_damaged():
    stored = read_model("wavelet")
    del stored.weights["gaps.embed"]
    with pytest.raises(FollowthroughError, match="damaged"):
        OnnxModel(stored)
