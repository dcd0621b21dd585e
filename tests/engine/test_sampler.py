"""The sampler against the papers' algorithms, written out again here in their own terms."""

from dataclasses import replace

import numpy as np
import pytest
import pywt
from scipy import fft

from followthrough.models import schedule
from followthrough.models.sampling.sampler import Inputs, Sampler
from followthrough.models.settings import Diffusion, Guidance, Settings
from followthrough.models.transform import Transform

FRAMES, CHANNELS, PAST = 20, 6, 8
RANDOM = np.random.default_rng(0)
MOTION = RANDOM.normal(size=(1, FRAMES, CHANNELS))
KNOWN = np.broadcast_to(np.arange(FRAMES)[:, None] < PAST, MOTION.shape)


def alpha_bars(name):
    """Over steps 0 to 1000, from each schedule's betas."""
    steps = np.arange(1001) / 1000
    if name in ("linear", "sigmoid"):
        ramp = np.linspace(0, 1, 1000) if name == "linear" else (1 + np.tanh(np.linspace(-3, 3, 1000))) / 2
        betas = 1e-4 + (0.02 - 1e-4) * ramp
    else:
        curve = np.cos((steps + 0.008) / 1.008 * np.pi / 2) ** 2 if name == "cosine" else 1 - np.sqrt(steps + 1e-4)
        betas = np.minimum(1 - curve[1:] / curve[:-1], 0.999)
    return np.append(1, np.cumprod(1 - betas))


@pytest.mark.parametrize("name", schedule.SCHEDULES)
def test_a_schedule_is_the_product_of_its_betas(name):
    signal, spread = schedule.shares(name, np.arange(1001) / 1000)
    assert np.allclose(signal**2, alpha_bars(name), atol=1e-6) and np.allclose(signal**2 + spread**2, 1)


class MadeUp:
    """A back end whose network is a formula. Row 5 gets all the attention."""

    def __init__(self, transform, guidance, predicts="noise"):
        self.settings, self.transform = Settings(Diffusion(predicts=predicts), guidance), transform

    def run(self, noisy, time, state):
        return network(noisy, time[0], state[0]), 2.0 * (np.arange(noisy.shape[1]) == 5)[None]

    def put(self, array):
        return np.asarray(array, float)

    def sample(self, **options):
        sampler = Sampler(self, Inputs({"state": np.ones(1)}, MOTION, KNOWN, **options), np.ones(len(MOTION)))
        noise = np.random.default_rng(1).normal(size=(sampler.draws, 1, *self.transform.shape))
        return sampler.run(noise), iter(noise)


def network(noisy, time, condition):
    return noisy * time + 0.1 * np.sin(noisy) * (1 - time) + 0.01 * condition


def steps_of(count):
    """Each step's time, and alpha_bar before and after it."""
    times = np.linspace(0.991, 0, count + 1)
    bars = np.cos((times + 0.008) / 1.008 * np.pi / 2) ** 2 / np.cos(0.008 / 1.008 * np.pi / 2) ** 2
    return zip(times, bars, bars[1:], strict=False)


def ddim(noisy, noise, bar, next_bar):
    return np.sqrt(next_bar) * (noisy - np.sqrt(1 - bar) * noise) / np.sqrt(bar) + np.sqrt(1 - next_bar) * noise


@pytest.mark.parametrize(("has_target", "masked_steps"), [(False, 10), (True, 8)], ids=["prediction", "switch"])
def test_dct_completion_is_humanmacs_algorithm(has_target, masked_steps):
    def dct(motion):
        return fft.dct(motion, axis=1, norm="ortho")[:, :7]

    def idct(spectrum):
        return fft.idct(spectrum, n=FRAMES, axis=1, norm="ortho")

    guidance = Guidance(steps=10, blend_known=True, guided_share=1, switch_share=0.8)
    result, draws = MadeUp(Transform.dct(7, FRAMES, CHANNELS), guidance).sample(has_target=has_target)
    noisy = next(draws) * np.sqrt(1 - next(steps_of(10))[1])
    for step, (time, bar, next_bar) in enumerate(steps_of(10)):
        noisy = ddim(noisy, network(noisy, time, 1), bar, next_bar)
        if step < masked_steps:
            observed = np.sqrt(next_bar) * dct(MOTION) + np.sqrt(1 - next_bar) * next(draws)
            noisy = dct(np.where(KNOWN, idct(observed), idct(noisy)))
    assert np.allclose(result, idct(noisy), atol=1e-3)


@pytest.mark.parametrize("masks", [False, True])
@pytest.mark.parametrize("wmsg", [False, True])
@pytest.mark.parametrize("tabg", [0, 0.7])
def test_guided_sampling_is_motionwavelets_algorithm(masks, wmsg, tabg):
    def dwt(motion):
        low, (high_time, high_space, high_both) = pywt.dwt2(motion, "bior2.8", mode="zero")
        return np.concatenate([low, high_space, high_time, high_both], axis=-1)

    def idwt(bands):
        low, high_space, high_time, high_both = np.split(bands, 4, axis=-1)
        return pywt.idwt2((low, (high_time, high_space, high_both)), "bior2.8", mode="zero")

    guidance = Guidance(steps=10, cfg=1.5, wmsg=wmsg, tabg=tabg, blend_known=masks)
    result, draws = MadeUp(Transform.wavelet("bior2.8", FRAMES, CHANNELS), guidance).sample()
    noisy = next(draws) * np.sqrt(1 - next(steps_of(10))[1])
    for step, (time, bar, next_bar) in enumerate(steps_of(10)):
        free = network(noisy, time, 0)
        if tabg and step < 9:
            # The two noises of equations 9 and 10 add up to one, whose variance is the sum of theirs.
            clean = (noisy - np.sqrt(1 - bar) * free) / np.sqrt(bar)
            perturbed = noisy.copy()
            perturbed[:, 4:7] = (np.sqrt(bar) * clean + np.sqrt(bar * 2.5**2 + 1 - bar) * next(draws))[:, 4:7]
            free = free + tabg * (network(perturbed, time, 0) - free)
        noisy = ddim(noisy, free + 1.5 * (network(noisy, time, 1) - free), bar, next_bar)
        if masks and step < 9:
            observed = np.sqrt(next_bar) * dwt(MOTION) + np.sqrt(1 - next_bar) * next(draws)
            noisy = dwt(np.where(KNOWN, idwt(observed), idwt(noisy)))
        if wmsg:
            noisy = dwt(idwt(noisy))
    assert np.allclose(result, idwt(noisy), atol=1e-3)


def test_tabg_adds_no_noise_of_its_own_through_a_skip():
    class Sure(MadeUp):
        def run(self, noisy, time, state):
            signal, spread = schedule.shares("cosine", time[0])
            return (noisy - signal * self.transform.encode(MOTION)) / spread, np.full(noisy.shape[:2], 2.0)

    model = Sure(Transform.dct(FRAMES, FRAMES, CHANNELS), Guidance(steps=5, cfg=0.5, tabg=1, guided_share=1))
    model.settings = replace(model.settings, architecture=Diffusion(predicts="noise", noise_skip=True))
    assert np.allclose(model.sample()[0], MOTION, atol=1e-4)


def test_a_clean_prediction_is_the_result_of_the_last_step():
    transform = Transform.dct(FRAMES, FRAMES, CHANNELS)
    result, draws = MadeUp(transform, replace(Guidance(), steps=1, temperature=2), "difference").sample(strength=0.5)
    bar = alpha_bars("cosine")[500]
    noisy = np.sqrt(bar) * transform.encode(MOTION) + 2 * np.sqrt(1 - bar) * next(draws)
    assert np.allclose(result, transform.decode(network(noisy, 0.5, 1)), atol=1e-5)
