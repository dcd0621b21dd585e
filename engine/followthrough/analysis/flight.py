"""Whether a body is in the air at the end of its past, and over which floor. Joints are the standard body's."""

from dataclasses import dataclass

import numpy as np

from ..core import Floats, Mask
from ..core.geometry import unit
from ..humanoid.standard import BASES, ENDS, MIDDLES, J, hips_of, pose, segments_of
from .floor import floor_height, lowest_point

GRAVITY = 9.81
CLEAR = 0.06
"""Metres over the floor from which a body is in the air."""
LOW = 0.25
"""Metres over the floor that a run or a hop stays under."""
# Rough shares of the body's mass.
_MASSES = {J.PELVIS: 0.16, J.SPINE: 0.14, J.THORAX: 0.12, J.NECK: 0.04, J.HEAD: 0.04}
_MASSES |= dict(zip(BASES + MIDDLES + ENDS, np.repeat([0.06, 0.03, 0.07, 0.03, 0.04, 0.02], 2).tolist(), strict=True))
_STEADY = 0.04  # Metres within which the lowest point stays while the body rests on something.
_HANG = 0.6  # A keyed jump may hang at its top for this share of the time that a real one is in the air.
_SLOWEST, _SLACK = 1.5, 0.35  # It lasts at most so many times as long as a real one, and so many seconds more.
_LAUNCH, _PLUNGE = 0.9, 1.5  # Metres a second: upwards in the least jump, and downwards beyond any step or crouch.
_LEDGE = 0.15  # Metres under the last floor from which a body has gone over its edge.
_HIGHEST_START = 1.5  # Metres over the zero plane. A past that starts higher is taken to start on a floor of its own.
_RISE_SECONDS, _FIT_SECONDS, _FIT = 0.4, 0.25, 0.01  # The last is in metres.
_CLIMB_SECONDS, _STAND_SECONDS, _LOW_SECONDS = 0.5, 0.75, 0.25
_GRAVITIES = (3.0, 60.0)


@dataclass(frozen=True)
class Flight:
    floor: float
    gravity: float
    """Metres a second squared. A keyed jump has its own."""


def find_flight(past: Floats, fps: float, zero: float) -> Flight | None:
    """None for a body that has support, or whose `past[frame, joint, 3]` shows that it needs none.

    `zero` is the floor to assume for a body that falls where it has not stood.
    """
    if len(past) < 2:
        return None
    lowest, heights = clearance(past), centre_of_mass(past)[:, 1]
    floor, takeoff = _last_support(lowest, np.diff(heights, prepend=heights[0]) * fps, fps, zero)
    if lowest[-1] - floor < CLEAR or takeoff == len(past) - 1:
        return None
    if _hovers(lowest[takeoff:] - floor, heights[takeoff:], fps) or not _has_left(past, lowest, heights, takeoff, fps):
        return None
    return Flight(floor, _gravity(heights[takeoff:], fps))


def centre_of_mass(joints: Floats) -> Floats:
    return np.einsum("...jc,j->...c", joints[..., list(_MASSES), :], list(_MASSES.values()))


def clearance(joints: Floats) -> Floats:
    """`lowest_point` for a body that may be upside down."""
    return np.minimum(lowest_point(joints), joints[..., [J.HEAD, J.L_HAND, J.R_HAND], 1].min(-1))


def true_clearance(joints: Floats) -> Floats:
    """For a model's answer, which may reach the floor only by stretching its legs. A rig cannot do that."""
    return clearance(pose(segments_of(joints), hips_of(joints)))


def has_landed(heights: Floats, fps: float) -> Mask:
    """For `heights[frame, ...]` over the floor: whether by then the body has touched it, or has begun to stay low."""
    ahead = np.minimum(np.arange(len(heights))[:, None] + np.arange(round(_LOW_SECONDS * fps) + 1), len(heights) - 1)
    return np.logical_or.accumulate((heights < CLEAR) | (heights[ahead].max(1) < LOW))


def uprightness(joints: Floats) -> Floats:
    """1 for a standing trunk, 0 for a lying one, and -1 for one that is upside down."""
    return unit(joints[..., J.THORAX, :] - hips_of(joints))[..., 1]


def air_time(height: float) -> float:
    """The seconds that a real jump of this height lasts."""
    return float(np.sqrt(8 * max(height, 0) / GRAVITY))


def _last_support(lowest: Floats, speeds: Floats, fps: float, zero: float) -> tuple[float, int]:
    """The floor under the last frame, and the last frame that had support. `speeds` are the body's, upwards."""
    starts_in_air = abs(lowest[1] - lowest[0]) * fps > _LAUNCH and CLEAR < lowest[0] - zero < _HIGHEST_START
    contacts, takeoff = [] if starts_in_air else [0], 0
    floor = zero if starts_in_air else float(lowest[0])
    for frame in range(1, len(lowest)):
        height = lowest[frame] - floor
        if height < -_LEDGE and speeds[frame] < -_PLUNGE and lowest[frame] > zero + CLEAR:
            contacts, floor = [], zero
        elif height < CLEAR:
            if height < -CLEAR and speeds[frame] > -_PLUNGE:
                contacts, floor = [], float(lowest[frame])  # A step down.
            contacts.append(frame)
            takeoff = frame
        else:
            # Something carries a body that stays at one height for too long, or that is pushed upwards.
            start = frame - max(round(_HANG * air_time(height) * fps), 1)
            rests = start >= 0 and np.ptp(lowest[start : frame + 1]) < _STEADY
            pushed = not contacts and speeds[frame] > 0 and speeds[takeoff : frame + 1].min() < -_LAUNCH / 2
            if rests or pushed:
                contacts, floor, takeoff = [frame], float(lowest[frame]), frame
    return floor_height(lowest[contacts]) if contacts else floor, takeoff


def _hovers(clearances: Floats, heights: Floats, fps: float) -> bool:
    """Whether a flight has lasted longer than any jump of its height, or climbs on without slowing down."""
    speeds, seconds = np.diff(heights) * fps, (len(heights) - 1) / fps
    climbs = seconds > _CLIMB_SECONDS and speeds[-1] > max(_LAUNCH / 2, 0.7 * speeds.max())
    return bool(climbs or seconds > _SLOWEST * air_time(clearances.max()) + _SLACK)


def _has_left(past: Floats, lowest: Floats, heights: Floats, takeoff: int, fps: float) -> bool:
    """Whether the body has jumped or fallen. A swimmer also bobs, and its lowest point rises with each stroke."""
    speed, was_upright = np.abs(np.diff(heights[takeoff:])).max() * fps, uprightness(past[: takeoff + 1]).max() > 0.7
    # A jump in place may only pull the legs up from a stand.
    stand = lowest[max(takeoff - round(_STAND_SECONDS * fps), 0) : takeoff + 1]
    tucks = np.ptp(stand) < 2 * CLEAR and np.diff(lowest[takeoff:]).max() * fps > _LAUNCH
    return bool(speed > _PLUNGE or (was_upright and (speed > _LAUNCH or tucks)))


def _gravity(heights: Floats, fps: float) -> float:
    """That of the flight so far, if it is a clear parabola. Otherwise, a faster takeoff means a stronger one."""
    guess = max(GRAVITY, np.diff(heights).max() * fps / _RISE_SECONDS)
    if len(heights) > max(_FIT_SECONDS * fps, 4):
        seconds = np.arange(1, len(heights)) / fps
        curve = np.polyfit(seconds, heights[1:], 2)
        is_clear = np.std(np.polyval(curve, seconds) - heights[1:]) < _FIT and -2 * curve[0] > _GRAVITIES[0]
        guess = -2 * curve[0] if is_clear else max(guess, -2 * curve[0])
    return float(min(guess, _GRAVITIES[1]))
