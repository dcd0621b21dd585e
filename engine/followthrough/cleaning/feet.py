"""Stop standing feet from sliding or sinking. What both feet say of the root's drift is taken out of the root."""

import numpy as np

from ..core import Floats, Mask
from ..core.body_map import LEGS, Part
from ..core.clip import Clip
from ..core.geometry import GROUND, length, ramp
from ..core.timing import blurred
from ..humanoid import ground
from ..humanoid.retarget import ik
from ..humanoid.retarget.to_body import Calibration, read_joints
from ..postprocess.rig.floor.planting import soles

_HEIGHTS, _SPEEDS = (0.025, 0.06), (0.25, 0.55)  # Metres and metres a second, from surely standing to surely lifted.
_SLIDING = (0.11, 0.17)  # Metres a second of the slower foot, from what clean captures have to damage.
_SUNKEN, _STAIR = (0.035, 0.05), (0.11, 0.15)  # Metres under the floor. What is deeper stands on a lower one.
_STIFFNESS = (0.12, 0.6)  # Seconds over which a standing foot is averaged, against tremor and against sliding.
_JUDGING_SECONDS, _SPEED_SECONDS, _ROOT_SECONDS = 1.2, 0.06, 0.1
_NOTICED, _UNDER_HIPS = 0.012, 0.4  # Metres.


def planted(clip: Clip, trembles: Floats, free: Mask, calibration: Calibration) -> tuple[Clip, Mask]:
    """Also `[frame]`: where a foot was moved. `trembles[frame]` is from 0 to 1, and `free` is `[part]`."""
    fps, count = clip.fps, len(clip)
    treadmill = ground.treadmill_velocity(read_joints(clip.take(slice(round(8 * fps))), calibration), fps)
    points = soles(clip, calibration) + np.arange(count)[:, None, None, None] * treadmill
    steady = blurred(points, _SPEED_SECONDS * fps, keep_slope=True)
    # A rig's heel and toe need not be where the standard body has them, so each has a floor of its own.
    hips = calibration.to_body(clip.positions[:, clip.skeleton.body.pelvis])[:, 1]
    floors = [_standing_height(steady[:, :, end], hips, fps) for end in range(2)]
    heights, speeds = steady[..., 1] - floors, length(np.gradient(steady, axis=0) * GROUND) * fps
    stands = (1 - ramp(heights, *_HEIGHTS)) * (1 - ramp(speeds, *_SPEEDS))

    # In a clean capture a foot is nearly still for most of the time, which a geometric mean shows best.
    slowest, support = np.where(stands > 0, speeds, _SPEEDS[1]).min((1, 2)), stands.max((1, 2))
    sums, counts = (blurred(part, _JUDGING_SECONDS * fps) for part in (np.log(slowest + 0.005) * support, support))
    slides = ramp(np.exp(sums / (counts + 1e-9)), *_SLIDING) * ramp(counts, 0.05, 0.25)
    stiffness = np.maximum(_STIFFNESS[0] * trembles, _STIFFNESS[1] * slides)[:, None, None] * fps
    moves = _held(points, stiffness**2 * stands**3) - points
    weights = stands + 1e-3
    moves = (moves * weights[..., None]).sum(2) / weights.sum(2)[..., None]

    depths = -heights.min(2) * (speeds.min(2) < _SPEEDS[1])
    sunken = depths * ramp(depths, *_SUNKEN) * (1 - ramp(depths, *_STAIR))
    moves[..., 1] += np.minimum(1.3 * blurred(sunken, _SPEED_SECONDS * fps), np.maximum(-heights.min(2), 0))
    legs = [leg for leg in LEGS if free[leg]]
    if not legs or length(moves).max() < 1e-4:
        return clip, np.zeros(count, bool)

    goals = np.stack([ik.span_of(clip, leg)[1] + calibration.from_body(moves[:, leg]) for leg in legs], 1)
    if free[Part.ROOT]:
        weights = weights.max(2, keepdims=True)
        shift = (moves * weights).sum(1) / np.maximum(weights.sum(1), 1)
        clip = clip.shifted(clip.skeleton.body.hips, calibration.from_body(blurred(shift, _ROOT_SECONDS * fps)))
    for at, leg in enumerate(legs):
        goals[:, at] = ik.short_of_straight(clip, leg, goals[:, at])
    is_moved = (length(moves[:, legs]).max(1) > _NOTICED) & ((slides > 0.5) | sunken.any(1))
    return clip.posed(ik.two_bones(clip, calibration, legs, goals)), is_moved


def _standing_height(points: Floats, hips: Floats, fps: float) -> float:
    """The usual height of the lower of `points[frame, foot, 3]` while it is slow and under the hips."""
    lower = points[..., 1].min(1)
    stands = (length(np.gradient(points, axis=0)).min(1) * fps < _SPEEDS[1]) & (hips - lower > _UNDER_HIPS)
    return float(np.quantile(lower[stands], 0.4) if stands.any() else lower.min())


def _held(points: Floats, stiffness: Floats) -> Floats:
    """The track nearest to `points[frame, ..., 3]` whose squared steps cost `stiffness[frame, ...]`.

    That is a tridiagonal system, solved by the Thomas algorithm.
    """
    links = np.minimum(stiffness[1:], stiffness[:-1])[..., None]
    carried, result = np.zeros((len(points), *links.shape[1:])), points.copy()
    weight = np.ones(links.shape[1:])
    for frame, link in enumerate(links):
        carried[frame] = link / (link + weight)
        result[frame + 1] += carried[frame] * result[frame]
        result[frame] /= link + weight
        weight = 1 + carried[frame] * weight
    result[-1] /= weight
    for frame in range(len(links) - 1, -1, -1):
        result[frame] += carried[frame] * result[frame + 1]
    return result
