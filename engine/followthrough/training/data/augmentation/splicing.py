"""Changes of gait, made by fading one clip into another. A capture is mostly one gait from wall to wall."""

import numpy as np

from ....analysis.floor import floor_height, lowest_point
from ....core import Floats, Ints, geometry
from ....core.geometry import GROUND, length
from ....humanoid import standard
from ....humanoid.root_space import RootSpace

_BEFORE, _AFTER, _COMPARED = 36, 56, 4  # Frames around the cut.
_SHORTEST_FADE, _LONGEST_FADE = 8, 20
_ACCELERATION = 4.0  # Metres a second squared.
_LEAST_CHANGE = 0.6  # Metres a second. At a like pace, a character must keep its style.
_LEGS = standard.MIDDLES[:2] + standard.ENDS[:2]
_MISMATCH = 0.2  # Metres.


def spliced(first: Floats, second: Floats, fps: int, random: np.random.Generator) -> Floats | None:
    """From some moment of `first` into the best matching one of `second`. None unless the pace changes smoothly."""
    margin = _LONGEST_FADE // 2
    if len(first) < 3 * margin or len(second) < _AFTER + margin:
        return None
    leave = int(random.integers(min(_BEFORE, len(first) - margin - 2), len(first) - margin - 1))
    begin = max(leave - _BEFORE, 0)
    first, leave = first[begin : leave + margin + 1], leave - begin
    second = second[int(random.integers(max(len(second) - 2 * _AFTER, 1))) :][: 2 * _AFTER]
    own, other = (_legs(joints) for joints in (first, second))
    near, cuts = np.arange(-_COMPARED, _COMPARED + 1), np.arange(margin, len(second) - _AFTER + 1)
    misses = length(other[cuts[:, None] + near] - own[leave + near]).mean((1, 2))
    if misses.min() > _MISMATCH:
        return None
    enter = int(cuts[misses.argmin()])
    leaving, entering = (standard.heading_of(joints.mean(0)) for joints in (first[leave + near], second[enter + near]))
    second = geometry.rotate(leaving @ entering.T, second)

    frames = np.arange(-leave, _AFTER)
    both = np.stack([_around(first, frames + leave), _around(second, frames + enter)])
    roots = both[:, :, :1] * GROUND
    steps = np.diff(roots, axis=1, prepend=roots[:, :1])
    change = length(np.diff(steps[:, leave + near, 0].mean(1), axis=0))[0] * fps
    if change < _LEAST_CHANGE:
        return None
    fade = np.clip(change / _ACCELERATION * fps, _SHORTEST_FADE, _LONGEST_FADE - 2)
    share = geometry.smoothstep(frames / fade + 0.5)[:, None, None]
    pose, step = (old + (new - old) * share for old, new in (both - roots, steps))
    joints = pose + np.cumsum(step, axis=0)
    return standard.pose(standard.segments_of(joints), standard.hips_of(joints))


def started(before: Floats, window: Floats, past: int, fps: int) -> Floats:
    """The window with the past of `before` in place of its own. Its future fades in over that of `before`.

    `before` holds its last pose if it is shorter than the window.
    """
    before = before[np.minimum(np.arange(len(window)), len(before) - 1)]
    before = RootSpace.of(window[None, past - 1]).leave(RootSpace.of(before[None, past - 1]).enter(before[None]))[0]
    both = np.stack([before, window])[:, past - 1 :]
    roots = both[:, :, :1] * GROUND
    steps, poses = np.diff(roots, axis=1), (both - roots)[:, 1:]
    change = length(steps[1] - steps[0])[: fps // 4].mean() * fps
    seconds = 0.25 + change / _ACCELERATION + length(poses[1, 0] - poses[0, 0]).mean()
    share = geometry.smoothstep(np.arange(1, poses.shape[1] + 1) / (seconds * fps))[:, None, None]
    pose, step = (old + (new - old) * share for old, new in (poses, steps))
    future = pose + roots[0, 0] + np.cumsum(step, axis=0)
    return np.concatenate([before[:past], standard.pose(standard.segments_of(future), standard.hips_of(future))])


def best_start(joints: Floats, frames: Ints, pose: Floats) -> int | None:
    """Which of these frames has the legs most like those of `pose`. None if all are too unlike to fade."""
    misses = length(_legs(joints[frames]) - _legs(pose[None])).mean(1)
    heights = np.abs(joints[frames, standard.J.NECK, 1] - pose[standard.J.NECK, 1])
    return int(frames[misses.argmin()]) if misses.min() < 1.5 * _MISMATCH and heights[misses.argmin()] < 0.5 else None


def _legs(joints: Floats) -> Floats:
    return (joints[:, _LEGS] - joints[:, :1]) @ standard.heading_of(joints)


def _around(joints: Floats, frames: Ints) -> Floats:
    floor = floor_height(lowest_point(joints))
    return joints[np.clip(frames, 0, len(joints) - 1)] - floor * geometry.Y
