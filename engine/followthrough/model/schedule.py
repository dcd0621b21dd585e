"""The noise schedule, over time from 0 (clean) to 1 (pure noise)."""

import numpy as np

from ..arrays import Floats

_OFFSET = 0.008


def cosine(time: Floats) -> tuple[Floats, Floats]:
    """The shares of signal and noise, `sqrt(alpha_bar)` and `sqrt(1 - alpha_bar)`, after Nichol and Dhariwal."""
    signal = np.cos((time + _OFFSET) / (1 + _OFFSET) * np.pi / 2) / np.cos(_OFFSET / (1 + _OFFSET) * np.pi / 2)
    return signal, np.sqrt(np.maximum(1 - signal**2, 0))
