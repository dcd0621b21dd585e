"""The one source of the random numbers in a request. A variant's numbers never depend on the other variants."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core import Floats, Ints

_ATTEMPT = 1000  # A variant that is sampled again adds this to its number.


@dataclass(frozen=True)
class Noise:
    """Which variants to make, and the size of each one's noise."""

    seed: int
    numbers: Sequence[int]
    sizes: Floats

    @property
    def variants(self) -> list[int]:
        """Each one's own number, also where it is sampled again."""
        return [number % _ATTEMPT for number in self.numbers]

    def shared(self, *key: int) -> np.random.Generator:
        """Random numbers that depend only on the seed and the key."""
        return np.random.default_rng((self.seed, *key))

    def normal(self, shape: tuple[int, ...], *key: int, dtype: type = np.float32) -> Floats:
        """`[variant, *shape]`: each variant's own numbers for this key, scaled by its size."""
        pairs = zip(self.numbers, self.sizes.astype(dtype), strict=True)
        return np.stack([size * self._own(number, key).standard_normal(shape, dtype) for number, size in pairs])

    def again(self, rows: Ints, attempts: Ints, size: float) -> "Noise":
        """Other noise for these variants. One that had none gets variant 0's, which does not depend on the seed."""
        numbers = np.array(self.numbers)[rows] * (self.sizes[rows] > 0) + _ATTEMPT * attempts
        return Noise(self.seed, numbers.tolist(), np.full(len(rows), size))

    def _own(self, number: int, key: tuple[int, ...]) -> np.random.Generator:
        return np.random.default_rng((self.seed if number % _ATTEMPT else 0, number, *key))
