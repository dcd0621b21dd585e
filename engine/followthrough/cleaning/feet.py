"""Stop standing feet from sliding or sinking. What both feet say of the root's drift is taken out of the root."""

import numpy as np

from ..analysis.contacts import pivots_of
from ..analysis.gait import RUNNING
from ..analysis.travel import treadmill_velocity
from ..core import Floats, Mask
from ..core.body_map import LEGS, Part
from ..core.clip import Clip
from ..core.geometry import GROUND, length, ramp
from ..core.timing import blurred
from ..humanoid.retarget.to_body import Calibration, read_joints
from ..humanoid.volume import Volume
from ..ik.limbs import drawn_in
from ..ik.solver import Solver
from ..ik.targets import Targets

_PLANTED, _BEARING_SECONDS = (0.03, 0.15), 0.15
_HEIGHTS, _SPEEDS = (0.025, 0.06), (0.25, 0.55)  # Metres and metres a second, from surely standing to surely lifted.
_SLIDING = (0.11, 0.17)  # Metres a second of the slower foot, from what clean captures have to damage.
_SUNKEN, _STAIR = (0.035, 0.05), (0.11, 0.15)  # Metres under the floor. What is deeper stands on a lower one.
_STIFFNESS = (0.2, 0.6)  # Seconds over which a standing foot is averaged, against tremor and against sliding.
_JUDGING_SECONDS, _SPEED_SECONDS, _ROOT_SECONDS = 1.2, 0.06, 0.1
_NOTICED, _UNDER_HIPS = 0.012, 0.4  # Metres.


def planted(clip: Clip, trembles: Floats, contacts: Floats, free: Mask, calibration: Calibration) -> tuple[Clip, Mask]:
    """Also `[frame]`: where a foot was moved. `trembles[frame]` and `contacts[frame, foot, 2]` are from 0 to 1."""
    fps, count = clip.fps, len(clip)
    treadmill = treadmill_velocity(read_joints(clip.take(slice(round(8 * fps))), calibration), fps)
    aligned, body = calibration.aligned(clip), clip.skeleton.body
    points = pivots_of(aligned)
    points += np.arange(count)[:, None, None, None] * treadmill
    steady = blurred(points, _SPEED_SECONDS * fps, keep_slope=True)
    # A rig's heel and toe need not be where the standard body has them, so each has a floor of its own.
    hips = aligned.positions[:, body.pelvis, 1]
    floors = [_standing_height(steady[:, :, end], hips, fps) for end in range(2)]
    heights, speeds = steady[..., 1] - floors, length(np.gradient(steady, axis=0) * GROUND) * fps
    # A raised leg may be still too, so the poses must show that foot planted at about that time.
    bears = ramp(blurred(contacts.max(2), _BEARING_SECONDS * fps), *_PLANTED)
    levels = heights.min((1, 2))[contacts.max((1, 2)) > 0.5]
    is_flat = not len(levels) or np.ptp(np.quantile(levels, [0.03, 0.97])) < _STAIR[1]
    # Even a studio's floor is not quite level.
    weights = np.minimum(contacts.max((1, 2)), 1 - ramp(np.abs(heights.min((1, 2))), *_STAIR)) + 1e-6
    slope = np.polyfit(np.arange(count), heights.min((1, 2)), 1, w=weights)[0] if count > fps else 0
    heights -= (slope * (np.arange(count) - count / 2))[:, None, None]
    stands = bears[..., None] * (1 - ramp(heights, *_HEIGHTS)) * (1 - ramp(speeds, *_SPEEDS))

    # In a clean capture a foot is nearly still for most of the time, which a geometric mean shows best.
    slowest, support = np.where(stands > 0, speeds, _SPEEDS[1]).min((1, 2)), stands.max((1, 2))
    sums, counts = (blurred(part, _JUDGING_SECONDS * fps) for part in (np.log(slowest + 0.005) * support, support))
    slides = ramp(np.exp(sums / (counts + 1e-9)), *_SLIDING) * ramp(counts, 0.05, 0.25)
    stiffness = np.maximum(_STIFFNESS[0] * trembles, _STIFFNESS[1] * slides)[:, None, None] * fps
    moves = _held(points, stiffness**2 * stands**3) - points
    weights = stands + 1e-3
    moves = (moves * weights[..., None]).sum(2) / weights.sum(2)[..., None]

    # In a run, the toes of a clean capture dip too.
    is_slow = length(np.gradient(blurred(points.mean((1, 2)), 0.3 * fps, True), axis=0)) * fps < RUNNING
    depths = -heights.min(2) * (speeds.min(2) < _SPEEDS[1]) * bears * is_slow[:, None]
    sunken = depths * ramp(depths, *_SUNKEN) * (1 - ramp(depths, *_STAIR)) * is_flat
    moves[..., 1] += np.minimum(1.3 * blurred(sunken, _SPEED_SECONDS * fps), np.maximum(-heights.min(2), 0))
    legs = [leg for leg in LEGS if free[leg]]
    if not legs or length(moves).max() < 1e-4:
        return clip, np.zeros(count, bool)

    batch, moving = Clip.batch([aligned]), np.zeros(aligned.positions.shape[:2], bool)
    goals = batch.positions[:, :, body.ends[:2]] + moves[:, None]
    if free[Part.ROOT]:
        weights = weights.max(2, keepdims=True)
        shift = (moves * weights).sum(1) / np.maximum(weights.sum(1), 1)
        batch = batch.shifted(body.hips, blurred(shift, _ROOT_SECONDS * fps)[:, None])
    moving[:, [body.limbs[leg].upper for leg in legs]] = True
    targets = Targets.of(batch, moving)
    targets.places[:, :, :2] = drawn_in(batch, goals)
    solver = Solver.of(
        aligned, np.ones(count, bool), Volume.of(clip.skeleton, calibration.alignments, calibration.shoulders)
    )
    is_moved = (length(moves[:, legs]).max(1) > _NOTICED) & ((slides > 0.5) | sunken.any(1))
    return calibration.unaligned(solver.solve(batch, targets)).variants()[0], is_moved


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
