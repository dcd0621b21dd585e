"""Clean Up's denoiser, which learns from captures that are spoilt with tremor and a drifting root."""

from collections import deque

import numpy as np
import torch
from torch import Tensor, nn

from ..cleaning.denoiser import CHANNELS, FEATURES, RATES, Spoilt
from ..core import Floats
from ..core.timing import at_rate
from ..humanoid import standard
from ..models.recipes import Plan
from .convolutions import Convolutions, beside
from .data.augmentation import augment, spoiling

PLAN = Plan(20_000, 16, 3e-3, 0.05, optimiser="soap")
_WIDTH, _DILATIONS = 144, (1, 2, 4, 8, 1, 2, 1)
_FRAMES, _POOL = 56, 3000  # Spoiling is as slow as learning, so each example stays in a pool for a while.
_NEW_EXAMPLES = 5  # In each step.


class Denoiser(Convolutions):
    """Beside a difference, it gives each joint a symmetric filter of five taps."""

    def __init__(self) -> None:
        super().__init__(FEATURES, 2 * CHANNELS, _WIDTH, _DILATIONS)

    def forward(self, features: Tensor) -> Tensor:
        """From `[batch, frame, FEATURES]` to `[batch, frame, CHANNELS]`."""
        difference, taps = super().forward(features).chunk(2, -1)
        detail, taps = features[..., :CHANNELS], taps.unflatten(-1, (-1, 3))
        for at, part in enumerate((detail, torch.add(*beside(detail, 1)), torch.add(*beside(detail, 2)))):
            difference = difference + (part.unflatten(-1, (-1, 3)) * taps[..., at, None]).flatten(-2)
        return difference


class DenoiserObjective(nn.Module):
    """`takes` are the standard body's joints."""

    def __init__(self, network: Denoiser, takes: list[Floats], fps: int) -> None:
        super().__init__()
        random, takes = np.random.default_rng(PLAN.seed), [take for take in takes if len(take) > fps]
        # Other builds and postures, or the network would pull every capture towards its own performers.
        takes += [augment.restyled(take, fps, random).astype(np.float32) for take in takes]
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
