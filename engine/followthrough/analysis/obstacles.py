"""What is too high to step on, and too low to pass under. Lengths are the standard body's metres."""

from dataclasses import dataclass, replace

import numpy as np

from ..core import Floats, Mask
from ..core.geometry import length
from ..humanoid.volume import Volume
from .surface import STEP, Surface, within

SPACING = 0.1
"""Of the points that stand for a surface, and of the cells of a search."""
_NARROWEST, _BESIDE = 0.25, 0.05  # Half a body's width, and the room beside its trunk or head.
_MOST_TRIANGLES = 400_000


@dataclass(frozen=True)
class Obstacles:
    ground: Surface
    level: float
    """Its height where the body starts."""
    radius: float
    height: float
    """The body's."""
    seats: tuple[Surface, ...] = ()
    """Nobody steps on those, however low they are."""

    @classmethod
    def of(cls, ground: Surface | None, level: float, volume: Volume) -> "Obstacles":
        ground = ground or Surface(np.zeros((0, 3)), np.zeros((0, 3), int), (level,))
        radius = max(_NARROWEST, *(one.radii[0] + _BESIDE for one in volume.solids))
        return cls(ground, level, radius, 0.95 * volume.height)

    def with_seats(self, seats: list[Surface]) -> "Obstacles":
        return replace(self, seats=tuple(seats))

    def points(self, around: Floats, margin: float, levels: Floats) -> Floats:
        """Of all that could be in the way near some points, of a body that stands on any of these `levels`."""
        low, high = around.min(0) - margin, around.max(0) + margin
        low[1], high[1] = levels.min() + STEP, levels.max() + self.height
        found = [points_on(self.ground, low, high)]
        for seat in self.seats:
            own = points_on(seat, low - [0, 9, 0], high)
            own[:, 1] = np.maximum(own[:, 1], seat.vertices[:, 1].min() + 1.5 * STEP)
            found.append(own)
        return np.concatenate(found)

    def room(self, places: Floats, levels: Floats, most: float) -> Floats:
        """For bodies at `places[point, 3]`: the distance to the nearest obstacle, if that is less than `most`."""
        points, room = self.points(places, most, levels), np.full(len(places), most)
        for first in range(0, len(places) * bool(len(points)), 32):
            some = slice(first, first + 32)
            near = points[length((points - places[some].mean(0))[:, ::2]) < most + length(np.ptp(places[some], axis=0))]
            blocks: Mask = self.blocks(near[:, 1] - levels[some, None])
            room[some] = np.where(blocks, length((near - places[some, None])[..., ::2]), most).min(1, initial=most)
        return room

    def blocks(self, heights: Floats) -> Mask:
        return (heights > STEP + 0.02) & (heights < self.height)


def points_on(surface: Surface, low: Floats, high: Floats, spacing: float = SPACING) -> Floats:
    """Points all over the part of a surface that lies in a box. Each triangle's longest edge is halved in turn."""
    corners = surface.vertices[
        surface.triangles[within(surface.vertices[:, ::2], surface.triangles, low[::2], high[::2])]
    ]
    found = [np.zeros((0, 3))]
    while len(corners := corners[((corners.max(1) >= low) & (corners.min(1) <= high)).all(1)]):
        edges = length(corners - np.roll(corners, -1, 1))
        is_small = (edges.max(1) < spacing) | (len(corners) > _MOST_TRIANGLES)
        found.append(corners[is_small].reshape(-1, 3))
        order = (edges[~is_small].argmax(1)[:, None] + np.arange(3)) % 3
        first, second, third = np.take_along_axis(corners[~is_small], order[..., None], 1).swapaxes(0, 1)
        middle = (first + second) / 2
        corners = np.concatenate([np.stack([end, middle, third], 1) for end in (first, second)])
    points = np.concatenate(found)
    cells = np.rint(points / (spacing / 3)).astype(np.int64) @ [1 << 40, 1 << 20, 1]
    return points[np.unique(cells, return_index=True)[1]]
