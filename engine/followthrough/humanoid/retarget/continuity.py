"""How much of the motion around a request belongs to it.

A T-pose in the first frame, a held key or a cut is a jump that no body makes. The model must
not take it for speed, so the motion beyond a jump is left out.
"""

import numpy as np

from ...core import Floats, geometry

_SMALLEST_JUMP = 0.04  # Metres, as a mean over the joints.
_SUDDENNESS = 4


def unbroken_start(joints: Floats, frame: int) -> int:
    """The first frame of the unbroken motion that ends at `frame`."""
    steps = geometry.length(np.diff(joints[: frame + 1], axis=0)).mean(1)
    if len(steps) == 1:
        return int(steps[0] > _SUDDENNESS * _SMALLEST_JUMP)
    padded = np.pad(steps, 1)
    jumps = np.flatnonzero(steps > np.maximum(_SUDDENNESS * np.maximum(padded[:-2], padded[2:]), _SMALLEST_JUMP))
    return int(jumps[-1]) + 1 if len(jumps) else 0


def unbroken_end(joints: Floats, frame: int) -> int:
    """The last frame of the unbroken motion that starts at `frame`."""
    last = len(joints) - 1
    return last - unbroken_start(joints[::-1], last - frame)
