"""Where the floor is, judged from the motion: rigs do not say."""

import numpy as np

from ..core import Floats
from ..humanoid.standard import ENDS, MIDDLES, TIPS, J
from ..humanoid.volume import FOOT_CLEARANCES

# Joints that can rest on the floor, and their height when they do.
_CLEARANCES = {
    **dict.fromkeys(ENDS[:2], FOOT_CLEARANCES[0]),
    **dict.fromkeys(TIPS[:2], FOOT_CLEARANCES[1]),
    **dict.fromkeys(MIDDLES + ENDS[2:], 0.05),
    **dict.fromkeys([J.PELVIS, J.SPINE, J.THORAX], 0.10),
}


def lowest_point(joints: Floats) -> Floats:
    """The height of the floor if the body, `[..., joint, 3]`, were touching it."""
    return (joints[..., list(_CLEARANCES), 1] - list(_CLEARANCES.values())).min(-1)


def floor_height(lowest: Floats) -> float:
    """The floor under a run of `lowest_point`s. The very lowest ones are noise."""
    return float(np.sort(lowest)[len(lowest) // 6])
