"""What TransLinear is trained to do, by our recipe and by the papers'."""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ...core import Floats, Ints
from ...models import fan, schedule
from ...models.inputs.features import Fill, add_difference
from ...models.networks.translinear import TransLinear
from ..data.examples import Batch, Examples
from .base import PURE_NOISE_SHARE, Objective, Windows
from .loss import motion_error

_FANNED_PURE_NOISE_SHARE = 0.55
_CONTACT_WEIGHT = 0.05
_HIGHEST_SNR = 5.0
_ECHO_STEPS = 16
_FAN_INPUTS = ("state", "fill", "mask", "memory")  # A fanned example has no others.
_STRAY_SHARE = 0.04  # These futures get any direction, so that every direction gives real motion.


class MaskedObjective(Objective):
    """Our recipe: the product's masks, and distances in world space.

    Making a batch takes nearly as long as learning from it. So each is used again, with other noise, `_ECHO_STEPS`
    later (data echoing). A batch is made from its number and `seed`, so a run can resume.
    """

    def __init__(self, network: TransLinear, examples: Examples, seed: tuple[int, ...] = ()) -> None:
        super().__init__(network)
        self.has_fan = network.architecture.fan
        self._batch = lru_cache(_ECHO_STEPS)(
            lambda number, size: examples.batch(np.random.default_rng([number, *seed, 1]), size, number)
        )

    def forward(self, random: np.random.Generator, size: int, step: int = 0) -> Tensor:
        batch = self._batch(step // (2 * _ECHO_STEPS) * _ECHO_STEPS + step % _ECHO_STEPS, size)
        difference = batch.fill.difference(batch.joints) * (batch.weights > 0)[..., None]
        condition, fanned = batch.condition, batch.fanned & self.has_fan
        if self.has_fan:
            direction = np.zeros((size, fan.SIZE))
            if fanned.any():
                direction[fanned] = self._nearest_directions(batch, np.flatnonzero(fanned), random)
            condition = fan.directed(condition, direction)
        pure_noise_share = np.where(fanned, _FANNED_PURE_NOISE_SHARE, PURE_NOISE_SHARE)
        predicted, _, *contacts = self.predicted_difference(difference, condition, random, pure_noise_share)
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

    @torch.no_grad()
    def _nearest_directions(self, batch: Batch, rows: Ints, random: np.random.Generator) -> Floats:
        """For each of these rows, the direction of a new fan whose answer to pure noise is nearest to the truth."""
        assert isinstance(self.network, TransLinear)
        directions, each = fan.directions(random, len(rows)), rows.repeat(fan.COUNT)
        condition = {name: values[each] for name, values in batch.condition.items() if name in _FAN_INPUTS}
        condition = fan.directed(condition, directions.reshape(-1, fan.SIZE))
        # One row of noise serves all, as the network ignores it.
        noise, time = self.tensor(np.zeros((1, *self.network.transform.shape))), self.tensor(np.ones(1))
        answers, *_ = self.network.difference(noise, time, **{name: self.tensor(v) for name, v in condition.items()})
        fill = Fill(self.spec, batch.fill.joints[rows], batch.fill.gain[rows])
        parts = (fill.joints - batch.joints[rows], *fill.gains())
        miss, own, carried = (self.tensor(part).repeat_interleave(fan.COUNT, 0) for part in parts)
        misses = add_difference(miss, own, carried, answers)
        distances = misses[:, self.spec.past :: 3].norm(dim=-1).mean(-1) * self.tensor(
            batch.weights[each, self.spec.past :: 3]
        )
        nearest = distances.sum(1).reshape(-1, fan.COUNT).argmin(1).cpu().numpy()
        strays = random.random(len(rows)) < _STRAY_SHARE
        return directions[np.arange(len(rows)), np.where(strays, 0, nearest)]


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
