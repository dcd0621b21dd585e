"""Our recipe for best of 50: the gap network's MLP bends a plain fill, once for each of a fan's 50 directions.

As in the product, a future is learnt under the direction that already comes nearest to it, so no two samples are
spent on one future. The training motion shows each past only one future, so a past also borrows those of similar poses.
"""

from functools import lru_cache

import numpy as np
import torch
from scipy.spatial.distance import cdist
from torch import Tensor, nn

from followthrough.core import Floats, Ints
from followthrough.models.backends.runtime import Model
from followthrough.models.inputs import gaps, mlp
from followthrough.models.networks.branches import mlp_weights
from followthrough.models.noise import Noise
from followthrough.models.recipes import Plan, Recipe
from followthrough.models.settings import Settings, Spec
from followthrough.training.objectives import Objective

from .protocols import SAMPLES
from .windows import Windows

RECIPE = Recipe(Settings(), Plan(5_000, 32, 3e-3, 0.1, optimiser="soap"))
_WIDTH, _JUDGED_FRAMES = 128, 6
_PAST_NOISE = 0.02  # Metres. The past is shown only roughly in training.
_STRAY_SHARE, _FINAL_WEIGHT = 0.01, 0.5
_BORROWED, _BORROWED_WEIGHT = 8, 1.0  # The futures that a past borrows, and their weight together.
_SIMILAR, _TURN = 0.55, 0.25  # Metres between similar poses, and the spread of their headings in radians.
_POOL, _POOL_STEPS = 3000, 200


class FanNetwork(nn.Module):
    def __init__(self, spec: Spec) -> None:
        super().__init__()
        self.spec = spec
        self.weights = mlp_weights(mlp.shapes(_WIDTH, 4 * spec.channels + SAMPLES, gaps.WAVES * spec.channels))
        nn.init.normal_(self.weights["output"], std=0.02)  # The directions must differ from the start.

    def forward(self, pasts: Tensor, directions: Tensor, since: Tensor) -> Tensor:
        """`[batch, direction, frame, channel]`: the poses so many frames after `pasts[batch, frame, channel]`."""
        past, last = self.spec.past, pasts[:, -1:]
        lags = torch.tensor([2, past // 2, past - 1], device=pasts.device)
        velocities = (last - pasts[:, past - 1 - lags]) / lags[:, None]
        state = torch.cat([2 * last, 3 * past * velocities], dim=1)
        if self.training:
            state = state + _PAST_NOISE * torch.randn_like(state) * state.new_tensor([[2], [6], [5], [4]])
        state = state.flatten(1)[:, None].expand(-1, directions.shape[1], -1)
        features = torch.cat([state, 12.0 * nn.functional.one_hot(directions, SAMPLES)], dim=2)
        # One quick rise, and sines that are free at the far end.
        fade, numbers = past / 4, torch.arange(1, gaps.WAVES, device=pasts.device)
        rise = 1 - torch.exp(-since[:, None] / fade)
        sines = torch.sin(torch.pi * (numbers - 0.5) * since[:, None] / self.spec.future) * 2 / (1 + numbers)
        bent = gaps.bend(dict(self.weights), features.flatten(0, 1), 0.05 * torch.cat([rise, sines], dim=1))
        return (last + velocities[:, :1] * fade * rise)[:, None] + bent.unflatten(0, directions.shape)


class FanObjective(Objective):
    """The size of a batch is its number of pasts."""

    def __init__(self, network: FanNetwork, windows: Windows) -> None:
        super().__init__(network)  # type: ignore[arg-type]
        self.windows = windows
        self._pool = lru_cache(1)(lambda number: windows.draw(np.random.default_rng(number), _POOL, _TURN))

    def forward(self, random: np.random.Generator, size: int, step: int = 0) -> Tensor:
        own, spec = self.windows.draw(random, size), self.spec
        shares = (np.arange(_JUDGED_FRAMES) + random.random(_JUDGED_FRAMES)) / _JUDGED_FRAMES
        since = np.append(1 + (shares * spec.future).astype(int), spec.future)
        pool, frames = self._pool(step // _POOL_STEPS), spec.anchor + since
        borrowed = pool[self._similar(own, pool, random)[..., None], frames]
        futures = self.tensor(np.concatenate([own[:, None, frames], borrowed], axis=1))
        pasts, times = self.tensor(own[:, : spec.past]), self.tensor(since)
        with torch.no_grad():
            every = torch.arange(SAMPLES, device=pasts.device).expand(size, -1)
            answers = self.network.eval()(pasts, every, times)
            nearest = _error(torch.cdist(futures.transpose(1, 2), answers.transpose(1, 2)).movedim(1, -1)).argmin(-1)
            is_stray = torch.rand(nearest.shape, device=pasts.device) < _STRAY_SHARE
            directions = torch.where(is_stray, torch.randint_like(nearest, SAMPLES), nearest)
        errors = _error((self.network.train()(pasts, directions, times) - futures).norm(dim=-1))
        return errors[:, 0].mean() + _BORROWED_WEIGHT * errors[:, 1:].mean()

    def _similar(self, own: Floats, pool: Floats, random: np.random.Generator) -> Ints:
        """`[batch, window]`: any of the pool's windows whose last known pose is similar, or else the nearest."""
        distances = cdist(own[:, self.spec.anchor], pool[:, self.spec.anchor])
        ranks = np.maximum(distances, _SIMILAR) + 0.01 * random.random(distances.shape)
        return ranks.argpartition(_BORROWED)[:, :_BORROWED]


def _error(distances: Tensor) -> Tensor:
    """From `[..., frame]`, of which the last is the final pose."""
    return distances[..., :-1].mean(-1) + _FINAL_WEIGHT * distances[..., -1]


def predict(model: Model, past: Floats, noise: Noise) -> Floats:
    """`[sample, future frame, channel]`, from a past of `[1, frame, channel]`. The directions need no noise."""
    directions, since = model.put(np.arange(SAMPLES)[None]).long(), np.arange(1, model.settings.spec.future + 1)
    return model.get(model.run(pasts=model.put(past), directions=directions, since=model.put(since))[0])
