"""The dilated convolutions of Clean Up's two networks."""

import torch
from torch import Tensor, nn
from torch.nn import functional


class Convolutions(nn.Module):
    def __init__(self, features: int, outputs: int, width: int, dilations: tuple[int, ...]) -> None:
        super().__init__()
        self.dilations, self.embed, self.head = dilations, nn.Linear(features, width), nn.Linear(width, outputs)
        self.mixers = nn.ModuleList(nn.Linear(3 * width, width) for _ in dilations)
        self.outputs = nn.ModuleList(nn.Linear(width, width) for _ in dilations)

    def forward(self, features: Tensor) -> Tensor:
        """From `[batch, frame, feature]` to `[batch, frame, output]`."""
        state = self.embed(features)
        for frames, mixer, output in zip(self.dilations, self.mixers, self.outputs, strict=True):
            level = functional.layer_norm(state, (self.embed.out_features,))
            state = state + output(functional.silu(mixer(torch.cat([level, *beside(level, frames)], -1))))
        return 0.3 * self.head(state)


def beside(values: Tensor, frames: int) -> tuple[Tensor, Tensor]:
    padded = functional.pad(values, (0, 0, frames, frames))
    return padded[:, : -2 * frames], padded[:, 2 * frames :]
