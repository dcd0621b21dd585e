"""A file's frames in pieces, so that the variants of a long file share the frames that they leave alone."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..core import Floats, Ints


@dataclass(frozen=True)
class Rows:
    pieces: tuple[Floats, ...]
    """Each is `[frame, channel]`."""

    def __len__(self) -> int:
        return sum(map(len, self.pieces))

    def __add__(self, other: "Rows") -> "Rows":
        return Rows(self.pieces + other.pieces)

    def between(self, start: int, stop: int) -> "Rows":
        """As a slice does, without a copy."""
        return Rows(tuple(piece[max(start - at, 0) : max(stop - at, 0)] for at, piece in self._placed()))

    def take(self, frames: Ints, columns: Ints) -> Floats:
        values = np.empty((len(frames), len(columns)))
        for at, piece in self._placed():
            inside = (frames >= at) & (frames < at + len(piece))
            values[inside] = piece[np.ix_(frames[inside] - at, columns)]
        return values

    def chunks(self, size: int) -> Iterator[Floats]:
        return (piece[at : at + size] for piece in self.pieces for at in range(0, len(piece), size))

    def _placed(self) -> Iterator[tuple[int, Floats]]:
        return zip(np.cumsum([0, *map(len, self.pieces)]).tolist(), self.pieces, strict=False)
