"""Where the ground is, judged from the motion: rigs do not say."""

import numpy as np

from .. import geometry
from ..arrays import Floats
from .standard import ENDS, FPS, MIDDLES, TIPS, J

# Joints that can rest on the floor, and their height in metres when they do.
_CLEARANCES = {
    **dict.fromkeys(TIPS[:2], 0.03),
    **dict.fromkeys(ENDS[:2], 0.07),
    **dict.fromkeys(MIDDLES + ENDS[2:], 0.05),
    **dict.fromkeys([J.PELVIS, J.SPINE, J.THORAX], 0.10),
}
FLOOR_MEMORY = 3 * FPS // 2
"""How many frames to look back for the floor: longer than any jump."""


def lowest_point(joints: Floats) -> Floats:
    """The height of the floor if the body, `[..., joint, 3]`, were touching it."""
    return (joints[..., list(_CLEARANCES), 1] - list(_CLEARANCES.values())).min(-1)


def floor_height(lowest: Floats) -> float:
    """The floor under a run of `lowest_point`s. The very lowest ones are noise."""
    return float(np.sort(lowest)[len(lowest) // 6])


def upright_turn(heads: Floats, feet: Floats) -> Floats:
    """The turn that stands up a clip that was made for another up axis; usually the identity.

    `heads` is `[frame, 3]` and `feet` `[frame, 2, 3]`, in metres. A character who really lies down
    does not keep a foot on the zero plane of the axis that they lie along.
    """
    spines = geometry.unit(heads - feet.mean(1))
    if spines[:, 1].max() < 0.5:
        for up in (geometry.Z, -geometry.Z, geometry.X, -geometry.X, -geometry.Y):
            on_plane = abs(np.median(geometry.dot(feet, up).min(1))) < 0.2
            if on_plane and np.median(geometry.dot(spines, up)) > 0.85:
                return geometry.swing(up, geometry.Y)
    return np.eye(3)
