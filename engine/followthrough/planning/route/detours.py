"""The way round obstacles, and the place beside one from which a hand gets to its pin."""

from itertools import product

import numpy as np

from ...analysis.obstacles import SPACING, Obstacles
from ...analysis.surface import DROP, STEP, line_through
from ...core import Floats, Mask
from ...core.geometry import about_axis, length
from ...core.timing import blurred

_MARGINS = (3.0, 9.0)  # Metres beside the straight way that are searched, at first and then.
_SQUEEZE, _EASE = (
    0.6,
    0.25,
)  # The least room, as a share of the body's radius, and the metres that it likes beyond that.
_FURTHEST, _MOST_CELLS = 40.0, 40_000
_STEPS = [(x, z) for x, z in product((-1, 0, 1), repeat=2) if x or z]


def way_round(obstacles: Obstacles, start: Floats, end: Floats, level: float) -> Floats | None:
    """`[point, 3]` on the ground. None if the straight way is clear, or if there is no other."""
    if not 0.2 < length(end - start) < _FURTHEST:
        return None
    line = line_through(np.array([start, end]), SPACING)[0]
    room = obstacles.room(line, obstacles.ground.near(line, 0.2).trace(line, level)[0], obstacles.radius)
    if room.min() >= min(room[0], room[-1], obstacles.radius) - 0.02 and room.min() > SPACING:
        return None
    return next(
        (way for margin in _MARGINS if (way := _searched(obstacles, start, end, level, margin)) is not None), None
    )


def place_beside(obstacles: Obstacles, wanted: Floats, pin: Floats, origin: Floats, level: float) -> Floats:
    """`wanted`, or else the free place nearest to a pin that is as far from it. Of two, the one nearer to `origin`."""
    least, ease = obstacles.radius, float(length(wanted - pin))
    if obstacles.room(wanted[None], np.array([level]), least)[0] >= least:
        return wanted
    ways = about_axis(1, np.linspace(0, 2 * np.pi, 32, endpoint=False))[..., 2]
    places = (pin + np.multiply.outer(ease + np.arange(0, 1.2, 0.04), ways).swapaxes(0, 1)).reshape(-1, 3)
    is_free = obstacles.room(places, np.full(len(places), level), least) >= least
    costs = np.where(is_free, 12 * length(places - pin) + length(places - origin), np.inf)
    return places[costs.argmin()] if is_free.any() else wanted


def _searched(obstacles: Obstacles, start: Floats, end: Floats, level: float, margin: float) -> Floats | None:
    low, high = np.minimum(start, end) - margin, np.maximum(start, end) + margin
    cell = max(SPACING, np.sqrt((high - low)[::2].prod() / _MOST_CELLS))
    xs, zs = (np.arange(low[axis], high[axis], cell) for axis in (0, 2))
    places = np.stack(np.broadcast_arrays(xs[:, None], 0.0, zs), -1)

    def cells(points: Floats) -> tuple:
        return tuple(np.rint((points - low)[..., ::2] / cell).astype(int).clip(0, [len(xs) - 1, len(zs) - 1]).T)

    levels, blocked = _walkable(obstacles, places, cells(start), level, cell)
    room = (_spread(np.where(blocked, 0, np.inf), np.ones(blocked.shape), 2 + obstacles.radius / cell * 2) - 0.5) * cell
    easy = obstacles.radius + _EASE
    # The ends may lie close to a table or a seat.
    is_end = np.minimum(length(places - start), length(places - end)) < obstacles.radius
    is_open = is_end | (room >= _SQUEEZE * obstacles.radius)
    costs = np.where(is_open, 1 + 12 * np.maximum(1 - room / easy, 0) ** 2, np.inf)
    if not np.isfinite(levels[length(places - end) < 2 * cell]).any():
        return None
    totals = np.full(costs.shape, np.inf)
    totals[cells(start)] = 0
    totals, path = _spread(totals, costs, np.inf), [cells(end)]
    if not np.isfinite(totals[path[0]]):
        return None
    padded = np.pad(totals, 1, constant_values=np.inf)
    while totals[at := path[-1]]:
        step = min(
            _STEPS, key=lambda step: padded[at[0] + 1 + step[0], at[1] + 1 + step[1]] + np.hypot(*step) * costs[at]
        )
        path.append((at[0] + step[0], at[1] + step[1]))
    points = np.array([start, *(places[at] for at in path[-2:0:-1]), end])

    # A search goes only in eight directions, so corners are cut wherever that costs no room.
    corners, own = [0], np.minimum(room[cells(points)], easy)
    while (first := corners[-1]) < len(points) - 1:
        lines = (
            (last, np.linspace(points[first], points[last], 2 * (last - first) + 1))
            for last in range(len(points) - 1, first, -1)
        )
        wanted = np.minimum(own[first:].repeat(2), easy) - cell / 2
        corners.append(
            next((last for last, line in lines if (room[cells(line)] >= wanted[: len(line)]).all()), first + 1)
        )
    line = line_through(points[corners], 0.05)[0]
    return blurred(line, min(5, len(line) / 3), keep_slope=True)


def _walkable(obstacles: Obstacles, places: Floats, start: tuple, level: float, cell: float) -> tuple[Floats, Mask]:
    """The height at which a walker gets to each cell, or NaN, and the cells that cannot be crossed."""
    ground, shape = obstacles.ground.near(places, cell), places.shape[:2]
    layers, top = list[Floats](), np.full(shape, level + 2 * obstacles.height)
    while len(layers) < 4 and np.isfinite(layer := ground.under(places, level - 2 * obstacles.height, top)[0]).any():
        layers.append(layer)
        top = np.nan_to_num(layer, nan=-np.inf) - 0.05
    heights = np.array([*layers, *(np.full(shape, floor) for floor in (*ground.floors, np.nan))])
    points = obstacles.points(places.reshape(-1, 3), 0, np.append(heights[np.isfinite(heights)], level))
    rows, columns = np.rint((points - places[0, 0])[:, ::2] / cell).astype(int).T
    inside = (rows >= 0) & (rows < shape[0]) & (columns >= 0) & (columns < shape[1])
    for own in heights:
        hit = obstacles.blocks(points[inside, 1] - own[rows[inside], columns[inside]])
        own[rows[inside][hit], columns[inside][hit]] = np.nan

    levels = np.full(np.add(shape, 2), np.nan)
    inner, sides = levels[1:-1, 1:-1], [levels[:-2, 1:-1], levels[2:, 1:-1], levels[1:-1, :-2], levels[1:-1, 2:]]
    inner[start], count = level, 0
    while count < (count := int(np.isfinite(inner).sum())):
        for side in sides:
            edge = np.nonzero(np.isnan(inner) & np.isfinite(side))
            rises = heights[:, *edge] - side[edge]
            inner[edge] = np.fmax.reduce(np.where((rises <= STEP) & (rises >= -DROP), heights[:, *edge], np.nan))
    return inner, np.isnan(inner) | np.any([side - inner > DROP for side in sides], 0)


def _spread(totals: Floats, costs: Floats, rounds: float) -> Floats:
    """The least total cost from the cells that have one, over at most so many steps."""
    padded, done = np.pad(totals, 1, constant_values=np.inf), 0
    inner, (rows, columns) = padded[1:-1, 1:-1], totals.shape
    while (done := done + 1) <= rounds:
        before = inner.copy()
        for x, z in _STEPS:
            np.minimum(inner, padded[1 + x : 1 + x + rows, 1 + z : 1 + z + columns] + np.hypot(x, z) * costs, inner)
        if (before == inner).all():
            break
    return inner
