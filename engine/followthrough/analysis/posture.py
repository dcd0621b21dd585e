"""How a body is supported: standing, seated, kneeling or lying."""

from enum import StrEnum

from ..core import Floats
from ..core.geometry import cross, dot, length, unit
from ..humanoid import standard
from ..humanoid.standard import BASES, ENDS, MIDDLES, J
from .floor import lowest_point


class Posture(StrEnum):
    STANDING = "standing"
    CROUCHED = "crouched"
    SEATED = "seated"
    KNEELING = "kneeling"
    ON_FLOOR = "on the floor"
    ON_BACK = "on the back"
    ON_FRONT = "on the front"


def posture_of(pose: Floats) -> Posture:
    """For the standard body's `[joint, 3]`."""
    heights, hips = pose[:, 1] - lowest_point(pose), standard.hips_of(pose)
    hip, back = heights[BASES[:2]].mean(), unit(pose[J.THORAX] - hips)
    is_stretched = length(pose[ENDS[:2]] - hips).min() > 0.75  # As in a push-up.
    if hip < (0.6 if is_stretched else 0.36) and back[1] < 0.45:
        return Posture.ON_BACK if cross(pose[J.L_HIP] - pose[J.R_HIP], back)[1] > 0 else Posture.ON_FRONT
    behind = dot(pose[ENDS[:2]].mean(0) - hips, standard.heading_of(pose)[:, 2])
    if heights[MIDDLES[:2]].min() < 0.17 and behind < 0.15 and hip < 0.65:
        return Posture.KNEELING
    if hip < 0.27:
        return Posture.ON_FLOOR
    if hip < 0.75 and behind > 0.2 and back[1] > 0.6 and hip - heights[MIDDLES[:2]].min() < 0.24:
        return Posture.SEATED
    return Posture.CROUCHED if hip < 0.56 else Posture.STANDING
