"""Key poses for the actions that a text alone leaves blurred. The model makes the motion between them.

A strike is over in a few frames, and a body can lie down in many ways, so the likeliest motion is neither.
"""

from functools import cache

import numpy as np

from ...analysis.floor import lowest_point
from ...core import Floats, geometry
from ...core.geometry import X, Y, Z, about_axis
from ...humanoid import standard
from ...humanoid.standard import COLLARS, UPPERS

Pitches = tuple[float, float, float]
"""Degrees forward from hanging, in the world: the upper bone, the lower one, and the foot or hand."""
Keys = tuple[tuple[float, Floats], ...]
"""Seconds from the action's start, and `[joint, 3]` as seen from where the body then stood."""

_GUARD, _LEAD_LEG, _REAR_LEG = (25, 145, 140), (22, -2, 0), (-6, -24, -8)
_CRAWL_PACE, _CRAWL_STEP, _LONGEST = 0.4, 0.55, 60  # Metres a second, and seconds.


def _pose(limbs: tuple[Pitches, ...], lean: float, twist: float = 0, ahead: float = 0, spread: float = 8) -> Floats:
    """`lean` is the trunk's, forward, and `twist` the chest's, to the left. `spread` lifts the elbows."""
    segments = np.empty((standard.SEGMENTS, 3, 3))
    leans = np.radians([lean, lean, lean, lean, lean if lean < -45 else lean / 2, lean, lean])
    segments[: COLLARS.stop] = about_axis(1, np.radians(twist) * np.array([0.4, 0.7, 1, 0.5, 0, 1, 1])) @ about_axis(
        0, leans
    )
    sideways = about_axis(2, np.radians(np.outer([1, 0.3, 0.3], [4, -4, spread, -spread])))
    hanging = geometry.frame(-Y, np.array([X, X, -X, -X]))
    segments[UPPERS.start :] = (about_axis(0, -np.radians(limbs).T) @ sideways @ hanging).reshape(-1, 3, 3)
    joints = standard.pose(segments, ahead * Z)
    return joints - lowest_point(joints) * Y


def _punch() -> Keys:
    legs = (_REAR_LEG, _LEAD_LEG)
    guard, out = _pose((*legs, _GUARD, _GUARD), 6, 15), _pose((*legs, (88, 92, 92), _GUARD), 12, -35, 0.07)
    return (0.65, guard), (0.87, out), (1.3, guard), (2.0, guard)


def _throw() -> Keys:
    legs = (_REAR_LEG, _LEAD_LEG)
    back = _pose((*legs, (150, 250, 260), (70, 95, 95)), -8, 45, spread=40)
    release = _pose((*legs, (112, 120, 110), (-5, 70, 70)), 14, -20, 0.1)
    after = _pose((*legs, (35, 55, 55), (-15, 30, 30)), 24, -35, 0.14)
    return (0.85, back), (1.08, release), (1.35, after), (2.0, _pose((*legs, (8, 25, 25), (0, 18, 18)), 6, ahead=0.1))


def _lie_down() -> Keys:
    squat = _pose(((105, -28, 0),) * 2 + ((20, 35, 35),) * 2, 35, ahead=-0.2)
    seated = _pose(((128, 40, 10),) * 2 + ((-35, -20, -20),) * 2, -18, ahead=-0.55)
    return (0.75, squat), (1.25, seated), (2.0, _pose(((98, 84, 70),) * 2 + ((84, 94, 94),) * 2, -88, ahead=-0.65))


def _crawl() -> Keys:
    left = _pose(((24, -88, -160), (-20, -90, -160), (-12, -2, 80), (20, 26, 85)), 80)
    times = np.arange(1.1, _LONGEST, _CRAWL_STEP).tolist()
    sides = left, standard.mirrored(left)
    return tuple((time, sides[at % 2] + (0.25 + _CRAWL_PACE * (time - times[0])) * Z) for at, time in enumerate(times))


@cache
def key_poses(action: str, is_left: bool) -> Keys:
    keys = {"punch": _punch, "throw": _throw, "lie down": _lie_down, "crawl": _crawl}.get(action, tuple)()
    return keys if is_left else tuple((time, standard.mirrored(pose)) for time, pose in keys)
