"""Waypoints: where the hips are at a frame, and which way the body faces there."""

from dataclasses import dataclass

from ...core import Floats


@dataclass(frozen=True)
class Waypoint:
    """Holds from `start` to `end`, both included. Arrays are `[frame, 3]` over the whole clip, or `[3]`."""

    start: int
    end: int
    place: Floats | None = None
    """The hips are over it. None holds the place that they have at `start`."""
    facing: Floats | None = None
    """A direction. None leaves it free."""
