"""The frames of a take that get new keys."""

from dataclasses import dataclass

import numpy as np

from followthrough.core import Floats, Mask, geometry
from followthrough.core.timing import bridges


@dataclass(frozen=True)
class Span:
    frames: slice
    """The take's new frames, with the unchanged frame before them and any after."""
    new: Mask
    """`[frame of the span]`."""
    closes_on: int | None
    """For a loop, the frame of the take that the span's last one must equal."""

    def interpolated(self, values: Floats) -> Floats:
        """`values[row, frame of the take, ...]` over the span, eased across the new frames."""
        inside, known = values[:, self.frames].copy(), ~self.new
        if self.closes_on is not None:
            inside[:, -1], known = values[:, self.closes_on], np.append(known[:-1], True)
        before, after, fraction = bridges(known)
        return inside[:, before] + (inside[:, after] - inside[:, before]) * geometry.smoothstep(fraction)[:, None]
