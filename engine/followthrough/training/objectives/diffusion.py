"""What TransLinear is trained to do, by our recipe and by the papers'."""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ...models import schedule
from ...models.inputs.features import add_difference
from ...models.networks.translinear import TransLinear
from ..data.examples import Examples
from .base import Objective, Windows
from .loss import motion_error

_CONTACT_WEIGHT = 0.05
_HIGHEST_SNR = 5.0
_ECHO_STEPS = 16


class MaskedObjective(Objective):
    """Our recipe: the product's masks, and distances in world space.

    Making a batch takes nearly as long as learning from it. So each is used again, with other noise, `_ECHO_STEPS`
    later (data echoing). A batch is made from its number and `seed`, so a run can resume.
    """

    def __init__(self, network: TransLinear, examples: Examples, seed: tuple[int, ...] = ()) -> None:
        super().__init__(network)
        self._batch = lru_cache(_ECHO_STEPS)(
            lambda number, size: examples.batch(np.random.default_rng([number, *seed, 1]), size, number)
        )

    def forward(self, random: np.random.Generator, size: int, step: int = 0) -> Tensor:
        batch = self._batch(step // (2 * _ECHO_STEPS) * _ECHO_STEPS + step % _ECHO_STEPS, size)
        difference = batch.fill.difference(batch.joints) * (batch.weights > 0)[..., None]
        predicted, _, *contacts = self.predicted_difference(difference, batch.condition, random)
        own, carried = map(self.tensor, batch.fill.gains())
        joints = add_difference(self.tensor(batch.fill.joints), own, carried, predicted)
        truth, weights = (
            self.tensor(batch.joints[:, self.spec.anchor :]),
            self.tensor(batch.weights[:, self.spec.past :]),
        )
        speed_weights = self.tensor(batch.speed_weights)
        with torch.autocast("cuda" if joints.is_cuda else "cpu", enabled=False):
            errors = motion_error(joints[:, self.spec.anchor :], truth, weights, speed_weights)
            loss = (errors * self.tensor(batch.importance)).mean()
            for logits in contacts:
                labels, counted = self.tensor(batch.contacts), self.tensor(batch.weights[..., None])
                loss = loss + _CONTACT_WEIGHT * functional.binary_cross_entropy_with_logits(logits, labels, counted)
        return loss


class NoiseObjective(Objective):
    """The diffusion papers' one loss (HumanMAC, equation 4)."""

    def __init__(self, network: TransLinear, windows: Windows, unconditional: float = 0.1) -> None:
        super().__init__(network)
        self.windows, self.unconditional, self.architecture = windows, unconditional, network.architecture

    def forward(self, random: np.random.Generator, size: int, step: int = 0) -> Tensor:
        motion, time = self.windows(random, size, step), random.integers(1, schedule.STEPS + 1, size) / schedule.STEPS
        noisy, noise = self.noised(motion, time)
        condition = self.sometimes({"state": motion[:, : self.spec.past]}, self.unconditional, random)
        errors = (self.network(noisy, self.tensor(time), **condition)[0] - noise).square().mean((1, 2))
        if self.architecture.noise_skip:
            # The skip magnifies a small error in the motion where there is little noise. Min-SNR weighting (Hang
            # and others, 2023) keeps those steps from drowning the rest.
            signal, spread = schedule.shares(self.architecture.schedule, time)
            errors = errors * self.tensor(_HIGHEST_SNR / np.maximum((signal / spread) ** 2, _HIGHEST_SNR))
        return errors.mean()
