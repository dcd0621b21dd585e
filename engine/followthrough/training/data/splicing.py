"""Changes of gait, made by fading one clip into another. A capture is mostly one gait from wall to wall."""

import numpy as np

from ...core import Floats, Ints, geometry
from ...core.geometry import GROUND, length
from ...humanoid import ground, standard
from ...humanoid.root_space import RootSpace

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


def started(stand: Floats, window: Floats, fps: int) -> Floats:
    """The window with a standing past in place of its own, from which its future sets off."""
    past = len(stand)
    stand = RootSpace.of(window[None, past - 1]).leave(RootSpace.of(stand[None, -1]).enter(stand[None]))[0]
    roots = window[past - 1 :, :1] * GROUND
    steps, poses, still = np.diff(roots, axis=0), window[past:] - roots[1:], stand[-1] - roots[0]
    seconds = 0.25 + length(steps[: fps // 4]).mean() * fps / _ACCELERATION + length(poses[0] - still).mean()
    share = geometry.smoothstep(np.arange(1, len(poses) + 1) / (seconds * fps))[:, None, None]
    future = still + (poses - still) * share + roots[0] + np.cumsum(steps * share, axis=0)
    return np.concatenate([stand, standard.pose(standard.segments_of(future), standard.hips_of(future))])


def _legs(joints: Floats) -> Floats:
    return (joints[:, _LEGS] - joints[:, :1]) @ standard.heading_of(joints)


def _around(joints: Floats, frames: Ints) -> Floats:
    floor = ground.floor_height(ground.lowest_point(joints))
    return joints[np.clip(frames, 0, len(joints) - 1)] - floor * geometry.Y
