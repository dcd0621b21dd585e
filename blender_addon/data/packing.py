"""Arrays and plain values as text, which a string property can store in a .blend."""

import base64
import io
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np

T = TypeVar("T")


def encode(arrays: dict[str, Any], compressed: bool = False) -> str:
    buffer = io.BytesIO()
    (np.savez_compressed if compressed else np.savez)(buffer, **arrays)
    return base64.b64encode(buffer.getvalue()).decode()


def decode(text: str) -> Any:
    return np.load(io.BytesIO(base64.b64decode(text)), allow_pickle=False)


def packed(rows: Sequence[Sequence[Any]], name: str) -> dict[str, Any]:
    """A table of arrays as few arrays: each column's lie end to end. That is far quicker to encode."""
    arrays = {f"{name} shapes": np.array([[(*one.shape, -1)[:2] for one in row] for row in rows], int)}
    for at, column in enumerate(zip(*rows, strict=True)):
        arrays[f"{name} {at}"] = np.frombuffer(b"".join(one.tobytes() for one in column), column[0].dtype)
    return arrays


def unpacked(arrays: Any, name: str) -> list[tuple[Any, ...]]:
    columns = []
    for at, shapes in enumerate(zip(*arrays[f"{name} shapes"].tolist(), strict=True)):
        flat, ends = arrays[f"{name} {at}"], np.cumsum([abs(rows * width) for rows, width in shapes]).tolist()
        pieces = zip([0, *ends], ends, shapes, strict=False)
        columns.append(
            [flat[start:end] if shape[1] < 0 else flat[start:end].reshape(shape) for start, end, shape in pieces]
        )
    return list(zip(*columns, strict=True))


class Latest(Generic[T]):
    """The values of the last few texts. What was just stored is read back at once, and need not be decoded."""

    def __init__(self, decoded: Callable[[str], T]) -> None:
        self._decoded = decoded
        self._known: dict[str, T] = {}

    def __call__(self, text: str) -> T:
        return self._known[text] if text in self._known else self.keep(text, self._decoded(text))

    def keep(self, text: str, value: T) -> T:
        self._known = dict(list(self._known.items())[-2:]) | {text: value}
        return value
