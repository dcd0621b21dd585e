"""The travel that a cycle in place implies. Joints are the standard body's, `[frame, joint, 3]`."""

import numpy as np

from ..core import Floats, Mask, geometry
from ..core.timing import runs
from ..humanoid.standard import ENDS, TIPS, J
from ..humanoid.volume import FOOT_CLEARANCES
from .floor import floor_height

_SHORTEST_CYCLE_SECONDS = 0.25


def treadmill_velocity(joints: Floats, fps: float) -> Floats:
    """The travel, in metres a frame, that a cycle in place implies; zero for any other motion.

    In place, the standing foot glides as on a treadmill while the hips go nowhere.
    """
    feet = ENDS[:2] + TIPS[:2]
    heights = joints[:, feet, 1] - np.repeat(FOOT_CLEARANCES, 2)
    heights = heights[1:] + heights[:-1]
    standing = np.flatnonzero(heights.min(1) < 2 * 0.03 + floor_height(heights.min(1)))
    steps = np.diff(joints[:, feet], axis=0)[standing, heights[standing].argmin(1)] * geometry.GROUND
    glide = np.median(steps, axis=0)
    speed = geometry.length(glide)
    travel = geometry.length((joints[-1, J.PELVIS] - joints[0, J.PELVIS]) * geometry.GROUND) / (len(joints) - 1)
    steady = np.mean(geometry.dot(steps, glide) > 0.5 * speed**2) > 0.7
    return -glide if steady and speed * fps > 0.25 and travel < 0.3 * speed else np.zeros(3)


def treadmill_velocities(joints: Floats, real: Mask, fps: float) -> Floats:
    """`[frame, 3]`: each stretch of real motion has its own, and the gaps blend between them."""
    frames, velocities = [], []
    for run in runs(real):
        if run.stop - run.start >= max(_SHORTEST_CYCLE_SECONDS * fps, 3):
            velocities += [treadmill_velocity(joints[run][-max(round(2 * fps), 3) :], fps)] * 2
            frames += [run.start, run.stop - 1]
    if not frames:
        return np.zeros((len(joints), 3))
    return np.stack([np.interp(np.arange(len(joints)), frames, axis) for axis in np.transpose(velocities)], axis=1)


def travelling(joints: Floats, fps: float) -> Floats:
    """A cycle in place with the travel that it implies. Any other motion is returned unchanged."""
    return joints + np.arange(len(joints))[:, None, None] * treadmill_velocity(joints, fps)
