"""HumanMAC and MotionWavelet as their papers run them on a benchmark."""

import numpy as np

from followthrough.core import Floats
from followthrough.models.backends.runtime import Model
from followthrough.models.networks.translinear import TransLinear
from followthrough.models.noise import Noise
from followthrough.models.sampling.sampler import Inputs, sample
from followthrough.training.objectives import NoiseObjective

from .protocols import SAMPLES
from .windows import Windows

_UNCONDITIONAL = 0.3  # The share of the training examples that are not shown their past.


def objective(network: TransLinear, windows: Windows) -> NoiseObjective:
    return NoiseObjective(network, lambda random, size, step: windows.draw(random, size), _UNCONDITIONAL)


def predict(model: Model, past: Floats, noise: Noise, modulation: float = 1.0) -> Floats:
    """`[sample, future frame, channel]`, from a past of `[1, frame, channel]`.

    `modulation` is HumanMAC's ratio: the share of the samples whose network is shown the past. The others get it
    only through the mask.
    """
    spec = model.settings.spec
    frames = np.arange(spec.frames)
    padded, is_shown = past[:, np.minimum(frames, spec.anchor)], np.arange(SAMPLES) < modulation * SAMPLES
    known = np.broadcast_to(frames[:, None] < spec.past, padded.shape)
    return sample(model, Inputs({"state": past * is_shown[:, None, None]}, padded, known), noise)[0][:, spec.past :]
