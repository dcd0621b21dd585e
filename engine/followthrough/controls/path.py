"""A way for the root. A plain path is an array of points, and needs no class."""

from dataclasses import dataclass

from ..core import Floats


@dataclass(frozen=True)
class Travel:
    """A path with its timing, which something else already moves along. Arrays cover the request's clip."""

    points: Floats
    """`[frame, 3]`: where the point between the thighs is carried."""
    headings: Floats
    """`[frame]`: the carrier's turn about the vertical, in radians."""
