"""Pins, waypoints and gazes. Each holds from `start` to `end`, both included.

An array has a row for each frame of the request's clip, or is one value for all of them.
"""

from dataclasses import dataclass

from ..core import Floats
from ..core.body_map import Part

PIN_LIMBS = {
    "LEFT_HAND": Part.LEFT_ARM,
    "RIGHT_HAND": Part.RIGHT_ARM,
    "LEFT_FOOT": Part.LEFT_LEG,
    "RIGHT_FOOT": Part.RIGHT_LEG,
    "HEAD": Part.HEAD,
}


@dataclass(frozen=True)
class Pin:
    """Holds a wrist, an ankle or the head's joint."""

    limb: int
    """Its `Part`."""
    start: int
    end: int
    target: Floats | None = None
    """A point. None holds the place that the joint has at `start`."""
    rotation: bool = False
    """Whether the bone's rotation is held too."""
    turns: Floats | None = None
    """That rotation, as a matrix. None holds the one that the bone has at `start`."""


@dataclass(frozen=True)
class Waypoint:
    start: int
    end: int
    place: Floats | None = None
    """The hips are over it. None holds the place that they have at `start`."""
    facing: Floats | None = None
    """A direction. None leaves it free."""
    has_height: bool = False
    """Whether a pose has its hips at the place, and not only over it."""


@dataclass(frozen=True)
class Gaze:
    start: int
    end: int
    target: Floats
    """The point to which the face turns."""
