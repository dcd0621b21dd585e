"""The generator: for each action, a mixture of Gaussians over whole motions, as in morphable motion primitives.

A motion is its two end poses and the weights of sines between them, so it can be played at any phase.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..analysis.posture import Posture
from ..core import Floats, geometry
from ..core.geometry import GROUND, length
from ..humanoid.standard import PELVIS, SEGMENTS
from .poses import LEGS, Poses

CHANNELS = 6 * SEGMENTS + 3
"""The X and Y axes of each segment, then the place of the hips."""
_IS_LEG = np.append(np.isin(np.arange(SEGMENTS), LEGS).repeat(6), [False] * 3)
_IS_UPPER = np.append(~np.isin(np.arange(SEGMENTS), [PELVIS, *LEGS]).repeat(6), [False] * 3)
_SIZE, _TEMPO = 0.1, 0.07  # Their spreads.


def channels_of(poses: Poses) -> Floats:
    """`[frame, channel]`."""
    return np.hstack([geometry.inverse(poses.turns)[:, :, :2].reshape(len(poses), -1), poses.hips])


def basis(phases: Floats, rows: int) -> Floats:
    """`[phase, row]`, for phases from 0 to 1."""
    return np.column_stack([1 - phases, phases, np.sin(np.pi * np.outer(phases, np.arange(1, rows - 1)))])


@dataclass(frozen=True)
class Primitive:
    """One way to do an action, on the right side. It starts over the origin, and faces +Z."""

    weights: Floats
    """`[1 + direction, row, channel]`: the mean, and the directions in which performances differ from it."""
    seconds: float
    is_loop: bool
    beats: int
    """How many steps or repeats it holds."""
    start: Posture
    end: Posture

    @cached_property
    def mean(self) -> "Performance":
        return Performance(self, self.weights[0].astype(float), self.seconds, False)

    def sample(self, random: np.random.Generator, spread: float, is_mirrored: bool) -> "Performance":
        """With a `spread` of 0 it is the mean."""
        amounts = spread * random.standard_normal(len(self.weights) + 1).clip(-1.5, 1.5)
        weights = np.tensordot(np.append(1, amounts[2:]), self.weights.astype(float), 1)
        weights[2:, _IS_UPPER] *= 1 + _SIZE * amounts[0]
        return Performance(self, weights, self.seconds * np.exp(_TEMPO * amounts[1]), is_mirrored)


@dataclass(frozen=True)
class Performance:
    primitive: Primitive
    weights: Floats
    seconds: float
    is_mirrored: bool

    @property
    def travel(self) -> Floats:
        return (self.weights[1, -3:] - self.weights[0, -3:]) * GROUND * (-1 if self.is_mirrored else 1, 1, 1)

    @property
    def pace(self) -> float:
        return float(length(self.travel)) / self.seconds

    def at(self, phases: Floats, strides: Floats | None = None) -> Poses:
        """A loop goes on past a phase of 1, and stays in place. `strides[phase]` scale the swing of the legs."""
        is_loop = self.primitive.is_loop
        phases = phases % 1 if is_loop else phases.clip(0, 1)
        channels: Floats = basis(phases, len(self.weights)) @ self.weights
        if is_loop:
            channels[:, -3:] -= np.outer(phases, self.weights[1, -3:] - self.weights[0, -3:])
        if strides is not None:
            middle = basis(np.linspace(0, 1, 32, endpoint=False), len(self.weights)).mean(0) @ self.weights
            channels += np.outer(strides - 1, _IS_LEG) * (channels - middle)
        axes = channels[:, :-3].reshape(len(phases), SEGMENTS, 2, 3)
        poses = Poses(geometry.frame(axes[:, :, 1], axes[:, :, 0]), channels[:, -3:])
        return poses.mirrored() if self.is_mirrored else poses
