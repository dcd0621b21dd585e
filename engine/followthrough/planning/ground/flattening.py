"""Take the ground out of known motion, so that the model sees it on a flat floor at zero."""

from dataclasses import replace

import numpy as np

from ...analysis.floor import floor_height
from ...analysis.surface import DROP, STEP, Surface
from ...core import Floats, Mask, geometry
from ...core.body_map import LEGS, Part
from ...core.clip import Clip
from ...core.geometry import GROUND, Y, dot, length, ramp, unit
from ...core.timing import blurred, bridges, eased_between, runs
from ...humanoid import standard
from ...humanoid.retarget.continuity import FLOOR_SECONDS
from ...humanoid.retarget.to_body import hips_of
from ...ik.limbs import reaching
from .feet import Foot, FootTrack
from .legs import CARRY_SECONDS, by_progress, envelope, overreach

TOUCHING = 0.08
"""Metres between a sole and a surface within which the one may stand on the other."""
_SWING_HEIGHT, _LOOK_AHEAD = 0.04, 0.12  # Metres.
_STANDING_SPEED, _STOOD_SECONDS = 0.5, 0.3  # Metres a second, and seconds.
_HIP_HEIGHT = 0.96 * standard.LEG_LENGTH  # Over the ankles, in a walk.
_HEEL_RISE = ((-0.2, 0.1, 0.35), (0, 0.2, 1.2))  # Metres behind the hips, and the most radians of pitch there.
_FLAT_STEP, _SHORTEST_STEP, _LEAST_RISE = 0.52, 0.22, 0.07  # Metres.


def with_floors(surface: Surface, tracks: list[FootTrack], real: Mask, start: int, fps: float) -> Surface:
    """Add the floors that the character stands on beside the mesh, and the one at the foot of its stairs."""
    lowest, floors = np.minimum(*(track.heights for track in tracks)), []
    beneath = [surface.under(track.ankles, lowest - 0.3, lowest + STEP)[0] for track in tracks]
    is_beside = np.isnan(beneath).all(0) & real
    for beside in (lowest[: start + 1][is_beside[: start + 1]], lowest[start + 1 :][is_beside[start + 1 :]]):
        if len(beside):
            own = floor_height(beside[-round(FLOOR_SECONDS * fps) :])
            if (exact := _landmark(surface, own)) is not None:
                floors.append(exact)
            elif (np.abs(beside - own) < 0.03).sum() >= _STOOD_SECONDS * fps:
                floors.append(own)
    # The underside of a slab is no floor, or a gap between two slabs would be a step down.
    base = float(surface.vertices[:, 1].min())
    if -0.01 < base < STEP and lowest[start] > TOUCHING:
        floors.append(0.0)
    elif base < lowest[start] - DROP:
        floors.append(base)
    return replace(surface, floors=tuple(floors))


def flatten(clip: Clip, feet: list[Foot], surface: Surface, real: Mask, lengthens: bool) -> tuple[Clip, Floats]:
    """An aligned clip flattened, and `[frame, 3]` the ground's height for the left foot, the right foot and the hips.

    `real[frame, part]` is where the clip has the animator's motion. With `lengthens`, short steps on stairs get the
    length that they would have on a floor, because the model would take them for a shuffle.
    """
    tracks, hips = [foot.track(clip) for foot in feet], hips_of(clip.positions, clip.skeleton.body)
    lowest = np.minimum(*(track.heights for track in tracks))
    found = [_foot_levels(track, surface, real[:, leg], lowest, clip.fps) for leg, track in enumerate(tracks)]
    levels, gradients, stands = (np.stack(arrays, 1) for arrays in zip(*found, strict=True))
    carried = np.clip(hips[:, 1] - _HIP_HEIGHT - feet[0].depth, levels.min(1), levels.max(1))
    levels = np.column_stack([levels, _across_gaps(carried, hips[:, 1], real[:, Part.ROOT])])
    if np.ptp(levels) < 1e-4 and not gradients.round(4).any():
        return clip.shifted(clip.skeleton.body.hips, -levels[:, 2:] * Y), levels

    places = np.stack([*(track.ankles for track in tracks), hips], 1)
    shifts = -levels[..., None] * Y
    climbing = ramp(blurred(np.ptp(levels[:, :2], axis=1), _STOOD_SECONDS * clip.fps), 0.01, 0.04)
    heights = hips[:, 1] - levels[:, 2]
    shifts[:, 2, 1] += (blurred(heights, CARRY_SECONDS * clip.fps) - heights) * climbing
    if lengthens:
        shifts += _lengthening(places, levels, stands & (length(gradients) < 0.1), int(real.all(1).sum()), clip.fps)
    levelled = []
    for leg, track in enumerate(tracks):
        turn = geometry.swing(Y - gradients[:, leg], Y)
        sole = geometry.rotate(track.turns, track.foot.depth * Y)
        ankles = track.ankles + shifts[:, leg] - sole + geometry.rotate(turn, sole)
        level = FootTrack(track.foot, ankles, turn @ track.turns)
        levelled.append(_off_tiptoe(level, hips + shifts[:, 2], climbing))
    root = clip.skeleton.body.hips
    flat = clip.shifted(root, shifts[:, 2])
    sink = np.max([overreach(flat, leg, levelled[leg].ankles) * stands[:, leg] for leg in LEGS], 0)
    sink = envelope(sink, 2 * _STOOD_SECONDS * clip.fps, (True, True))
    flat = flat.shifted(root, -eased_between(sink, real[:, Part.ROOT])[:, None] * Y)
    turns = np.stack([track.turns @ track.foot.axes.T for track in levelled], 1)
    return reaching(flat, LEGS, np.stack([track.ankles for track in levelled], 1), turns=turns), levels


def _off_tiptoe(track: FootTrack, hips: Floats, share: Floats) -> FootTrack:
    """Lower a heel that is only raised to reach a step. On a floor, a heel rises as its foot falls behind the hips."""
    behind = dot(hips - track.ankles, unit(geometry.cross(track.turns[..., 0], Y)))
    extra = np.maximum(track.pitches - np.interp(behind, *_HEEL_RISE), 0) * share
    lowered = FootTrack(
        track.foot, track.ankles, geometry.from_vector(-track.turns[..., 0] * extra[:, None]) @ track.turns
    )
    before, after = (one.placed(track.foot.pivots) for one in (track, lowered))
    shifts = (before - after)[:, 2] * GROUND + (before[..., 1].min(1) - after[..., 1].min(1))[:, None] * Y
    return replace(lowered, ankles=track.ankles + shifts)


def _landmark(surface: Surface, height: float) -> float | None:
    """The zero plane, or the mesh's bottom or top, if that is where a floor of about this height must be."""
    marks = np.array([0, surface.vertices[:, 1].min(), surface.vertices[:, 1].max()])
    nearest = float(marks[np.abs(marks - height).argmin()])
    return nearest if abs(nearest - height) < TOUCHING else None


def _foot_levels(
    track: FootTrack, surface: Surface, real: Mask, lowest: Floats, fps: float
) -> tuple[Floats, Floats, Mask]:
    """For each frame: the ground's height for this foot, its gradient, and whether the foot stands on it."""
    levels, gradients, stands = np.zeros(len(real)), np.zeros((len(real), 3)), np.zeros(len(real), bool)
    soles = track.placed(track.foot.pivots)
    centres = track.placed(np.array([[0, -track.foot.depth, 0]]))
    for run in runs(real):
        own = floor_height(lowest[run])
        exact = _landmark(surface, own)
        fallback = exact if exact is not None else min(own, 0)
        points, heights = soles[run], track.heights[run]
        steps = np.gradient(points, axis=0) if len(points) > 1 else 0 * points
        points = np.concatenate([points, points[:, 2:] + unit(steps[:, 2:] * GROUND) * _LOOK_AHEAD], 1)
        tops = points[..., 1] + TOUCHING
        tops[:, 2:] = np.maximum(tops[:, 2:], tops[:, 1:2])
        close, slopes = surface.under(points, tops - 2 * DROP, tops)
        far = np.nan_to_num(surface.under(points, -np.inf, tops)[0], nan=fallback)
        # A key beside the mesh, as high as its top, stands on a landing that the mesh leaves out.
        under = np.where(np.isnan(close), np.maximum(far, fallback), close)
        under = (under + dot(slopes, centres[run] - points)).round(6)
        frames, support = np.arange(len(under)), under[:, :3].argmax(1)
        beneath, slope = under[frames, support], slopes[frames, support]
        clearance = (points[:, :2, 1] - dot(slope[:, None], points[:, :2] - centres[run])).min(1) - beneath
        standing = (clearance < TOUCHING) & (length(steps).min(1) * fps < _STANDING_SPEED)
        if standing.any():
            before, after, _ = bridges(standing)
            under = np.column_stack([under, beneath[before], beneath[after]])
            slope = eased_between(slope, standing)
        # A swinging foot keeps a walk's clearance, and the rest of its height is put down to the ground around it.
        low = np.minimum(beneath, under[:, 4:].min(1, initial=np.inf))
        level = np.where(standing, beneath, np.clip(heights - _SWING_HEIGHT, low, under.max(1)))
        levels[run], gradients[run], stands[run] = level, slope, standing
    return _across_gaps(levels, track.heights, real), eased_between(gradients, real), stands


def _across_gaps(levels: Floats, heights: Floats, real: Mask) -> Floats:
    """Levels for the frames between real ones, such that curves which only climb from key to key become flat."""
    before, after, _ = bridges(real)
    ends = np.sort([levels[before], levels[after]], axis=0)
    return np.clip(heights - eased_between(heights - levels, real), *ends)


def _lengthening(places: Floats, levels: Floats, on_tread: Mask, count: int, fps: float) -> Floats:
    """Shifts for `places[frame, 3, 3]` that lengthen the steps on stairs in the first `count` frames."""
    steps = sorted((run.start, run.stop, leg) for leg in LEGS for run in runs(on_tread[:count, leg]))
    if len(steps) < 2 or count < 2:
        return np.zeros(3)
    shifts, fixed = np.zeros((2, count, 3)), np.zeros((2, count), bool)
    directions = unit(blurred(np.gradient(places[:count, 2] * GROUND, axis=0), _STOOD_SECONDS * fps))
    shift, rate, before = np.zeros(3), np.zeros((3, 3)), None
    for start, stop, leg in steps:
        frame = start + int(places[start:stop, leg, 1].argmin())
        spot, level, direction = places[frame, leg], levels[frame, leg], directions[start]
        if before is not None:
            stride = max(float(dot(spot - before[0], direction)), _SHORTEST_STEP)
            stretch = max(_FLAT_STEP / stride - 1, 0) * (abs(level - before[1]) > _LEAST_RISE)
            shift, rate = shift + stretch * stride * direction, stretch * np.outer(direction, direction)
        shifts[leg, start:stop], fixed[leg, start:stop], before = shift, True, (spot, level)
    for leg in LEGS:
        if not fixed[leg, -1]:
            shifts[leg, -1], fixed[leg, -1] = shift + rate @ (places[count - 1, leg] - spot), True
        shifts[leg] = by_progress(shifts[leg], fixed[leg], places[:count, leg])
    carried = blurred(shifts.mean(0), CARRY_SECONDS * fps, keep_slope=True)
    shifts = np.stack([*shifts, carried], 1) - carried[-1]
    return shifts[np.minimum(np.arange(len(places)), count - 1)]
