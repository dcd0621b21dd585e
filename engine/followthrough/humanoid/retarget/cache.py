"""Keep what was derived from a clip. While an animator drags a target, each request has the same clip as the last."""

from collections.abc import Callable
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

import numpy as np

_Value = TypeVar("_Value")


class Cache:
    """Holds the latest result of each function, so it cannot grow. Arguments are compared by value.

    A function must depend on nothing but its arguments, and nobody may change those or its result afterwards.
    """

    def __init__(self) -> None:
        self._latest: dict[str, tuple[tuple[Any, ...], Any]] = {}

    def call(self, function: Callable[..., _Value], *arguments: Any, slot: str = "") -> _Value:
        """A `slot` keeps the result under another name than the function's."""
        key, call = slot or function.__qualname__, (function, *arguments)
        if key not in self._latest or not _same(self._latest[key][0], call):
            self._latest.pop(key, None)  # So that two results never take memory at once.
            self._latest[key] = call, function(*arguments)
        return self._latest[key][1]


def _same(one: Any, other: Any) -> bool:
    if one is other:
        return True
    if type(one) is not type(other):
        return False
    if isinstance(one, np.ndarray):
        return one.dtype == other.dtype and np.array_equal(one, other)
    if isinstance(one, tuple | list):
        return len(one) == len(other) and all(map(_same, one, other))
    if isinstance(one, dict):
        return _same(list(one.items()), list(other.items()))
    if is_dataclass(one):
        return all(
            _same(getattr(one, field.name), getattr(other, field.name)) for field in fields(one) if field.compare
        )
    return bool(one == other)
