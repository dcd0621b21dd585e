"""The spaces in which motion is diffused: MotionWavelet's wavelet manifold and HumanMAC's DCT.

Each is kept as four small matrices, so the same lines run on NumPy arrays and on PyTorch tensors.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..core import Floats
from ..core.errors import FollowthroughError


@dataclass(frozen=True)
class Transform:
    """Between motion `[batch, frame, channel]` and coefficients `[batch, row, column]`."""

    time: Any
    time_inverse: Any
    space: Any
    space_inverse: Any
    bands: int
    """How many bands over time lie side by side in a row."""

    @classmethod
    def wavelet(cls, name: str, frames: int, channels: int) -> "Transform":
        """One level of a 2-D transform, zero padded (MotionWavelet, equation 4 and definition 1).

        A row holds the four subbands: LL, LH, HL, HH, where the first letter is time's.
        """
        time, time_inverse = _wavelet_matrices(name, frames)
        # Interleaving the low and high rows lets a reshape put the subbands side by side.
        order = np.arange(len(time)).reshape(2, -1).T.ravel()
        space, space_inverse = _wavelet_matrices(name, channels)
        return cls(time[order], time_inverse[:, order], space.T, space_inverse.T, 2).map(_single)

    @classmethod
    def dct(cls, rows: int, frames: int, channels: int) -> "Transform":
        """The first rows of the orthonormal DCT-II over time (HumanMAC, equations 1 and 2)."""
        basis = np.sqrt(2 / frames) * np.cos(np.pi * np.outer(np.arange(rows), np.arange(frames) + 0.5) / frames)
        basis[0] /= np.sqrt(2)
        return cls(basis, basis.T, np.eye(channels), np.eye(channels), 1).map(_single)

    @property
    def matrices(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self) if field.name != "bands"}

    @property
    def shape(self) -> tuple[int, int]:
        return self.time.shape[0] // self.bands, self.space.shape[1] * self.bands

    def map(self, convert: Callable[[Any], Any]) -> "Transform":
        return Transform(**{name: convert(matrix) for name, matrix in self.matrices.items()}, bands=self.bands)

    def encode(self, motion: Any) -> Any:
        return ((self.time @ motion) @ self.space).reshape(-1, *self.shape)

    def decode(self, coefficients: Any) -> Any:
        stacked = coefficients.reshape(-1, self.time.shape[0], self.space.shape[1])
        return self.time_inverse @ (stacked @ self.space_inverse)


def _single(matrix: Floats) -> Floats:
    return np.ascontiguousarray(matrix, np.float32)


def _wavelet_matrices(name: str, size: int) -> tuple[Floats, Floats]:
    import pywt  # A model file holds its matrices, so only training needs this.

    if name not in pywt.wavelist(kind="discrete"):
        raise FollowthroughError(f"PyWavelets has no discrete wavelet '{name}'. Use one such as bior2.8, db4 or haar.")
    analysis = np.concatenate(pywt.dwt(np.eye(size), name, mode="zero", axis=0))
    low, high = np.split(np.eye(len(analysis)), 2)
    return analysis, pywt.idwt(low, high, name, mode="zero", axis=0)[:size]
