"""What each kind of network is trained to do. An objective draws a batch and returns its loss."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from ..core import Floats, Ints
from ..models import fan, schedule
from ..models.backends.torch_runtime import MLPS, Network
from ..models.inputs.features import Fill, add_difference
from ..models.networks.haarmodic import HaarMoDic
from ..models.networks.translinear import TransLinear
from .data.examples import Batch, Examples
from .loss import motion_error

Windows = Callable[[np.random.Generator, int, int], Floats]
"""Draws a number of windows for a step of the run, `[batch, frame, channel]`."""

_PURE_NOISE_SHARE = 0.3
_FANNED_PURE_NOISE_SHARE = 0.55
_CONTACT_WEIGHT = 0.05
_HIGHEST_SNR = 5.0
_ECHO_STEPS = 16
_FAN_INPUTS = ("state", "fill", "mask", "memory")  # A fanned example has no others.
_STRAY_SHARE = 0.04  # These futures get any direction, so that every direction gives real motion.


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
        self,
        difference: Floats,
        condition: dict[str, Floats],
        random: np.random.Generator,
        pure_noise_share: Floats | float = _PURE_NOISE_SHARE,
    ) -> tuple[Tensor, ...]:
        """The network's outputs for a noised copy. High noise is favoured, because there the motion is decided."""
        assert isinstance(self.network, TransLinear)
        size = len(difference)
        time = np.where(random.random(size) < pure_noise_share, 1, 1 - 0.92 * random.random(size) ** 1.15)
        noisy, _ = self.noised(difference, time)
        return self.network.difference(noisy, self.tensor(time), **self.sometimes(condition, 0.02, random))

    def sometimes(self, condition: dict[str, Floats], share: float, random: np.random.Generator) -> dict[str, Tensor]:
        """The condition, left out of a share of the examples, for classifier-free guidance."""
        kept = random.random(len(condition["state"])) >= share
        return {name: self.tensor((values.T * kept).T) for name, values in condition.items()}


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
        pure_noise_share = np.where(fanned, _FANNED_PURE_NOISE_SHARE, _PURE_NOISE_SHARE)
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
