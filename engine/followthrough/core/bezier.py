"""Bézier curves through keys, as Blender makes them by default."""

import numpy as np

from . import Floats, Ints, Mask, geometry
from .clip import Clip

_ROUNDS = 20  # Each at least halves the error of the slopes.


def curve(keys: Ints, values: Floats, frames: Ints) -> Floats:
    """`values[key, ...]`, keyed on two or more rising frames `keys`, at `frames`. It is constant beyond its ends."""
    channels = values.reshape(len(keys), -1).astype(np.result_type(values, np.float32), copy=False)
    spans = np.diff(keys)[:, None].astype(channels.dtype)
    rises = np.diff(channels, axis=0)
    slopes = _slopes(spans, rises / spans)
    # Handles reach a third of the way to the next key, so each piece is a cubic in time.
    at = np.clip(np.searchsorted(keys, frames, "right") - 1, 0, len(keys) - 2)
    t = np.clip((frames - keys[at])[:, None].astype(channels.dtype) / spans[at], 0, 1)
    eased = channels[at] + rises[at] * (t * t * (3 - 2 * t))
    bent = spans[at] * t * (1 - t) * ((1 - t) * slopes[at] - t * slopes[at + 1])
    return (eased + bent).reshape(len(frames), *values.shape[1:])


def _slopes(spans: Floats, secants: Floats) -> Floats:
    """`[key, channel]`: the slopes of Auto Clamped handles with Continuous Acceleration smoothing.

    They are flat at the ends and at extremes, and no handle passes the value of a neighbouring key. Within those
    limits they are a cubic spline's, whose equations are solved by Jacobi's method, clipped in each round.
    """
    before, after = secants[:-1], secants[1:]
    lowest = 3 * np.minimum(np.maximum(before, after), 0)
    highest = 3 * np.maximum(np.minimum(before, after), 0)
    weight_before = spans[1:] / (spans[:-1] + spans[1:]) / 2
    weight_after = 0.5 - weight_before
    pull = 3 * (weight_before * before + weight_after * after)
    slopes = np.zeros((len(secants) + 1, secants.shape[1]), secants.dtype)
    for _ in range(_ROUNDS):
        free = pull - weight_before * slopes[:-2] - weight_after * slopes[2:]
        np.minimum(np.maximum(free, lowest), highest, out=slopes[1:-1])
    return slopes


def rotation_curve(keys: Ints, rotations: Floats, frames: Ints) -> Floats:
    """The same for `rotations[key, ..., 3, 3]`, keyed as quaternions."""
    quaternions = geometry.unflipped(geometry.to_quaternion(rotations))
    return geometry.from_quaternion(curve(keys, quaternions, frames))


def through_keys(clip: Clip, is_key: Mask) -> Clip:
    """The clip as it plays if each bone is keyed only on these frames. There must be two or more."""
    (rotations, offsets), keys, frames = clip.local(), np.flatnonzero(is_key), np.flatnonzero(~is_key)
    rotations[frames] = rotation_curve(keys, rotations[keys], frames)
    offsets[frames] = curve(keys, offsets[keys], frames)
    return Clip.from_local(clip.skeleton, rotations, offsets, clip.fps)
