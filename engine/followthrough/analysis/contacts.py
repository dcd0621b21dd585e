"""When a foot stands. Lengths are in metres, and tracks begin with the frame."""

import numpy as np

from ..core import Floats, Mask, geometry
from ..core.clip import Clip
from ..core.geometry import GROUND, length, ramp
from ..core.timing import neighbours
from ..humanoid import standard
from ..humanoid.finding.digits import toe_of

_HEIGHTS = (0.03, 0.08)  # Over the floor, from surely standing to surely lifted.
_SPEEDS = (0.35, 0.8)  # Metres a second, likewise. A running body raises both.
_PREDICTED = (0.2, 0.7)  # A model's own contact, from ignored to surely standing.
_SHORTEST_SWING = 0.12  # Seconds.


def contact(heights: Floats, speeds: Floats, pace: Floats) -> Floats:
    """From 0 to 1, whether a foot stands, by its sole's height and speed and the body's pace."""
    return (1 - ramp(heights, *_HEIGHTS)) * (1 - ramp(speeds / np.maximum(pace / 1.2, 1), *_SPEEDS))


def predicted_contact(heights: Floats, predicted: Floats) -> Floats:
    """A model says when a foot stands, even if it lets that foot slide. A foot that it lifts never stands."""
    return (1 - ramp(heights, *_HEIGHTS)) * ramp(predicted, *_PREDICTED)


def stances(contacts: Floats, fps: float) -> Mask:
    """Where each foot stands. A swing that is too brief for a step is none."""
    before, after = neighbours(contacts > 0.5)
    return (after - before - 1 < _SHORTEST_SWING * fps) & (before >= 0) & (after < len(contacts))


def pivots(ankles: Floats, turns: Floats) -> Floats:
    """`[..., 2, 3]`: the ankle and the ball of a foot with these rotations of its segment."""
    return np.stack([ankles, ankles + geometry.rotate(turns, standard.TIP_OFFSETS[0])], -2)


def pivots_of(clip: Clip) -> Floats:
    """`[frame, foot, 2, 3]` for an aligned clip: each ankle and ball. A rig's own toes show where that is."""
    feet = clip.skeleton.body.ends[:2]
    points = pivots(clip.positions[:, feet], clip.rotations[:, feet])
    for leg in range(2):
        if (toe := toe_of(clip.skeleton, leg)) is not None:
            points[:, leg, 1] = clip.positions[:, toe]
    return points


def slips(points: Floats) -> Floats:
    """From a foot's `pivots`, its step along the ground. It rolls from heel to toe, over whichever is slower."""
    heel, toe = np.moveaxis(np.diff(points, axis=0, prepend=points[:1]) * GROUND, -2, 0)
    return np.where((length(heel) < length(toe))[..., None], heel, toe)
