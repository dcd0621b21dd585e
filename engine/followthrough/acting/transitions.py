"""Join one piece of motion to the one before."""

import numpy as np

from ..analysis.floor import lowest_point
from ..core import Floats
from ..core.geometry import GROUND, length, ramp, smoothstep
from ..humanoid.standard import ENDS, J
from .poses import Poses

_COASTING = 0.18  # Seconds for which the hips keep their velocity into another action.
_EASING = (0.25, 2.2, 1.1)  # Seconds to ease into a pose: the least, those for each metre to go, and the most.
_STEPPING = (0.1, 0.3)  # Metres between two stances, over which the model takes over the legs to step there.


def joined_to(before: Poses, piece: Poses, fps: float) -> tuple[Poses, Floats]:
    """The piece, beginning with the last frame `before`, and `[frame]` the trust in its legs."""
    here, there = Poses.joined([before[-1:], piece[:1]]).joints()
    misses, times = length(there - here), np.arange(len(piece)) / fps
    if misses.max() < 1e-3:
        return piece, np.ones(len(piece))
    seconds = min(_EASING[0] + _EASING[1] * misses.mean(), _EASING[2], max(0.7 * times[-1], 0.1))
    shares = 1 - smoothstep(times / seconds)
    some, eased = slice(np.count_nonzero(shares)), piece.eased_from(before[-1:], shares)
    # Blended legs are longer or shorter than either pose's, so the body is put back on the floor.
    heights, blended = lowest_point(Poses.joined([piece[some], eased[some]]).joints()).reshape(2, -1)
    heights += (blended[0] - heights[0]) * shares[some] - blended
    highest = np.maximum(piece.hips[some, 1], before.hips[-1, 1]) + 0.03
    eased.hips[some, 1] = np.minimum(eased.hips[some, 1] + heights, highest)
    change = before.hips[-1] - before.hips[-2:][0] - (piece.hips[1] - piece.hips[0])
    eased.hips[:] += np.outer(_COASTING * fps * -np.expm1(-times / _COASTING), change * GROUND)
    doubt = ramp(misses[ENDS[:2]].max(), *_STEPPING) * (min(here[J.PELVIS, 1], there[J.PELVIS, 1]) > 0.7)
    return eased, 1 - doubt * shares
