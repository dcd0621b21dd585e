"""Which frames of a motion an animator would key. Joints are `[frame, joint, 3]`."""

import numpy as np

from ....core import Floats, Ints
from ....core.geometry import length
from ....core.timing import bridges


def key_poses(joints: Floats, random: np.random.Generator) -> Ints:
    """The frames that an animator would block: evenly spaced, at random, or the extremes."""
    last, spacing, way = len(joints) - 1, random.uniform(7, 15), random.random()
    count = max(3, round(last / spacing) + 1)
    if way < 0.15:
        keys = np.cumsum(random.integers(3, random.integers(8, 30), size=last + 1))
        return np.array([0, *keys[keys < last], last])
    return even_keys(joints, count) if way < 0.55 else extreme_keys(joints, count)


def even_keys(joints: Floats, count: int) -> Ints:
    return np.unique(np.linspace(0, len(joints) - 1, count).round().astype(int))


def extreme_keys(joints: Floats, count: int) -> Ints:
    """The ends, and then each time the frame that is furthest from the straight way between the keys so far."""
    frames = np.arange(len(joints))
    is_key = np.isin(frames, frames[[0, -1]])
    for _ in range(count - 2):
        before, after, fraction = bridges(is_key)
        straight = joints[before] + (joints[after] - joints[before]) * fraction[:, None, None]
        misses = length(joints - straight).mean(1)
        is_key[(misses * (np.minimum(frames - before, after - frames) >= 3)).argmax()] = True
    return frames[is_key]
