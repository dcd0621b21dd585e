"""Where and how a body sits on a mesh. In a seat's space it faces +Z, and the mesh's middle is over the origin."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...analysis.obstacles import points_on
from ...analysis.surface import Surface
from ...controls.objects import Seat
from ...core import Floats, geometry
from ...core.errors import FollowthroughError
from ...core.geometry import GROUND, about_axis, bearing, length, ramp
from ...core.timing import runs
from ...humanoid.retarget.to_body import Calibration

_STEP, _LOWEST, _SHALLOWEST, _EVEN = 0.02, 0.2, 0.12, 0.07  # Metres.
_BACK = 0.1  # Metres over the seat from which the mesh is its back.
_HALF_WIDTH = 0.12


@dataclass(frozen=True)
class SeatShape:
    surface: Surface
    """In the body's space."""
    origin: Floats
    heading: float
    depths: Floats
    heights: Floats
    """The seat's own profile, from its rear to its front."""
    toe: float
    side: float
    """The front of the whole mesh, and half its width."""
    back: Floats
    """`[point, 3]` of what rises behind the seat."""

    @classmethod
    def of(cls, seat: Seat, calibration: Calibration, height: float) -> "SeatShape":
        """Of several level parts, such as steps, it is the first that is high enough. `height` is the body's."""
        name, vertices = seat.mesh.name, calibration.to_body(seat.mesh.vertices.astype(float))
        facing = calibration.upright @ seat.facing
        if length(geometry.unit(facing) * GROUND) < 0.3:
            raise FollowthroughError(f"The -Y axis of the seat '{name}' points up or down. Apply its rotation.")
        turn = about_axis(1, heading := bearing(facing))
        low, high = (vertices @ turn).min(0), (vertices @ turn).max(0)
        origin = turn @ ((low + high) / 2 * GROUND)
        own, toe = Surface((vertices - origin) @ turn, seat.mesh.triangles), float(high[2] - low[2]) / 2
        depths = np.arange(toe - _STEP / 4, max(-toe, toe - 6), -_STEP)[::-1]
        grid = np.stack(np.broadcast_arrays(np.linspace(-1, 1, 5)[:, None] * _HALF_WIDTH, 0.0, depths), -1)
        tops = np.nan_to_num(own.under(grid, -np.inf, low[1] + 0.8 * height)[0], nan=-1e3).max(0)
        if len(tops) > 3:  # A body does not sink between slats.
            for extreme in (np.max, np.min):
                tops = extreme(sliding_window_view(np.pad(tops, 2, "edge"), 5), axis=1)
        levels = [slice(run.start, run.stop + 1) for run in runs((np.abs(np.diff(tops)) < _STEP) & (tops[1:] > -1e2))]
        levels = [run for run in levels if (run.stop - run.start) * _STEP >= _SHALLOWEST]
        if not levels:
            raise FollowthroughError(f"'{name}' has no level part that is large enough to sit on. Choose another seat.")
        high_enough = [run for run in levels if np.median(tops[run]) > low[1] + _LOWEST]
        level = high_enough[-1] if high_enough else max(levels, key=lambda run: tops[run].mean())
        top = float(np.median(tops[level][-20:]))
        box = np.array(
            [[-2 * _HALF_WIDTH, top + _BACK, depths[level][-1] - 1.5], [2 * _HALF_WIDTH, top + height / 2, toe]]
        )
        back = points_on(own, box[0], box[1], 0.05)
        back = back[(np.abs(back[:, 0]) < 1.2 * _HALF_WIDTH) & (back[:, 1] > top + _BACK) & (back[:, 1] < box[1, 1])]
        return cls(
            Surface(vertices, seat.mesh.triangles),
            origin,
            float(heading),
            depths[level],
            tops[level],
            toe,
            float(high[0] - low[0]) / 2,
            back,
        )

    @property
    def front(self) -> float:
        return float(self.depths[-1]) + _STEP / 2

    def to_body(self, points: Floats) -> Floats:
        return geometry.rotate(about_axis(1, np.array(self.heading)), points) + self.origin

    def from_body(self, points: Floats) -> Floats:
        return (points - self.origin) @ about_axis(1, np.array(self.heading))

    def room_under(self, points: Floats) -> Floats:
        """The least height over the seat of `points[..., point, 3]` of the body's space."""
        own = self.from_body(points)
        beyond = np.maximum(own[..., 2] - self.front, self.depths[0] - own[..., 2])
        beyond = np.maximum(beyond, np.abs(own[..., 0]) - self.side)
        return (own[..., 1] - np.interp(own[..., 2], self.depths, self.heights) + 3 * np.maximum(beyond, 0)).min(-1)

    def back_at(self, heights: Floats) -> Floats:
        """How far forward the back is at these heights, or far behind where there is none."""
        if not len(self.back):
            return np.full(heights.shape, -1e3)
        bands, fronts = np.rint(self.back[:, 1] / _EVEN).astype(int), np.full(200, -1e3)
        np.maximum.at(fronts, np.clip(bands - bands.min() + 1, 0, 198), self.back[:, 2])
        return fronts[np.clip(np.rint(heights / _EVEN).astype(int) - bands.min() + 1, 0, 199)]

    def seated(self, legs: "Legs", floor: float) -> tuple[Floats, Floats, bool]:
        """In the seat's space: the hips, the point between the ankles, and whether the feet are on the floor.

        A body sits as far back as it can. It moves to the edge if its feet then reach the floor.
        """
        top = float(np.interp(self.front - 0.2, self.depths, self.heights))
        rear = max(
            self.back_at(top + np.array([_BACK, 1.5 * _BACK, 2 * _BACK])).max() + legs.behind, self.depths[0] + 0.06
        )
        deepest = max(min(self.front - rear, 0.72 * legs.thigh), 0.05)
        height = top + legs.under - floor - legs.ankle
        for depth in np.linspace(deepest, min(deepest, 0.1), 8):
            ahead = max(
                0.95 * legs.thigh + 0.15 * float(ramp(np.array(-height), -0.42, -0.25)),
                depth + self.toe - self.front + 0.14,
            )
            span = np.hypot(ahead, height)
            cosine = np.clip((legs.thigh**2 + span**2 - legs.shin**2) / (2 * legs.thigh * span), -1, 1)
            if span < 0.98 * (legs.thigh + legs.shin) and np.arctan2(height, ahead) - np.arccos(cosine) < legs.slope(
                depth
            ):
                hips = np.array([0, top + legs.under, self.front - depth])
                return hips, hips + np.array([0, -height, ahead]), True
        hips, slope = np.array([0, top + legs.under, self.front - deepest]), min(legs.slope(deepest), 0.1)
        knee = hips + legs.thigh * np.array([0, -np.sin(slope), np.cos(slope)])
        ankle = knee + legs.shin * np.array([0, -0.98, 0.2])
        return hips, np.maximum(ankle, [0, floor + legs.ankle, self.toe + 0.1]), False


@dataclass(frozen=True)
class Legs:
    """A rig's, in metres."""

    thigh: float
    shin: float
    ankle: float
    """Over the floor."""
    under: float
    behind: float
    """The skin under the hips of a seated body, and behind them."""
    width: float
    """Between the hips."""

    def slope(self, depth: float) -> float:
        """The most by which a thigh may point down, before the edge presses too far into it."""
        return float(np.arctan(0.15 * self.under / depth + 0.012 / depth))
