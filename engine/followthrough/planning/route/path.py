"""Paths: where the root is on a curve at each frame. Everything is in the standard body's space."""

import numpy as np

from ...analysis.gait import WALKING
from ...controls.path import Travel
from ...core import Floats, geometry
from ...core.body_map import Part
from ...core.errors import FollowthroughError
from ...core.geometry import GROUND, length
from ...core.timing import blurred, eased_between, runs
from ...humanoid import standard
from ...humanoid.retarget.excerpt import Excerpt
from ...models.sampling.conditioning import SETTLING, Route

TOP_SPEED = 7.0
"""Metres a second: a sprint."""
_MERGE = 0.8  # Metres along the path in which a root that starts beside it joins it.
_TURNING = 0.3  # Seconds over which the body turns at a corner.
_INERTIA = 0.15  # Seconds.
LEEWAY = 0.04
"""Metres that the root may sway beside a path."""


def at_steady_pace(line: Floats, excerpt: Excerpt) -> Route:
    """The excerpt's root, with its free frames on a path.

    Each gap runs from the path's nearest point to the point nearest the next pose, or to the path's end.
    """
    joints = excerpt.joints
    free, fps = excerpt.free[:, Part.ROOT], excerpt.clip.fps
    route, turns = joints[:, 0] * GROUND, np.zeros(len(joints))
    for gap in runs(free):
        start = route[gap.start - 1]
        end = route[gap.stop] if gap.stop < len(route) else None
        stretch = stretch_between(line, start, end)
        total = length(np.diff(stretch, axis=0)).sum()
        steps = gap.stop - gap.start + (end is not None)
        if total / steps * fps > TOP_SPEED:
            raise FollowthroughError(
                f"The path is too long for {steps} frames: even a sprint needs {int(total / TOP_SPEED * fps) + 1}. "
                "Use more frames or a shorter curve."
            )
        leaving = length(start - route[gap.start - 2]) if gap.start > 1 and not free[gap.start - 2] else None
        arriving = None
        if end is not None and gap.stop + 1 < len(route) and not free[gap.stop + 1]:
            arriving = length(route[gap.stop + 1] - end)
        route[gap] = at_distances(stretch, _pacing(total, steps, leaving, arriving, fps))[: gap.stop - gap.start]
        if total > _MERGE / 2:
            going = _direction(joints[runs(~free[: gap.start])[-1]], fps)
            turned = _turns(np.diff(route[gap.start - 1 : gap.stop], axis=0), going, fps)
            turns[gap] += turned
            turns[gap.stop :] += turned[-1]
    return Route(route, turns, (0.4, LEEWAY))


def line_of(path: Floats, excerpt: Excerpt) -> Floats:
    """A path as evenly spaced points on the ground."""
    _check_unlocked(excerpt)
    path = excerpt.calibration.to_body(path)
    if len(path) < 2 or not np.isfinite(path).all() or np.ptp(path * GROUND, axis=0).max() < 1e-3:
        raise FollowthroughError("The path has no length along the ground. Draw a curve with two or more points.")
    return at_distances(path * GROUND, np.linspace(0, 1, 1024))


def stretch_between(line: Floats, start: Floats, end: Floats | None) -> Floats:
    """The way along a line from one place to another, or else to the line's end."""
    return joined(_stretch(line, start, end, closed=bool(length(line[-1] - line[0]) < 1e-3)), start, end)


def _check_unlocked(excerpt: Excerpt) -> None:
    if excerpt.has_locks:
        raise FollowthroughError("A lock holds the root, so it cannot follow a path. Remove the locks or the path.")


def along(travel: Travel, excerpt: Excerpt) -> Route:
    """A carrier can start or stop at once, and a body cannot, so its way is smoothed."""
    _check_unlocked(excerpt)
    free, own = excerpt.free[:, Part.ROOT], excerpt.joints[:, 0] * GROUND
    points = excerpt.calibration.to_body(travel.points[excerpt.span]) * GROUND
    points = blurred(points, _INERTIA * excerpt.clip.fps, keep_slope=True)
    headings, new = travel.headings[excerpt.span], np.flatnonzero(free)
    turns = headings[np.clip(np.arange(len(free)), new[0] - 1, new[-1])] - headings[new[0] - 1]
    return Route(points + eased_between(own - points, ~free), turns, (LEEWAY, LEEWAY))


def _direction(joints: Floats, fps: float) -> Floats:
    """Where the body is going: a backward or sideways walk goes on as one."""
    roots = joints[-max(round(SETTLING * fps), 2) :, 0] * GROUND
    travel = roots[-1] - roots[0]
    return travel if length(travel) * fps / len(roots) > WALKING else standard.heading_of(joints[-1])[:, 2]


def _turns(steps: Floats, going: Floats, fps: float) -> Floats:
    """How far the body must have turned at each step to follow it, from rest at the first."""
    directions = np.concatenate([going[None], steps])
    angles = np.unwrap(np.arctan2(directions[:, 0], directions[:, 2]))
    turns = blurred(angles[1:] - angles[0], _TURNING * fps)
    seconds = min(SETTLING + 0.25 * abs(turns[0]), len(steps) / fps)
    return turns * geometry.smoothstep(np.arange(1, len(steps) + 1) / (seconds * fps))


def _stretch(line: Floats, start: Floats, end: Floats | None, closed: bool) -> Floats:
    if closed:
        line = np.roll(line[:-1], -nearest(line[:-1], start), axis=0)
        line = np.concatenate([line, line[:1]])
        last = nearest(line[::-1], end) if end is not None else 0
        return line if last > 0.98 * len(line) else line[: len(line) - last]
    first = nearest(line, start)
    if end is not None:
        last = len(line) - 1 - nearest(line[::-1], end)
    else:
        last = 0 if first > 0.9 * len(line) else len(line) - 1
    return line[first : last + 1] if first <= last else line[last : first + 1][::-1]


def nearest(line: Floats, point: Floats) -> int:
    """Where a path passes a place more than once, the first passing counts."""
    distances = length(line - point)
    passing = runs(distances < distances.min() + 0.1)[0]
    return passing.start + int(distances[passing].argmin())


def joined(stretch: Floats, start: Floats, end: Floats | None) -> Floats:
    """Bend the stretch's ends over to where the root really is."""
    if len(stretch) < 3:
        return np.array([start, stretch[-1] if end is None else end])
    way = np.concatenate([[0], np.cumsum(length(np.diff(stretch, axis=0)))])
    for point, index, distance in ((start, 0, way), (end, -1, way[-1] - way)):
        if point is not None:
            merge = min(max(_MERGE, float(length(point - stretch[index]))), way[-1])
            stretch = stretch + (point - stretch[index]) * (1 - geometry.smoothstep(distance / merge))[:, None]
    return stretch


def _pacing(total: float, steps: int, leaving: Floats | None, arriving: Floats | None, fps: float) -> Floats:
    """The share of the way that is covered after each step, at a steady pace between the known ones."""
    frames = np.arange(steps) + 0.5
    settling = min(SETTLING * fps, steps / 4)
    known, steady = np.zeros(steps), np.ones(steps)
    for pace, distance in ((leaving, frames), (arriving, steps - frames)):
        if pace is not None:
            known += pace * np.exp(-distance / settling)
            steady -= np.exp(-distance / settling)
    covered = np.cumsum(known + steady * max(total - known.sum(), 1e-9) / steady.sum())
    return covered / covered[-1]


def at_distances(line: Floats, shares: Floats) -> Floats:
    way = np.concatenate([[0], np.cumsum(length(np.diff(line, axis=0)))])
    return np.stack([np.interp(shares * way[-1], way, axis) for axis in line.T], axis=1)
