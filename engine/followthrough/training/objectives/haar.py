"""What HaarMoDic is trained to do, by its paper's recipe and by ours."""

from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from ...humanoid.root_space import RootSpace
from ...humanoid.standard import JOINTS
from ...models.inputs.features import STANDING, from_channels
from ...models.networks.haarmodic import HaarMoDic
from ...models.settings import Spec
from ..data.examples import Examples
from ..data.takes import Takes
from .base import Objective, Windows
from .loss import motion_error

_SPEED_WEIGHT = 2.0


class HaarObjective(Objective):
    """HaarMoDic's position and velocity loss (section 3.5)."""

    def __init__(self, network: HaarMoDic, windows: Windows) -> None:
        super().__init__(network)
        self.windows = windows

    def forward(self, random: np.random.Generator, size: int, step: int = 0) -> Tensor:
        motion = self.tensor(self.windows(random, size, step))
        # Its layers are too small to gain from bfloat16.
        with torch.autocast("cuda" if motion.is_cuda else "cpu", enabled=False):
            error = (self.network(motion[:, : self.spec.past])[0] - motion[:, self.spec.past :]).unflatten(2, (-1, 3))
        return error.norm(dim=-1).mean() + error.diff(dim=1).norm(dim=-1).mean()


class RolloutObjective(Objective):
    """Our recipe: the network goes on from its own answers, as in a prediction, and is judged in world space.

    From true pasts alone it never meets its own slightly slow motion, which then gets slower with each answer.
    A long run makes it worse: it comes to rely on false bone lengths in its answers, which the sampler corrects.
    """

    def __init__(self, network: HaarMoDic, takes: Takes) -> None:
        super().__init__(network)
        self.examples = Examples(takes, replace(self.spec, future=Spec().future))

    def forward(self, random: np.random.Generator, size: int, step: int = 0) -> Tensor:
        truth = self.tensor(from_channels(self.examples.plain(random, size, step, reversible=False)))
        made, judged = truth[:, : self.spec.past], slice(self.spec.anchor, truth.shape[1])
        with torch.autocast("cuda" if truth.is_cuda else "cpu", enabled=False):
            while made.shape[1] < truth.shape[1]:
                made = torch.cat([made, self.answer(made[:, -self.spec.past :])], 1)
            weights = torch.ones_like(truth[:, self.spec.past :, 0, 0])
            return motion_error(made[:, judged], truth[:, judged], weights, _SPEED_WEIGHT * weights[:, 0]).mean()

    def answer(self, past: Tensor) -> Tensor:
        """The joints that follow. These are the sampler's steps, in a form that passes gradients."""
        space, standing = RootSpace.of(past[:, -1].detach().cpu().numpy()), self.tensor(STANDING)
        origins, headings = self.tensor(space.origins), self.tensor(space.headings)
        around_root = self.tensor(np.arange(JOINTS)[:, None] > 0)
        past = ((past.flatten(1, 2) - origins) @ headings).view_as(past)
        (channels,) = self.network((past - standing - around_root * past[:, :, :1]).flatten(2))
        future = channels.unflatten(2, (JOINTS, 3)) + standing
        future = future + around_root * future[:, :, :1]
        return (future.flatten(1, 2) @ headings.mT + origins).view_as(future)
