"""Few keys that follow a dense track: cubic pieces with the track's own value and slope at each key."""

import numpy as np

from .arrays import Floats, Ints


def choose_keys(values: Floats, slopes: Floats, allowed: Floats) -> Ints:
    """The frames to key, so that `values[frame, number]` is missed by no more than `allowed[frame]`."""

    def worst(start: int, end: int) -> tuple[float, int]:
        if end - start < 2:
            return 0.0, start
        t = np.arange(1, end - start)[:, None] / (end - start)
        line = values[start] + (values[end] - values[start]) * t * t * (3 - 2 * t)
        curve = line + (end - start) * t * (1 - t) * ((1 - t) * slopes[start] - t * slopes[end])
        misses = np.linalg.norm(curve - values[start + 1 : end], axis=1) / np.maximum(allowed[start + 1 : end], 1e-30)
        return float(misses.max()), start + 1 + int(misses.argmax())

    keys, waiting = [0], [len(values) - 1] * (len(values) > 1)
    while waiting:
        miss, frame = worst(keys[-1], waiting[-1])
        if miss > 1:
            waiting.append(frame)
            continue
        # A key that was needed to split a long piece may not be needed now.
        if len(keys) > 1 and worst(keys[-2], waiting[-1])[0] <= 1:
            keys.pop()
        keys.append(waiting.pop())
    return np.array(keys)
