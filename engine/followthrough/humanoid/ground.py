"""Where the ground is, judged from the motion: rigs do not say."""

import numpy as np

from ..core import Floats, geometry
from .standard import ENDS, MIDDLES, TIPS, J

FOOT_CLEARANCES = (0.07, 0.03)
"""The heights of a standing ankle and toe, in metres."""
# Joints that can rest on the floor, and their height when they do.
_CLEARANCES = {
    **dict.fromkeys(ENDS[:2], FOOT_CLEARANCES[0]),
    **dict.fromkeys(TIPS[:2], FOOT_CLEARANCES[1]),
    **dict.fromkeys(MIDDLES + ENDS[2:], 0.05),
    **dict.fromkeys([J.PELVIS, J.SPINE, J.THORAX], 0.10),
}
FLOOR_SECONDS = 1.5
"""How long to look back for the floor: longer than any jump."""


def lowest_point(joints: Floats) -> Floats:
    """The height of the floor if the body, `[..., joint, 3]`, were touching it."""
    return (joints[..., list(_CLEARANCES), 1] - list(_CLEARANCES.values())).min(-1)


def floor_height(lowest: Floats) -> float:
    """The floor under a run of `lowest_point`s. The very lowest ones are noise."""
    return float(np.sort(lowest)[len(lowest) // 6])


def treadmill_velocity(joints: Floats, fps: float) -> Floats:
    """The travel, in metres a frame, that a cycle in place implies; zero for any other motion.

    In place, the standing foot glides as on a treadmill while the hips go nowhere.
    """
    feet = ENDS[:2] + TIPS[:2]
    heights = joints[:, feet, 1] - [_CLEARANCES[joint] for joint in feet]
    heights = heights[1:] + heights[:-1]
    standing = np.flatnonzero(heights.min(1) < 2 * 0.03 + floor_height(heights.min(1)))
    steps = np.diff(joints[:, feet], axis=0)[standing, heights[standing].argmin(1)] * geometry.GROUND
    glide = np.median(steps, axis=0)
    speed = geometry.length(glide)
    travel = geometry.length((joints[-1, J.PELVIS] - joints[0, J.PELVIS]) * geometry.GROUND) / (len(joints) - 1)
    steady = np.mean(geometry.dot(steps, glide) > 0.5 * speed**2) > 0.7
    return -glide if steady and speed * fps > 0.25 and travel < 0.3 * speed else np.zeros(3)


def upright_turn(heads: Floats, limbs: Floats) -> Floats:
    """The turn that stands up a clip that was made for another up axis; usually the identity.

    `heads` is `[frame, 3]` and `limbs` `[frame, limb, 3, 3]`, in metres. A character who really lies down or crawls
    rests on the zero plane of Y, or else does not keep a foot on that of the axis that they lie along.
    """
    feet, heights = limbs[:, :2, 2], limbs[..., 1].reshape(len(limbs), -1)
    rests = heights.min() > -0.06 and heights.min(1).max() < 0.15 and heights.mean() > 0.06
    spines = geometry.unit(heads - feet.mean(1))
    if spines[:, 1].max() < 0.5 and not rests:
        for up in (geometry.Z, -geometry.Z, geometry.X, -geometry.X, -geometry.Y):
            on_plane = abs(np.median(geometry.dot(feet, up).min(1))) < 0.2
            if on_plane and np.median(geometry.dot(spines, up)) > 0.85:
                return geometry.swing(up, geometry.Y)
    return np.eye(3)
