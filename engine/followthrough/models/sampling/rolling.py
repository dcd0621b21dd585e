"""Complete body motion of any length, by rolling the model's window along it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core import Floats, Mask
from ...core.geometry import GROUND, length
from ...humanoid import standard
from ...humanoid.root_space import RootSpace
from .. import fan
from ..backends.runtime import Model
from ..settings import Diffusion, Spec
from .conditioning import Conditioning
from .features import Fill, add_difference, bent_to_known, from_channels, to_channels
from .noise import Noise
from .sampler import Inputs, sample

# A window that goes on from generated motion gets a share of the noise: 0.92 of it at 0.3 m/s, and 0.65 at 0.7 m/s.
# With all of it a gait drifts from its style, and with much less a body that stays comes to rest.
_ROLLED_NOISE = ((0.3, 0.7), (0.92, 0.65))


@dataclass(frozen=True)
class WindowSteps:
    """The post-processing that happens in each window, so that the next window sees its result."""

    before: Sequence[Callable[["Window"], "Window"]] = ()
    output: Sequence[Callable[[Floats, Spec], Floats]] = ()
    """On the network's own output, `[variant, frame, channel]`."""
    after: Sequence[Callable[[Floats, "Window"], Floats]] = ()


Completion = Callable[[Model, Conditioning, Noise, WindowSteps, Callable[[float], None]], Floats]


@dataclass(frozen=True)
class Window:
    """The frames that the model sees at once."""

    model: Model
    conditioning: Conditioning
    steps: WindowSteps
    progress: Callable[[float], None]
    anchor: int
    """The conditioning's frame that is the last of this window's past."""
    joints: Floats
    known: Mask
    """`[variant, frame, joint, 3]` and `[frame, joint, 3]`."""
    noise: Noise

    @property
    def has_known_parts(self) -> bool:
        """Whether a lock or a pin fixes a part of the body in a frame that is not wholly known."""
        return bool(self.known[~self.known.all((1, 2)), :, 1].any())

    def with_root_goal(self, goals: Floats) -> "Window":
        """With a place on the ground, `[variant, 3]`, for the root in the last frame."""
        joints, known = self.joints.copy(), self.known.copy()
        joints[:, -1, 0, ::2], known[-1, 0, ::2] = goals[:, ::2], True
        return replace(self, joints=joints, known=known)

    def sample(self) -> Floats:
        """The model's answer, like `joints`."""
        model, spec, noise, time = self.model, self.conditioning.spec, self.noise, self.conditioning.noise_time
        assert isinstance(model.settings.architecture, Diffusion)
        given = self.joints[:1] if (self.joints == self.joints[:1]).all() else self.joints  # As in a first window.
        space = RootSpace.of(given[:, spec.anchor])
        local = space.enter(given)
        known = np.broadcast_to(self.known, local.shape)
        fill, flat = Fill.around(local, known, spec), (len(local), spec.frames, spec.channels)
        has_target = bool(self.known[spec.past :].all((1, 2)).any())
        if model.settings.architecture.predicts == "noise":
            signal, fixed = to_channels(fill.joints if time == 1 else local), (known & known[:, :, :1]).reshape(flat)
            inputs = Inputs({"state": signal[:, : spec.past]}, signal, fixed, time, has_target)
            made = from_channels(sample(model, inputs, noise, self.anchor, progress=self.progress))
            return space.leave(bent_to_known(made, local, np.broadcast_to(self.known, made.shape)))
        condition = fill.condition(known)
        if model.settings.architecture.fan:
            direction = np.zeros((len(local), fan.SIZE))
            if len(local) == 1 and time == 1 and not self.known[spec.past :].any():
                direction, noise = _fanned(noise, model.settings.guidance.fan_noise)
            condition = fan.directed(condition, direction)
        inputs = Inputs(condition, fill.difference(local), (fill.gain == 0).reshape(flat), time, has_target)
        difference = sample(model, inputs, noise, self.anchor, progress=self.progress)
        for step in self.steps.output:
            difference = step(difference, spec)
        return space.leave(add_difference(fill.joints, *fill.gains(), difference))


def complete(
    model: Model, conditioning: Conditioning, noise: Noise, steps: WindowSteps, progress: Callable[[float], None]
) -> Floats:
    """`[variant, frame, joint, 3]`: the conditioning's joints, with those that are not known made anew."""
    spec, count = conditioning.spec, len(conditioning.joints)
    if "mask" not in spec.inputs:
        return _feed_back(model, conditioning, progress)
    result = np.repeat(conditioning.joints[None], len(noise.numbers), axis=0)
    known, is_keyed = conditioning.known.copy(), conditioning.known.all((1, 2))
    while not (whole := known.all((1, 2))).all():
        anchor = int(whole.argmin()) - 1
        kept = _frames_to_keep(whole[anchor + 1 :], spec)
        frames = np.arange(spec.frames) + anchor - spec.anchor
        inside = np.clip(frames, 0, count - 1)
        given, mask = result[:, inside], known[inside] & (frames == inside)[:, None, None]
        report = partial(_report, progress, anchor / count, kept / count)
        window = _towards_far_target(Window(model, conditioning, steps, report, anchor, given, mask, noise))
        for prepare in steps.before:
            window = prepare(window)
        if not is_keyed[anchor]:
            pace = length((given[:, spec.anchor, 0] - given[:, 0, 0]) * GROUND) * spec.fps / spec.anchor
            window = replace(window, noise=replace(noise, sizes=noise.sizes * np.interp(pace, *_ROLLED_NOISE)))
        made = window.sample()
        for step in steps.after:
            made = step(made, window)
        span, made = slice(anchor + 1, anchor + 1 + kept), made[:, spec.past : spec.past + kept]
        if anchor + 1 + kept < count and not whole[anchor + kept]:
            made = _with_true_lengths(made)
        result[:, span] = np.where(known[span], result[:, span], made)
        known[span] = True
    return result


def _report(progress: Callable[[float], None], start: float, width: float, share: float) -> None:
    progress(start + width * share)


def _frames_to_keep(whole: Mask, spec: Spec) -> int:
    """How much of a window's answer is kept, given which frames after its anchor are wholly known."""
    if len(whole) <= spec.future:
        return len(whole)
    keys = np.flatnonzero(whole[: spec.future]) + 1
    if not len(keys):
        return spec.future // 2  # The later half is the least certain, so the next window makes it again.
    # Stop at a key that the window has seen beyond, where there is one.
    return int(keys[keys <= max(keys[0], spec.future * 3 // 4)][-1])


def _towards_far_target(window: Window) -> Window:
    """When the next known root lies beyond the window, ask for an even share of the way there."""
    conditioning, spec = window.conditioning, window.conditioning.spec
    ahead = np.flatnonzero(conditioning.known[window.anchor + 1 :, 0, 0]) + 1
    if not len(ahead) or ahead[0] <= spec.future:
        return window
    here, there = window.joints[:, spec.anchor, 0], conditioning.joints[window.anchor + ahead[0], 0]
    return window.with_root_goal(here + (there - here) * spec.future / ahead[0])


def _fanned(noise: Noise, share: float) -> tuple[Floats, Noise]:
    """Each variant's direction, and its noise. Variants beyond the fan have no direction, and all of their noise."""
    (directions,), numbers = fan.directions(noise.shared(), 1), np.array(noise.numbers)
    sizes = np.minimum(noise.sizes, 1) * (numbers <= fan.COUNT)
    return directions[(numbers - 1) % fan.COUNT] * sizes[:, None], replace(
        noise, sizes=noise.sizes - (1 - share) * sizes
    )


def _feed_back(model: Model, conditioning: Conditioning, progress: Callable[[float], None]) -> Floats:
    """For a model that takes only the past, as HaarMoDic does: a few frames at a time, each from those before."""
    spec, joints = conditioning.spec, conditioning.joints
    made = joints[None].copy()
    for start in range(conditioning.first, len(joints), spec.future):
        progress(start / len(joints))
        space = RootSpace.of(made[:, start - 1])
        past = to_channels(space.enter(made[:, np.maximum(np.arange(start - spec.past, start), 0)]))
        (future,) = model.run(past=model.put(past))
        future = _with_true_lengths(space.leave(from_channels(model.get(future))))
        made[:, start : start + spec.future] = future[:, : len(joints) - start]
    return bent_to_known(made, joints[None], conditioning.known[None])


def _with_true_lengths(joints: Floats) -> Floats:
    """The next window must see a real body, or errors would feed on themselves."""
    posed = standard.pose(standard.segments_of(joints), standard.hips_of(joints))
    return posed + (joints - posed)[..., :1, :] * GROUND
