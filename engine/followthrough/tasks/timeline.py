"""A request as the model wants it: body motion at the body's frame rate, and a mask."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Mask
from ..body import ground
from ..body.standard import FPS, J
from ..geometry import Y
from ..model.window import PAST
from ..timing import body_times, known_at, resample, runs

_WAYPOINT_FRAMES, _IN_PLACE_WAYPOINT_FRAMES = 6, 12
_SHORTEST_CYCLE_SAMPLE = 6


@dataclass(frozen=True)
class Timeline:
    """Arrays are `[body frame, joint, 3]`, in metres, over a floor at zero."""

    joints: Floats
    known: Mask
    times: Floats
    """`[body frame]`: the clip frame at which each one falls."""
    shift: Floats
    """`[body frame, 3]`, already added to `joints`: the floor, and the travel of a cycle in place."""

    def at_clip_frames(self, values: Floats, count: int) -> Floats:
        return resample(values, np.interp(np.arange(count), self.times, np.arange(len(self.times))))

    def restore(self, joints: Floats, count: int) -> Floats:
        """Body motion of this timeline at the clip's frames, where the clip has it."""
        return self.at_clip_frames(joints - self.shift[:, None], count)


def make_timeline(joints: Floats, known: Mask, free: Mask, fps: float, route: Floats | None, vary: bool) -> Timeline:
    """`joints[frame, joint, 3]` and `known[frame, joint]` are at the clip's frames, as is the root's `route`.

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
    belt = _belt_velocities(body, real)
    since_anchor = np.arange(len(body)) - (first - 1)
    if route is not None:
        belt[~whole] = 0
        waypoints = ~whole & ((since_anchor % _WAYPOINT_FRAMES == 0) | (times == times[-1]))
        body[waypoints, J.PELVIS, ::2] = resample(route, times)[waypoints, ::2]
        mask[waypoints, J.PELVIS, ::2] = True
    elif belt.any():
        # Nothing else keeps a cycle in place: the model would vary its pace, and so drift off.
        waypoints = ~mask[:, J.PELVIS, 0] & belt.any(1) & (since_anchor % _IN_PLACE_WAYPOINT_FRAMES == 0)
        for axis in (0, 2):
            body[waypoints, J.PELVIS, axis] = np.interp(times[waypoints], times[real], body[real, J.PELVIS, axis])
        mask[waypoints, J.PELVIS, ::2] = True
    shift = np.cumsum(belt, axis=0) - floor * Y
    return Timeline(body + shift[:, None], mask, times, shift)


def _belt_velocities(body: Floats, real: Mask) -> Floats:
    """`[frame, 3]`: each stretch of real motion has its own, and the gaps blend between them."""
    frames, velocities = [], []
    for run in runs(real):
        if run.stop - run.start >= _SHORTEST_CYCLE_SAMPLE:
            velocities += [ground.belt_velocity(body[run][-2 * FPS :])] * 2
            frames += [run.start, run.stop - 1]
    if not frames:
        return np.zeros((len(body), 3))
    return np.stack([np.interp(np.arange(len(body)), frames, axis) for axis in np.transpose(velocities)], axis=1)
