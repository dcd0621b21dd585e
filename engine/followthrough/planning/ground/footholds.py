"""Choose a place on the ground for each footstep of a motion that was made on a flat floor."""

from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from ...analysis.surface import DROP, STEP, Surface, line_through
from ...core import Floats, geometry
from ...core.geometry import GROUND, Y, cross, dot, length, unit
from .feet import FootTrack

NUDGE = 0.24
"""Metres by which a footstep can move without the hips."""
_MARGIN = 0.03  # Metres between a standing foot and a riser.
_SPACING = 0.015  # Metres between the places that are tried.
_SIDEWAYS = np.array([0, -0.05, 0.05, -0.1, 0.1])  # Metres.
_SHORTEST = 0.3  # The share of its length that a step keeps.
_SHORT_STEP = 0.35  # Metres. A change to a shorter step costs what it would for one of this length.
_FIRM = 0.02  # Metres between the sole and the ground within which the ground bears it.
_EASY_RISE = 0.2  # Metres in one step.
_LONG_STEP = 0.7  # Metres, beyond which a step is hard to lengthen.
# A step whose length changes by all of itself costs 1. These are for a sole in the air, and for using all the leeway.
_UNBORNE_COST, _STRAYING_COST = 4.0, 0.3
_RISE_COST, _SIDEWAYS_COST, _LONG_COST = 20.0, 3.0, 40.0  # For a metre too many.


@dataclass
class Footstep:
    leg: int
    frames: slice
    frame: int
    """The one in which the foot is flattest, or else one in which it is given."""
    is_given: bool
    """Whether a known frame or a pin has already placed it."""
    shift: Floats = field(default_factory=lambda: np.zeros(3))
    """From the flat floor to the ground. Its Y is the ground's height under the ankle.

    Until it is placed, it undoes what flattening did to the length of the steps.
    """
    gradient: Floats = field(default_factory=lambda: np.zeros(3))
    edges: tuple[float, float] = (-np.inf, np.inf)
    """Where the ground ends behind and before the ankle, if the sole sticks out over it."""
    rise: float = 0.0
    """The height of the edges between the footstep before and this one."""
    limits: tuple[float, float] = (-np.inf, np.inf)
    """The heights that the animator's keys leave it."""
    is_limited: bool = False


@dataclass(frozen=True)
class _Choices:
    """The places that a footstep can have. Arrays begin with the choice."""

    ankle: Floats
    """`[3]`: where it is on the flat floor."""
    shifts: Floats
    gradients: Floats
    costs: Floats

    def only(self, choice: int) -> "_Choices":
        kept = slice(choice, choice + 1)
        return _Choices(self.ankle, self.shifts[kept], self.gradients[kept], self.costs[kept])


def place(
    steps: list[Footstep], tracks: list[FootTrack], surface: Surface, level: float, leeway: float | None
) -> Floats:
    """Fill in the footsteps with the cheapest sequence of places (Viterbi). `level` is the ground's height before them.

    A footstep may move by `leeway` metres. With None, a step that is shortened takes all later ones with it, and the
    result is the matrix by which the shift goes on changing with travel.
    """
    layers: list[_Choices] = []
    links, rate, expected = [], np.zeros((3, 3)), np.zeros(3)
    for step in steps:
        track = tracks[step.leg]
        ankle = track.ankles[step.frame] * GROUND
        before = layers[-1] if layers else _Choices(ankle, level * Y[None], np.zeros((1, 3)), np.zeros(1))
        ahead = unit(cross(track.turns[step.frame, :, 0], Y))
        travel = ankle - track.ankles[_last_lift(steps, step)] * GROUND
        direction = unit(travel) if length(travel) > 0.1 else ahead
        stride, origin = float(dot(ankle - before.ankle, direction)), before.shifts[before.costs.argmin()]
        if step.is_given:
            gradient = surface.under(ankle + step.shift, step.shift[1] - 0.05, step.shift[1] + 0.05)[1]
            own = _Choices(ankle, step.shift[None], gradient[None], np.zeros(1))
        else:
            back, forth = (max((1 - _SHORTEST) * stride, NUDGE / 2), NUDGE) if leeway is None else (leeway, leeway)
            moves = np.arange(-round(back / _SPACING), round(forth / _SPACING) + 1) * _SPACING
            places = ankle + (origin if leeway is None else step.shift) * GROUND + moves[:, None] * direction
            outline = geometry.rotate(geometry.frame(Y, cross(Y, ahead)), track.foot.outline(_MARGIN)) * GROUND
            own = _choices(surface, before.ankle + origin, ankle, places, cross(Y, direction), outline)
            own.costs[:] += _STRAYING_COST * (length((own.shifts - step.shift) * GROUND) / leeway) ** 2 if leeway else 0

        changes = own.shifts[:, None] - before.shifts
        rises = changes[..., 1] - dot(own.gradients[:, None], (ankle - before.ankle + changes) * GROUND)
        surprises = changes if leeway is None else changes - (step.shift - expected)
        expected = step.shift
        costs = before.costs + own.costs[:, None] + (length(surprises * GROUND) / max(stride, _SHORT_STEP)) ** 2
        costs += _RISE_COST * np.maximum(np.abs(rises) - _EASY_RISE, 0) ** 1.5
        costs += _LONG_COST * np.maximum(dot(changes, direction) - max(_LONG_STEP - stride, 0), 0) ** 2
        own, link = replace(own, costs=costs.min(1)), costs.argmin(1)
        if leeway is None:
            best = int(own.costs.argmin())
            own, link = own.only(best), link[best : best + 1]
            if stride > _SHORT_STEP / 2:
                change = np.clip(dot(changes[best, 0], direction) / stride, _SHORTEST - 1, 0)
                rate = change * np.outer(direction, direction)
        layers.append(own)
        links.append(link)

    choice = int(layers[-1].costs.argmin()) if layers else 0
    for step, layer, link in zip(steps[::-1], layers[::-1], links[::-1], strict=True):
        step.shift, step.gradient, choice = layer.shifts[choice].copy(), layer.gradients[choice], link[choice]
        if not (step.is_given or step.limits[0] <= step.shift[1] <= step.limits[1]):
            step.shift[1], step.is_limited = np.clip(step.shift[1], *step.limits), True
        step.edges = _edges(step, tracks[step.leg], surface)
    for (first, early), (second, late) in pairwise(zip(steps, layers, strict=True)):
        line = late.ankle + second.shift - early.ankle - first.shift
        second.rise = float(line[1] - dot(second.gradient, line))
    return rate


def _choices(surface: Surface, start: Floats, ankle: Floats, places: Floats, left: Floats, outline: Floats) -> _Choices:
    """Footholds at `places[place, 3]`, reached from `start`. Those beside them are tried if none of these is firm."""
    nearest = int(length(places - start * GROUND).argmin())
    level = surface.trace(line_through(np.array([start, places[nearest]]))[0], start[1])[0][-1]
    backward, forward = (surface.trace(part, level)[0] for part in (places[nearest::-1], places[nearest:]))
    reached = np.concatenate([backward[:0:-1], forward])
    for offsets in (_SIDEWAYS[:1], _SIDEWAYS):
        tried = places + offsets[:, None, None] * left
        heights, gradients, unborne = _footholds(surface, tried, outline, reached)
        if unborne.min() < 0.25:
            break
    costs = _UNBORNE_COST * unborne + _SIDEWAYS_COST * np.abs(offsets)[:, None]
    shifts = tried - ankle + heights[..., None] * Y
    return _Choices(ankle, shifts.reshape(-1, 3), gradients.reshape(-1, 3), costs.ravel())


def _edges(step: Footstep, track: FootTrack, surface: Surface) -> tuple[float, float]:
    along = np.arange(track.foot.heel, track.foot.toe + _SPACING, _SPACING / 2)
    ahead = geometry.frame(Y - step.gradient, track.turns[step.frame, :, 0])[:, 2]
    points = track.ankles[step.frame] * GROUND + step.shift + along[:, None] * ahead
    borne = along[~np.isnan(surface.under(points, points[:, 1] - 2 * _FIRM, points[:, 1] + STEP)[0])]
    return (borne[0], borne[-1]) if len(borne) else step.edges


def _last_lift(steps: list[Footstep], step: Footstep) -> int:
    """The frame in which this foot last stood."""
    earlier = (other.frames.stop for other in steps if other.leg == step.leg and other.frames.stop <= step.frames.start)
    return max(earlier, default=1) - 1


def _footholds(surface: Surface, places: Floats, outline: Floats, levels: Floats) -> tuple[Floats, Floats, Floats]:
    """For ankles over `places[..., 3]`: the height and gradient on which the sole rests, and its share in the air."""
    heights, gradients = surface.under(places[..., None, :] + outline, levels[:, None] - DROP, levels[:, None] + STEP)
    gradient = np.median(gradients, axis=-2)
    heights = np.nan_to_num(heights - dot(gradient[..., None, :], outline), nan=-np.inf)
    height = heights.max(-1)
    # The margins at the heel and the toe need nothing under them.
    weights = np.repeat(np.interp(np.linspace(0, 1, len(outline) // 2), (0, 0.2, 0.7, 1), (0.2, 1, 1, 0.1)), 2)
    unborne = (heights < height[..., None] - _FIRM) @ (weights / weights.sum())
    return np.where(np.isfinite(height), height, levels), gradient, np.where(np.isfinite(height), unborne, 0.5)
