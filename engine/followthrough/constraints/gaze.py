"""Gaze: the face turns to a target."""

from dataclasses import dataclass

from ..core import Floats


@dataclass(frozen=True)
class Gaze:
    """Holds from `start` to `end`, both included."""

    start: int
    end: int
    target: Floats
    """`[frame, 3]` over the whole clip, or `[3]`."""
