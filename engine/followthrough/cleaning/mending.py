"""Judge what can be trusted in a capture, and mend the rest. `mended` has the stages in order."""

from dataclasses import dataclass, replace

import numpy as np

from ..analysis.floor import lowest_point
from ..core import Mask, geometry
from ..core.body_map import Part
from ..core.clip import Clip
from ..core.geometry import length
from ..core.timing import bridges, runs
from ..humanoid.retarget.to_body import Calibration, read_joints
from . import dropouts, feet, flips, swaps, tremor
from .damage import Damage
from .root import Footing
from .support import Support
from .tracks import Signals, Tracks, block_size

_TREMBLING = (0.007, 0.013)  # Radians of tremor on the median bone, from what clean captures have to damage.
_SHORTEST_GAP = 0.25  # Seconds. A curve bridges a shorter gap as well as the model does.
_NOTICED = 0.04  # Metres.


@dataclass(frozen=True)
class Mended:
    clip: Clip
    marks: Mask
    """`[frame, damage]`: what was found, also in locked parts."""
    gaps: Mask
    """`[frame, part]`: where the model is to make the motion."""


def finite(clip: Clip) -> tuple[Clip, Mask]:
    """With the nearest pose in place of each that is not all numbers, and `[frame]` where those were."""
    known = np.isfinite(clip.rotations).all((1, 2, 3)) & np.isfinite(clip.positions).all((1, 2))
    return (clip if known.all() or not known.any() else clip.take(bridges(known)[0])), ~known


def mended(
    own: Tracks, is_lost: Mask, calibration: Calibration, free: Mask, is_open: Mask, boost: float | None
) -> Mended:
    """`free[part]` and `is_open[bone]` may change. Without a `boost` of the measured tremor, only the marks matter."""
    fps, body, metre = own.clip.fps, calibration.body_map, calibration.scale
    marks, size = np.zeros((len(own.clip), len(Damage)), bool), block_size(fps)

    # 1. Frames that say nothing are set aside, and those that are only read wrongly are read again.
    is_lost = is_lost | dropouts.at_rest(own, metre)
    tracks, marks[:, Damage.FLIPPED] = flips.unflipped(own, calibration, is_lost)
    tracks = replace(tracks, clip=tracks.posed()) if marks[:, Damage.FLIPPED].any() else tracks
    groups = [list(range(len(is_open))), *(list(limb.bones) for limb in body.limbs), body.bones_of(Part.HEAD)]
    is_frozen = dropouts.frozen(tracks, groups, metre) & ~is_lost[:, None]
    marks[:, Damage.LOST] = is_lost = dropouts.elsewhere(tracks, is_lost | is_frozen.all(1), metre) & ~is_frozen.all(1)
    is_gap = is_frozen | is_lost[:, None]
    tracks, marks[:, Damage.SWAPPED] = swaps.unswapped(tracks, calibration, is_gap)
    tracks = tracks.with_frames(bridges(~is_lost)[0]) if is_lost.any() else tracks
    signals = Signals.of(tracks, metre)
    usable = ~is_gap & ~tremor.is_held(signals.values)[:, None]
    is_wild = dropouts.wild(signals.values, tremor.tremor_of(signals.values, usable, fps, size), fps) & ~is_gap
    is_wild &= ~_holds_up(signals, is_wild, calibration)
    marks[:, Damage.FROZEN], marks[:, Damage.WILD] = is_frozen.any(1), is_wild.any(1)
    values = dropouts.bridged(signals.values, is_gap | is_wild, fps)

    # 2. The tremor is measured, and that much is taken out.
    levels, bones = (boost or 1) * tremor.tremor_of(values, usable, fps, size), body.bones
    levels = np.maximum(levels, tremor.of_steps(tracks, values, metre))
    overall = np.stack([np.median(levels[:, bones], 1), levels[:, -1]], 1)
    quickest = np.median(tremor.tremor_of(values[:, bones], usable[:, bones], fps, 1), 1) if size > 1 else 0
    trembles = geometry.ramp(np.maximum((overall * [1, 3]).max(1) / np.sqrt(size), quickest), *_TREMBLING)
    marks[:, Damage.TREMOR] = (trembles > 0.5) & usable.any(1)
    # One bone may tremble alone, as a finger does.
    shares = np.maximum(trembles[:, None], geometry.ramp(levels / np.sqrt(size), _TREMBLING[1], 2 * _TREMBLING[1]))
    smooth = values + (tremor.filtered(values, levels, fps) - values) * shares[..., None] if shares.any() else values
    clip = own.towards(signals.as_tracks(smooth), is_open).posed()
    if boost and trembles.any():
        clip = tremor.denoised(signals.as_tracks(values).posed(), clip, overall, trembles, free, calibration)

    # 3. The planted feet show the true root, and are then held where they stand.
    joints, hips = read_joints(clip, calibration), tracks.offsets[~is_lost, body.hips]
    support, trusted = Support.of(joints, fps), ~is_gap[:, [limb.upper for limb in body.limbs[:2]]].any(1)
    extent = float(np.ptp(hips, axis=0).max() / metre)
    turn, shifts = Footing.of(calibration.aligned(clip), joints, support, trusted).correction(extent)
    marks[:, Damage.ROOT] = length(joints @ turn.T + shifts[:, None] - joints).max() > _NOTICED
    if free[Part.ROOT] and marks[:, Damage.ROOT].any():
        turn = calibration.upright.T @ turn @ calibration.upright
        clip = Tracks.of(clip).with_root(turn, calibration.from_body(shifts)).posed()
    clip, marks[:, Damage.FEET] = feet.planted(clip, trembles, support.contacts, free, calibration)
    return Mended(clip, marks, _gaps(is_gap, clip) & free)


def _holds_up(signals: Signals, is_wild: Mask, calibration: Calibration) -> Mask:
    """Legs' values that only look wild, as in a keyed push-off: without them a foot would go through the floor."""
    clip, found = signals.tracks.clip, np.zeros_like(is_wild)
    legs = [bone for limb in calibration.body_map.limbs[:2] for bone in limb.bones]
    if is_wild[:, legs].any():
        bridged = signals.as_tracks(dropouts.bridged(signals.values, is_wild, clip.fps)).posed()
        before, after = (lowest_point(read_joints(one, calibration)) for one in (signals.tracks.posed(), bridged))
        found[:, legs] = is_wild[:, legs]
        for run in runs(found.any(1)):
            near = slice(max(run.start - round(clip.fps / 4), 0), run.stop + round(clip.fps / 4))
            found[run] &= after[run].min() < before[near].min() - _NOTICED
    return found


def _gaps(is_gap: Mask, clip: Clip) -> Mask:
    """Those that are long enough for the model, and have motion on both sides."""
    body = clip.skeleton.body
    parts = [*(list(limb.bones) for limb in body.limbs), *map(body.bones_of, (Part.HEAD, Part.TORSO, Part.ROOT))]
    gaps = np.stack([is_gap[:, part].all(1) for part in parts], 1)
    for column in gaps.T:
        for run in runs(column):
            column[run] = run.stop - run.start >= _SHORTEST_GAP * clip.fps and run.start > 0 and run.stop < len(column)
    return gaps
