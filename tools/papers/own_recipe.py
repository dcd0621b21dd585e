"""Our recipe on the papers' root-less poses: the clean difference from a fill, seen from the body's heading.

HumanEva-I has about a minute of training motion, which a network soon knows by heart. So each
example is mirrored, retimed and reshaped, and its past is shown only roughly.
"""

from dataclasses import dataclass

import numpy as np
from scipy.cluster.vq import kmeans2
from torch import Tensor

from followthrough.core import Floats, geometry
from followthrough.models.backends.runtime import Model
from followthrough.models.networks.translinear import TransLinear
from followthrough.models.sampling.noise import Noise
from followthrough.models.sampling.sampler import Inputs, sample
from followthrough.models.settings import Spec
from followthrough.training.objectives import Objective

from .protocols import SAMPLES, Protocol

_UNIT = 0.25  # Metres in one unit of difference.
_SPEED, _SPREADS = 0.12, (0.03, 0.15)  # How much speed, size and amplitude vary, as shares.
_POSTURE, _PAST_NOISE = 0.015, 0.03  # Metres.
_NOISE_SIZES = (1.0, 5.0)


def spec_of(protocol: Protocol) -> Spec:
    channels = 3 * (len(protocol.joints) - 1)
    return Spec(
        protocol.past, protocol.future, features="benchmark", channels=channels, mask_size=1, state_size=4 * channels
    )


@dataclass(frozen=True)
class Framed:
    """Arrays are `[batch, frame, channel]`, turned so that the last known pose faces one way."""

    headings: Floats
    motion: Floats
    fill: Floats
    gain: Floats
    state: Floats

    @classmethod
    def of(cls, protocol: Protocol, windows: Floats) -> "Framed":
        past, frames = protocol.past, windows.shape[1]
        left = windows[:, past - 1, protocol.left[::3]].sum(1) - windows[:, past - 1, protocol.right[::3]].sum(1)
        headings = geometry.frame(geometry.Z, left).astype(np.float32)
        motion = (windows.reshape(len(windows), -1, 3) @ headings).reshape(len(windows), frames, -1)
        last, since = motion[:, past - 1, None], np.maximum(np.arange(frames, dtype=np.float32) + 1 - past, 0)[:, None]
        fade, lags = past / 2.5, np.array([2, past // 2, past - 1])
        velocities = (last - motion[:, past - 1 - lags]) / lags[:, None].astype(np.float32)
        fill = np.where(since > 0, last + velocities[:, :1] * fade * (1 - np.exp(-since / fade)), motion)
        state = np.concatenate([2 * last, 3 * past * velocities], axis=1).reshape(len(windows), -1)
        return cls(headings, motion, fill, (1 - np.exp(-since / past))[None], state)

    def condition(self, random: np.random.Generator) -> dict[str, Floats]:
        """With noise on the last pose and its velocities."""
        size, _, channels = self.fill.shape
        blur = _PAST_NOISE * random.standard_normal((size, 4, channels), np.float32)
        state = self.state + (blur * np.array([[2], [6], [5], [4]], np.float32)).reshape(size, -1)
        return {"state": state, "fill": 2 * (self.fill + blur[:, :1]), "mask": self.gain.repeat(size, 0)}


class OwnObjective(Objective):
    def __init__(self, network: TransLinear, protocol: Protocol, takes: list[Floats]) -> None:
        super().__init__(network)
        self.protocol, self.frames = protocol, protocol.past + protocol.future
        self.takes = [take for take in takes if len(take) > 0.6 * self.frames]
        weights = np.array([len(take) - self.frames / 2 for take in self.takes])
        self.chances = weights / weights.sum()

    def forward(self, random: np.random.Generator, size: int, step: int = 0) -> Tensor:
        framed = Framed.of(self.protocol, self._windows(random, size))
        difference = (framed.motion - framed.fill) / np.maximum(_UNIT * framed.gain, 1e-6)
        predicted = self.predicted_difference(difference, framed.condition(random), random)[0]
        error = (predicted - self.tensor(difference)) * self.tensor(_UNIT * framed.gain)
        return error[:, self.protocol.past :].norm(dim=-1).mean()

    def _windows(self, random: np.random.Generator, size: int) -> Floats:
        windows = []
        for take in (self.takes[index] for index in random.choice(len(self.takes), size, p=self.chances)):
            speed = min(np.exp(_SPEED * random.normal()), (len(take) - 1.01) / self.frames)
            times = random.uniform(0, len(take) - 1 - speed * self.frames) + speed * np.arange(self.frames)
            before, share = times.astype(int), (times % 1).astype(np.float32)[:, None, None]
            windows.append(take[before] * (1 - share) + take[before + 1] * share)
        motion = np.array(windows)
        mirror, sides = random.random(size) < 0.5, np.arange(motion.shape[2])
        sides[[*self.protocol.left, *self.protocol.right]] = [*self.protocol.right, *self.protocol.left]
        motion[mirror] = motion[mirror][:, :, sides] * np.array([-1, 1, 1], np.float32)
        mean = motion.mean(1, keepdims=True)
        scale, amplitude = (1 + spread * random.standard_normal((size, 1, 1, 1), np.float32) for spread in _SPREADS)
        return scale * (mean + amplitude * (motion - mean)) + _POSTURE * random.standard_normal(mean.shape, np.float32)


def predict(model: Model, protocol: Protocol, window: Floats, seed: int, candidates: int) -> Floats:
    """`[sample, future frame, joint, 3]`, from the window's past alone.

    Like the product's variants, the samples go from likely to surprising. More `candidates` than
    samples are merged by k-means, so that no two samples are spent on one future.
    """
    past = protocol.past
    framed = Framed.of(protocol, window[None, np.minimum(np.arange(len(window)), past - 1)].repeat(candidates, 0))
    condition = framed.condition(np.random.default_rng(seed))
    given = Inputs(condition, 0 * framed.fill, np.broadcast_to(framed.gain == 0, framed.fill.shape))
    noise = Noise(seed, range(candidates), np.linspace(*_NOISE_SIZES, candidates))
    motion = framed.fill + _UNIT * framed.gain * sample(model, given, noise)[0]
    if candidates > SAMPLES:
        _, groups = kmeans2(motion[:, past + 4 :: 5].reshape(candidates, -1), SAMPLES, minit="++", seed=seed)
        motion = np.array([motion[groups == group].mean(0) for group in np.unique(groups)])
    return (motion.reshape(len(motion), len(window), -1, 3) @ framed.headings[0].T)[:, past:]
