"""Resample tracks between a clip's frame rate and the model's, and find and smooth ranges of frames."""

from itertools import pairwise

import numpy as np

from . import Floats, Ints, Mask
from .errors import FollowthroughError
from .geometry import smoothstep

MAX_FRAME = 1_000_000_000
"""On either side of 0. The sum of two frames then fits the 32-bit integers of Blender, and of NumPy 1 on Windows."""


def check_frame(frame: int, owner: str) -> None:
    """Refuse a frame that no clip or scene can have. `owner` begins the message."""
    if abs(frame) > MAX_FRAME:
        raise FollowthroughError(
            f"{owner} has frame {frame}, which is more than {MAX_FRAME:,} from 0. Use a frame of the motion."
        )


def resample(values: Floats, times: Floats, known: Mask | None = None) -> Floats:
    """`values[frame, ...]` at fractional frames, along a Catmull-Rom spline.

    Values that are not `known` do not bend the curve between values that are.
    """
    if len(values) == 1 or (times == times.round()).all():
        return values[np.clip(times, 0, len(values) - 1).astype(int)]
    steps = np.zeros((len(values) + 1, *values.shape[1:]))
    usable = np.zeros((len(steps), *([1] * (values.ndim - 1) if known is None else known.shape[1:])))
    steps[1:-1], usable[1:-1] = values[1:] - values[:-1], 1 if known is None else known[1:] & known[:-1]
    counted = steps if known is None else steps * usable
    tangents = (counted[1:] + counted[:-1]) / np.maximum(usable[1:] + usable[:-1], 1)
    times = np.minimum(np.maximum(times, 0), len(values) - 1)
    start = np.minimum(times.astype(int), len(values) - 2)
    t = (times - start).reshape(-1, *[1] * (values.ndim - 1))
    line = values[start] + steps[start + 1] * (t * t * (3 - 2 * t))
    return line + tangents[start] * (t * (1 - t) ** 2) - tangents[start + 1] * (t * t * (1 - t))


def at_rate(values: Floats, fps: float, new_fps: float) -> Floats:
    return resample(values, np.arange(0, len(values) - 1 + 1e-9, fps / new_fps))


def stretched_times(knots: list[int], count: int, step: float, open_end: bool) -> Floats:
    """The clip frame, fractional, at which each of a model's frames falls. They are about `step` apart.

    Time is stretched a little so that each knot gets a frame of its own: keys are then hit
    at any frame rate. With `open_end` the times run past the clip's last frame, not short of it.
    """
    pieces: list[Floats] = [knots[0] - step * np.arange(int(knots[0] / step + 1e-6), 0, -1)]
    for start, end in pairwise(knots):
        pieces.append(np.linspace(start, end, max(round((end - start) / step), 1), endpoint=False))
    remaining = (count - 1 - knots[-1]) / step
    pieces.append(knots[-1] + step * np.arange(1 + (np.ceil(remaining - 1e-6) if open_end else int(remaining + 1e-6))))
    return np.concatenate(pieces)


def known_at(known: Mask, times: Floats) -> Mask:
    """A fractional frame is known when the frames on both sides of it are."""
    before, after = np.floor(times + 1e-6).astype(int), np.ceil(times - 1e-6).astype(int)
    return known[np.clip(before, 0, len(known) - 1)] & known[np.clip(after, 0, len(known) - 1)]


def neighbours(known: Mask, axis: int = 0) -> tuple[Ints, Ints]:
    """The nearest known index at or before each one (or -1), and at or after it (or the length)."""
    count = known.shape[axis]
    index = np.arange(count, dtype=np.int32).reshape(-1, *[1] * (known.ndim - 1 - axis))
    before = np.maximum.accumulate(np.where(known, index, -1), axis)
    backwards = (*[slice(None)] * axis, slice(None, None, -1))
    after = np.minimum.accumulate(np.where(known, index, count)[backwards], axis)[backwards]
    return before, after


def bridges(known: Mask) -> tuple[Ints, Ints, Floats]:
    """For each frame, the known frames on either side and the fraction of the way between them.

    Beyond the first or last known frame, both are that frame.
    """
    before, after = neighbours(known)
    before = np.where(before < 0, after, before)
    after = np.where(after == len(known), before, after)
    frames = np.arange(len(known)).reshape(-1, *[1] * (known.ndim - 1))
    return before, after, (frames - before) * (after > before) / np.maximum(after - before, 1)


def at_frames(values: Floats, frames: Ints) -> Floats:
    """`values[frame, ...]` at `frames`, which may differ along the next few axes too."""
    columns = int(np.prod(frames.shape[1:]))
    flat = frames.reshape(len(frames), columns) * columns + np.arange(columns)
    return values.reshape(len(values) * columns, *values.shape[frames.ndim :])[flat.reshape(frames.shape)]


def eased_between(values: Floats, known: Mask) -> Floats:
    """`values[frame, ...]` where they are known, and an ease from one such frame to the next in the others."""
    before, after, fraction = bridges(known)
    first = at_frames(values, before)
    return first + ((at_frames(values, after) - first).T * smoothstep(fraction).T).T


def distance_to(mask: Mask) -> Floats:
    """For each frame, the number of frames to the nearest one in which the mask is true."""
    before, after, _ = bridges(mask)
    frames = np.arange(len(mask)).reshape(-1, *[1] * (mask.ndim - 1))
    return np.minimum(np.abs(frames - before), np.abs(after - frames))


def blurred(values: Floats, frames: float, keep_slope: bool = False) -> Floats:
    """Gaussian blur of `values[frame, ...]`, with sigma `frames`. The ends are held, or continued if `keep_slope`."""
    reach = round(2.5 * frames) + 1
    bell = np.exp(-0.5 * (np.arange(-reach, reach + 1) / frames) ** 2)
    if keep_slope:
        padded = np.pad(values, [(reach, reach)] + [(0, 0)] * (values.ndim - 1), "reflect", reflect_type="odd")
    else:
        padded = values.take(np.arange(-reach, len(values) + reach), 0, mode="clip")
    rows = np.ascontiguousarray(padded, float).reshape(len(padded), -1)
    shape = (len(values), len(bell), rows.shape[1])
    windows: Floats = np.ndarray(shape, float, rows, 0, (rows.strides[0], *rows.strides))
    return ((bell / bell.sum()) @ windows).reshape(values.shape)


def runs(mask: Mask) -> list[slice]:
    """The stretches in which a mask over frames is true."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    edges = (padded[1:] != padded[:-1]).nonzero()[0].tolist()
    return [slice(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True)]


def named_range(start: int, end: int) -> str:
    return f"frame {start}" if start == end else f"frames {start} to {end}"
