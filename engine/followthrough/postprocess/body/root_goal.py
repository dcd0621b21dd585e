"""Where a prediction is bound: a walk walks on, and anything else stays where it is.

Captured walks end at the studio's wall, and captured standing ends in a walk. So in time the model
would stop the one and start the other, which no animator asked for.
"""

from dataclasses import dataclass

import numpy as np

from ...core import Floats, geometry
from ...core.geometry import GROUND, length
from ...humanoid import standard
from ...humanoid.standard import FPS
from ...models.sampling.window import ANCHOR, FUTURE

_WALKING = 0.4  # Metres a second.
_STRAIGHT, _STEADY = 0.85, 0.7  # Travel over the way that was gone, and the latest pace over the earlier one.
_BRAKING = 0.4  # Seconds for which a body that stays goes on as it went.
_STEERING, _HURRY, _DRIFT = 0.3, 0.05, 0.08  # For a noise of 1 and a window: radians, a share of the pace, and metres.
_MOST_TURN = 0.6  # Radians in a window.
_STOOD_FRAMES, _STOOD_WITHIN = 3 * FPS // 2, 0.04  # Metres.


def has_stood(past: Floats) -> bool:
    """Whether both feet have kept their place for so long that even a short prediction should not walk off."""
    feet = past[-_STOOD_FRAMES:, standard.ENDS[:2]]
    return len(feet) == _STOOD_FRAMES and bool(length(feet - feet[-1]).max() < _STOOD_WITHIN)


@dataclass(frozen=True)
class Course:
    pace: float
    """Metres a frame. 0 stays at `home`."""
    home: Floats
    turn: float
    """Radians in a window."""

    @classmethod
    def after(cls, past: Floats) -> "Course":
        """`past` is `[frame, joint, 3]`."""
        roots = past[-FPS - 1 :, 0] * GROUND
        speeds = length(np.diff(roots, axis=0))
        latest = (roots[-1] - roots[-7:][0]) / max(len(roots[-7:]) - 1, 1)
        pace = float(max(speeds[-FPS // 2 :].mean(), speeds.mean())) if len(speeds) else 0.0
        straight = length(roots[-1] - roots[0]) >= _STRAIGHT * speeds.sum()
        ahead = geometry.dot(latest, standard.heading_of(past[-1])[:, 2]) * FPS > 2 * _WALKING  # As out of a turn.
        if not ((straight or ahead) and pace * FPS > _WALKING and length(latest) > _STEADY * pace):
            return cls(0.0, roots[-1] + latest * _BRAKING * FPS, 0.0)
        middle = roots[len(roots) // 2]
        first, second = middle - roots[0], roots[-1] - middle
        turn = float(np.arctan2(geometry.cross(first, second)[1], geometry.dot(first, second))) * (len(roots) > FPS)
        # A gait's sway bends the way a little too.
        return cls(pace, roots[-1], float(np.clip(2 * turn, -_MOST_TURN, _MOST_TURN)) * (abs(turn) > 0.25))

    def goals(self, given: Floats, chance: Floats) -> Floats:
        """Each variant's root at the end of its window. `chance[variant, 2]` is its own noise."""
        if not self.pace:
            return self.home + _DRIFT * np.insert(chance, 1, 0, axis=1)
        here = given[:, ANCHOR, 0] * GROUND
        going = here - given[:, 0, 0] * GROUND
        going = np.where(length(going)[:, None] > 1e-6, going, standard.heading_of(given[:, ANCHOR])[..., 2])
        direction = geometry.rotate(geometry.about_axis(1, self.turn + _STEERING * chance[:, 0]), geometry.unit(going))
        return here + direction * (self.pace * FUTURE * (1.02 + _HURRY * np.abs(chance[:, 1:])))
