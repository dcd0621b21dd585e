"""The floor on which a body stands, and the way that it faces there."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..core import Floats, geometry
from ..core.clip import Clip
from ..core.geometry import GROUND, bearing, length, wrapped
from ..humanoid import standard
from ..humanoid.retarget.to_body import Calibration, read_joints
from ..humanoid.standard import J
from ..humanoid.volume import Volume
from .flight import uprightness
from .floor import floor_height, lowest_point

_UPRIGHT = 0.7
# An upright body stands if its lowest point is steady for a moment, and its hips are too high for a seat.
_STAND_SECONDS, _STEADY, _SEATED = 0.25, 0.012, 0.6  # The last two are in metres.
# Metres by which a body's lowest point may miss its floor: when it stands, when it runs or swims, and when it lies.
_STANDING_DOUBT, _MOVING_DOUBT, _LYING_DOUBT = 0.015, 0.15, 0.3
_STAGGERED, _SQUARE = np.radians(40), np.radians(6)


def floor_under(clip: Clip, calibration: Calibration, volume: Volume) -> tuple[float, float]:
    """The height of the floor under a clip, and by how many metres that may be wrong."""
    joints, heights = read_joints(clip, calibration), volume.clearance(calibration.aligned(clip))
    is_upright = uprightness(joints) > _UPRIGHT
    width = min(max(round(_STAND_SECONDS * clip.fps), 2), len(clip))
    is_tall = is_upright & (standard.hips_of(joints)[:, 1] - lowest_point(joints) > _SEATED)
    spans, talls = (sliding_window_view(track, width) for track in (heights, is_tall))
    if (stands := (np.ptp(spans, axis=1) < _STEADY) & talls.all(1)).any():
        return floor_height(spans[stands].mean(1)), _STANDING_DOUBT
    if is_upright.any():
        return float(heights[is_upright].min()), _MOVING_DOUBT
    return floor_height(heights), _LYING_DOUBT


def facing(joints: Floats, forward: float | None) -> float:
    """The mean heading of `[frame, joint, 3]`, or the rig's `forward` axis if the body only stands side-on to that.

    A game's idle has its hips turned away, and its face shows where it is ready to go.
    """
    hips = float(bearing(geometry.frame(geometry.Y, standard.heading_of(joints)[..., 0].sum(0))[:, 2]))
    face = (joints[:, J.FACE] - joints[:, J.NECK]).mean(0) * GROUND
    if forward is None or length(face) < 0.03:
        return hips
    off, face_off = (abs(float(wrapped(angle - forward))) for angle in (hips, float(bearing(face))))
    return forward if off < _STAGGERED and face_off < max(0.75 * off, _SQUARE) else hips
