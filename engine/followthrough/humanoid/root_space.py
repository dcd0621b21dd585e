"""Models see motion from where the body stands, and as it faces, in its last known pose."""

from dataclasses import dataclass

from ..core import Floats
from ..core.geometry import GROUND, inverse
from . import standard


@dataclass(frozen=True)
class RootSpace:
    """`enter` and `leave` take joints `[batch, frame, joint, 3]`."""

    origins: Floats
    headings: Floats

    @classmethod
    def of(cls, poses: Floats) -> "RootSpace":
        """`poses` is `[batch, joint, 3]`."""
        origins, headings = poses[:, 0] * GROUND, standard.heading_of(poses)
        return cls(origins[:, None].astype(poses.dtype), headings.astype(poses.dtype))

    def enter(self, joints: Floats) -> Floats:
        return ((joints.reshape(len(joints), -1, 3) - self.origins) @ self.headings).reshape(joints.shape)

    def leave(self, joints: Floats) -> Floats:
        return (joints.reshape(len(joints), -1, 3) @ inverse(self.headings) + self.origins).reshape(joints.shape)
