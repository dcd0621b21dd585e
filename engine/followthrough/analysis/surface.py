"""The ground's surface: its height under a point, and what stands in the way."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..core import Floats, Ints, Mask
from ..core.geometry import GROUND, Z, cross, length, unit

STEP, DROP = 0.42, 0.6
"""The highest edges that a body steps up and down, in metres."""
_STEEPEST = np.cos(np.radians(50))
_SLIT = 0.07  # Metres. A sole is borne where the ground is this far before and behind it.
_CHUNK = 128  # Points, or triangles, that share one test of their bounds.
_FEW_PAIRS = 100_000  # So many pairs of a box and a triangle are quicker to test all at once.
_BLOCK_SIZE = 0.5  # Metres.


@dataclass(frozen=True)
class Surface:
    """In the standard body's space: metres, Y up."""

    vertices: Floats
    triangles: Ints
    floors: tuple[float, ...] = ()
    """The heights of level floors that go on where the mesh has nothing."""

    def near(self, points: Floats, margin: float) -> "Surface":
        """Only the part around these points, which is quicker to search."""
        plan = points.reshape(-1, 3)[:, ::2]
        kept = within(self.vertices[:, ::2], self.triangles, plan.min(0) - margin, plan.max(0) + margin)
        return replace(self, triangles=self.triangles[kept])

    def under(self, points: Floats, low: Floats | float, high: Floats | float) -> tuple[Floats, Floats]:
        """The highest surface between two heights at each of `points[..., 3]`, or NaN, and its gradient `[..., 3]`."""
        shape = points.shape[:-1]
        lows, highs = (np.full(shape, limit).ravel() for limit in (low, high))
        heights, gradients = np.full(len(lows), np.nan), np.zeros((len(lows), 3))
        for floor in self.floors[::-1]:
            heights[(lows <= floor) & (floor <= highs)] = floor
        at, layers, slopes = self._layers(points.reshape(-1, 3))
        fits = (lows[at] <= layers) & (layers <= highs[at])
        at, layers, slopes = at[fits], layers[fits], slopes[fits]
        highest = at != np.append(-1, at[:-1])
        heights[at[highest]], gradients[at[highest]] = layers[highest], slopes[highest]
        return heights.reshape(shape), gradients.reshape(*shape, 3)

    def trace(self, line: Floats, level: float) -> tuple[Floats, Mask]:
        """The heights that a walker reaches from `level` along `line[point, 3]`, and where they have nothing under it.

        So a ceiling or another storey is never taken. Over a gap, the height stays as it was. A sole spans a slit.
        """
        ahead = np.gradient(line, axis=0) * GROUND if len(line) > 1 else 0 * line
        soles = line[:, None] + unit(ahead + 1e-9 * Z)[:, None] * np.array([[0], [-_SLIT], [_SLIT]])
        at, layers, _ = self._layers(soles.reshape(-1, 3))
        starts, values = np.searchsorted(at, np.arange(3 * len(line) + 1)).tolist(), layers.tolist()
        levels, is_gap = np.empty(len(line)), np.zeros(len(line), bool)

        def reached(row: int) -> float:
            choices = (*values[starts[row] : starts[row + 1]], *self.floors)
            return next((height for height in choices if -DROP <= height - level <= STEP), -np.inf)

        for point in range(len(line)):
            height = max(reached(3 * point), min(reached(3 * point + 1), reached(3 * point + 2)))
            is_gap[point] = height == -np.inf
            levels[point] = level = level if is_gap[point] else height
        return levels, is_gap

    @cached_property
    def _corners(self) -> Floats:
        return self.vertices[self.triangles]

    @cached_property
    def _bounds(self) -> Floats:
        """`[4, triangle]`: the least X and Z, then the greatest."""
        a, b, c = self._corners[..., ::2].transpose(1, 2, 0)
        return np.concatenate([np.minimum(np.minimum(a, b), c) - 1e-6, np.maximum(np.maximum(a, b), c) + 1e-6])

    @cached_property
    def _planes(self) -> Floats:
        """`[9, triangle]`: a corner, then how two barycentric coordinates and the height change along X and Z.

        Those are NaN for a triangle that is too steep to walk on.
        """
        first, second, third = self._corners.swapaxes(0, 1)
        one, other = second - first, third - first
        normals = cross(one, other)
        up = np.where(np.abs(normals[:, 1]) > _STEEPEST * length(normals), normals[:, 1], np.nan)
        rates = np.array([-other[:, 2], other[:, 0], one[:, 2], -one[:, 0], -normals[:, 0], -normals[:, 2]])
        return np.concatenate([first.T, rates / up])

    @cached_property
    def _blocks(self) -> tuple[Ints, Floats]:
        """Groups of neighbouring triangles, `[block, triangle]`, and their bounds. The last triangle fills them up."""
        order = np.lexsort(np.floor(self._bounds[:2] / _BLOCK_SIZE))
        blocks = np.concatenate([order, order[-1:].repeat(-len(order) % _CHUNK)]).reshape(-1, _CHUNK)
        return blocks, np.concatenate([self._bounds[:2, blocks].min(2), self._bounds[2:, blocks].max(2)])

    def _overlaps(self, lows: Floats, highs: Floats) -> Iterator[tuple[Ints, Ints]]:
        """Pairs of a box and a triangle whose bounds overlap, seen from above."""

        def meets(bounds: Floats, low: Floats, high: Floats) -> Mask:
            return (bounds[0] <= high[0]) & (bounds[1] <= high[2]) & (bounds[2] >= low[0]) & (bounds[3] >= low[2])

        if len(lows) * len(self.triangles) <= _FEW_PAIRS:
            pairs = np.flatnonzero(meets(self._bounds, lows.T[..., None], highs.T[..., None]))
            yield np.divmod(pairs, max(len(self.triangles), 1))
            return
        blocks, block_bounds = self._blocks
        for first in range(0, len(lows), _CHUNK):
            low, high = lows[first : first + _CHUNK], highs[first : first + _CHUNK]
            faces = blocks[meets(block_bounds, low.min(0), high.max(0))].ravel()
            faces = np.unique(faces[meets(self._bounds[:, faces], low.min(0), high.max(0))])
            at, face = np.nonzero(meets(self._bounds[:, faces], low.T[..., None], high.T[..., None]))
            yield at + first, faces[face]

    def _layers(self, points: Floats) -> tuple[Ints, Floats, Floats]:
        """For each walkable surface over or under a point, highest first: the point's index, height and gradient."""
        at, faces = map(np.concatenate, zip(*self._overlaps(points, points), strict=True))
        x, y, z, ux, uz, vx, vz, slope_x, slope_z = self._planes.take(faces, 1)
        x, z = points[at, 0] - x, points[at, 2] - z
        u, v, heights = ux * x + uz * z, vx * x + vz * z, y + slope_x * x + slope_z * z
        inside = np.flatnonzero((u >= -1e-6) & (v >= -1e-6) & (u + v <= 1 + 1e-6))
        order = inside[np.lexsort((-heights[inside], at[inside]))]
        gradients = np.zeros((len(order), 3))
        gradients[:, 0], gradients[:, 2] = slope_x[order], slope_z[order]
        return at[order], heights[order], gradients


def within(plan: Floats, triangles: Ints, low: Floats, high: Floats) -> Mask:
    """The triangles that may touch a rectangle: those not wholly beyond one of its sides. `plan` is `[vertex, 2]`."""
    sides = np.zeros(len(plan), np.uint8)
    for axis in (0, 1):
        sides = 4 * sides + 2 * (plan[:, axis] < low[axis]).view(np.uint8) + (plan[:, axis] > high[axis])
    return (sides[triangles[:, 0]] & sides[triangles[:, 1]] & sides[triangles[:, 2]]) == 0


def line_through(points: Floats, spacing: float = 0.04) -> tuple[Floats, Floats]:
    """Points along the ground that are at most `spacing` apart, and the fractional index of each among `points`."""
    along = np.concatenate([[0], np.cumsum(length(np.diff(points * GROUND, axis=0)) + 1e-9)])
    wanted = np.linspace(0, along[-1], min(int(along[-1] / spacing), 20_000) + 2)
    line = np.stack([np.interp(wanted, along, axis) for axis in (points * GROUND).T], 1)
    return line, np.interp(wanted, along, np.arange(len(points)))
