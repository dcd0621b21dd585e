"""Find the frames that say nothing of the motion: wild ones, and those in which tracking froze.

Values are those of `Signals`, and masks are `[frame, signal]`.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core import Floats, Mask
from ..core.geometry import length
from ..core.timing import bridges, runs
from .tracks import Tracks

_STILL = 2e-6  # Radians or metres in a frame. Files round their numbers, but a frozen one is repeated exactly.
_CATCH_UP, _SMALLEST_JUMP = 1.8, 0.01
_LONGEST_FREEZE = 3.0  # Seconds.
_WILD_TURN, _WILD_SHIFT, _WILD_DEVIATIONS = 0.2, 0.06, 6.0  # Radians, metres, and deviations of the tremor.
_WILD_SECONDS = 0.04  # The longest run of wild frames, unless that is fewer than two.
_LEAD = 0.15  # Seconds for which a gap follows the velocity at its ends.


def frozen(tracks: Tracks, groups: list[list[int]], metre: float) -> Mask:
    """A group of bones that stands exactly still and then jumps to catch up. A hold does not jump."""
    fps, hips = tracks.clip.fps, tracks.clip.skeleton.body.hips
    steps = np.abs(np.diff(tracks.turns, axis=0)).max((2, 3))
    steps[:, hips] += length(np.diff(tracks.offsets[:, hips], axis=0)) / metre
    found = np.zeros((len(tracks.turns), steps.shape[1]), bool)
    for group in groups:
        moves = steps[:, group].max(1)
        for run in runs(moves < _STILL):
            if run.start == 0 or run.stop == len(moves) or run.stop - run.start > _LONGEST_FREEZE * fps:
                continue
            beside = np.append(moves[run.start - 1], moves[run.stop + 1 : run.stop + 2])
            if moves[run.stop] > max(_CATCH_UP * beside.min(), _SMALLEST_JUMP):
                found[run.start + 1 : run.stop + 1, group] = True
    return np.column_stack([found, found[:, hips]])


def wild(values: Floats, tremor: Floats, fps: float) -> Mask:
    """Values far from the median of their neighbours. A fast motion may be further than a slow one."""
    reach = max(round(_WILD_SECONDS * fps), 2)
    least = np.maximum(np.append(np.full(values.shape[1] - 1, _WILD_TURN), _WILD_SHIFT), _WILD_DEVIATIONS * tremor)
    speeds = length(np.diff(values, axis=0, prepend=values[:1]))
    usual = _running_median(speeds, reach + 1)
    found = length(values - _running_median(values, reach)) > least + reach * np.maximum(usual - 2.2 * tremor, 0)
    # The median hides a single wild frame within a fast motion, where a cubic through its neighbours does not.
    misses = np.zeros(found.shape)
    misses[2:-2] = length(np.diff(bridged(values, found, fps), 4, axis=0)) / 6
    is_peak = (misses >= np.roll(misses, 1, 0)) & (misses >= np.roll(misses, -1, 0))
    return found | (is_peak & (misses > 1.25 * least + 0.5 * np.maximum(usual - 2.2 * tremor, 0)))


def bridged(values: Floats, gaps: Mask, fps: float) -> Floats:
    """With a cubic across each gap."""
    frames, signals = np.nonzero(gaps & ~gaps.all(0))
    before, after, share = (part[frames, signals] for part in bridges(~gaps))
    start, end, share = values[before, signals], values[after, signals], share[:, None]
    span = np.maximum(after - before, 1)[:, None]
    # Slopes are taken over two steps, which halves their tremor.
    earlier, later = np.maximum(before - 2, 0), np.minimum(after + 2, len(values) - 1)
    leaving = np.where(gaps[earlier, signals, None], (end - start) / span, (start - values[earlier, signals]) / 2)
    arriving = np.where(gaps[later, signals, None], (end - start) / span, (values[later, signals] - end) / 2)
    bulge = (1 - share) * (leaving - (end - start) / span) - share * (arriving - (end - start) / span)
    result = values.copy()
    result[frames, signals] = (
        start + (end - start) * share + share * (1 - share) * bulge * np.minimum(span, _LEAD * fps)
    )
    return result


def _running_median(values: Floats, reach: int) -> Floats:
    padded = np.pad(values, [(reach, reach)] + [(0, 0)] * (values.ndim - 1), "reflect")
    return np.partition(sliding_window_view(padded, 2 * reach + 1, 0), reach, -1)[..., reach]
