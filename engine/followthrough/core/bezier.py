"""Bézier curves through keys, as Blender makes them by default."""

import numpy as np

from . import Floats, Ints, Mask, geometry
from .clip import Clip


def curve(keys: Ints, values: Floats, frames: Ints) -> Floats:
    """`values[key, ...]`, keyed on the rising frames `keys`, at `frames`. It is flat at its ends and its extremes."""
    spans = np.diff(keys).reshape(-1, *[1] * (values.ndim - 1))
    secants, slopes = np.diff(values, axis=0) / spans, np.zeros_like(values)
    mean = (secants[1:] * spans[:-1] + secants[:-1] * spans[1:]) / (spans[1:] + spans[:-1])
    most = 3 * np.minimum(np.abs(secants[1:]), np.abs(secants[:-1])) * (secants[1:] * secants[:-1] > 0)
    slopes[1:-1] = np.clip(mean, -most, most)
    at = np.clip(np.searchsorted(keys, frames, "right") - 1, 0, len(keys) - 2)
    t = np.clip((frames - keys[at]).reshape(spans[at].shape) / spans[at], 0, 1)
    eased = values[at] + (values[at + 1] - values[at]) * t * t * (3 - 2 * t)
    return eased + spans[at] * t * (1 - t) * ((1 - t) * slopes[at] - t * slopes[at + 1])


def rotation_curve(keys: Ints, rotations: Floats, frames: Ints) -> Floats:
    """The same for `rotations[key, ..., 3, 3]`, keyed as quaternions."""
    quaternions = geometry.to_quaternion(rotations)
    quaternions[1:] *= np.cumprod(np.where(geometry.dot(quaternions[1:], quaternions[:-1]) < 0, -1, 1), 0)[..., None]
    return geometry.from_quaternion(curve(keys, quaternions, frames))


def through_keys(clip: Clip, is_key: Mask) -> Clip:
    """The clip as it plays if each bone is keyed only on these frames. There must be two or more."""
    (rotations, offsets), keys, frames = clip.local(), np.flatnonzero(is_key), np.flatnonzero(~is_key)
    rotations[frames] = rotation_curve(keys, rotations[keys], frames)
    offsets[frames] = curve(keys, offsets[keys], frames)
    return Clip.from_local(clip.skeleton, rotations, offsets, clip.fps)
