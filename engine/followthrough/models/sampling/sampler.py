"""DDIM with MotionWavelet's guidance (its algorithm 1) and HumanMAC's DCT-Completion (its algorithm 2).

The loop uses only operators that NumPy arrays and PyTorch tensors share. One sampler therefore
serves both back ends, and nothing in it leaves the device.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ...core import Floats, Mask
from .. import schedule
from ..backends.runtime import Model
from ..noise import Noise
from ..settings import Diffusion, Guidance
from ..transform import Transform

_LAST_NOISE_TIME = 0.991  # At pure noise, a noise prediction says nothing about the signal.
_FIRST_PUSH = 0.25
_LEAST_NOISE = 0.5  # A variant with less of the noise gets only a share of what the later steps change.


@dataclass(frozen=True)
class Inputs:
    """Arrays are `[batch, frame, channel]`, in whatever terms the network diffuses. A batch of 1 serves all."""

    condition: dict[str, Floats]
    signal: Floats
    known: Mask
    strength: float = 1.0
    """Below 1, sampling starts from `signal` noised to this time, and so stays near its unknown values too."""
    has_target: bool = False
    is_open: bool = False
    """Whether nothing but its past says what the body does."""


def sample(
    model: Model, given: Inputs, noise: Noise, *key: int, progress: Callable[[float], None] = lambda share: None
) -> tuple[Floats, ...]:
    """`[variant, frame, channel]`, then the further outputs of the last step. Each `key` gives other noise."""
    sampler = Sampler(model, given, noise.sizes)
    draws = noise.normal((sampler.draws, *sampler.transform.shape), *key).swapaxes(0, 1)
    motion = sampler.run(model.put(draws), progress)
    return tuple(map(model.get, (motion, *sampler.further)))


class Sampler:
    """Everything is put on the device before the loop begins.

    Our networks give their best estimate in the first step. The later steps turn noise into detail, and without
    noise they drift towards the commonest motion. Between keys or on a route, that plants the feet. In an open future
    it is standing still, so there `sizes` of 0 keep the first answer.
    """

    def __init__(self, model: Model, given: Inputs, sizes: Floats) -> None:
        """`sizes` is `[variant]`: the size of each one's noise."""
        assert isinstance(model.settings.architecture, Diffusion) and model.transform
        self.model, self.given, self.process = model, given, model.settings.architecture
        self.transform: Transform = model.transform
        self.guidance: Guidance = model.settings.guidance
        batch, steps, rows = len(sizes), self.guidance.steps, np.arange(self.transform.shape[0])
        top = given.strength * (_LAST_NOISE_TIME if self.process.predicts == "noise" else 1)
        self.times = np.linspace(top, 0, steps + 1).tolist()
        self.guided_steps = round(
            steps * (self.guidance.switch_share if given.has_target else self.guidance.guided_share)
        )
        self.draws = 1 + self.guided_steps * (self.guidance.blend_known + bool(self.guidance.tabg))
        self.is_shared = all(len(values) < batch for values in given.condition.values())
        self.condition = {
            name: model.put(values.repeat(batch // len(values), 0)) for name, values in given.condition.items()
        }
        self.signal, self.known = model.put(given.signal), model.put(given.known)
        self.has_text = "text" in given.condition and given.condition["text"].any()
        has_estimate = self.process.predicts == "difference" and given.strength == 1 and given.is_open
        kept = np.maximum(1 - sizes / _LEAST_NOISE, 0) * has_estimate
        self.kept = model.put(kept[:, None, None]) if kept.any() else None
        self.times = [top, 0.0] if (kept == 1).all() else self.times
        self.live, self.places = np.flatnonzero(kept < 1).tolist(), np.maximum((kept < 1).cumsum() - 1, 0).tolist()
        """The variants that the later steps change, and each variant's place among them."""
        self.further: list[Any] = []
        self.ones = model.put(np.ones(batch))
        self.neighbours = model.put(np.abs(rows[:, None] - rows) <= 1)  # m = 3

    def run(self, noise: Any, progress: Callable[[float], None] = lambda share: None) -> Any:
        """`noise` is `[draw, batch, row, column]`."""
        guidance, transform, draws = self.guidance, self.transform, iter(noise)
        truth = transform.encode(self.signal)
        signal, spread = self.shares(self.times[0])
        noisy = spread * guidance.temperature * next(draws)
        if self.given.strength < 1:
            noisy = noisy + signal * truth
        for step, (time, next_time) in enumerate(pairwise(self.times)):
            progress(step / guidance.steps)
            guided = step < self.guided_steps
            output = self.guided_output(noisy, time, next(draws) if guided and guidance.tabg else None)
            if not step:
                first = (output, *self.further)
            noisy = self.ddim_step(noisy, self.clean(noisy, output, time), time, next_time)
            if guidance.blend_known and guided:
                # HumanMAC's equations 5 and 7, and MotionWavelet's 12 and 13.
                signal, spread = self.shares(next_time)
                noised_truth = transform.decode(signal * truth + spread * next(draws))
                noisy = transform.encode(self.known * noised_truth + (1 - self.known) * transform.decode(noisy))
            elif guidance.wmsg:
                noisy = transform.encode(transform.decode(noisy))  # MotionWavelet's equation 8.
        if self.kept is not None:
            pairs = zip(first, (noisy, *self.further), strict=True)
            noisy, *self.further = (last + self.kept * (estimate - last) for estimate, last in pairs)
        return transform.decode(noisy)

    def guided_output(self, noisy: Any, time: float, tabg_noise: Any) -> Any:
        """The paper mixes noise predictions. A network that predicts the clean signal has those mixed alike."""
        guidance, times = self.guidance, time * self.ones
        # Our networks ignore pure noise, so at first all variants of one condition get the same answer.
        rows: Any = slice(1 if time == 1 and self.is_shared else None)
        rows, places = (
            (self.live, self.places) if time < self.times[0] and self.kept is not None else (rows, slice(None))
        )
        condition = {name: values[rows] for name, values in self.condition.items()}
        conditional, _, *self.further = self.model.run(noisy=noisy[rows], time=times[rows], **condition)
        if self.has_text:
            without = condition | {"text": 0 * condition["text"]}
            plain, *_ = self.model.run(noisy=noisy[rows], time=times[rows], **without)
            # The first step's answer is a mean, whose large shapes are right already. Later steps sharpen it.
            push = (guidance.text_cfg - 1) * (_FIRST_PUSH if time == 1 else 1)
            conditional = conditional + push * (conditional - plain)
        conditional, *self.further = (output[places] for output in (conditional, *self.further))
        if guidance.cfg == 1:
            return conditional
        nothing = {name: 0 * values for name, values in self.condition.items()}
        free, attention, *_ = self.model.run(noisy=noisy, time=times, **nothing)
        if tabg_noise is not None:
            # Equations 9 to 11.
            signal, spread = self.shares(time)
            noise_size = float(np.hypot(signal * guidance.tabg_noise, spread))
            renoised = signal * self.clean(noisy, free, time) + noise_size * tabg_noise
            attended = ((attention > guidance.tabg_threshold) * self.ones[:, None]) @ self.neighbours
            perturbed = noisy + (attended > 0)[..., None] * (renoised - noisy)
            changed = self.model.run(noisy=perturbed, time=times, **nothing)[0]
            if self.process.noise_skip:
                # The skip would hand the added noise on to the sample. Only its effect on the motion is wanted.
                changed = changed - (perturbed - noisy) / spread
            free = free + guidance.tabg * (changed - free)
        return free + guidance.cfg * (conditional - free)

    def clean(self, noisy: Any, output: Any, time: float) -> Any:
        signal, spread = self.shares(time)
        return (noisy - spread * output) / signal if self.process.predicts == "noise" else output

    def ddim_step(self, noisy: Any, clean: Any, time: float, next_time: float) -> Any:
        (signal, spread), (next_signal, next_spread) = self.shares(time), self.shares(next_time)
        return next_signal * clean + next_spread * (noisy - signal * clean) / spread

    def shares(self, time: float) -> tuple[float, float]:
        signal, spread = schedule.shares(self.process.schedule, np.asarray(time))
        return float(signal), float(spread)
