"""Rolls and cartwheels. A model starts one from outstretched arms or a nod, where the animator wants a few steps."""

from ..core import Floats, Mask
from ..core.geometry import unit
from ..humanoid.standard import ENDS, J

_UPSIDE_DOWN, _UPRIGHT = -0.3, 0.5  # The trunk's rise over its length.
_FEET_UP = -0.3  # Metres over the pelvis. With lower feet, the body only bends down.


def tumbles_unasked(joints: Floats, known: Mask) -> Mask:
    """For each of `[batch, frame, joint, 3]`: whether it turns upside down though every known pose is upright."""
    trunk = unit(joints[:, :, J.THORAX] - joints[:, :, J.PELVIS])[..., 1]
    feet = joints[:, :, ENDS[:2], 1].max(2) - joints[:, :, J.PELVIS, 1]
    tumbles = ((trunk < _UPSIDE_DOWN) & (feet > _FEET_UP)).any(1)
    return tumbles & ~((trunk < _UPRIGHT) & known[..., J.THORAX, 0]).any(1)
