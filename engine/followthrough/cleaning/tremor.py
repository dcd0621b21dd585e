"""Measure a capture's tremor, and take it out. A clean capture has next to none, and so stays as it is."""

from math import comb

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core import Floats, Mask, geometry
from ..core.clip import Clip
from ..core.timing import blurred, resample
from ..humanoid.parts import PART_OF_JOINT
from ..humanoid.retarget.excerpt import Excerpt
from ..humanoid.retarget.to_body import Calibration, read_joints
from ..humanoid.retarget.to_rig import Retargeter
from . import denoiser
from .tracks import Tracks, block_means, block_size, block_times

_ORDER = 6  # A difference of this order leaves little but the quickest changes, which motion lacks and tremor has.
_LOG_BIAS = 0.369  # By so much the mean logarithm of a squared normal vector is below the logarithm of its mean.
_LEVEL_SECONDS, _WINDOW_SECONDS, _TREND_SECONDS = 1.2, 2.0, 0.4
_THRESHOLD = 2.0  # In the tremor's power. What is weaker is removed whole.
_HELD = 1e-5  # Radians or metres.
_STEPPED = 0.4  # Of a step. Its error lasts longer than a tremor's, so this is more than its deviation.
_DENOISER_SHARE = 0.8  # Its errors differ from the filter's, so a mix is better than either.


def tremor_of(values: Floats, usable: Mask, fps: float, size: int) -> Floats:
    """`[frame, signal]`: the deviation on each axis, as if it were independent from frame to frame.

    It is measured on the means of `size` frames, because a tracker's tremor is often slower than its file's rate.
    """
    blocks, weights = block_means(values, size), block_means(usable * 1.0, size) > 0.5
    if len(blocks) <= _ORDER:
        return np.full(usable.shape, 1e-7)
    powers = (np.diff(blocks, _ORDER, axis=0) ** 2).mean(2) / comb(2 * _ORDER, _ORDER)
    weights = (sliding_window_view(weights, _ORDER + 1, 0).mean(-1) > 0.9) + 1e-6
    spread = _LEVEL_SECONDS * fps / size
    # Zeros beside the clip, because its first value is too uncertain to be held.
    sums, counts = (
        blurred(np.pad(part, ((1, 1), (0, 0))), spread)[1:-1] for part in (np.log(powers + 1e-14) * weights, weights)
    )
    return np.sqrt(size * np.exp(resample(sums / counts + _LOG_BIAS, block_times(len(values), size) - _ORDER / 2)))


def is_held(values: Floats) -> Mask:
    """`[frame]`: where nothing moves at all. A held pose has no tremor, and says nothing of that beside it."""
    still = np.abs(np.diff(values, 2, axis=0)).max((1, 2)) < _HELD
    return np.pad(still, 1, "edge") if len(still) else np.zeros(len(values), bool)


def of_steps(tracks: Tracks, values: Floats, metre: float) -> Floats:
    """`[signal]`: the tremor that stands for values that come in steps of one size, or 0."""
    hips, fps = tracks.clip.skeleton.body.hips, tracks.clip.fps
    turns = np.sqrt((np.diff(tracks.turns, axis=0) ** 2).sum((2, 3)) / 2)
    shifts = np.abs(np.diff(tracks.offsets[:, hips], axis=0)) / metre
    found = []
    for steps in (turns[:, tracks.clip.skeleton.body.bones], shifts):
        moves = steps[steps > _HELD]
        size = np.quantile(moves, 0.02) if len(moves) > 10 else 0.0
        is_stepped = (
            len(moves) < 0.95 * steps.size and np.mean(np.abs(moves - size) < 0.03 * size) > 0.25 if size else False
        )
        found.append(size * is_stepped * _STEPPED * np.sqrt(max(fps / 24, 1)))
    return np.append(np.full(values.shape[1] - 1, found[0]), found[1])


def filtered(values: Floats, tremor: Floats, fps: float) -> Floats:
    """A Wiener filter on short-time spectra: each signal keeps, at each time, the frequencies that stand out."""
    trend, hop = blurred(values, _TREND_SECONDS * fps, keep_slope=True), max(round(_WINDOW_SECONDS * fps / 4), 1)
    count, size = len(values), 4 * hop
    padded = np.pad(
        (values - trend) / tremor[..., None],
        ((size, size + -count % hop), (0, 0), (0, 0)),
        "reflect",
        reflect_type="odd",
    )
    window = np.sin(np.pi * (np.arange(size) + 0.5) / size)
    spectra = np.fft.rfft(sliding_window_view(padded, size, 0)[::hop] * window)
    powers = blurred(blurred(np.abs(spectra) ** 2 / (size / 2), 1.5).T, 0.8).T
    powers = (powers + powers.mean(2, keepdims=True)) / 2  # A bone's axes move together.
    pieces = np.fft.irfft(spectra * np.maximum(1 - _THRESHOLD / (powers + 1e-30), 0), size) * window / 2
    summed = np.zeros((len(pieces) + 3, *pieces.shape[1:3], hop))
    for quarter in range(4):
        summed[quarter : quarter + len(pieces)] += pieces[..., quarter * hop : (quarter + 1) * hop]
    return trend + np.moveaxis(summed, -1, 1).reshape(-1, *values.shape[1:])[size : size + count] * tremor[..., None]


def denoised(raw: Clip, smooth: Clip, tremor: Floats, shares: Floats, free: Mask, calibration: Calibration) -> Clip:
    """`smooth`, moved by `shares[frame]` to what the denoiser makes of `raw`, in the parts that are `free[part]`.

    `tremor` is `[frame, 2]`, for a bone and for the root.
    """
    size, own = block_size(raw.fps), read_joints(smooth, calibration)
    if raw.fps < 0.75 * denoiser.RATES[0] or len(raw) < 3 * size:
        return smooth
    blocks, levels = block_means(read_joints(raw, calibration), size), block_means(tremor, size) / np.sqrt(size)
    change = denoiser.denoised(blocks, levels, raw.fps / size) - block_means(own, size)
    change = resample(change, block_times(len(own), size)) * (_DENOISER_SHARE * shares)[:, None, None]
    # What is left of a tremor is no larger than that, so more is a mistake on a motion that it does not know.
    most = 0.02 + 2 * levels.sum(1).max()
    change /= (1 + (geometry.length(change)[..., None] / most) ** 4) ** 0.25
    free = np.tile(free, (len(own), 1))
    known = np.repeat(~free[:, PART_OF_JOINT, None], 3, axis=2)
    excerpt = Excerpt(smooth, slice(0, len(own)), smooth, calibration, free, own, known, 0.0, True, 0 * shares)
    return Retargeter(excerpt, own, (), ()).to_rig((own + change)[:, None]).variants()[0]
