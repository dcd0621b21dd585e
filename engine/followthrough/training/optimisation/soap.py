"""SOAP (Vyas and others, 2024): Adam in the eigenbasis of each weight matrix's gradients.

Joints move together, so Adam alone learns the rare directions very slowly. On a CPU the published optimiser
takes longer than the network. This one keeps its moments in the eigenbasis, gathers its statistics only every few
steps, and leaves a matrix's outputs unrotated if they are many.
"""

from collections.abc import Iterable
from typing import Any

import torch
from torch import Tensor

_BETAS, _STATISTICS_BETA = (0.92, 0.99), 0.95
_GATHER_EVERY, _ROTATE_EVERY = 4, 40
_WIDEST = (400, 1024)  # The most outputs and inputs that are rotated.


class Soap(torch.optim.Optimizer):
    def __init__(self, parameters: Iterable[Tensor], weight_decay: float) -> None:
        super().__init__(parameters, {"lr": 0.0, "weight_decay": weight_decay})

    @torch.no_grad()
    def step(self, closure: None = None) -> None:  # type: ignore[override]
        for group in self.param_groups:
            for weight in group["params"]:
                if weight.grad is not None:
                    direction = _direction(weight.grad, self.state[weight])
                    weight.mul_(1 - group["lr"] * group["weight_decay"]).sub_(direction, alpha=group["lr"])


def _direction(gradient: Tensor, state: dict[str, Any]) -> Tensor:
    if not state:
        sides = [side for side in (0, 1) if gradient.ndim == 2 and gradient.shape[side] <= _WIDEST[side]]
        state |= {"count": 0, "mean": torch.zeros_like(gradient), "square": torch.zeros_like(gradient)}
        state["bases"] = {side: torch.eye(gradient.shape[side], device=gradient.device) for side in sides}
        state["statistics"] = {side: torch.zeros_like(basis) for side, basis in state["bases"].items()}
    state["count"] = count = state["count"] + 1
    rotated = _rotated(gradient, state["bases"])
    state["mean"].lerp_(rotated, 1 - _BETAS[0])
    state["square"].mul_(_BETAS[1]).addcmul_(rotated, rotated, value=1 - _BETAS[1])
    size = (state["square"] / (1 - _BETAS[1] ** count)).sqrt_().add_(1e-9).mul_(1 - _BETAS[0] ** count)
    direction = _rotated(state["mean"] / size, {side: basis.T for side, basis in state["bases"].items()})
    is_early = count <= 16  # The first bases follow soon, and from every gradient.
    if is_early or count % _GATHER_EVERY == 0:
        for side, statistics in state["statistics"].items():
            rows = gradient.T if side else gradient
            statistics.addmm_(rows, rows.T, beta=_STATISTICS_BETA)
    if count in (4, 16) or count % _ROTATE_EVERY == 0:
        _update_bases(state)
        if is_early and len(state["bases"]) == 2:
            # These bases are unlike the ones before, so the second moment is estimated from their eigenvalues.
            sizes = [
                (state["statistics"][side] @ basis * basis).sum(0).relu() for side, basis in state["bases"].items()
            ]
            state["square"] = state["square"].sum() * torch.outer(*(size / (size.sum() + 1e-30) for size in sizes))
    return direction


def _rotated(matrix: Tensor, bases: dict[int, Tensor]) -> Tensor:
    for side, basis in bases.items():
        matrix = matrix @ basis if side else basis.T @ matrix
    return matrix


def _update_bases(state: dict[str, Any]) -> None:
    """One power iteration. The second moment is only sorted: rotating it would drown the rare directions."""
    changes = {}
    for side, statistics in state["statistics"].items():
        basis = state["bases"][side]
        product = statistics @ basis / statistics.trace().clamp(min=1e-30) + 1e-12 * basis
        order = (basis * product).sum(0).argsort(descending=True)
        state["bases"][side] = torch.linalg.qr(product[:, order]).Q.contiguous()
        state["square"] = state["square"].index_select(side, order)
        changes[side] = basis.T @ state["bases"][side]
    state["mean"] = _rotated(state["mean"], changes)
