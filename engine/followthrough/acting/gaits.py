"""Play a gait's loop along any way, at any pace."""

import numpy as np

from ..analysis.floor import lowest_point
from ..core import Floats
from ..core.geometry import Y, about_axis, length, rotate, smoothstep
from .generator import Performance
from .poses import LEGS, Poses
from .timing import SETTLING

_ACCELERATION = 4.5  # Metres a second squared.


def speeds_for(seconds: Floats, present: float, pace: float, stops: bool) -> Floats:
    """From the present speed to the pace, and nearly to rest again if it `stops`."""
    speeds = present + (pace - present) * smoothstep(seconds / (SETTLING + abs(pace - present) / _ACCELERATION))
    braking = smoothstep((seconds[-1] - seconds) / (SETTLING + pace / _ACCELERATION))
    return speeds * (0.1 + 0.9 * braking) if stops else speeds


def along(performance: Performance, before: Poses, velocities: Floats, headings: Floats, fps: float) -> Poses:
    """From the last frame `before`. Cadence and stride share a change of pace, so that the feet do not slide."""
    ratios = length(velocities) / performance.pace
    strides = np.clip(ratios**0.4, 0.3, 1.2)
    phases = np.cumsum(ratios / strides) / fps / performance.seconds
    phases += _best_phase(performance, before, fps) - phases[0]
    piece = performance.at(phases, strides)
    heights, flight = (lowest_point(one.joints()) for one in (piece, performance.at(phases)))
    places = before.hips[-1] + (np.cumsum(velocities, 0) - velocities[0]) / fps
    sway = rotate(about_axis(1, headings), (piece.hips - piece.hips[0]) * strides[:, None])
    piece = Poses(piece.turns, piece.hips + np.outer(flight * np.minimum(strides, 1) - heights, Y))
    return piece.placed(headings, places + sway)


def _best_phase(performance: Performance, before: Poses, fps: float) -> float:
    """Where in its cycle a gait's legs are most as the body's are, and move as those do."""
    phases, lag = np.linspace(0, 1, 12 * performance.primitive.beats, endpoint=False), min(2, len(before) - 1)
    now, then = (performance.at(phases - ago / fps / performance.seconds).turns[:, LEGS[:4]] for ago in (0, lag))
    own, own_then = before.turns[[-1, -1 - lag]][:, LEGS[:4]]
    misses = (now - own) ** 2 + 4 * (now - then - own + own_then) ** 2
    return float(phases[misses.sum((1, 2, 3)).argmin()])
