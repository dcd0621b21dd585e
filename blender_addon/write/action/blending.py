"""How a rig's action is blended over its NLA strips. With that, keys in a strip can give a wanted result."""

from dataclasses import dataclass

import numpy as np
from bpy.types import Object

from followthrough.core import Floats, Ints, Mask

from ...data import compat, curves, nla
from ...data.channels import Channel

_PRODUCT = np.array([[0, 1, 2, 3], [1, 0, 3, 2], [2, 3, 0, 1], [3, 2, 1, 0]])
_SIGNS = np.array([[1, -1, -1, -1], [1, 1, 1, -1], [1, -1, 1, 1], [1, 1, -1, 1]])
"""`q[_PRODUCT] * _SIGNS` is the matrix that multiplies a quaternion by q from the right."""


@dataclass(frozen=True)
class Blend:
    """A value from the strips plays as `gain * value + offset`. Arrays are `[channel, frame]`."""

    gain: Floats
    offset: Floats
    turns: list[tuple[list[int], Floats]]
    """For Combine: a quaternion's channels, and `[frame, 4, 4]` that turn it."""

    @classmethod
    def of(cls, rig: Object, names: tuple[Channel, ...], frames: Ints) -> "Blend":
        with nla.untweaked(rig):  # The animator may be polishing the strip.
            animation, own = rig.animation_data, compat.by_channel(compat.curves_of(rig))
            first, last = reach_of(rig)
        share, mode = animation.action_influence * ((frames >= first) & (frames <= last)), animation.action_blend_type
        gain, offset = np.ones((len(names), len(frames))), np.zeros((len(names), len(frames)))
        quaternions: dict[str, Floats] = {}
        for row, (path, axis) in enumerate(names):
            if (path, axis) not in own or not curves.plays(own[path, axis]):
                continue
            values = curves.values_at(own[path, axis], frames.astype(float))
            if mode == "COMBINE" and path.endswith("rotation_quaternion"):
                quaternions.setdefault(path, np.tile([1.0, 0, 0, 0], (len(frames), 1)))[:, axis] = values
            elif mode == "COMBINE" and path.endswith("scale"):
                gain[row] = np.abs(values) ** share
            elif mode == "MULTIPLY":
                gain[row] = 1 - share + share * values
            elif mode == "REPLACE":
                gain[row], offset[row] = 1 - share, share * values
            else:
                neutral = mode == "COMBINE" and path.endswith("axis_angle") and axis == 2
                offset[row] = share * (values - neutral) * (-1 if mode == "SUBTRACT" else 1)
        turns = [
            ([names.index(Channel(path, axis)) for axis in range(4)], _power(values, share)[:, _PRODUCT] * _SIGNS)
            for path, values in quaternions.items()
            if all((path, axis) in names for axis in range(4))
        ]
        return cls(gain, offset, turns)

    @property
    def hides(self) -> Mask:
        """Where the strips do not count at all."""
        return self.gain == 0

    def beneath(self, wanted: Floats) -> Floats:
        values = np.where(self.hides, wanted, (wanted - self.offset) / np.where(self.hides, 1, self.gain))
        for rows, matrices in self.turns:
            values[rows] = np.einsum("fji,jf->if", matrices, values[rows])
        return values

    def effect_of(self, change: Floats) -> Floats:
        change = self.gain * change
        for rows, matrices in self.turns:
            change[rows] = np.einsum("fij,jf->if", matrices, change[rows])
        return change


def reach_of(rig: Object) -> tuple[float, float]:
    """The first and last frame in which the rig's action counts, above strips."""
    animation, is_cycle = rig.animation_data, any(map(curves.cycles_of, compat.curves_of(rig)))
    if not animation.action or animation.action_extrapolation == "HOLD" or is_cycle:
        return -np.inf, np.inf
    first, last = animation.action.curve_frame_range
    return first, last if animation.action_extrapolation == "NOTHING" else np.inf


def _power(quaternions: Floats, exponents: Floats) -> Floats:
    sines = np.linalg.norm(quaternions[:, 1:], axis=1)
    angles = np.arctan2(sines, quaternions[:, 0]) * exponents
    return np.column_stack([np.cos(angles), quaternions[:, 1:] * (np.sin(angles) / np.maximum(sines, 1e-12))[:, None]])
