"""What was written into an action, stored on that action.

Undo keeps or restores an action apart from its rig. So only its own record can tell the animator's edits from ours.
"""

import json
from copy import copy
from dataclasses import dataclass, field
from typing import Any

from bpy.types import Action

from ...data import compat
from ...data.packing import Latest, decode, encode, packed, unpacked
from ..action.replacing import Replacement


@dataclass
class Record:
    """Curves go by their rows in the pending variants."""

    done: dict[int, Replacement] = field(default_factory=dict)
    resting: dict[int, float] = field(default_factory=dict)
    """The value of each channel whose curve was empty or missing."""
    created: list[int] = field(default_factory=list)
    frame_range: list[float] = field(default_factory=list)
    """A manual range's ends as they were, and as they became."""
    moved: float = 0
    """How far the animator has moved the keys in time since the press."""
    variant: int | None = None
    """The checksum of the variant, if all of it is written."""


def load(action: Action | None, slot: int) -> Record:
    if not (stored := action and action.followthrough_variants.get(str(slot))):
        return Record()
    return Record(**{name: copy(value) for name, value in _decoded(stored.text).items()})


@Latest
def _decoded(text: str) -> dict[str, Any]:
    arrays = decode(text)
    header, keys = json.loads(arrays["header"].item()), unpacked(arrays, "keys")
    done = {row: Replacement(*plain, *own) for (row, *plain), own in zip(header["done"], keys, strict=True)}
    return header | {"done": done, "resting": dict(header["resting"])}


def store(action: Action, slot: int, record: Record) -> None:
    done = [(row, *list(vars(one).values())[:-3]) for row, one in record.done.items()]  # The last three are arrays.
    header = vars(record) | {"done": done, "resting": list(record.resting.items())}
    keys = packed([(one.written, one.added, one.freed) for one in record.done.values()], "keys")
    stored = action.followthrough_variants.get(str(slot)) or action.followthrough_variants.add()
    stored.name, stored.text = str(slot), (text := encode({"header": json.dumps(header), **keys}))
    _decoded.keep(text, {name: copy(value) for name, value in vars(record).items()})


def remove(action: Action | None, slot: int) -> None:
    if action and not action.library and (at := action.followthrough_variants.find(str(slot))) >= 0:
        action.followthrough_variants.remove(at)
        compat.drop_stale_copy(action, "followthrough_variants")
        if not len(action.followthrough_variants):
            action.property_unset("followthrough_variants")
