"""The one source of the random numbers in a request. A variant's numbers never depend on the other variants."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core import Floats


@dataclass(frozen=True)
class Noise:
    """Which variants to make, and the size of each one's noise."""

    seed: int
    numbers: Sequence[int]
    sizes: Floats

    def shared(self, *key: int) -> np.random.Generator:
        """Random numbers that depend only on the seed and the key."""
        return np.random.default_rng((self.seed, *key))

    def normal(self, shape: tuple[int, ...], *key: int, dtype: type = np.float32) -> Floats:
        """`[variant, *shape]`: each variant's own numbers for this key, scaled by its size."""
        pairs = zip(self.numbers, self.sizes.astype(dtype), strict=True)
        return np.stack([size * self.shared(number, *key).standard_normal(shape, dtype) for number, size in pairs])
