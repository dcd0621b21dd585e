"""The gated MLP of the gap network and the proposal network. The same lines run in NumPy and in PyTorch."""

from collections.abc import Mapping
from typing import Any

Weights = Mapping[str, Any]
"""NumPy arrays or PyTorch tensors, by name."""
Shapes = dict[str, tuple[int, ...]]
_BLOCKS = 3


def shapes(width: int, features: int, outputs: int) -> Shapes:
    every: Shapes = {"embed": (width, features), "output": (outputs, width)}
    for block in range(_BLOCKS):
        every |= {f"{name}{block}": (width, width) for name in ("gate", "value", "merge")}
    return every


def encode(weights: Weights, features: Any) -> Any:
    """`[batch, width]`, from `[batch, feature]`."""
    state = features @ weights["embed"].T
    for block in range(_BLOCKS):
        level = normalised(state)
        gate, value = (level @ weights[f"{name}{block}"].T for name in ("gate", "value"))
        state = state + gated(gate, value) @ weights[f"merge{block}"].T
    return state


def normalised(state: Any) -> Any:
    return state / ((state * state).mean(-1)[:, None] + 1e-6) ** 0.5


def gated(gate: Any, value: Any) -> Any:
    return gate * (gate > 0) * value
