import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft

from environments import ROOT
from followthrough.core.errors import FollowthroughError
from followthrough.models.backends.runtime import load
from followthrough.models.file import SHIPPED, locate, read_model
from followthrough.models.inputs.features import Fill, add_difference
from followthrough.models.recipes import RECIPES
from followthrough.models.sampling.corrections import low_pass
from followthrough.models.settings import Settings, Spec
from followthrough.models.transform import Transform
from followthrough.training.data import masks

SPEC = Spec()
PAST, FRAMES, CHANNELS, JOINTS = 12, 60, 78, 26


def normal(seed, *shape):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


@pytest.mark.parametrize("wavelet", ["bior2.8", "haar", "db4"])
@pytest.mark.parametrize("shape", [(FRAMES, CHANNELS), (75, 51)])
def test_the_transform_is_pywavelets_dwt2_and_inverts(wavelet, shape):
    motion, transform = normal(0, 2, *shape), Transform.wavelet(wavelet, *shape)
    low, (high_time, high_space, high_both) = pywt.dwt2(motion, wavelet, mode="zero")
    expected = np.concatenate([low, high_space, high_time, high_both], axis=-1)
    assert np.allclose(transform.encode(motion), expected, atol=1e-5)
    assert np.allclose(transform.decode(expected), motion, atol=1e-5)


def test_the_dct_is_scipys_first_rows():
    motion, transform = normal(0, 2, 75, 42), Transform.dct(10, 75, 42)
    spectrum = fft.dct(motion, axis=1, norm="ortho")[:, :10]
    assert np.allclose(transform.encode(motion), spectrum, atol=1e-5)
    assert np.allclose(transform.decode(spectrum), fft.idct(spectrum, n=75, axis=1, norm="ortho"), atol=1e-5)


@given(st.sampled_from(sorted(masks.KINDS)), st.integers(0, 2**31))
def test_known_values_are_kept_whatever_the_network_says_and_unknown_ones_are_never_seen(kind, seed):
    known = masks.random_mask(np.random.default_rng(seed), kind, normal(seed, FRAMES, JOINTS, 3), SPEC)[0][None]
    joints = normal(seed, 1, FRAMES, JOINTS, 3)
    fill = Fill.around(joints, known, SPEC)
    made = add_difference(fill.joints, *fill.gains(), normal(seed + 1, 1, FRAMES, CHANNELS))
    assert np.allclose(made[known], joints[known], atol=1e-4)
    assert np.allclose(
        Fill.around(np.where(known, joints, 9), known, SPEC).joints[:, PAST:], fill.joints[:, PAST:], atol=1e-3
    )
    rebuilt = add_difference(fill.joints, *fill.gains(), fill.difference(joints))
    assert np.allclose(rebuilt[:, PAST:], joints[:, PAST:], atol=1e-3)


@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_model_is_small_and_is_its_recipe(name):
    stored = read_model(name)
    assert len(stored.data) <= 25_000_000
    assert replace(stored.settings, steps_trained=0, minutes_trained=0) == RECIPES[name].settings


@given(st.integers(0, 400_000), st.binary(max_size=8))
def test_a_truncated_model_is_refused(tmp_path_factory, size, junk):
    path = tmp_path_factory.getbasetemp() / "cut.onnx"
    path.write_bytes(locate("wavelet").read_bytes()[:size] + junk)
    with pytest.raises(FollowthroughError, match=r"not a (Followthrough )?model"):
        load(path)


def test_a_missing_model_is_refused(tmp_path):
    with pytest.raises(FollowthroughError, match="Cannot read"):
        load(tmp_path / "absent.onnx")


def test_a_pickle_is_refused_and_never_run(tmp_path):
    class Planted:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    (tmp_path / "model.onnx").write_bytes(pickle.dumps(Planted()))
    with pytest.raises(FollowthroughError, match=r"not a (Followthrough )?model"):
        load(tmp_path / "model.onnx")
    assert not (tmp_path / "ran").exists()


def test_a_model_of_a_newer_format_is_refused():
    stored = json.loads(Settings().to_json())
    assert Settings.from_json(json.dumps(stored), "model") == Settings()
    with pytest.raises(FollowthroughError, match="newer"):
        Settings.from_json(json.dumps({**stored, "version": stored["version"] + 1}), "model")


@pytest.mark.parametrize("gap", [8, 12, 13, 24])
def test_a_steady_answer_has_no_corner_midway_between_two_poses(gap):
    known = np.zeros((1, FRAMES, JOINTS, 3), bool)
    known[:, :PAST] = known[:, PAST - 1 + gap] = True
    gain = Fill.around(np.zeros(known.shape), known, SPEC).gain[0, PAST - 1 : PAST + gap, 0, 0]
    assert np.abs(np.diff(gain, 2)).max() < 0.5 * gain[1]


def test_the_low_pass_takes_the_tremor_and_leaves_the_swing():
    frames = np.arange(FRAMES)[None, :, None]
    swing = np.sin(2 * np.pi * 2 * frames / 24)
    assert np.abs(low_pass(swing + 0.1 * (-1.0) ** frames, SPEC) - swing)[:, PAST + 2 : -2].max() < 0.005


@pytest.mark.parametrize("version", [1, 2])
def test_a_released_model_file_gets_the_spec_that_it_was_trained_with(version):
    stored = read_model(ROOT / "tests" / "formats" / f"model-{version}.onnx")
    assert stored.settings.spec == Spec(12, 48, 24, "body", 78, 54, 390, ("mask", "noise"))
    haar = {"version": version, "kind": "haar", "architecture": {"past": 24, "future": 10, "depth": 2}, "guidance": {}}
    settings = Settings.from_json(json.dumps(haar), "haar")
    assert (settings.spec, settings.architecture.depth) == (Spec(24, 10, inputs=()), 2)
