"""Ask the model for variants by their numbers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...core import Floats
from ...core.errors import BackendError
from ..noise import Noise
from .conditioning import Conditioning
from .window import Sampled

_MOST_NOISE = 2.0  # More contorts the body.


@dataclass(frozen=True)
class Answer:
    """One variant, `[model frame, joint, 3]`, in the terms of the conditioning that it answers."""

    conditioning: Conditioning
    joints: Floats
    contacts: Floats | None = None
    replaced_by: str = ""
    number: int = 0
    floor: float | None = None
    """In metres in the excerpt, if a step knows it better than the lowest points of the known frames show it."""

    def on_clip_frames(self) -> Floats:
        return self.conditioning.restore(self.joints)


@dataclass(frozen=True)
class VariantSampler:
    complete: Callable[[Conditioning, Noise], Sampled]
    seed: int
    variety: float
    numbers: range

    def noise(self, numbers: Sequence[int] | None = None, scale: float = 1.0) -> Noise:
        """Variant 0 gets none, so it is the model's likeliest motion."""
        numbers = self.numbers if numbers is None else numbers
        size = min(float(np.interp(self.variety, (0, 0.5, 1), (0, 1, 1.6))) * scale, _MOST_NOISE)
        return Noise(self.seed, numbers, size * (np.array(numbers) > 0))

    def sample(self, conditioning: Conditioning, numbers: Sequence[int] | None = None) -> list[Answer]:
        return self.sample_with(conditioning, self.noise(numbers))

    def sample_with(self, conditioning: Conditioning, noise: Noise) -> list[Answer]:
        bodies, contacts = self.complete(conditioning, noise)
        if not np.isfinite(bodies).all():
            raise BackendError("The model gave values that are not numbers. Choose another, or train it again.")
        bodies = conditioning.joints + conditioning.change_kept * (bodies - conditioning.joints)
        return [
            Answer(conditioning, body, None if contacts is None else contacts[at], number=noise.numbers[at])
            for at, body in enumerate(bodies)
        ]

    def likeliest(self, answers: list[Answer]) -> Answer:
        """Variant 0, which is sampled now if it is not among the answers."""
        return self.sample(answers[0].conditioning, [0])[0] if self.numbers[0] else answers[0]
