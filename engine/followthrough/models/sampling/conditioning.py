"""A request as the model wants it: body motion at the body's frame rate, and a mask."""

from dataclasses import dataclass

import numpy as np

from ...core import Floats, Mask, geometry
from ...core.geometry import Y
from ...core.timing import body_times, bridges, distance_to, known_at, resample, runs
from ...humanoid import ground
from ...humanoid.standard import FPS, J
from .window import PAST

# Denser waypoints would dictate the gait: a real pelvis surges and sways with each step, and a route does not.
_WAYPOINT_FRAMES = 24
_SHORTEST_CYCLE_SAMPLE = 6
_ELSEWHERE = 0.5  # Metres.
SETTLING = 0.4
"""Seconds to go from the known pace to a route's own."""


@dataclass(frozen=True)
class Route:
    """Where the root goes, at the clip's frames."""

    points: Floats
    turns: Floats
    """`[frame]`: radians about Y by which the route has turned the body."""


@dataclass(frozen=True)
class Timeline:
    """Arrays are `[body frame, joint, 3]`, in metres, over a floor at zero.

    The model gets the motion that it knows best: a cycle in place travels, and a route runs straight.
    """

    joints: Floats
    known: Mask
    times: Floats
    """`[body frame]`: the clip frame at which each one falls."""
    turns: Floats
    shift: Floats
    """`[body frame, 3, 3]` and `[body frame, 3]`: what was done to the clip's motion to get `joints`."""
    treadmill: Floats
    """`[body frame, 3]`: the travel of a cycle in place, which `shift` includes."""

    def at_clip_frames(self, values: Floats, count: int) -> Floats:
        return resample(values, np.interp(np.arange(count), self.times, np.arange(len(self.times))))

    def restore(self, joints: Floats, count: int) -> Floats:
        """Body motion of this timeline at the clip's frames, where the clip has it."""
        return self.at_clip_frames((joints - self.shift[:, None]) @ self.turns, count)


def make_timeline(joints: Floats, known: Mask, free: Mask, fps: float, route: Route | None, vary: bool) -> Timeline:
    """`joints[frame, joint, 3]` and `known[frame, joint]` are at the clip's frames.

    `free` is `[frame, part]`. With `vary`, the unknown joints are real motion too.
    """
    changes = np.flatnonzero((free[1:] != free[:-1]).any(1))
    knots = sorted({int(frame + (free[frame].sum() > free[frame + 1].sum())) for frame in changes})
    times = body_times(knots, len(joints), fps, open_end=bool(free[-1].any()))
    body = resample(joints, times, None if vary else known[..., None])
    mask = np.repeat(known_at(known, times)[..., None], 3, axis=2)
    whole = known_at(~free.any(1), times)
    first = int(np.searchsorted(times, knots[0] + 1e-6))

    real = whole | vary
    lowest = ground.lowest_point(body)
    floor = ground.floor_height(lowest[:first] if first >= PAST else lowest[real])
    treadmill = _belt_velocities(body, real)
    travels = ~whole if route is not None else _between_places(body, whole)
    treadmill *= np.exp(-distance_to(~travels) / (SETTLING * FPS))[:, None]
    waypoints = ~mask[:, J.PELVIS, 0] & ((np.arange(len(body)) - first + 1) % _WAYPOINT_FRAMES == 0)
    waypoints[-1] = not mask[-1, J.PELVIS, 0]
    turns, shift = np.tile(np.eye(3), (len(body), 1, 1)), np.zeros((len(body), 3))
    if route is not None:
        points, turns = resample(route.points, times), geometry.about_axis(1, -resample(route.turns, times))
        straight = np.cumsum(geometry.rotate(turns, np.diff(points, axis=0, prepend=np.zeros((1, 3)))), axis=0)
        shift = straight - geometry.rotate(turns, points)
        body[~whole, :, ::2] += ((points - body[:, J.PELVIS])[:, None] * ~mask)[~whole, :, ::2]
    else:
        # Nothing else keeps a cycle in place: the model would vary its pace, and so drift off.
        waypoints &= treadmill.any(1) & ~travels
        for axis in (0, 2):
            body[waypoints, J.PELVIS, axis] = np.interp(times[waypoints], times[real], body[real, J.PELVIS, axis])
    mask[waypoints, J.PELVIS, ::2] = True
    shift += np.cumsum(geometry.rotate(turns, treadmill), axis=0) - floor * Y
    return Timeline(
        body @ geometry.inverse(turns) + shift[:, None], mask, times, turns, shift, np.cumsum(treadmill, axis=0)
    )


def _between_places(body: Floats, whole: Mask) -> Mask:
    """The gaps whose ends are so far apart that a cycle in place must really travel."""
    before, after, _ = bridges(whole)
    return geometry.length(body[after, J.PELVIS, ::2] - body[before, J.PELVIS, ::2]) > _ELSEWHERE


def _belt_velocities(body: Floats, real: Mask) -> Floats:
    """`[frame, 3]`: each stretch of real motion has its own, and the gaps blend between them."""
    frames, velocities = [], []
    for run in runs(real):
        if run.stop - run.start >= _SHORTEST_CYCLE_SAMPLE:
            velocities += [ground.treadmill_velocity(body[run][-2 * FPS :])] * 2
            frames += [run.start, run.stop - 1]
    if not frames:
        return np.zeros((len(body), 3))
    return np.stack([np.interp(np.arange(len(body)), frames, axis) for axis in np.transpose(velocities)], axis=1)
