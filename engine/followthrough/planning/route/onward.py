"""Where there is no route, each variant goes its own way, and gets a goal for the root in each window.

A walk walks on, and anything else stays where it is.
Captured walks end at the studio's wall, and captured standing ends in a walk. So in time the model
would stop the one and start the other, which no animator asked for.
"""

import numpy as np

from ...analysis.gait import WALKING
from ...core import Floats, geometry
from ...core.geometry import GROUND, length
from ...humanoid import standard
from ...models.sampling.conditioning import SURE
from ...models.sampling.window import Window

_LONG = 1.25  # Windows. A shorter prediction gets a goal only after the body has stood still.
_STOOD_SECONDS, _STOOD_WITHIN = 1.5, 0.04  # Metres.
_STRAIGHT = 0.85  # The distance covered, over the length of the way.
_STEADY = 0.7  # The latest pace, over the earlier one.
_BRAKING = 0.4  # Seconds for which a body that stays goes on as it went.
_STEERING, _HURRY, _DRIFT = 0.3, 0.05, 0.08  # What a noise of 1 adds in a window: radians, a share of the pace, metres.
_MOST_TURN = 0.6  # Radians in a window.


def add_root_goal(window: Window) -> Window:
    conditioning, spec = window.conditioning, window.conditioning.spec
    first, frames = conditioning.first, round(_STOOD_SECONDS * spec.fps)
    past = conditioning.joints[:first]
    feet = past[-frames:, standard.ENDS[:2]]
    has_stood = len(feet) == frames and length(feet - feet[-1]).max() < _STOOD_WITHIN
    is_long = len(conditioning.joints) - first > _LONG * spec.future or conditioning.directions.keeps_course
    if conditioning.known[first:].any() or conditioning.is_directed or not (has_stood or is_long):
        return window
    guide, trust = window.guide()
    return window.with_root_goal(np.where(trust[:, -1:] > SURE, guide[:, -1, 0], _goals(window, past)))


def _goals(window: Window, past: Floats) -> Floats:
    spec = window.conditioning.spec
    chance = window.noise.normal((2,), window.anchor, 1, dtype=np.float64)
    roots = past[-spec.fps - 1 :, 0] * GROUND
    recent = roots[-1 - spec.fps // 4 :]
    latest = (recent[-1] - recent[0]) / max(len(recent) - 1, 1) * spec.fps
    if not (pace := _steady_pace(roots, latest, past[-1], spec.fps)):
        return roots[-1] + latest * _BRAKING + _DRIFT * np.insert(chance, 1, 0, axis=1)
    anchors = window.joints[:, spec.anchor]
    going = (anchors[:, 0] - window.joints[:, 0, 0]) * GROUND
    going = np.where(length(going)[:, None] > 1e-6, going, standard.heading_of(anchors)[..., 2])
    own_turn = _turn(roots) * (len(roots) > spec.fps)
    distance = pace * spec.future / spec.fps * (1.02 + _HURRY * np.abs(chance[:, 1:]))
    if window.conditioning.directions.keeps_course and not own_turn:
        way = geometry.unit(roots[-1] - roots[0])
        return roots[-1] + way * (geometry.dot(anchors[:, 0] - roots[-1], way)[:, None] + distance)
    turn = geometry.about_axis(1, own_turn + _STEERING * chance[:, 0])
    return anchors[:, 0] + geometry.rotate(turn, geometry.unit(going)) * distance


def _steady_pace(roots: Floats, latest: Floats, pose: Floats, fps: int) -> float:
    """Metres a second if the body is walking on, and otherwise 0. `latest` is its velocity."""
    steps = length(np.diff(roots, axis=0))
    pace = float(max(steps[-fps // 2 :].mean(), steps.mean())) * fps if len(steps) else 0.0
    straight = length(roots[-1] - roots[0]) >= _STRAIGHT * steps.sum()
    ahead = geometry.dot(latest, standard.heading_of(pose)[:, 2]) > 2 * WALKING  # As when it comes out of a turn.
    return pace if (straight or ahead) and pace > WALKING and length(latest) > _STEADY * pace else 0.0


def _turn(roots: Floats) -> float:
    """Radians in a window. A gait's sway also bends the way a little, so small turns do not count."""
    middle = roots[len(roots) // 2]
    first, second = middle - roots[0], roots[-1] - middle
    turn = float(np.arctan2(geometry.cross(first, second)[1], geometry.dot(first, second)))
    return float(np.clip(2 * turn, -_MOST_TURN, _MOST_TURN)) * (abs(turn) > 0.25)
