"""Bend the legs to shifted feet, and spread the shifts of feet and hips smoothly over time."""

from collections.abc import Mapping

import numpy as np

from ...core import Floats, Mask
from ...core.clip import Clip
from ...core.geometry import GROUND, length, smoothstep
from ...core.timing import bridges
from ...humanoid.retarget import ik
from ...humanoid.retarget.to_body import Calibration
from .feet import FootTrack

CARRY_SECONDS = 0.14
"""The blur with which the hips follow the shifts of the feet."""
_STRAIGHT = 0.985  # Of a leg's length. Nearer to straight, a knee snaps.
_MOST_SINK = 0.45  # Metres.


def overreach(clip: Clip, calibration: Calibration, leg: int, ankles: Floats) -> Floats:
    """`[frame]`: by how many metres the hips must sink for a leg to reach these ankles."""
    base, end, straight = ik.span_of(clip, leg)
    reach = np.maximum(_STRAIGHT * straight, length(end - base)) / calibration.scale
    line = calibration.to_body(base) - ankles
    height = np.sqrt(np.maximum(reach**2 - length(line * GROUND) ** 2, (reach / 2) ** 2))
    return np.clip(line[:, 1] - height, 0, _MOST_SINK)


def with_feet(clip: Clip, calibration: Calibration, tracks: Mapping[int, FootTrack]) -> Clip:
    """The clip with each of these legs ending in its track."""
    for as_bent in (False, True):
        rotations: dict[int, Floats] = {}
        for leg, track in tracks.items():
            rotations |= ik.two_bone(clip, calibration, leg, calibration.from_body(track.ankles), as_bent)
            rotations[track.foot.bone] = calibration.upright.T @ track.turns @ track.foot.axes.T
        clip = clip.posed(rotations)
    return clip


def by_progress(values: Floats, fixed: Mask, ankles: Floats) -> Floats:
    """`values[frame, 3]` in the fixed frames. Between them they change as the foot travels, so it never backs up."""
    before, after, fraction = bridges(fixed)
    along = np.concatenate([[0], np.cumsum(length(np.diff(ankles * GROUND, axis=0)))])
    share = (along - along[before] + 0.1 * smoothstep(fraction)) / (along[after] - along[before] + 0.1)
    return values[before] + (values[after] - values[before]) * share[:, None]


def envelope(needs: Floats, width: float, open_ends: tuple[bool, bool]) -> Floats:
    """A smooth curve over `needs[frame]`: a sum of bumps that reach `width` frames to each side.

    It is zero just before the first frame and just after the last, except at `open_ends`.
    """
    frames, curve = np.arange(len(needs)), np.zeros(len(needs))
    while (lack := needs - curve).max() > 1e-4:
        peak = int(lack.argmax())
        before, after = np.where(open_ends, width, np.minimum(width, [peak + 1, len(needs) - peak]))
        sides = np.where(frames < peak, before, after)
        curve += lack[peak] * smoothstep(1 - np.abs(frames - peak) / sides)
    return curve
