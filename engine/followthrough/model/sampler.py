"""DDIM with MotionWavelet's guidance (algorithm 1), for a network that predicts the clean signal.

The paper mixes noise predictions. Here the clean predictions are mixed with the same weights,
which stays finite at pure noise, where a noise prediction says nothing about the signal.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np

from ..arrays import Floats, Mask
from . import schedule
from .settings import Guidance
from .wavelet import Transform

Denoiser = Callable[[Floats, Floats, dict[str, Floats]], tuple[Floats, Floats]]
"""From noisy coefficients, time and condition to clean coefficients and each row's attention."""


def sample(
    denoise: Denoiser,
    transform: Transform,
    condition: dict[str, Floats],
    known: Mask,
    guidance: Guidance,
    draw_noise: Callable[[], Floats],
    start: tuple[Floats, float] | None = None,
) -> Floats:
    """Differences from the fill, `[batch, frame, channel]`; they are zero where `known`.

    `start` is a difference and the time to which it is noised, in place of pure noise.
    """
    times = np.linspace(start[1] if start else 1, 0, guidance.steps + 1)
    signal, spread = _shares(times[0])
    noisy = spread * guidance.temperature * draw_noise()
    if start:
        noisy += signal * transform.encode(start[0])
    for step, (time, next_time) in enumerate(pairwise(times)):
        guided = step < guidance.guided_share * guidance.steps
        clean = _guided_prediction(denoise, noisy, time, condition, guidance, draw_noise if guided else None)
        noisy = ddim_step(noisy, clean, time, next_time)
        if guidance.blend_known and guided:
            # Equations 12 and 13. The known difference is zero, so its noised form is noise alone.
            noised_truth = transform.decode(_shares(next_time)[1] * draw_noise())
            noisy = transform.encode(np.where(known, noised_truth, transform.decode(noisy)))
        elif guidance.wmsg:
            noisy = transform.encode(transform.decode(noisy))  # Equation 8.
    return transform.decode(noisy) * ~known


def ddim_step(noisy: Floats, clean: Floats, time: float, next_time: float) -> Floats:
    (signal, spread), (next_signal, next_spread) = _shares(time), _shares(next_time)
    return next_signal * clean + next_spread * (noisy - signal * clean) / spread


def noise_source(seeds: Sequence[Sequence[int]], sizes: Floats, shape: tuple[int, int]) -> Callable[[], Floats]:
    """A stream of noise for each row of a batch, so that a variant does not depend on the others."""
    streams = [np.random.default_rng(seed) for seed in seeds]
    scale = sizes.astype(np.float32)[:, None, None]
    return lambda: scale * np.stack([stream.standard_normal(shape, np.float32) for stream in streams])


def _guided_prediction(
    denoise: Denoiser,
    noisy: Floats,
    time: float,
    condition: dict[str, Floats],
    guidance: Guidance,
    draw_noise: Callable[[], Floats] | None,
) -> Floats:
    times = np.full(len(noisy), time, np.float32)
    conditional, _ = denoise(noisy, times, condition)
    if guidance.cfg == 1:
        return conditional
    nothing = {name: np.zeros_like(values) for name, values in condition.items()}
    free, attention = denoise(noisy, times, nothing)
    if guidance.tabg and draw_noise:
        signal, spread = _shares(time)
        renoised = signal * free + (guidance.tabg_noise + spread) * draw_noise()
        rows = _attended_rows(attention, guidance.tabg_threshold)[..., None]
        free = free + guidance.tabg * (denoise(np.where(rows, renoised, noisy), times, nothing)[0] - free)  # Eq. 11.
    return free + guidance.cfg * (conditional - free)


def _attended_rows(attention: Floats, threshold: float) -> Mask:
    """Rows above the threshold, and one neighbour on each side (m = 3)."""
    padded = np.pad(attention > threshold, ((0, 0), (1, 1)))
    return padded[:, :-2] | padded[:, 1:-1] | padded[:, 2:]


def _shares(time: float) -> tuple[float, float]:
    signal, spread = schedule.cosine(np.asarray(time))
    return float(signal), float(spread)
