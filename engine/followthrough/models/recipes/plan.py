"""The plan of a training run: its length, its optimiser, and its learning rate over time. It needs no PyTorch."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

OPTIMISERS = ("soap", "adamw")
_WARM_UP_STEPS = 150
_EPOCHS = 500  # The diffusion papers give their schedules over this many.


def _stepped(factor: float, *epochs: int) -> Callable[[float], float]:
    return lambda done: factor ** sum(done * _EPOCHS >= epoch for epoch in epochs)


def _cosine_with_decay(done: float) -> float:
    cycles, phase = divmod(done * _EPOCHS / 20, 1)
    return 0.9**cycles * (1 + math.cos(math.pi * phase)) / 2


RATE_SCHEDULES: dict[str, Callable[[float], float]] = {
    "linear": lambda done: 1 - done,
    "humanmac": _stepped(0.9, 75, 150, 225, 275, 350, 450),
    "motionwavelet": _stepped(0.2, 120, 180, 240, 300),
    "motionwavelet-humaneva": _cosine_with_decay,
}
"""The share of the learning rate, from the share of the run that is done."""


@dataclass(frozen=True)
class Plan:
    steps: int
    batch: int
    learning_rate: float
    weight_decay: float = 0.0
    seed: int = 0
    save_every: int = 500
    optimiser: str = "adamw"
    rate_schedule: str = "linear"
    average: float = 0.0
    """The decay of a moving average of the weights, or 0 for none. A rate that falls to nothing needs none."""
    rollout: bool = True
    """Whether a Haar model learns from its own answers, as we train it, or from true pasts alone, as its paper does."""

    def changed(self, options: Mapping[str, Any]) -> "Plan":
        """With those of a command's options that are fields of a plan, and were given."""
        return replace(self, **{name: options[name] for name in vars(self) if options.get(name) is not None})

    def rate_at(self, step: int) -> float:
        warm_up = min((step + 1) / min(_WARM_UP_STEPS, self.steps // 4 + 1), 1)
        return self.learning_rate * warm_up * RATE_SCHEDULES[self.rate_schedule](step / self.steps)
