"""The support network learns contacts and the root's motion from clean captures, whose root it is not shown."""

from collections import deque

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from ..analysis.floor import floor_height, lowest_point
from ..cleaning.support import FEATURES, FPS, HEIGHT_UNIT, OUTPUTS, POINTS, TILT_UNIT, features_of
from ..core import Floats, geometry
from ..core.geometry import GROUND, length, ramp
from ..core.timing import blurred, resample
from ..humanoid import standard
from ..models.recipes import Plan
from .convolutions import Convolutions
from .data.augmentation import spoiling
from .data.augmentation.bones import local_turns, posed

PLAN = Plan(7000, 24, 3e-3, 0.05, optimiser="soap")
_FRAMES, _POOL, _NEW_EXAMPLES = 48, 4000, 6
_PLANTED = (0.12, 0.3)  # Metres a second.
_POSTURE = 0.04  # Radians by which another rig's bones differ.


def support_network() -> Convolutions:
    return Convolutions(FEATURES, OUTPUTS, 112, (1, 2, 4, 8, 1))


class SupportObjective(nn.Module):
    """`takes` are the standard body's joints. Some should be on stairs and slopes."""

    def __init__(self, network: Convolutions, takes: list[Floats]) -> None:
        super().__init__()
        self.network, self.takes = network, [take for take in takes if len(take) > _FRAMES / 2]
        chances = np.sqrt([len(take) for take in self.takes])
        self.chances = np.cumsum(chances / chances.sum())
        self.pool: deque[tuple[Floats, Floats, Floats]] = deque(maxlen=_POOL)

    def forward(self, random: np.random.Generator, batch: int, step: int) -> Tensor:
        drawn = np.searchsorted(self.chances, random.random(_NEW_EXAMPLES if step else _POOL // 10))
        self.pool.extend(_example(self.takes[at], random) for at in drawn)
        chosen, device = (
            [self.pool[at] for at in random.integers(len(self.pool), size=batch)],
            self.network.head.weight.device,
        )
        features, wanted, weights = (torch.from_numpy(np.array(part)).to(device) for part in zip(*chosen, strict=True))
        answer, count = self.network(features).float(), len(POINTS)
        contacts = functional.binary_cross_entropy_with_logits(
            answer[..., :count], wanted[..., :count], reduction="none"
        )
        return (torch.cat([contacts, (answer - wanted)[..., count:].abs()], -1) * weights).mean()


def _example(take: Floats, random: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    """The features, what is wanted, and the weight of each number of that. A short take is padded."""
    lowest, tempo = lowest_point(take), np.exp(random.normal(0, 0.08))
    times = random.uniform(0, max(len(take) - 1 - _FRAMES * tempo, 0)) + tempo * np.arange(_FRAMES)
    times = times[times <= len(take) - 1]
    near = slice(int(times[0]), int(times[-1]) + 2)
    joints = resample(take[near].astype(float), times - near.start)
    joints = standard.mirrored(joints) if random.random() < 0.5 else joints
    speeds = length(np.gradient(joints[:, POINTS], axis=0)) * FPS
    velocity, heights = np.gradient(standard.hips_of(joints), axis=0) * FPS, lowest_point(joints) - floor_height(lowest)
    # A foot that is held still in the air is not planted. One on a stair is near the lowest point too.
    is_low = joints[:, POINTS, 1] - lowest_point(joints)[:, None] < 0.25 - 0.12 * (np.ptp(lowest) < 0.15)
    contacts = (1 - ramp(speeds / np.maximum(length(velocity * GROUND) / 1.5, 1)[:, None], *_PLANTED)) * is_low
    heights *= 1 - contacts.max(1)

    tilt = geometry.from_vector(random.normal(0, 0.07, 3) * GROUND * (random.random() < 0.5))
    posture = geometry.from_vector(random.normal(0, _POSTURE, (standard.SEGMENTS, 3)) * random.random())
    seen = posed(local_turns(joints) @ posture, standard.hips_of(joints))
    if random.random() < 0.4:  # What a filter leaves of a tremor.
        seen = blurred(
            spoiling.trembling(seen, random.uniform(0, 0.04), 0, FPS, random), random.uniform(0.6, 1.4), True
        )
    features, headings = features_of(seen @ tilt.T)
    velocity, up = (
        np.einsum("fi,fij->fj", np.broadcast_to(one, velocity.shape), headings)
        for one in (velocity @ tilt.T, tilt[:, 1])
    )
    wanted = np.column_stack([contacts, velocity, up[:, ::2] / TILT_UNIT, heights.clip(0, 1) / HEIGHT_UNIT])
    weights = np.broadcast_to([2, 2, 2, 2, 2, 2, 2, 0.7, 0.7, 0.7], wanted.shape)
    features, wanted, weights = (
        np.pad(one, ((0, _FRAMES - len(one)), (0, 0))).astype(np.float32) for one in (features, wanted, weights)
    )
    return features, wanted, weights
