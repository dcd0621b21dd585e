"""The shape of a rig's soles. Clips are aligned, so lengths are in metres."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...analysis.contacts import contact, slips
from ...analysis.gait import WALKING
from ...core import Floats, Mask, geometry
from ...core.clip import Clip, Skeleton
from ...core.geometry import GROUND, Y, cross, dot, length, rotate, unit
from ...humanoid.retarget.to_body import Calibration, standing_frame
from ...humanoid.volume import FOOT_CLEARANCES, Volume

_HEEL, _TOE, _HALF_WIDTH = -0.06, 0.2, 0.04  # Metres from a human ankle.
_SAMPLES = 7  # Along each side of a sole.


@dataclass(frozen=True)
class Foot:
    bone: int
    axes: Floats
    """`[3, 3]`: the sole's left, up and forward, in the bone's space."""
    heel: float
    toe: float
    depth: float
    half_width: float
    """All four in metres from the ankle."""
    rounding: Floats = field(default_factory=lambda: np.zeros(_SAMPLES))
    """How far the sole curves up from that depth, at even places from the heel to the toe."""

    @classmethod
    def of(cls, skeleton: Skeleton, calibration: Calibration, volume: Volume, leg: int) -> "Foot":
        """Measured on the skin, if the rest pose stands and the skin has a foot there."""
        limb, trunk = skeleton.body.limbs[leg], standing_frame(skeleton.rest_positions, skeleton.body)
        if volume.feet and trunk is not None:
            axes = (skeleton.rest_rotations[limb.end] @ calibration.alignments[limb.end]).T @ trunk
            points = volume.feet[leg] @ axes
            points = points[points[:, 1] < 0]
            if len(points) > 3 and points[:, 2].max() > 0.05:
                front = points[points[:, 2] > 0.7 * points[:, 2].max()].mean(0)
                splay = geometry.about_axis(1, np.clip(geometry.bearing(front), -0.5, 0.5))
                low, high = (points @ splay).min(0), (points @ splay).max(0)
                heel, width = min(low[2], _HEEL), high[0] - low[0]
                rounding = _lower_hull(points @ splay, np.linspace(heel, high[2], _SAMPLES)) - low[1]
                return cls(limb.end, axes @ splay, heel, high[2], -low[1], width / 2, rounding)
        return cls(limb.end, np.diag([1.0, -1, -1]), _HEEL, _TOE, FOOT_CLEARANCES[0], _HALF_WIDTH)

    def as_it_stands(self, flat: Clip, real: Mask) -> "Foot":
        """Without a skin, only the way that a foot stands on the floor at zero shows how thick it is."""
        track = self.track(flat)
        stands = real & (contact(np.abs(track.heights) / 2, track.speeds * flat.fps, np.zeros(1)) > 0.9)
        if stands.sum() < flat.fps / 6:
            return self
        return replace(self, depth=self.depth + float(np.percentile(track.heights[stands], 30)))

    def outline(self, margin: float = 0) -> Floats:
        """`[point, 3]`: the two sides of the sole from heel to toe, in the foot's own axes."""
        along = np.repeat(np.linspace(self.heel - margin, self.toe + margin, _SAMPLES), 2)
        across = np.tile([-self.half_width, self.half_width], _SAMPLES)
        return np.stack([across, np.repeat(self.rounding, 2) - self.depth, along], 1)

    def keel(self, back: float, front: float) -> Floats:
        """`[point, 3]`: the middle line of the sole, as far as it lies between these distances from the ankle."""
        places = np.linspace(self.heel, self.toe, _SAMPLES)
        along = np.clip(places, back, front)
        return np.stack([0 * along, np.interp(along, places, self.rounding) - self.depth, along], 1)

    @property
    def pivots(self) -> Floats:
        """`[3, 3]`: the heel, the ball and the tip of the toes."""
        return np.array([[0, -self.depth, along] for along in (self.heel, 0.62 * self.toe, self.toe)])

    def track(self, clip: Clip) -> "FootTrack":
        return FootTrack(self, clip.positions[:, self.bone], clip.rotations[:, self.bone] @ self.axes)


@dataclass(frozen=True)
class FootTrack:
    foot: Foot
    ankles: Floats
    turns: Floats
    """`[frame, 3]`, and `[frame, 3, 3]` of the foot's own axes."""

    def placed(self, points: Floats) -> Floats:
        """`[frame, point, 3]` from points in the foot's own axes."""
        return self.ankles[:, None] + rotate(self.turns[:, None], points)

    @property
    def pitches(self) -> Floats:
        """`[frame]`: radians by which the toes point down."""
        return np.arctan2(-self.turns[:, 1, 2], dot(self.turns[..., 2], unit(cross(self.turns[..., 0], Y))))

    @cached_property
    def heights(self) -> Floats:
        """`[frame]`: of the heel or the ball, whichever is lower. Toes bend, so they do not count."""
        return self.placed(self.foot.pivots[:2])[..., 1].min(1)

    @cached_property
    def speeds(self) -> Floats:
        """`[frame]`: metres a frame along the ground."""
        return length(slips(self.placed(self.foot.pivots[:2])))


def without_tilt(track: FootTrack, hips: Floats, share: Floats, fps: float) -> FootTrack:
    """A walking foot is flat as the hips pass over it. The model can take a tilt in the past for the rig's build."""
    passing = (length((hips - track.ankles) * GROUND) < 0.15) & (share > 0.99)
    passing &= length(np.gradient(hips, axis=0)) * fps > np.maximum(WALKING, 2 * track.speeds * fps)
    tilts = share * (np.median(track.pitches[passing]) if passing.any() else 0)
    return FootTrack(
        track.foot, track.ankles, geometry.from_vector(-track.turns[..., 0] * tilts[:, None]) @ track.turns
    )


def _lower_hull(points: Floats, along: Floats) -> Floats:
    """The height of the convex underside of `points` at some places along Z."""
    slopes = np.linspace(-1, 1, 21)[:, None]
    return ((points[:, 1] - slopes * points[:, 2]).min(1, keepdims=True) + slopes * along).max(0)
