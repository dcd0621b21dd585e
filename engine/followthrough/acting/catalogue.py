"""What a model can be asked for: actions and manners, with their words and their part of the generator."""

import io
import json
from collections.abc import Iterable
from dataclasses import dataclass, fields
from enum import StrEnum
from functools import cache, lru_cache
from typing import Any
from zipfile import BadZipFile

import numpy as np

from ..analysis.posture import Posture
from ..core.errors import FollowthroughError
from ..core.files import read_bytes, weights_folder
from .generator import Primitive

FILE = weights_folder() / "acting" / "generator.npz"
DAMAGED = "The files for prompts are damaged. Install Followthrough again."
VERSION = 1
_STEP = 1 / 1024  # Of a stored weight.


class Kind(StrEnum):
    ONCE = "once"
    LOOP = "loop"
    MANNER = "manner"


class Parts(StrEnum):
    """What an action moves. All but `BODY` also move the head, and go with any legs."""

    BODY = "body"
    UPPER = "upper"
    ARMS = "arms"
    ARM = "arm"
    HEAD = "head"


@dataclass(frozen=True, eq=False)
class Entry:
    name: str
    group: str
    kind: Kind
    parts: Parts
    has_side: bool
    phrasings: tuple[str, ...]
    primitives: tuple[Primitive, ...]
    """The first is the likeliest. A manner has walks, and may have ways to stand."""

    @property
    def is_gesture(self) -> bool:
        return self.parts != Parts.BODY

    @property
    def is_strike(self) -> bool:
        """A gesture in which the legs join if they are free, as in a punch."""
        return self.parts == Parts.UPPER and self.kind == Kind.ONCE and self.group in ("Fights", "Sport")

    @property
    def is_gait(self) -> bool:
        return self.kind != Kind.ONCE and not self.is_gesture and self.primitives[0].mean.pace > 0.05


@dataclass(frozen=True, eq=False)
class Catalogue:
    entries: dict[str, Entry]

    @classmethod
    def of(cls, entries: Iterable[Entry]) -> "Catalogue":
        """A later entry replaces an earlier one of its name."""
        return cls({entry.name: entry for entry in entries})

    @classmethod
    def from_bytes(cls, data: bytes, damaged: str = DAMAGED) -> "Catalogue":
        try:
            arrays = np.load(io.BytesIO(data), allow_pickle=False)
            index, weights = json.loads(arrays["index"].tobytes()), arrays["weights"].T * np.float32(_STEP)
            if index["version"] > VERSION:
                raise FollowthroughError("These actions are from a newer Followthrough. Upgrade it.")
            return cls.of(_entry(row, weights) for row in index["entries"])
        except (ValueError, TypeError, KeyError, EOFError, BadZipFile):
            raise FollowthroughError(damaged) from None

    def to_bytes(self) -> bytes:
        arrays: list[np.ndarray] = []

        def described(one: Entry | Primitive | np.ndarray) -> Any:
            if isinstance(one, np.ndarray):
                arrays.append(one.reshape(-1, one.shape[2]))
                return [sum(map(len, arrays[:-1])), *one.shape[:2]]
            return {field.name: getattr(one, field.name) for field in fields(one)}

        index = json.dumps({"version": VERSION, "entries": list(self.entries.values())}, default=described).encode()
        weights = (np.concatenate(arrays) / _STEP).round().astype(np.int16).T.copy()  # So they compress to a third.
        np.savez_compressed(file := io.BytesIO(), index=np.frombuffer(index, np.uint8), weights=weights)
        return file.getvalue()

    def __getitem__(self, name: str) -> Entry:
        return self.entries[name]


@cache
def shipped() -> Catalogue:
    return Catalogue.from_bytes(read_bytes(FILE))


@lru_cache(2)
def catalogue_with(own: bytes) -> Catalogue:
    """The shipped one, and the actions that a model file adds to it."""
    if not own:
        return shipped()
    added = Catalogue.from_bytes(own, "The model's own actions are damaged. Train it again.")
    return Catalogue.of([*shipped().entries.values(), *added.entries.values()])


def _entry(row: dict[str, Any], weights: np.ndarray) -> Entry:
    def primitive(own: dict[str, Any]) -> Primitive:
        first, count, rows = own["weights"]
        part = weights[first : first + count * rows].reshape(count, rows, -1)
        return Primitive(part, own["seconds"], own["is_loop"], own["beats"], Posture(own["start"]), Posture(own["end"]))

    kinds = Kind(row["kind"]), Parts(row["parts"])
    primitives = tuple(map(primitive, row["primitives"]))
    return Entry(row["name"], row["group"], *kinds, row["has_side"], tuple(row["phrasings"]), primitives)
