"""Noise schedules, over time from 0 (clean) to 1 (the last of the papers' 1,000 steps)."""

from collections.abc import Callable

import numpy as np

from ..core import Floats

STEPS = 1000
_FIRST_BETA, _LAST_BETA = 1e-4, 0.02


def _from_ramp(ramp: Floats) -> Callable[[Floats], Floats]:
    products = np.cumprod(np.append(1, 1 - _FIRST_BETA - (_LAST_BETA - _FIRST_BETA) * ramp))
    return lambda time: np.interp(time * STEPS, np.arange(STEPS + 1), products)


# Each gives alpha_bar, up to a factor.
SCHEDULES: dict[str, Callable[[Floats], Floats]] = {
    "cosine": lambda time: np.cos((time + 0.008) / 1.008 * np.pi / 2) ** 2,
    "linear": _from_ramp(np.linspace(0, 1, STEPS)),
    "sigmoid": _from_ramp(1 / (1 + np.exp(-np.linspace(-6, 6, STEPS)))),
    "sqrt": lambda time: np.maximum(1 - np.sqrt(time + 1e-4), 0),
}


def shares(schedule: str, time: Floats) -> tuple[Floats, Floats]:
    """The shares of signal and noise, `sqrt(alpha_bar)` and `sqrt(1 - alpha_bar)`."""
    alpha_bar = SCHEDULES[schedule](time) / SCHEDULES[schedule](np.zeros(()))
    return np.sqrt(alpha_bar), np.sqrt(np.maximum(1 - alpha_bar, 0))
