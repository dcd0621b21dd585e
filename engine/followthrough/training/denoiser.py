"""Clean Up's denoiser, which learns from captures that are spoilt with tremor and a drifting root."""

from collections import deque

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from ..cleaning.denoiser import CHANNELS, FEATURES, RATES, Spoilt
from ..core import Floats
from ..core.timing import at_rate
from ..humanoid import standard
from ..models.recipes import Plan
from .data.augmentation import spoiling

PLAN = Plan(12_000, 12, 3e-3, 0.05)
_WIDTH, _DILATIONS = 128, (1, 2, 4, 8, 1, 2)
_FRAMES, _POOL = 72, 3000  # Spoiling is as slow as learning, so each example stays in a pool for a while.
_NEW_EXAMPLES = 3  # In each step.


class Denoiser(nn.Module):
    """Dilated convolutions. Beside a difference, they give each joint a symmetric filter of five taps."""

    def __init__(self) -> None:
        super().__init__()
        self.embed, self.head = nn.Linear(FEATURES, _WIDTH), nn.Linear(_WIDTH, 2 * CHANNELS)
        self.mixers = nn.ModuleList(nn.Linear(3 * _WIDTH, _WIDTH) for _ in _DILATIONS)
        self.outputs = nn.ModuleList(nn.Linear(_WIDTH, _WIDTH) for _ in _DILATIONS)

    def forward(self, features: Tensor) -> Tensor:
        """From `[batch, frame, FEATURES]` to `[batch, frame, CHANNELS]`."""
        state = self.embed(features)
        for frames, mixer, output in zip(_DILATIONS, self.mixers, self.outputs, strict=True):
            level = functional.layer_norm(state, (_WIDTH,))
            state = state + output(functional.silu(mixer(torch.cat([level, *_beside(level, frames)], -1))))
        difference, taps = (0.3 * self.head(state)).chunk(2, -1)
        detail, taps = features[..., :CHANNELS], taps.unflatten(-1, (-1, 3))
        for at, part in enumerate((detail, torch.add(*_beside(detail, 1)), torch.add(*_beside(detail, 2)))):
            difference = difference + (part.unflatten(-1, (-1, 3)) * taps[..., at, None]).flatten(-2)
        return difference


def _beside(values: Tensor, frames: int) -> tuple[Tensor, Tensor]:
    padded = functional.pad(values, (0, 0, frames, frames))
    return padded[:, : -2 * frames], padded[:, 2 * frames :]


class DenoiserObjective(nn.Module):
    """`takes` are the standard body's joints."""

    def __init__(self, network: Denoiser, takes: list[Floats], fps: float) -> None:
        super().__init__()
        self.network, self.takes, self.fps = network, takes, fps
        self.pool: deque[tuple[Floats, Floats]] = deque(maxlen=_POOL)

    def forward(self, random: np.random.Generator, batch: int, step: int) -> Tensor:
        self.pool.extend(_example(self.takes, self.fps, random) for _ in range(_NEW_EXAMPLES if step else _POOL // 10))
        chosen = [self.pool[at] for at in random.integers(len(self.pool), size=batch)]
        device = self.network.head.weight.device
        features, wanted = (torch.from_numpy(np.array(part)).to(device) for part in zip(*chosen, strict=True))
        error = (self.network(features) - wanted).unflatten(-1, (-1, 3))
        return error.norm(dim=-1).mean() + error.diff(dim=1).norm(dim=-1).mean()


def _example(takes: list[Floats], fps: float, random: np.random.Generator) -> tuple[Floats, Floats]:
    rate = fps if random.random() < 0.4 else random.uniform(*RATES)
    count = int(np.ceil(_FRAMES * fps / rate)) + 1
    while len(take := takes[random.integers(len(takes))]) < count:
        pass
    joints = at_rate(take[random.integers(len(take) - count + 1) :][:count], fps, rate)[:_FRAMES]
    joints = standard.mirrored(joints) if random.random() < 0.5 else joints
    turn = np.radians(2.6) * random.uniform(0.1, 1)
    shift = turn * random.uniform(0, 1.2) * (random.random() < 0.65)
    tremor = np.tile([turn, shift] * np.exp(random.normal(0, 0.1, 2)), (_FRAMES, 1))
    spoilt = Spoilt.of(spoiling.trembling(joints, turn, shift, rate, random), tremor, rate)
    return spoilt.features, spoilt.difference(joints)
