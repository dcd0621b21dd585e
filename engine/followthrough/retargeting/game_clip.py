"""A range as a game wants it: from the origin, along the forward axis, with its travel on a root."""

from dataclasses import dataclass

import numpy as np

from ..analysis.standing import facing
from ..analysis.travel import treadmill_velocity
from ..core import Floats, geometry
from ..core.clip import Clip
from ..core.geometry import GROUND, about_axis, bearing, length, rotate, wrapped
from ..core.timing import blurred
from ..humanoid import standard
from ..humanoid.retarget.to_body import calibrate, read_joints

_SMOOTHING, _SHORTEST, _LONGEST = 0.25, 0.3, 20  # Seconds: a root does not sway with each step. A cycle's length.
_TRAVELS, _OVER_ROOT = 0.12, 0.25  # Metres.
_SWAY, _ON_AXIS = np.radians(15), np.radians(22)
_CLOSED, _FAR = 0.004, 0.08  # Metres between a cycle's first pose and its last.


@dataclass(frozen=True)
class GameClip:
    """Its matrices are `[frame, 4, 4]`, over the whole range."""

    frames: range
    body: Floats
    """From the range's motion to the clip's."""
    root: Floats
    """From the root at rest to its place in the clip."""
    speed: float
    """Units a second, which the feet show."""
    travels: bool
    notes: tuple[str, ...]

    @classmethod
    def of(cls, clip: Clip, roots: Floats, home: Floats, forward: Floats, loop: bool, in_place: bool) -> "GameClip":
        """`roots[frame, 3]` is where the root is, `home` where it rests, and `forward` its axis there. Y is up."""
        calibration, fps = calibrate(clip), clip.fps
        joints, metre = read_joints(clip, calibration), calibration.scale
        frames, miss = best_cycle(joints, fps) if loop else (range(len(clip)), 0.0)
        own, axis = joints[frames.start : frames.stop], float(bearing(forward))
        hips, headings = standard.hips_of(own) * GROUND, np.unwrap(bearing(standard.heading_of(own)[..., 2]))
        way, turns = _cycle_path(hips, headings) if loop else _smooth_path(hips, headings, fps)
        travels = bool(length(way - way[0]).max() > _TRAVELS)
        way = way if travels else way * 0 + (hips.mean(0) if loop else way[0])
        # A body that was authored a little beside its root stays so.
        beside = (roots[frames.start] * GROUND / metre - way[0]) * (not travels)
        way = way + beside * (length(beside) < _OVER_ROOT)
        angle = axis - _heading(own, way, turns, axis, fps, loop)
        turn, places = about_axis(1, np.array(angle)), (way - way[0]) * metre
        places, lost = rotate(turn, places), rotate(turn, places) * in_place
        body, root = np.tile(np.eye(4), (2, len(own), 1, 1))
        body[:, :3, :3], body[:, :3, 3] = turn, home * GROUND - turn @ way[0] * metre - lost
        root[:, :3, :3] = about_axis(1, turns)
        root[:, :3, 3] = home + places - lost - rotate(root[:, :3, :3], home)
        steps = length(np.diff(way, axis=0)).mean() if travels else length(treadmill_velocity(own, fps))
        whole = np.clip(np.arange(len(clip)) - frames.start, 0, len(own) - 1)
        notes = ("No pose in the range comes back, so the loop is forced. Use Loop on the range first.",) * (
            miss > _FAR
        )
        return cls(frames, body[whole], root[whole], float(steps * fps * metre), travels, notes)


def best_cycle(joints: Floats, fps: float) -> tuple[range, float]:
    """The frames whose ends are most alike, for how much happens between them. Also the metres by which they differ."""
    poses = standard.poses_of(joints)[: round(_LONGEST * fps)]
    whole = float(length(poses[-1] - poses[0]).mean())
    if whole < _CLOSED or len(poses) < _SHORTEST * fps + 3:
        return range(len(poses)), whole
    states = np.concatenate([poses, np.gradient(poses, axis=0) * fps / 12], 1).reshape(len(poses), -1)
    states -= states.mean(0)
    squares = (states**2).sum(1)
    apart = np.sqrt(np.maximum(squares[:, None] + squares - 2 * np.einsum("ai,bi->ab", states, states), 0))
    lags = np.arange(len(poses)) - np.arange(len(poses))[:, None]
    moved = np.cumsum(apart * (lags > 0), 1) / np.maximum(lags, 1)
    # Of two cycles that close as well, the shorter is the cycle and the longer its repeat.
    costs = np.where(lags >= _SHORTEST * fps, apart / (moved + 1e-6) + 0.02 * lags / fps, np.inf)
    first, last = map(int, np.unravel_index(costs.argmin(), costs.shape))
    return range(first, last + 1), float(length(poses[last] - poses[first]).mean())


def closed(values: Floats, wanted: Floats) -> Floats:
    """`values[frame, ...]`, bent smoothly so that they end on `wanted`, and as fast as they begin."""
    count = len(values) - 1
    shares = np.linspace(0, 1, count + 1)[:, None]
    values = values + (wanted - values[-1]) * shares
    # A smooth curve turns at its seam as it does on either side of it.
    steps = np.diff(values, axis=0)
    kink = steps[0] - steps[-1] - (steps[1] - steps[0] + steps[-1] - steps[-2]) / 2
    reach = max(count // 3, 2)
    near = np.minimum(np.arange(count + 1), np.arange(count, -1, -1))[:, None]
    bump = near * np.maximum(1 - near / reach, 0) ** 2
    return values - kink / 2 * bump / bump[1]


def _cycle_path(hips: Floats, headings: Floats) -> tuple[Floats, Floats]:
    """An even pace along an arc, which the next round goes on from. Returns the places and the turns."""
    turned = (headings[-1] - headings[0]) * (abs(headings[-1] - headings[0]) > _SWAY)
    turns = np.linspace(0, turned, len(hips))
    arc = np.cumsum(np.append(0, np.exp(1j * (turns[1:] + turns[:-1]) / 2)))
    chord = complex(hips[-1, 2] - hips[0, 2], hips[-1, 0] - hips[0, 0])
    arc = arc / arc[-1] * chord if abs(turned) < 1.5 * np.pi else np.linspace(0, chord, len(hips))
    way = np.stack([arc.imag, 0 * turns, arc.real], 1) + hips[0]
    offset = rotate(about_axis(1, -turns), hips - way)[:-1].mean(0)
    return way + rotate(about_axis(1, turns), offset), turns


def _smooth_path(hips: Floats, headings: Floats, fps: float) -> tuple[Floats, Floats]:
    way, turns = (blurred(track, min(_SMOOTHING * fps, len(track) / 3), keep_slope=True) for track in (hips, headings))
    return way, (turns - turns[0]) * (np.ptp(turns) > 2 * _SWAY)


def _heading(joints: Floats, way: Floats, turns: Floats, axis: float, fps: float, loop: bool) -> float:
    """Where the body faces as it begins. A walk or a strafe then runs exactly along an axis or a diagonal."""
    unturned = rotate(about_axis(1, -turns)[:, None], joints)
    heading = facing(unturned if loop else unturned[: max(round(fps / 2), 1)], axis)
    travel = rotate(about_axis(1, -(turns[1:] + turns[:-1]) / 2), np.diff(way, axis=0)).sum(0)
    if length(travel) < _TRAVELS:
        return heading
    off = float(wrapped(4 * (bearing(travel) - heading))) / 4
    return heading + (off if abs(off) < _ON_AXIS else float(geometry.wrapped(8 * off)) / 8)
