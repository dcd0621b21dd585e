"""HaarMoDic: one deterministic answer, from multi-resolution Haar blocks between a DCT and its inverse.

Inside, features are `[time, batch, coordinate]`, which makes each layer one matrix product.
"""

import torch
from torch import Tensor, nn

from ..settings import Haar, Spec
from ..transform import Transform


def zoom_in(features: Tensor) -> Tensor:
    """The 2-D Haar transform (section 3.3): half the times, with the four subbands side by side."""
    first, second = features.unflatten(0, (-1, 2)).unbind(1)
    low, high = (first + second) / 2, (first - second) / 2
    pairs = [band.unflatten(2, (-1, 2)).unbind(3) for band in (low, high)]
    return torch.cat([band for even, odd in pairs for band in (even + odd, even - odd)], dim=2)


def zoom_out(features: Tensor) -> Tensor:
    """The inverse of `zoom_in`."""
    bands = features.chunk(4, dim=2)
    low, high = (torch.stack([mean + detail, mean - detail], 3).flatten(2) for mean, detail in (bands[:2], bands[2:]))
    return torch.stack([low + high, low - high], 1).flatten(0, 1) / 2


class Layer(nn.Module):
    """A residual linear layer over time, normalised over coordinates. It starts near zero."""

    def __init__(self, times: int, coordinates: int) -> None:
        super().__init__()
        self.weight = nn.Parameter(1e-8 * torch.randn(times, times))
        self.bias = nn.Parameter(torch.zeros(times, 1))
        self.norm = nn.LayerNorm(coordinates)
        # At a gain of 1 the first updates drown the motion's high frequencies, and learning is five times slower.
        nn.init.constant_(self.norm.weight, 0.05)

    def forward(self, features: Tensor) -> Tensor:
        return features + self.norm(torch.addmm(self.bias, self.weight, features.flatten(1)).view_as(features))


class MultiResolutionBlock(nn.Module):
    """Section 3.4: one branch keeps the resolution and one zooms in; their changes add up."""

    def __init__(self, times: int, coordinates: int, depth: int) -> None:
        super().__init__()
        self.plain = nn.Sequential(*(Layer(times, coordinates) for _ in range(depth)))
        self.zoomed = nn.Sequential(*(Layer(times // 2, 2 * coordinates) for _ in range(depth)))

    def forward(self, features: Tensor) -> Tensor:
        return self.plain(features) + zoom_out(self.zoomed(zoom_in(features))) - features


class HaarMoDic(nn.Module):
    dct: Tensor

    def __init__(self, architecture: Haar, spec: Spec) -> None:
        super().__init__()
        self.spec, times, channels = spec, spec.past, spec.channels
        self.register_buffer("dct", torch.from_numpy(Transform.dct(times, times, 1).time), persistent=False)
        self.before, self.after = nn.Linear(channels, channels), nn.Linear(channels, channels)
        blocks = (MultiResolutionBlock(times, channels, architecture.depth) for _ in range(architecture.blocks))
        self.blocks = nn.Sequential(*blocks)
        self.before.weight.data = 3 * torch.eye(channels)
        nn.init.zeros_(self.before.bias)
        nn.init.zeros_(self.after.weight)
        nn.init.zeros_(self.after.bias)

    def forward(self, past: Tensor) -> tuple[Tensor]:
        """From `[batch, past, channel]` to `[batch, future, channel]`."""
        spectrum = self.blocks(self.before((self.dct @ past).transpose(0, 1)).contiguous())
        residual = self.after(self.dct.T[: self.spec.future] @ spectrum.transpose(0, 1))
        return (past[:, -1:] + residual,)
