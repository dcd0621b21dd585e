"""One step of training. It needs nothing but PyTorch."""

from typing import Any

import torch
from torch import nn

from ...core.errors import FollowthroughError
from ...models.recipes import Plan
from .soap import Soap


def optimizer_for(network: nn.Module, plan: Plan) -> torch.optim.Optimizer:
    if plan.optimiser == "soap":
        return Soap(network.parameters(), plan.weight_decay)
    return torch.optim.AdamW(network.parameters(), betas=(0.9, 0.98), weight_decay=plan.weight_decay, fused=True)


def take_step(
    objective: nn.Module, network: nn.Module, optimizer: torch.optim.Optimizer, plan: Plan, step: int, given: Any
) -> float:
    """Returns the loss, which the `objective` gives for the `given` arguments."""
    with _mixed_precision(next(network.parameters()).device):
        loss = objective(*given)
    optimizer.zero_grad()
    loss.backward()
    if not nn.utils.clip_grad_norm_(network.parameters(), 1.0).isfinite():
        raise FollowthroughError(f"Training diverged at step {step}. Try a lower --learning-rate.")
    optimizer.param_groups[0]["lr"] = plan.rate_at(step)
    optimizer.step()
    return loss.item()


def _mixed_precision(device: torch.device) -> torch.autocast:
    """Only where the hardware has bfloat16: emulated, it is several times slower than float32."""
    if device.type == "cuda":
        return torch.autocast("cuda", torch.bfloat16, torch.cuda.is_bf16_supported(including_emulation=False))
    is_native = device.type == "cpu" and torch.cpu.get_capabilities().get("avx512_bf16", False)
    return torch.autocast("cpu", torch.bfloat16, is_native)
