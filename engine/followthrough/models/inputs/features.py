"""A window of body motion as a network's features, and the cheap fill that the network corrects.

The network predicts only the difference from a fill that keeps velocities, scaled to nothing at
each known value. Known values are therefore hit exactly, and smoothly, by construction.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import Floats, Ints, Mask
from ...core.timing import neighbours
from ...humanoid import standard
from ...humanoid.standard import JOINTS
from ..settings import Spec

_ROOT_FADE, _JOINT_FADE, _GAIN_FRAMES = 20.0, 3.0, 8.0
FADES = np.repeat([_ROOT_FADE] + [_JOINT_FADE] * (JOINTS - 1), 3)
"""For each channel."""
_ROUNDING = 6.0  # Frames.
# Metres in one unit of difference. The root moves every joint, so it stands out of the noise first.
_UNITS = np.array([0.4] + [0.8] * (JOINTS - 1), np.float32)[:, None]
STANDING = standard.standing().astype(np.float32)
STANDING[0, 1] = 1.0
_LOOK_BACK = np.array([1, 2, 4, 8])


@dataclass(frozen=True)
class Fill:
    """Arrays are `[batch, frame, joint, 3]`, in metres, in the anchor's heading over the floor."""

    spec: Spec
    joints: Floats
    gain: Floats
    """0 at known values and before the anchor, rising to 1 away from known values."""

    @classmethod
    def around(cls, joints: Floats, known: Mask, spec: Spec) -> "Fill":
        fill, distance = _interpolate_body(joints.astype(np.float32), known, _ROOT_FADE, STANDING)
        gain = 1 - np.exp(-distance / _GAIN_FRAMES)
        gain[:, : spec.past] *= ~known[:, : spec.past].any((1, 2, 3), keepdims=True)
        return cls(spec, fill, gain)

    def condition(self, known: Mask) -> dict[str, Floats]:
        """The network's description of what is known."""
        batch, anchor = len(self.joints), self.spec.anchor
        shape = to_channels(self.joints).reshape(self.joints.shape)
        shape *= np.array([[[1.0, 4.0, 1.0]] + [[4.0] * 3] * (JOINTS - 1)], np.float32)
        speeds = (shape[:, anchor, None] - shape[:, np.maximum(anchor - _LOOK_BACK, 0)]) * (4 / _LOOK_BACK**0.75)[
            :, None, None
        ]
        speeds[:, :, 0] *= 4
        state = np.concatenate([shape[:, anchor, None], speeds.astype(np.float32)], axis=1)
        masks = [part for mask in (known, self.gain) for part in (mask[..., 0], mask[:, :, 0, 1:2])]
        return {
            "fill": shape.reshape(batch, -1, 3 * JOINTS),
            "mask": np.concatenate(masks, axis=-1, dtype=np.float32),
            "state": state.reshape(batch, -1),
        }

    def gains(self) -> tuple[Floats, Floats]:
        """Metres that a joint moves for one unit of its own difference, and of the root's."""
        carried = np.minimum(self.gain, self.gain[:, :, :1]) * _UNITS[0]
        carried[:, :, 0] = 0
        return self.gain * _UNITS, carried

    def difference(self, joints: Floats) -> Floats:
        """`[batch, frame, channel]`: what the network should predict for these joints."""
        own, carried = self.gains()
        per_metre = (own > 0) / np.maximum(own, 1e-6)
        moved = joints.astype(np.float32) - self.joints
        root = moved[:, :, :1] * per_metre[:, :, :1]
        return ((moved - carried * root) * per_metre).reshape(*moved.shape[:2], -1)


def add_difference(fill: Any, own: Any, carried: Any, difference: Any) -> Any:
    """The inverse of `Fill.difference`, for NumPy arrays or PyTorch tensors."""
    difference = difference.reshape(-1, fill.shape[1], JOINTS, 3)
    return fill + own * difference + carried * difference[:, :, :1]


def to_channels(joints: Floats) -> Floats:
    """`[batch, frame, channel]`, as networks see motion: the root's path, and the pose around it."""
    shape = joints - STANDING
    shape[:, :, 1:] -= joints[:, :, :1]
    return shape.reshape(*joints.shape[:2], -1).astype(np.float32)


def from_channels(channels: Floats) -> Floats:
    joints = channels.reshape(*channels.shape[:2], JOINTS, 3) + STANDING
    joints[:, :, 1:] += joints[:, :, :1]
    return joints


def bent_to_known(joints: Floats, given: Floats, known: Mask) -> Floats:
    """For a model that only comes near the known values: spread its miss over the frames between them."""
    return joints + _interpolate_body(given - joints, known, _JOINT_FADE, np.zeros((JOINTS, 3)))[0]


def hermite(
    first: Floats, last: Floats, leaving: Floats, arriving: Floats, since: Floats, span: Floats, fade: Floats | float
) -> Floats:
    """A Hermite curve, `since` frames into its `span`. The velocities at its ends fade in `fade` frames."""
    fraction, slope = since / span, (last - first) / span
    after_first = fade * (1 - np.exp(-since / fade)) * (1 - fraction) ** 2
    before_last = fade * (1 - np.exp((since - span) / fade)) * fraction**2
    return first + slope * (since - after_first + before_last) + leaving * after_first - arriving * before_last


def _interpolate_body(joints: Floats, known: Mask, root_fade: float, default: Floats) -> tuple[Floats, Floats]:
    """The root's path, then the pose around it; also each value's distance in frames to a known one.

    Only the root's coordinates can be known apart; other joints follow their X.
    """
    root, root_distance = _interpolate(joints[:, :, 0, :, None], known[:, :, 0], root_fade, default[0, :, None])
    root = root.swapaxes(2, 3)
    rest, rest_distance = _interpolate(joints[:, :, 1:] - root, known[:, :, 1:, 0], _JOINT_FADE, default[1:])
    distance = np.empty_like(joints)
    distance[:, :, 0], distance[:, :, 1:] = root_distance, rest_distance[..., None]
    return np.concatenate([root, rest + root], axis=2), distance


def _interpolate(values: Floats, known: Mask, fade: float, default: Floats) -> tuple[Floats, Floats]:
    """Fill `values[batch, frame, track, :]` along frames; also give each frame's distance to a known one."""
    batch, count, tracks = known.shape
    frames = np.arange(count, dtype=np.int32)[:, None]
    first_rows = (np.arange(batch, dtype=np.int32) * count * tracks)[:, None, None] + np.arange(tracks, dtype=np.int32)

    def at(array: Floats, frame: Ints) -> Floats:
        return array.reshape(-1, array.shape[-1]).take(first_rows + frame * tracks, axis=0)

    def floats(array: Floats) -> Floats:
        return array.astype(np.float32)[..., None]

    before, after = neighbours(known, 1)
    has_before, has_after = before >= 0, after < count
    seen = has_before | has_after
    values = np.where(known[..., None], values, default)

    # A known frame's velocity comes from the motion that it touches, or else from the keys around it.
    previous = np.concatenate([np.full_like(before[:, :1], -1), before[:, :-1]], axis=1)
    following = np.concatenate([after[:, 1:], np.full_like(after[:, :1], count)], axis=1)
    touches_previous = (previous >= 0) & (previous == frames - 1)
    touches_following = (following < count) & (following == frames + 1)
    low = np.where((previous < 0) | (touches_following & ~touches_previous), frames, previous)
    high = np.where((following == count) | (touches_previous & ~touches_following), frames, following)
    velocity = (at(values, high) - at(values, low)) / floats(np.maximum(high - low, 1))

    start = np.where(has_before, before, after % count)
    end = np.where(has_after, after, start)
    since, until = floats(frames - start), floats(end - frames)
    span = floats(np.maximum(end - start, 1))
    between = floats(end > start)
    first, leaving = at(values, start), at(velocity, start) * floats(has_before)
    # Beyond the last known frame the gap has no end.
    endless = np.where(between > 0, span, np.float32(np.inf))
    filled = hermite(first, at(values, end), leaving, at(velocity, end), np.abs(since), endless, fade)
    # Midway between two known frames the distance is rounded off: a corner in the gain would be a pop in the motion.
    width = np.minimum(span / 2, _ROUNDING)
    rounding = between * np.maximum(width - np.abs(since - until), 0) ** 2 / (4 * width)
    distance = np.minimum(np.abs(since), np.abs(until)) - rounding
    return filled, np.where(seen, distance[..., 0], np.float32(np.inf))
