"""One window of the model: the frames that it sees at once, and its answer to them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...core import Floats, Ints, Mask
from ...core.geometry import GROUND
from ...humanoid.root_space import RootSpace
from .. import fan
from ..backends.runtime import Model
from ..inputs import optional
from ..inputs.features import Fill, add_difference, bent_to_known, from_channels, to_channels
from ..inputs.gaps import with_gaps_bent
from ..noise import Noise
from ..settings import Diffusion, Spec
from .conditioning import Conditioning
from .sampler import Inputs, sample

BOLDNESS = 0.2
"""The trust in a finished motion that a noise of 1 takes away."""
_FADE = 8.0  # Frames.


class Sampled(NamedTuple):
    joints: Floats
    """`[variant, frame, joint, 3]`."""
    contacts: Floats | None = None
    """`[variant, frame, foot]`, from 0 in the air to 1 standing, if the model predicts them."""

    def replace_row(self, row: int, other: "Sampled", source: int) -> None:
        for old, new in zip(self, other, strict=True):
            if old is not None and new is not None:
                old[row] = new[source]


@dataclass(frozen=True)
class WindowSteps:
    """The post-processing that happens in each window, so that the next window sees its result."""

    before: Sequence[Callable[["Window"], "Window"]] = ()
    output: Sequence[Callable[[Floats, Spec], Floats]] = ()
    """On the network's own output, `[variant, frame, channel]`."""
    after: Sequence[Callable[[Sampled, "Window"], Sampled]] = ()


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
    made: Floats
    """`[variant, frame, joint, 3]` over the whole conditioning. It is final up to the anchor."""
    kept: int
    """How many of this window's new frames are used."""
    own_guide: tuple[Floats, Floats] | None = None
    """In place of what `guide` returns. Its trust may also be `[variant, frame, joint]`."""

    def for_rows(self, rows: Ints, noise: Noise) -> "Window":
        """These variants, with other noise."""
        guide = (self.own_guide[0][rows], self.own_guide[1][rows]) if self.own_guide else None
        return replace(self, joints=self.joints[rows], noise=noise, own_guide=guide)

    @property
    def has_known_parts(self) -> bool:
        """Whether a lock or a pin fixes a part of the body in a frame that is not wholly known."""
        return bool(self.known[~self.known.all((1, 2)), :, 1].any())

    @property
    def fans_out(self) -> bool:
        """Whether variants are sent different ways. Only the first window does so, and only if nothing is asked for."""
        conditioning = self.conditioning
        is_asked = self.known[conditioning.spec.past :].any() or conditioning.is_directed or conditioning.noise_time < 1
        return self.anchor < conditioning.first and not is_asked

    def with_root_goal(self, goals: Floats) -> "Window":
        """With a place on the ground, `[variant, 3]`, for the root in the last frame."""
        joints, known = self.joints.copy(), self.known.copy()
        joints[:, -1, 0, ::2], known[-1, 0, ::2] = goals[:, ::2], True
        return replace(self, joints=joints, known=known)

    @property
    def frames(self) -> Ints:
        """The conditioning's frame for each of this window's. The first and the last are repeated beyond its ends."""
        spec = self.conditioning.spec
        return np.clip(np.arange(spec.frames) + self.anchor - spec.anchor, 0, len(self.conditioning.joints) - 1)

    def guide(self) -> tuple[Floats, Floats]:
        """The guide, and `[variant, frame]` the trust in it. A variant with noise has less, and so is bolder."""
        conditioning, spec = self.conditioning, self.conditioning.spec
        guide, trust = conditioning.guide[None, self.frames], conditioning.trust[self.frames]
        if (end := int(self.frames.argmax())) < spec.frames - 1 and conditioning.is_open:
            # A guide that stopped dead at the motion's end would jolt the frames before that end.
            beyond = np.arange(1, spec.frames - end)
            guide[:, end + 1 :] += (guide[:, end] - guide[:, end - 1]) * (_FADE * -np.expm1(-beyond / _FADE))[
                :, None, None
            ]
            trust[end + 1 :] *= np.maximum(1 - beyond / (2 * _FADE), 0)
        if conditioning.is_finished:
            return guide, np.outer(1 - BOLDNESS * self.noise.sizes, trust)
        if conditioning.is_open:  # It goes on from wherever each variant has got to.
            guide = RootSpace.of(guide[:, spec.anchor]).enter(guide).repeat(len(self.joints), 0)
            guide, last = RootSpace.of(self.joints[:, spec.anchor]).leave(guide), spec.frames
        else:  # Curves count only up to the last key that the window holds.
            last = int(np.flatnonzero(self.known.all((1, 2)))[-1])
        return guide, np.outer(np.maximum(1 - self.noise.sizes, 0), trust * (np.arange(spec.frames) <= last))

    def sample(self) -> Sampled:
        model, spec, noise, time = self.model, self.conditioning.spec, self.noise, self.conditioning.noise_time
        assert isinstance(model.settings.architecture, Diffusion)
        is_shared = (self.joints == self.joints[:1]).all()  # As in a first window.
        given = self.joints[:1] if is_shared else self.joints
        space = RootSpace.of(given[:, spec.anchor])
        local = space.enter(given)
        known = np.broadcast_to(self.known, local.shape)
        fill = with_gaps_bent(Fill.around(local, known, spec), known, model.gaps)
        flat = (len(local), spec.frames, spec.channels)
        has_target = bool(self.known[spec.past :].all((1, 2)).any())
        if model.settings.architecture.predicts == "noise":
            signal, fixed = to_channels(fill.joints if time == 1 else local), (known & known[:, :, :1]).reshape(flat)
            inputs = Inputs({"state": signal[:, : spec.past]}, signal, fixed, time, has_target)
            made = from_channels(sample(model, inputs, noise, self.anchor, progress=self.progress)[0])
            return Sampled(space.leave(bent_to_known(made, local, np.broadcast_to(self.known, made.shape))))
        condition = fill.condition(known) | self._optional_inputs(fill, space)
        if model.settings.architecture.fan:
            direction = np.zeros((len(local), fan.SIZE))
            if self.fans_out:
                direction, noise = _fanned(noise, model.settings.guidance.fan_noise)
            condition = fan.directed(condition, direction)
        inputs = Inputs(condition, fill.difference(local), (fill.gain == 0).reshape(flat), time, has_target)
        inputs = replace(inputs, is_open=self.conditioning.is_open)
        difference, *logits = sample(model, inputs, noise, self.anchor, progress=self.progress)
        for step in self.steps.output:
            difference = step(difference, spec)
        contacts = (1 + np.tanh(logits[0] / 2)) / 2 if logits else None
        return Sampled(space.leave(add_difference(fill.joints, *fill.gains(), difference)), contacts)

    def _through_waypoints(self, guide: Floats) -> Floats:
        """The model follows a guide until just before a place that is given for the root, and would then jump to it."""
        anchor, is_placed = self.conditioning.spec.anchor, self.known[:, 0, 0]
        if not (is_placed & ~self.known[:, 0, 1]).any():
            return np.broadcast_to(guide, self.joints.shape)
        frames = anchor + np.flatnonzero(is_placed[anchor:])
        shares = np.array([np.interp(np.arange(len(is_placed)), frames, row) for row in np.eye(len(frames))]).T
        misses = (self.joints[:, frames, 0] - guide[:, frames, 0]) * GROUND * ~self.known[frames, 0, 1:2]
        return guide + (shares @ misses)[:, :, None]

    def _optional_inputs(self, fill: Fill, space: RootSpace) -> dict[str, Floats]:
        directions = self.conditioning.directions
        given, goals = {} if directions.memory is None else {"memory": directions.memory}, directions.goals[self.frames]
        if (cue := directions.cue_after(self.anchor)) and cue.vector is not None:
            given["text"] = cue.vector[None]
        if self.own_guide or self.conditioning.trust.any():
            guide, trust = self.own_guide or self.guide()
            local = space.enter(self._through_waypoints(guide))
            given |= optional.guide_features(fill, local, np.atleast_3d(trust))
        goals[: fill.spec.past] = goals[self.frames.argmax() + 1 :] = 0
        if goals.any():
            facing, gaze = (goals[:, column] @ space.headings for column in (0, 1))
            given["goals"] = optional.goal_features(facing, gaze)
        return optional.with_zeros(given, fill.spec)


def _fanned(noise: Noise, share: float) -> tuple[Floats, Noise]:
    """Each variant's direction, and its noise. Variants beyond the fan have no direction, and all of their noise."""
    (directions,), numbers = fan.directions(noise.shared(), 1), np.array(noise.numbers)
    sizes = np.minimum(noise.sizes, 1) * (numbers <= fan.COUNT)
    return directions[(numbers - 1) % fan.COUNT] * sizes[:, None], replace(
        noise, sizes=noise.sizes - (1 - share) * sizes
    )
