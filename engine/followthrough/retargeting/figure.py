"""A rig as retargeting sees it: its segments' axes, its size, its volume and its floor."""

from dataclasses import dataclass, replace

import numpy as np

from ..analysis.standing import floor_under
from ..core import Floats, geometry
from ..core.clip import Clip
from ..core.errors import FollowthroughError
from ..core.geometry import GROUND, Y, dot, inverse, unit
from ..humanoid.finding.digits import Hand
from ..humanoid.retarget.to_body import Calibration, calibrate, standing_frame
from ..humanoid.volume import Skin, Volume

_LEG = np.diag([1.0, -1, -1])  # The axes of a hanging leg's segments, as the trunk sees them.
_SPLAYED = np.sin(np.radians(15))  # Legs that rest further apart have their feet tilted with them.
_SAMPLES, _ON_ITS_ORIGIN = 600, 0.15  # Frames, and metres.


@dataclass(frozen=True)
class Figure:
    clip: Clip
    """The source's motion, or some poses of the rig that is to take it."""
    placement: Floats
    """`[4, 4]`: from its rest pose to the clip's space."""
    calibration: Calibration
    volume: Volume
    has_hinges: bool = False
    """Whether its knees and elbows can only bend in one plane, as those of an IK limb."""

    @classmethod
    def of(cls, clip: Clip, placement: Floats | None = None, skin: Skin | None = None) -> "Figure":
        skeleton, some = clip.skeleton, clip.take(slice(None, None, len(clip) // _SAMPLES + 1))
        trunk = standing_frame(skeleton.rest_positions, skeleton.body)
        if (
            trunk is None
            and standing_frame(some.positions[0], skeleton.body) is None
            and not np.ptp(some.positions, axis=0).any()
        ):
            raise FollowthroughError(
                f"'{skeleton.name}' does not stand in its rest pose or in any key, so its build is unknown. "
                "Key it standing, and try again."
            )
        calibration = calibrate(some)
        calibration = replace(calibration, alignments=_with_flat_feet(some, calibration, trunk))
        volume = Volume.of(skeleton, calibration.alignments, calibration.shoulders, skin)
        return cls(clip, np.eye(4) if placement is None else placement, calibration, volume)

    @property
    def origin(self) -> Floats:
        """Its object's, on the ground of its aligned clip."""
        return self.calibration.to_body(self.placement[:3, 3]) * GROUND

    @property
    def forward(self) -> float:
        """The heading of its rest pose. One that does not stand faces +Z, as BVH files do."""
        trunk = standing_frame(self.clip.skeleton.rest_positions, self.clip.skeleton.body)
        if trunk is None or self._rest_up(trunk) < 0.7:
            return 0.0
        return float(geometry.bearing(self.calibration.upright @ self.placement[:3, :3] @ trunk[:, 2]))

    def floor(self) -> float:
        """The height on which it rests, unless its motion clearly stands on another."""
        some, rest = self.clip.take(slice(round(20 * self.clip.fps))), self._rest_floor()
        height, doubt = floor_under(some, self.calibration, self.volume)
        if rest is None or abs(rest - self._level()) > _ON_ITS_ORIGIN:
            return height
        # A body that never stands, as in the middle of a jump, may be at any height over its floor.
        return rest if -doubt < height - rest < (doubt if doubt < 0.1 else np.inf) else height

    def with_palm(self, arm: int, other: "Figure") -> "Figure":
        """Where both rigs have fingers, those show a hand's axes better than its forearm does."""
        (own, theirs), hands = (one.clip.skeleton for one in (self, other)), (self._hand(arm), other._hand(arm))
        palm, model = (
            Hand.of(one, arm).palm(one.rest_positions, at) for one, at in zip((own, theirs), hands, strict=True)
        )
        if palm is None or model is None:
            return self
        axes = palm @ model.T @ theirs.rest_rotations[hands[1]] @ other.calibration.alignments[hands[1]]
        old, new = self.calibration.alignments, self.calibration.alignments.copy()
        new[hands[0]] = own.rest_rotations[hands[0]].T @ axes
        hulls = self.volume.hulls | {hands[0]: self.volume.hulls[hands[0]] @ old[hands[0]].T @ new[hands[0]]}
        calibration = replace(self.calibration, alignments=new)
        return replace(self, calibration=calibration, volume=replace(self.volume, hulls=hulls))

    def _hand(self, arm: int) -> int:
        return self.clip.skeleton.body.limbs[arm].end

    def _level(self) -> float:
        return float(self.calibration.to_body(self.placement[:3, 3])[1])

    def _rest_up(self, trunk: Floats) -> float:
        return float(unit(self.calibration.upright @ self.placement[:3, :3] @ trunk[:, 1])[1])

    def _rest_floor(self) -> float | None:
        skeleton = self.clip.skeleton
        trunk = standing_frame(skeleton.rest_positions, skeleton.body)
        if trunk is None or self._rest_up(trunk) < 0.95:
            return None
        turn = geometry.nearest_rotation(self.placement[:3, :3])
        places = geometry.rotate(self.placement[:3, :3], skeleton.rest_positions) + self.placement[:3, 3]
        rest = Clip(skeleton, (turn @ skeleton.rest_rotations)[None], places[None], self.clip.fps)
        return float(self.volume.clearance(self.calibration.aligned(rest))[0])


def _with_flat_feet(clip: Clip, calibration: Calibration, trunk: Floats | None) -> Floats:
    """The alignments, such that a foot which stands flat is level. Without a rest pose to say, its lowest frames do."""
    skeleton, alignments = clip.skeleton, calibration.alignments.copy()
    rest = skeleton.rest_positions
    for leg in skeleton.body.limbs[:2]:
        if trunk is None:
            turns = calibration.upright @ clip.rotations[:, leg.end] @ alignments[leg.end]
            heights = calibration.to_body(clip.positions[:, leg.end])[:, 1]
            up = unit(inverse(turns)[heights <= np.quantile(heights, 0.25), :, 1].mean(0))
            alignments[leg.end] = alignments[leg.end] @ (geometry.swing(-Y, up) if up[1] < -0.7 else np.eye(3))
        else:
            if abs(dot(unit(rest[leg.upper] - rest[leg.end]), trunk[:, 0])) < _SPLAYED:
                alignments[leg.end] = skeleton.rest_rotations[leg.end].T @ trunk @ _LEG
    return alignments
