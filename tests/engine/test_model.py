import json
from dataclasses import replace

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

from followthrough.errors import FollowthroughError
from followthrough.model import sampler, schedule
from followthrough.model.runtime import Model, shipped_model
from followthrough.model.settings import Guidance, Settings
from followthrough.model.wavelet import Transform
from followthrough.model.window import CHANNELS, FRAMES, JOINTS, PAST, Window, add_difference
from followthrough.training import masks

TRANSFORM = Transform.wavelet("bior2.8", 20, 9)
PLAIN = Guidance(steps=1, cfg=1, wmsg=False, tabg=0, blend_known=False, temperature=1)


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


def test_the_schedule_is_the_cosine_one():
    curve = np.cos((np.arange(1001) / 1000 + 0.008) / 1.008 * np.pi / 2) ** 2
    signal, spread = schedule.cosine(np.arange(1001) / 1000)
    assert np.allclose(signal**2, curve / curve[0]) and np.allclose(signal**2 + spread**2, 1)


def test_a_ddim_step_keeps_the_noise_that_it_finds():
    clean, noise = normal(0, 2, 5)
    noised = [signal * clean + spread * noise for signal, spread in map(schedule.cosine, (0.7, 0.3))]
    assert np.allclose(sampler.ddim_step(noised[0], clean, 0.7, 0.3), noised[1], atol=1e-6)


def run(guidance, attention=0.0, known=False):
    """Sample from a made-up network. Gives the result and each input that the network saw."""
    seen = []

    def denoise(noisy, time, condition):
        seen.append(noisy)
        return 0.5 * noisy + condition["state"], np.zeros(noisy.shape[:2]) + attention

    noise = sampler.noise_source([[1]], np.ones(1), TRANSFORM.shape)
    mask = np.broadcast_to(known, (1, 20, 9))
    return sampler.sample(denoise, TRANSFORM, {"state": np.ones(1, np.float32)}, mask, guidance, noise), seen


def test_classifier_free_guidance_scales_the_conditions_effect():
    result, (noisy, _) = run(replace(PLAIN, cfg=1.5))
    assert np.allclose(result, TRANSFORM.decode(0.5 * noisy + 1.5), atol=1e-5)


@pytest.mark.parametrize("wmsg", [True, False])
def test_wmsg_keeps_each_step_on_the_wavelet_manifold(wmsg):
    _, (_, second) = run(replace(PLAIN, steps=2, wmsg=wmsg))
    assert np.allclose(TRANSFORM.encode(TRANSFORM.decode(second)), second, atol=1e-4) == wmsg


def test_tabg_renoises_attended_rows_and_their_neighbours():
    attention = 2.0 * (np.arange(TRANSFORM.shape[0]) == 5)
    result, (noisy, _, perturbed) = run(replace(PLAIN, cfg=1.5, tabg=0.7), attention)
    assert np.flatnonzero((perturbed != noisy).any(2)).tolist() == [4, 5, 6]
    free = 0.5 * noisy + 0.7 * 0.5 * (perturbed - noisy)
    assert np.allclose(result, TRANSFORM.decode(free + 1.5 * (0.5 * noisy + 1 - free)), atol=1e-4)


def test_masks_replace_only_the_known_values_while_sampling():
    known = np.arange(20)[:, None] < 8
    plain, blended = (
        TRANSFORM.decode(run(replace(PLAIN, steps=2, blend_known=blend), known=known)[1][1]) for blend in (False, True)
    )
    assert np.allclose(plain[:, 8:], blended[:, 8:], atol=1e-4)
    assert not np.allclose(plain[:, :8], blended[:, :8], atol=0.1)


@given(st.sampled_from(sorted(masks.KINDS)), st.integers(0, 2**31))
def test_known_values_are_kept_whatever_the_network_says_and_unknown_ones_are_never_seen(kind, seed):
    known = masks.random_mask(np.random.default_rng(seed), kind)[0][None]
    joints = normal(seed, 1, FRAMES, JOINTS, 3)
    window = Window.around(joints, known)
    made = add_difference(window.fill, *window.gains(), normal(seed + 1, 1, FRAMES, CHANNELS))
    assert np.allclose(made[known], joints[known], atol=1e-4)
    assert np.allclose(
        Window.around(np.where(known, joints, 9), known).fill[:, PAST:], window.fill[:, PAST:], atol=1e-3
    )
    rebuilt = add_difference(window.fill, *window.gains(), window.difference(joints))
    assert np.allclose(rebuilt[:, PAST:], joints[:, PAST:], atol=1e-3)


def test_the_shipped_model_is_small_and_trained(model):
    assert shipped_model().stat().st_size <= 10_000_000
    assert model.settings.minutes_trained >= 45


def test_a_truncated_or_missing_model_is_refused(tmp_path):
    (tmp_path / "cut.onnx").write_bytes(shipped_model().read_bytes()[:100_000])
    with pytest.raises(FollowthroughError, match="damaged"):
        Model(tmp_path / "cut.onnx")
    with pytest.raises(FollowthroughError, match="Cannot read"):
        Model(tmp_path / "absent.onnx")


def test_a_model_of_a_newer_format_is_refused():
    stored = json.loads(Settings().to_json())
    assert Settings.from_json(json.dumps(stored), "model") == Settings()
    with pytest.raises(FollowthroughError, match="newer"):
        Settings.from_json(json.dumps({**stored, "version": stored["version"] + 1}), "model")
