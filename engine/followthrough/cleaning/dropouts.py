"""Find the frames that say nothing of the motion: wild ones, and those in which tracking froze or was lost.

Values are those of `Signals`, and masks are `[frame, signal]`.
"""

from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core import Floats, Mask
from ..core.clip import Clip
from ..core.geometry import GROUND, dot, inverse, length, unit
from ..core.timing import at_frames, bridges, runs
from .tracks import Tracks

_STILL = 2e-6  # Radians or metres in a frame. Files round their numbers, but a frozen one is repeated exactly.
_CATCH_UP, _SMALLEST_JUMP = 1.8, 0.01
_LONGEST_FREEZE = 3.0  # Seconds.
_JUMP_SHIFT, _JUMP_TURN, _OVER_USUAL = 0.15, 0.15, 3.0  # Metres and radians in a frame, beyond a multiple of the usual.
_AT_REST, _AWAY = 0.02, 0.25  # Radians from the rest pose, and metres from the true body to another.
_WILD_TURN, _WILD_SHIFT, _WILD_DEVIATIONS = 0.2, 0.06, 6.0  # Radians, metres, and deviations of the tremor.
_WILD_SECONDS = 0.04  # The longest run of wild frames, unless that is fewer than two.
_LEAD = 0.15  # Seconds for which a gap follows the velocity at its ends.


def jumps(tracks: Tracks, metre: float) -> Mask:
    """`[frame - 1]`: the steps in which the whole body changes far more than in those around them."""
    clip, fps = tracks.clip, tracks.clip.fps
    steps = np.median(length(np.diff(clip.positions[:, clip.skeleton.body.bones], axis=0)), 1) / metre
    turns = np.abs(np.diff(tracks.turns[:, clip.skeleton.body.bones], axis=0)).max((2, 3)).mean(1)
    sizes = np.stack([steps / _JUMP_SHIFT, turns / _JUMP_TURN], 1)
    # The third largest of seven, so that a jump away and one back do not hide each other.
    usual = np.sort(sliding_window_view(np.pad(sizes, ((3, 3), (0, 0)), "reflect"), 7, 0), -1)[..., 4]
    return (sizes > np.sqrt(max(24 / fps, 1)) + _OVER_USUAL * usual).any(1)


def at_rest(tracks: Tracks, metre: float) -> Mask:
    """`[frame]`: the rest pose, where the body jumps into it or out of it. That is what a tracker's zeros are."""
    skeleton, bones = (
        tracks.clip.skeleton,
        [bone for limb in tracks.clip.skeleton.body.limbs for bone in limb.bones[:2]],
    )
    parents = [skeleton.parents[bone] for bone in bones]
    rests = inverse(skeleton.rest_rotations[parents]) @ skeleton.rest_rotations[bones]
    away, found = np.abs(tracks.turns[:, bones] - rests).max((2, 3)), np.zeros(len(tracks.turns), bool)
    for run in runs((away < _AT_REST).all(1)):
        beside = [frame for frame in (run.start - 1, run.stop) if 0 <= frame < len(found)]
        found[run] = bool(beside) and away[beside].mean(1).min() > _JUMP_TURN
    return found


def elsewhere(tracks: Tracks, is_lost: Mask, metre: float) -> Mask:
    """`[frame]`: a short stretch between two jumps, whose neighbours fit each other better than they fit it."""
    clip, found = tracks.clip, is_lost.copy()
    cuts = (1 + np.flatnonzero(jumps(tracks, metre) & ~is_lost[1:] & ~is_lost[:-1])).tolist()
    points = clip.positions[:, clip.skeleton.body.bones] / metre
    for start, stop in pairwise([0, *cuts, len(found)]) if cuts else ():
        if found[start - 1] and start:
            continue
        if start and stop < len(found):
            hips = points[:, clip.skeleton.body.bones.index(clip.skeleton.body.hips)]
            coasted = (hips[start - 1] - hips[max(start - 2, 0)]) * (stop - start + 1) * GROUND
            across = min(length(points[stop] - points[start - 1] - way).mean() for way in (coasted, 0))
            ends = min(length(points[at] - points[at - 1]).mean() for at in (start, stop))
            found[start:stop] |= stop - start <= _LONGEST_FREEZE * clip.fps and ends > max(_AWAY, 0.8 * across)
        elif not start:  # Many captures begin with a pose for calibration.
            is_still = length(points[:stop] - points[0]).max() < 0.02
            spread = np.abs(points[0, :, 1] - points[stop, :, 1]).max()
            found[:stop] |= is_still and stop < len(found) / 4 and spread > _AWAY and _has_arms_out(clip)
    return found


def _has_arms_out(clip: Clip) -> bool:
    lines = unit(np.diff(clip.positions[0, [(arm.upper, arm.end) for arm in clip.skeleton.body.limbs[2:]]], axis=1))
    return bool(dot(lines[0, 0], lines[1, 0]) < -0.85)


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
            # A keyed hold may end in a snap too, but the body has eased into it, or holds again.
            if moves[run.stop] > max(_CATCH_UP * beside.min(), _SMALLEST_JUMP) and beside.min() > _STILL:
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
    found |= is_peak & (misses > 1.25 * least + 0.5 * np.maximum(usual - 2.2 * tremor, 0))
    # A wild frame comes back to where the motion was going. A keyed snap goes on elsewhere, even if it overshoots.
    before, after, _ = bridges(~found)
    ends = [at_frames(values, frames.clip(0, len(values) - 1)) for frames in (before, after)]
    across = length(ends[1] - ends[0]) - (after - before) * usual
    return found & (across < 0.6 * np.minimum(*(length(values - end) for end in ends)) + 3 * tremor)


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
    # At an end of the take, the motion runs out from its last known speed.
    is_first = frames < before
    beyond = (frames - before)[:, None] * (before == after)[:, None]
    start = start + np.where(is_first[:, None], arriving, leaving) * _LEAD * fps * np.tanh(beyond / (_LEAD * fps))
    result[frames, signals] = (
        start + (end - start) * share + share * (1 - share) * bulge * np.minimum(span, _LEAD * fps)
    )
    return result


def _running_median(values: Floats, reach: int) -> Floats:
    padded = np.pad(values, [(reach, reach)] + [(0, 0)] * (values.ndim - 1), "reflect")
    return np.partition(sliding_window_view(padded, 2 * reach + 1, 0), reach, -1)[..., reach]
