"""Solve for the true root. Planted feet show it, and the poses alone say which are planted.

A correction is made only where the evidence is beyond what clean captures show. The network may mistake what is
planted, so each must also pass a test without it: the stillest foot slides less, or the body keeps better to one floor.
Lengths are metres.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..analysis.contacts import pivots_of
from ..analysis.flight import uprightness
from ..analysis.floor import lowest_point
from ..analysis.travel import treadmill_velocity
from ..core import Floats, Mask, geometry
from ..core.clip import Clip
from ..core.geometry import GROUND, Y, dot, length, ramp
from ..core.timing import blurred
from ..humanoid import standard
from .support import Support

_TILTED = ((0.7, 1.7), np.radians([7.5, 2.6]))  # By the metres that the feet cover, because a stand says less.
_LEANING = 0.1  # The share of a tilt that the body's lean must show.
_EVEN, _UNEVEN = 0.008, 0.026  # By so much planted points miss their floor: as a rule, and at most.
_DOUBT = 0.035  # Radians by which the body's lean may be wrong.
_SHRUNK = 1.6  # The network is unsure of the body's lean, and so gives less of it by this factor.
_STRETCHED = 0.14  # The share of its travel by which the root is wrong.
_DRIFTED, _SLOPE = 0.105, 0.01  # The floor of a studio capture is uneven by so much, and by this share of the way.
_CLIMBING = (0.1, 0.2)  # Metres a second by which the floor rises while no planted foot does. That is a stair.
_FLOOR_SECONDS, _SHORTEST = 0.6, 1.5
_FIXED = 0.12  # Hips that keep within so little may be a tracker's, which has no root.
_STRIDES = 0.6  # Over a shorter way, a foot may slip on purpose.
_ON_FEET = 0.4  # From the floor to the hips.
_SUNK = 0.5  # A floor that is further from the origin is not meant to be there.


@dataclass(frozen=True)
class Footing:
    """Arrays begin with the frame."""

    joints: Floats
    """The standard body's."""
    points: Floats
    weights: Floats
    """The rig's ankles and toes, `[point, 3]`, and how surely each is planted."""
    support: Support
    fps: float

    @classmethod
    def of(cls, aligned: Clip, joints: Floats, support: Support, usable: Mask) -> "Footing":
        is_up = (uprightness(joints) > 0.5) & (joints[:, 0, 1] - lowest_point(joints) > _ON_FEET)
        weights = support.contacts.reshape(len(joints), -1) ** 3 * (usable & is_up)[:, None]
        return cls(joints, pivots_of(aligned).reshape(len(joints), -1, 3), weights, support, aligned.fps)

    def correction(self, extent: float) -> tuple[Floats, Floats]:
        """The turn about the origin, and then the shifts `[frame, 3]`. The capture's hips stay within `extent`."""
        poses = standard.poses_of(self.joints[[0, -1]])
        is_cycle = length(poses[0] - poses[1]).mean() < 0.004  # A cycle is keyed, so its root is meant.
        if is_cycle or len(self.joints) < _SHORTEST * self.fps or self.weights.max(1).mean() < 0.03:
            return np.eye(3), np.zeros((len(self.joints), 3))
        if extent < _FIXED:
            # Some trackers let the hips sway about a fixed point. A walk in place does so too, but steadily.
            shifts = self._from_nothing()
            goes = length(np.ptp(shifts, axis=0)) > _STRIDES and self._slide(shifts) < 0.65 * self._slide(0 * shifts)
            if extent < 1e-5 or (goes and not self._is_in_place):
                return np.eye(3), shifts
        turn, shift = self._levelled()
        level = replace(self, joints=self.joints @ turn.T + shift, points=self.points @ turn.T + shift)
        return turn, shift + level._travel() + level._height()[:, None] * Y

    @property
    def _spread(self) -> float:
        planted = self.points[self.weights >= self.weights.max() / 3]
        return float(length(np.ptp(planted, axis=0) * GROUND))

    @property
    def _is_in_place(self) -> bool:
        return bool(treadmill_velocity(self.joints[: round(8 * self.fps)], self.fps).any())

    @property
    def _step_weights(self) -> Floats:
        """How surely each point is planted both in a frame and in the one before."""
        return np.minimum(self.weights, np.roll(self.weights, 1, 0))

    def _sliding(self) -> tuple[Floats, Floats]:
        """The mean step of the planted points, and how surely any is planted."""
        weights = self._step_weights
        steps = np.einsum("fp,fpi->fi", weights**2, _steps(self.points))
        return steps / ((weights**2).sum(1)[:, None] + 1e-12), weights.max(1)

    def _slide(self, shifts: Floats) -> float:
        """How far the stillest point goes while any is planted, with the root shifted."""
        steps = length(_steps(blurred(self.points + shifts[:, None], 0.04 * self.fps, keep_slope=True)))
        return float(self._step_weights.max(1) @ steps.min(1))

    def _from_nothing(self) -> Floats:
        """The capture has rotations only. The planted feet move the root, and between them the network does."""
        (sliding, trust), support = self._sliding(), self.support
        trust = ramp(trust, 0.01, 0.15)[:, None]
        # A jog on the spot looks like a run, but a body goes no faster than its lowest foot pushes it.
        pushes = length(_steps(self.points) * GROUND)[np.arange(len(trust)), self.points[..., 1].argmin(1)]
        guessed = geometry.capped(support.velocity / self.fps, 1.6 * blurred(pushes, 0.2 * self.fps))
        steps = blurred(trust * -sliding + (1 - trust) * guessed, 0.02 * self.fps)
        floors = lowest_point(self.joints) - np.maximum(support.height, 0) * (1 - trust[:, 0])
        rises = blurred(floors[0] * (floors[0] > -_SUNK) - floors, 0.03 * self.fps, keep_slope=True)
        return (np.cumsum(steps, 0) - steps[0]) * GROUND + rises[:, None] * Y

    def _levelled(self) -> tuple[Floats, Floats]:
        """The turn and the shift that level a tilted floor. On a true slope the body is upright, so that stays."""
        lean, points, count = self.support.up.mean(0), self.points.reshape(-1, 3), self.points.shape[1]
        weights = np.sqrt(self.weights.reshape(-1, 1) / self.weights.sum()) / _EVEN
        offsets, heights = np.tile(np.eye(2), (len(points) // 2, 1)), points[:, 1] * weights[:, 0]

        def fitted(columns: Floats, expected: Floats) -> tuple[Floats, float]:
            """The slopes of the planted points' heights along two columns, and the metres by which they miss."""
            rows, prior = np.hstack([columns, offsets]) * weights, np.eye(2, 4) / _DOUBT
            found = np.linalg.lstsq(np.vstack([rows, prior]), np.append(heights, expected / _DOUBT), None)[0]
            return found[:2], float(length(rows @ found - heights)) * _EVEN

        # Along a straight walk, a floor that drifts looks tilted. But under a tilt a planted foot keeps its height.
        times = np.arange(len(points))[:, None] // count / self.fps
        (seen, miss), drifts = fitted(points[:, ::2], np.zeros(2)), fitted(times * [1, 0], np.zeros(2))[1]
        # Where the feet lie along one line, the body's lean says the rest.
        slopes = fitted(points[:, ::2], -_SHRUNK * lean[::2])[0]
        up, least = np.array([-slopes[0], 0, -slopes[1]]), np.interp(self._spread, *_TILTED)
        is_tilted = length(up) > least and length(seen) > 0.55 * least and dot(up, lean) > _LEANING * dot(up, up)
        if not (is_tilted and miss < min(_UNEVEN, drifts + _EVEN / 20)):
            return np.eye(3), np.zeros(3)
        turn, centre = geometry.swing(up + Y, Y), points.mean(0)
        before, after = lowest_point(self.joints), lowest_point(self.joints @ turn.T)
        if _off_floor(after) > _off_floor(before) + _EVEN / 4:
            return np.eye(3), np.zeros(3)
        # A camera that is not level turns the take about the origin. That is undone only if it lands on the floor.
        lands = abs(np.median(after)) < min(abs(np.median(before)) + 2 * _UNEVEN, _SUNK)
        return turn, (centre - turn @ centre) * (not lands)

    def _travel(self) -> Floats:
        """What takes out a travel that is too long or too short for the steps."""
        hips, (sliding, trust) = standard.hips_of(self.joints) * GROUND, self._sliding()
        sliding, steps = (_mean_near(one * GROUND, trust, 0.15 * self.fps) for one in (sliding, _steps(hips)))
        # A root that hardly moves says nothing of its scale.
        shared, own, slid = (trust @ dot(*pair) for pair in ((sliding, steps), (steps, steps), (sliding, sliding)))
        excess = shared / (own + trust.sum() * (0.03 / self.fps) ** 2 + 1e-12)
        # With hardly any steps for its way, a body glides, as on a skateboard.
        is_wrong = abs(excess) > _STRETCHED and -3 < excess < 0.65 and shared**2 > 0.7 * own * slid
        # Feet also slip in truth, as those of a body that pushes. The network knows that, and must agree.
        guessed = self.support.velocity / self.fps
        is_wrong = is_wrong and dot(steps - guessed, steps).sum() / (dot(steps, steps).sum() + 1e-12) / excess > 0.4
        shifts = -(hips - hips[0]) * excess
        way = np.cbrt(trust) @ length(steps) * max(1 - excess, 1)
        is_wrong = is_wrong and way > _STRIDES and not self._is_in_place
        return shifts * (is_wrong and self._slide(shifts) < 0.85 * self._slide(0 * shifts))

    def _height(self) -> Floats:
        """What keeps the floor where it is at first. Stairs and slopes stay: a planted foot does not rise on them."""
        (sliding, trust), frames, times = self._sliding(), _FLOOR_SECONDS * self.fps, np.arange(len(self.joints))
        if trust.max() < 0.05:
            return 0 * trust
        heights, weights = self.points[..., 1], self.weights + 1e-9
        for _ in range(2):  # An ankle and a toe each have their own height over the floor.
            floor = (heights * weights).sum(1) / weights.sum(1)
            heights = heights - ((heights - floor[:, None]) * weights).sum(0) / weights.sum(0)
        line = np.polyval(np.polyfit(times, heights.min(1), 1, w=np.sqrt(trust) + 1e-6), times)
        floor = line + _mean_near(heights.min(1) - line, trust, frames)
        climbs = ramp(np.abs(_steps(floor) - _mean_near(sliding[:, 1], trust, frames)) * self.fps, *_CLIMBING)
        drift = np.cumsum(_steps(floor) * (1 - ramp(blurred(climbs, frames), 0.05, 0.3)))
        lowest, is_far = lowest_point(self.joints), np.ptp(drift) > _DRIFTED + _SLOPE * self._spread
        is_wrong = is_far and _off_floor(lowest - drift) < 0.53 * _off_floor(lowest)
        return -(drift - drift[0]) * (is_wrong and self._rising(drift) < 1.1 * self._rising(0 * drift))

    def _rising(self, drift: Floats) -> float:
        """How far the planted points rise and sink in all, without this drift. A lifting heel counts for little."""
        steps = np.abs(_steps(blurred(self.points[..., 1] - drift[:, None], 0.04 * self.fps, keep_slope=True)))
        return float((self._step_weights**2 * steps.clip(0, 0.1 / self.fps)).sum())


def _off_floor(lowest: Floats) -> float:
    """The mean distance of the body's lowest point from the level that fits it best. A jump counts as a low one."""
    return float(np.minimum(np.abs(lowest[:, None] - np.quantile(lowest, np.linspace(0, 1, 21))), 0.1).mean(0).min())


def _steps(track: Floats) -> Floats:
    """From the frame before. The first is as the second."""
    steps = np.diff(track, axis=0)
    return np.concatenate([steps[:1], steps])


def _mean_near(values: Floats, weights: Floats, frames: float) -> Floats:
    """Weighted, over about so many frames. Across a gap in the weights it goes from one side to the other."""
    sums, counts = (blurred(one, frames) + 1e-3 * blurred(one, 4 * frames) for one in ((values.T * weights).T, weights))
    return (sums.T / (counts + 1e-9)).T
