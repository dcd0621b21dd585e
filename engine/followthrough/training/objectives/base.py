"""What all objectives share."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from ...core import Floats
from ...models import schedule
from ...models.backends.torch_runtime import MLPS, Network
from ...models.networks.translinear import TransLinear

Windows = Callable[[np.random.Generator, int, int], Floats]
"""Draws a number of windows for a step of the run, `[batch, frame, channel]`."""

PURE_NOISE_SHARE = 0.3


class Objective(nn.Module):
    def __init__(self, network: Network, mlp: str = "") -> None:
        """Only the weights of that MLP are trained, or without one, all but the MLPs'."""
        super().__init__()
        self.network, self.spec = network, network.spec
        for name, weight in network.named_parameters():
            module = name.partition(".")[0]
            weight.requires_grad_(module == mlp if mlp else module not in MLPS)

    def tensor(self, array: Floats) -> Tensor:
        return torch.from_numpy(np.ascontiguousarray(array, np.float32)).to(next(self.parameters()).device)

    def noised(self, motion: Floats, time: Floats) -> tuple[Tensor, Tensor]:
        """The noised coefficients, and their noise (HumanMAC, equation 3)."""
        assert isinstance(self.network, TransLinear)
        shares = schedule.shares(self.network.architecture.schedule, time)
        signal, spread = (self.tensor(share)[:, None, None] for share in shares)
        clean = self.network.transform.encode(self.tensor(motion))
        noise = torch.randn(clean.shape, device=clean.device)
        return signal * clean + spread * noise, noise

    def predicted_difference(
        self, difference: Floats, condition: dict[str, Floats], random: np.random.Generator
    ) -> tuple[Tensor, ...]:
        """The network's outputs for a noised copy. High noise is favoured, because there the motion is decided."""
        assert isinstance(self.network, TransLinear)
        size = len(difference)
        time = np.where(random.random(size) < PURE_NOISE_SHARE, 1, 1 - 0.92 * random.random(size) ** 1.15)
        noisy, _ = self.noised(difference, time)
        return self.network.difference(noisy, self.tensor(time), **self.sometimes(condition, 0.02, random))

    def sometimes(self, condition: dict[str, Floats], share: float, random: np.random.Generator) -> dict[str, Tensor]:
        """The condition, left out of a share of the examples, for classifier-free guidance."""
        kept = random.random(len(condition["state"])) >= share
        return {name: self.tensor((values.T * kept).T) for name, values in condition.items()}
