"""Short actions in the manner of game animation, made from any clip. Joints are `[frame, joint, 3]`.

There are only minutes of keyed actions to train on. The networks learn those by heart, and are then too sure of
themselves on another animator's work. These actions never repeat, so they show when to stay near the curves.
"""

import numpy as np

from ....analysis import gait
from ....analysis.floor import lowest_point
from ....core import Floats, Ints, bezier, geometry
from ....core.geometry import GROUND, length
from ....core.timing import resample
from ....humanoid import standard
from ....humanoid.standard import ENDS, MIDDLES, J
from . import blocking
from .bones import local_turns, posed

FEWEST_FRAMES = 9
_CYCLE_SECONDS, _STRETCH_SECONDS = (0.55, 2.0), (0.6, 4.0)
_CYCLE_SHARE, _LAYERED_SHARE, _IN_PLACE_SHARE, _SLIGHT_SHARE, _KEYED_SHARE = 0.55, 0.3, 0.75, 0.15, 0.55
_IDLE_SPEEDS = (0.0012, 0.01)  # Metres a second, as a mean over the joints.
_LOWER_BODY, _TRUNK, _ARMS = [0, 7, 8, 11, 12, 15, 16], [1, 2, 3, 4], ([5, 9, 13, 17], [6, 10, 14, 18])  # Segments.
_UPPER_BODY = _TRUNK + _ARMS[0] + _ARMS[1]
# How far a pose may be from any captured one, in degrees about each segment's axes. Knees and elbows are hinges.
_POSE_SPREAD = np.radians(
    [[10, 12, 4]] * 5 + [[0, 8, 8]] * 2 + [[12, 8, 6]] * 2 + [[22, 22, 18]] * 2 + [[8, 0, 0]] * 4 + [[15, 10, 10]] * 4
)


def cut(joints: Floats, fps: int, random: np.random.Generator) -> Floats:
    """A stretch of a long clip, or the nearest thing to a cycle in a part of it."""
    is_cycle = random.random() < _CYCLE_SHARE
    count = round(fps * (_STRETCH_SECONDS[1] if is_cycle else np.exp(random.uniform(*np.log(_STRETCH_SECONDS)))))
    start = random.integers(max(len(joints) - count, 0) + 1)
    joints = joints[start : start + count]
    return _cycle(joints, fps, random) if is_cycle else joints


def stylised(action: Floats, other: Floats, fps: int, random: np.random.Generator, travels: bool = False) -> Floats:
    """With other poses, ranges, timing and curves. The upper body may be that of the `other` action.

    Unless it `travels`, it will most likely be in place.
    """
    count = max(round(len(action) * np.exp(random.uniform(-0.55, 0.35))), FEWEST_FRAMES)
    action = resample(action, np.linspace(0, len(action) - 1, count))
    turns, hips, lowest = local_turns(action), standard.hips_of(action), lowest_point(action)
    if random.random() < _LAYERED_SHARE:
        times = np.linspace(0, len(other) - 1, count)
        turns[:, _UPPER_BODY] = local_turns(resample(other, times))[:, _UPPER_BODY]

    # The legs and the hips keep the same share of their range, so that a standing foot stays nearly still.
    whole = np.exp(random.uniform(-3.5, -0.7)) if random.random() < _SLIGHT_SHARE else 1.0
    ranges = np.full(standard.SEGMENTS, whole)
    for part in (_TRUNK, *_ARMS):
        ranges[part] *= random.choice([0, random.uniform(0.1, 0.7), random.uniform(0.8, 1.4)], p=[0.2, 0.25, 0.55])
    rest = random.choice([0, count // 2])
    departures = geometry.to_vector(geometry.inverse(turns[rest]) @ turns)
    ranges[np.abs(departures).max((0, 2)) > 2] = 1  # Half a turn away, a departure flips to the other side.
    offsets = random.normal(size=_POSE_SPREAD.shape) * _POSE_SPREAD * random.uniform(0, 1.3)
    offsets[_LOWER_BODY] *= random.random() < 0.35
    turns = turns[rest] @ geometry.from_vector(offsets) @ geometry.from_vector(departures * ranges[:, None])
    hips = hips[rest] + (hips - hips[rest]) * ranges[0]
    lowest = lowest[rest] + (lowest - lowest[rest]) * ranges[0]
    hips[:, 1] += (lowest - lowest_point(posed(turns, hips))).mean()

    if not travels and random.random() < _IN_PLACE_SHARE:
        hips = _in_place(hips, gait.pace_of(action, fps) > gait.WALKING, random)
    if random.random() < _KEYED_SHARE:
        keys, frames = _own_keys(posed(turns, hips), random), np.arange(count)
        turns, hips = bezier.rotation_curve(keys, turns[keys], frames), bezier.curve(keys, hips[keys], frames)
    return posed(turns, hips)


def idle(joints: Floats, fps: int, random: np.random.Generator) -> Floats:
    """Its calmest pose, with so little of its motion that it only breathes. No captured person is as still."""
    poses = joints - joints[:, :1] * GROUND
    speeds = length(np.diff(poses, axis=0)).mean(1) * fps
    rest, speed = poses[speeds.argmin()], np.exp(random.uniform(*np.log(_IDLE_SPEEDS)))
    return rest + (poses - rest) * min(speed / (speeds.mean() + 1e-9), 1)


def _cycle(joints: Floats, fps: int, random: np.random.Generator) -> Floats:
    """From one frame to the later one that is most like it, bent so that it ends in its first pose."""
    shortest, longest = (round(seconds * fps) for seconds in _CYCLE_SECONDS)
    if len(joints) < shortest + 3:
        return joints
    states = standard.poses_of(joints)[:, [J.HEAD, *MIDDLES, *ENDS]]
    states = np.concatenate([states, np.gradient(states, axis=0) * fps / 8], axis=1)
    start = random.integers(max(len(joints) - longest, 1))
    misses = length(states[start : start + longest + 1] - states[start]).mean(1)
    end = start + shortest + (misses / np.maximum.accumulate(misses + 1e-6))[shortest:].argmin()
    turns, hips = local_turns(joints[start : end + 1]), standard.hips_of(joints[start : end + 1])
    shares = np.linspace(0, 1, len(hips))
    turns = turns @ geometry.from_vector(
        shares[:, None, None] * geometry.to_vector(geometry.inverse(turns[-1]) @ turns[0])
    )
    hips[:, 1] += shares * (hips[0, 1] - hips[-1, 1])
    return posed(turns, hips)


def _in_place(hips: Floats, is_gait: bool, random: np.random.Generator) -> Floats:
    """Without the travel. A gait often has its hips keyed only up and down, or not at all."""
    moves = hips - hips[0] - np.linspace(0, 1, len(hips))[:, None] * (hips[-1] - hips[0]) * GROUND
    if is_gait:
        moves *= GROUND * (random.random() < 0.4) + geometry.Y * random.choice([0, 1, 1, random.uniform(0.5, 2.5)])
    return hips[0] + moves


def _own_keys(action: Floats, random: np.random.Generator) -> Ints:
    """The finished action's keys. They are closer than a blocking's, or the curves would be all there is to learn."""
    count = max(round((len(action) - 1) / random.uniform(3, 6.5)) + 1, 5)
    return blocking.even_keys(action, count) if random.random() < 0.5 else blocking.extreme_keys(action, count)
