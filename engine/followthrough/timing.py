"""Between a clip's frames and the body's."""

import numpy as np

from .arrays import Floats


def resample(values: Floats, times: Floats) -> Floats:
    """`values[frame, ...]` at fractional frames, along a Catmull-Rom spline."""
    if len(values) == 1:
        return np.repeat(values, len(times), axis=0)
    tangents = np.gradient(values, axis=0)
    times = np.clip(times, 0, len(values) - 1)
    start = np.minimum(times.astype(int), len(values) - 2)
    t = (times - start).reshape(-1, *[1] * (values.ndim - 1))
    line = values[start] + (values[start + 1] - values[start]) * t * t * (3 - 2 * t)
    return line + t * (1 - t) * ((1 - t) * tangents[start] - t * tangents[start + 1])
