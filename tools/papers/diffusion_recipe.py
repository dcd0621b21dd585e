"""The product's diffusion on the papers' root-less poses: the clean difference from a fill, from a rough past."""

from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor

from followthrough.core import Floats
from followthrough.models.backends.runtime import Model
from followthrough.models.networks.translinear import TransLinear
from followthrough.models.noise import Noise
from followthrough.models.recipes import Plan, Recipe
from followthrough.models.sampling.sampler import Inputs, sample
from followthrough.models.settings import Diffusion, Guidance, Settings, Spec
from followthrough.training.objectives import Objective

from .protocols import SAMPLES
from .windows import Windows

_WAVELET = Diffusion(rows_per_token=6, layers=3, width=128, feed_forward=256)
_DCT = replace(_WAVELET, transform="dct", dct_rows=24, rows_per_token=3)
RECIPES = {
    name: Recipe(Settings(architecture, Guidance(steps=8)), Plan(15_000, 64, 2e-3, 0.1))
    for name, architecture in (("ours-wavelet", _WAVELET), ("ours-dct", _DCT))
}
_UNIT, _PAST_NOISE = 0.25, 0.03  # Metres: in one unit of difference, and of noise on the past.
_NOISE_SIZES = (1.0, 5.0)


@dataclass(frozen=True)
class Fill:
    """The past, carried on at a fading velocity. Arrays are `[batch, frame, channel]`."""

    motion: Floats
    gain: Floats
    state: Floats

    @classmethod
    def after(cls, pasts: Floats, spec: Spec) -> "Fill":
        past, frames = spec.past, np.arange(spec.frames)
        last, since = pasts[:, -1:], np.maximum(frames + 1 - past, 0).astype(np.float32)[:, None]
        fade, lags = past / 2.5, np.array([2, past // 2, past - 1])
        velocities = (last - pasts[:, past - 1 - lags]) / lags[:, None].astype(np.float32)
        motion = pasts[:, np.minimum(frames, past - 1)] + velocities[:, :1] * fade * (1 - np.exp(-since / fade))
        state = np.concatenate([2 * last, 3 * past * velocities], axis=1).reshape(len(pasts), -1)
        return cls(motion, (1 - np.exp(-since / past))[None], state)

    def condition(self, random: np.random.Generator) -> dict[str, Floats]:
        """With noise on the last pose and its velocities."""
        size, _, channels = self.motion.shape
        blur = _PAST_NOISE * random.standard_normal((size, 4, channels), np.float32)
        state = self.state + (blur * np.array([[2], [6], [5], [4]], np.float32)).reshape(size, -1)
        return {"state": state, "fill": 2 * (self.motion + blur[:, :1]), "mask": self.gain.repeat(size, 0)}


class DifferenceObjective(Objective):
    def __init__(self, network: TransLinear, windows: Windows) -> None:
        super().__init__(network)
        self.windows = windows

    def forward(self, random: np.random.Generator, size: int, step: int = 0) -> Tensor:
        motion = self.windows.draw(random, size)
        fill = Fill.after(motion[:, : self.spec.past], self.spec)
        difference = (motion - fill.motion) / np.maximum(_UNIT * fill.gain, 1e-6)
        predicted = self.predicted_difference(difference, fill.condition(random), random)[0]
        error = (predicted - self.tensor(difference)) * self.tensor(_UNIT * fill.gain)
        return error[:, self.spec.past :].norm(dim=-1).mean()


def predict(model: Model, past: Floats, noise: Noise) -> Floats:
    """`[sample, future frame, channel]`. Like the product's variants, the samples go from likely to surprising."""
    fill = Fill.after(past.repeat(SAMPLES, 0), model.settings.spec)
    given = Inputs(fill.condition(noise.shared()), 0 * fill.motion, np.broadcast_to(fill.gain == 0, fill.motion.shape))
    (difference,) = sample(model, given, replace(noise, sizes=np.linspace(*_NOISE_SIZES, SAMPLES)))
    return (fill.motion + _UNIT * fill.gain * difference)[:, model.settings.spec.past :]
