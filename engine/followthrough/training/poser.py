"""Pose's network learns from pairs of captured poses: the one that the body has, and the one that is asked for."""

import numpy as np
import torch
from torch import Tensor, nn

from ..analysis.floor import floor_height, lowest_point
from ..core import Floats, Ints, Mask
from ..core.geometry import GROUND, Y, about_axis, inverse, length
from ..humanoid import standard
from ..models.recipes import Plan
from ..posing.network import HANDLES, HIPS, SHAPES, answers_of, features_of, handles_of
from .data.augmentation import augment

PLAN = Plan(7000, 512, 3e-3, 0.1)
_COUNTS = (0.04, 0.24, 0.15, 0.08, 0.07, 0.35, 0.07)  # The chances of 0 to 6 held handles.
_NEARBY_SHARE, _NEARBY_SECONDS = 0.35, 1.2  # Of the pairs that are from one clip. The others begin with a stand.
_BUILD = 0.015  # Metres.
_LOSERS = 0.01  # The weight of the heads that are not the nearest.


class Poser(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.ModuleDict({name: nn.Linear(shape[1], shape[0], bias=False) for name, shape in SHAPES.items()})

    @property
    def weights(self) -> dict[str, Tensor]:
        return {name: self.get_parameter(f"layers.{name}.weight") for name in SHAPES}


class PoserObjective(nn.Module):
    """`takes` are the standard body's joints."""

    def __init__(self, network: Poser, takes: list[Floats], fps: int) -> None:
        super().__init__()
        random = np.random.default_rng(PLAN.seed)
        takes = [one for take in takes if len(take) > fps for one in (take, augment.restyled(take, fps, random))]
        takes = [(take - floor_height(lowest_point(take)) * Y).astype(np.float32) for take in takes]
        self.network, self.fps, self.joints = network, fps, np.concatenate(takes)
        sizes = np.array(list(map(len, takes)))
        self.ends = np.stack([sizes.cumsum() - sizes, sizes.cumsum() - 1], 1).repeat(sizes, 0)
        speeds = np.concatenate([length(np.gradient(take, axis=0)).mean(1) for take in takes]) * fps
        lowest, stand = lowest_point(self.joints), standard.poses_of(standard.standing())
        strangeness = length(standard.poses_of(self.joints) - stand + lowest_point(stand) * Y).mean(1)
        self.stands = np.flatnonzero((strangeness < 0.1) & (speeds < 0.15))
        # A pose is held, so it must be balanced. Rare poses count more, or the body would only ever stand.
        chances = (0.3 + np.exp(-((speeds / 0.5) ** 2))) * np.minimum(strangeness, 0.3) * (np.abs(lowest) < 0.1)
        self.chances = np.cumsum(chances + 0.003, dtype=float)

    def forward(self, random: np.random.Generator, batch: int, step: int) -> Tensor:
        frames = np.searchsorted(self.chances, random.random(batch) * self.chances[-1])
        counts = random.choice(HANDLES + 1, batch, p=_COUNTS)
        order = random.random((batch, HANDLES)) + (np.arange(HANDLES) == HIPS) * (counts == 5)[:, None]
        held = order.argsort(1).argsort(1) < counts[:, None]
        start, wanted = self._pairs(frames, held, random)
        handles = np.where(held[..., None], handles_of(wanted), handles_of(start))
        # Rigs have other builds, and without this noise the network would learn its performers by heart.
        features, origin, axes = features_of(handles + random.normal(0, _BUILD, handles.shape), held)
        device = self.network.weights["embed"].device
        given, wanted_joints = (
            torch.from_numpy(one.astype(np.float32)).to(device) for one in (features, (wanted - origin) @ axes)
        )
        answers: Tensor = answers_of(self.network.weights, given)  # type: ignore[arg-type, assignment]
        errors = (answers - wanted_joints[:, None]).norm(dim=-1).mean(2)
        losses = 3 * errors[:, 0] + errors[:, 1:].min(1).values + _LOSERS * errors[:, 1:].sum(1)
        # Few handles leave much open, and that noise would drown what many handles teach.
        return (losses * torch.from_numpy(0.3 + counts / 3).to(losses)).mean()

    def _pairs(self, frames: Ints, held: Mask, random: np.random.Generator) -> tuple[Floats, Floats]:
        """The first pose faces +Z."""
        count, rows = len(frames), np.arange(len(frames))
        wanted, stands = self.joints[frames], standard.poses_of(self.joints[random.choice(self.stands, count)])
        # Many handles say which way the body faces, however it stood.
        is_far = random.random(count) < np.where(held.sum(1) > 3, 0.5, 0.12)
        turns = random.normal(0, 0.15, count) + is_far * random.normal(0, np.where(held.sum(1) > 3, 1.6, 0.4))
        stands = stands @ inverse(standard.heading_of(wanted) @ about_axis(1, turns))
        # A foot that is free and on the floor stays where it stood.
        feet = wanted[:, standard.ENDS[:2]]
        foot = (feet[..., 1] + held[:, :2] + 0.05 * random.random((count, 2))).argmin(1)
        shifts = (feet - stands[:, standard.ENDS[:2]])[rows, foot] + is_far[:, None] * random.normal(
            0, 0.45, (count, 3)
        )
        offsets = np.rint(random.normal(0, _NEARBY_SECONDS * self.fps / 2, count) * held.any(1)).astype(int)
        nearby = self.joints[np.clip(frames + offsets, *self.ends[frames].T)]
        is_nearby = (random.random(count) < _NEARBY_SHARE) | ~held.any(1)
        start = np.where(is_nearby[:, None, None], nearby, stands + (shifts * GROUND)[:, None])
        pairs = np.array([start, wanted]) @ standard.heading_of(start)
        pairs[:, ::2] = standard.mirrored(pairs[:, ::2])
        return pairs[0], pairs[1]
