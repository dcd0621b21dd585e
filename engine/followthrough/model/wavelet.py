"""MotionWavelet's manifold (equation 4, definition 1): one level of a 2-D transform, zero padded.

It is kept as four small matrices, so the same lines run on NumPy arrays and on PyTorch tensors.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pywt

from ..arrays import Floats


@dataclass(frozen=True)
class Transform:
    """Between motion `[batch, frame, channel]` and coefficients `[batch, row, 4 * column]`.

    A row holds the four subbands side by side: LL, LH, HL, HH, where the first letter is time's.
    """

    time: Any
    time_inverse: Any
    space: Any
    space_inverse: Any

    @classmethod
    def wavelet(cls, name: str, frames: int, channels: int) -> "Transform":
        time, time_inverse = _matrices(name, frames)
        # Interleaving the low and high rows lets a reshape put the subbands side by side.
        order = np.arange(len(time)).reshape(2, -1).T.ravel()
        space, space_inverse = _matrices(name, channels)
        matrices = time[order], time_inverse[:, order], space.T, space_inverse.T
        return cls(*(np.ascontiguousarray(matrix, np.float32) for matrix in matrices))

    @property
    def shape(self) -> tuple[int, int]:
        return self.time.shape[0] // 2, self.space.shape[1] * 2

    def encode(self, motion: Any) -> Any:
        return ((self.time @ motion) @ self.space).reshape(-1, *self.shape)

    def decode(self, coefficients: Any) -> Any:
        return self.time_inverse @ (
            coefficients.reshape(-1, self.time.shape[0], self.space.shape[1]) @ self.space_inverse
        )


def _matrices(name: str, size: int) -> tuple[Floats, Floats]:
    analysis = np.concatenate(pywt.dwt(np.eye(size), name, mode="zero", axis=0))
    low, high = np.split(np.eye(len(analysis)), 2)
    return analysis, pywt.idwt(low, high, name, mode="zero", axis=0)[:size]
