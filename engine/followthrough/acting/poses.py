"""Motion of the standard body as rotations, in which poses blend and parts combine without changing a bone's length."""

from dataclasses import dataclass

import numpy as np

from ..core import Floats, Ints, geometry
from ..core.geometry import GROUND, about_axis, from_vector, inverse, rotate, to_vector
from ..humanoid import standard
from ..humanoid.standard import CHEST, HEAD, NECK, PELVIS, WAIST

PARENTS = np.array([-1, PELVIS, WAIST, CHEST, NECK, CHEST, CHEST, PELVIS, PELVIS, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14])
LEGS, LEFT_ARM, RIGHT_ARM = [7, 8, 11, 12, 15, 16], [5, 9, 13, 17], [6, 10, 14, 18]
SPINE, NECK_AND_HEAD = [WAIST, CHEST], [NECK, HEAD]
MIRRORED = [*range(5), *(segment + (1 if segment % 2 else -1) for segment in range(5, standard.SEGMENTS))]
_MIRROR = np.array([-1.0, 1, 1])
_LEVELS = [[1, 7, 8], [2, 11, 12], [3, 5, 6, 15, 16], [4, 9, 10], [13, 14], [17, 18]]  # By depth under the pelvis.


@dataclass(frozen=True)
class Poses:
    turns: Floats
    """`[frame, segment, 3, 3]`: the pelvis in the world, and each other segment against its parent."""
    hips: Floats
    """`[frame, 3]`, in metres: the point between the hips."""

    @classmethod
    def of(cls, joints: Floats) -> "Poses":
        segments = standard.segments_of(joints)
        segments[..., 1:, :, :] = inverse(segments[..., PARENTS[1:], :, :]) @ segments[..., 1:, :, :]
        return cls(segments, standard.hips_of(joints))

    @classmethod
    def joined(cls, parts: list["Poses"]) -> "Poses":
        return cls(np.concatenate([one.turns for one in parts]), np.concatenate([one.hips for one in parts]))

    def __len__(self) -> int:
        return len(self.hips)

    def __getitem__(self, frames: slice | Ints | list[int]) -> "Poses":
        return Poses(self.turns[frames], self.hips[frames])

    def joints(self) -> Floats:
        segments = self.turns.copy()
        for level in _LEVELS:
            segments[..., level, :, :] = segments[..., PARENTS[level], :, :] @ segments[..., level, :, :]
        return standard.pose(segments, self.hips)

    def headings(self) -> Floats:
        """`[frame]`: radians about Y from +Z to where the hips face, without jumps."""
        pelvis = self.turns[:, PELVIS]
        left = pelvis[..., 0] + geometry.cross(geometry.Y, pelvis[..., 1]) * pelvis[:, 1:2, 0] ** 4
        return np.unwrap(np.arctan2(-left[:, 2], left[:, 0]))

    def mirrored(self) -> "Poses":
        return Poses(self.turns[:, MIRRORED] * np.outer(_MIRROR, _MIRROR), self.hips * _MIRROR)

    def placed(self, angles: Floats | float, places: Floats) -> "Poses":
        """Each pose turned about Y on its spot, and put over a place on the ground."""
        turns = self.turns.copy()
        turns[:, PELVIS] = about_axis(1, np.asarray(angles)) @ turns[:, PELVIS]
        return Poses(turns, self.hips * geometry.Y + places * GROUND)

    def moved(self, angle: float, place: Floats) -> "Poses":
        """The whole motion turned about Y, so that it begins over a place on the ground."""
        return self.placed(angle, place + rotate(about_axis(1, np.asarray(angle)), self.hips - self.hips[0]))

    def towards(self, turns: Floats, shares: Floats) -> "Poses":
        """With each segment a share of the way to other rotations. `shares` is `[frame, segment]`."""
        (some,) = np.nonzero(np.broadcast_to(shares, self.turns.shape[:2]).any(0))
        own, shares = self.turns.copy(), np.broadcast_to(shares, self.turns.shape[:2])
        own[:, some] = geometry.slerp(own[:, some], turns[:, some], shares[:, some])
        return Poses(own, self.hips)

    def eased_from(self, start: "Poses", shares: Floats) -> "Poses":
        """Its first pose becomes `start`, and that difference fades with `shares[frame]` (inertialisation)."""
        count, turns, hips = np.count_nonzero(shares), self.turns.copy(), self.hips.copy()
        offsets = to_vector(start.turns[0] @ inverse(turns[0]))
        turns[:count] = from_vector(offsets * shares[:count, None, None]) @ turns[:count]
        hips[:count] += (start.hips[0] - hips[0]) * shares[:count, None]
        return Poses(turns, hips)
