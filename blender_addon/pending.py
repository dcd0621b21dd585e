"""Variants that wait for Accept or Discard, as they are stored on the rig and so in the .blend."""

import base64
import io
import json
from dataclasses import dataclass
from typing import Any

import numpy as np
from bpy.types import Object

from followthrough.errors import FollowthroughError

from . import compat
from .channels import Channel, Channels

FORMAT_VERSION = 1
_ARRAYS = ("keyed", "values", "breaks")


@dataclass(frozen=True)
class Pending:
    ask: dict[str, Any]
    """The fields of the `Ask` that made them."""
    channels: Channels
    resting: list[float]
    """Each channel's value before the variants showed; it has no other record if it had no curve."""
    slot: str
    extrapolation: str


def store(rig: Object, pending: Pending) -> None:
    channels = pending.channels
    header = {
        "version": FORMAT_VERSION,
        "ask": pending.ask,
        "names": channels.names,
        "first_frame": channels.first_frame,
        "resting": pending.resting,
        "slot": pending.slot,
        "extrapolation": pending.extrapolation,
    }
    buffer = io.BytesIO()
    np.savez(buffer, header=np.array(json.dumps(header)), **{name: getattr(channels, name) for name in _ARRAYS})
    rig.followthrough.stored = base64.b64encode(buffer.getvalue()).decode()
    rig.followthrough.count = len(channels.values)
    first, last = np.flatnonzero(channels.keyed.any(0))[[0, -1]] + channels.first_frame
    rig.followthrough.summary = f"New motion: frames {first} to {last}"


def load(rig: Object) -> Pending:
    if not rig.followthrough.count:
        raise FollowthroughError(f"'{rig.name}' has no variants. Press Predict first.")
    arrays = np.load(io.BytesIO(base64.b64decode(rig.followthrough.stored)), allow_pickle=False)
    header = json.loads(arrays["header"].item())
    if header["version"] > FORMAT_VERSION:
        raise FollowthroughError(f"The variants of '{rig.name}' come from a newer Followthrough. Update it.")
    names = tuple(Channel(*name) for name in header["names"])
    channels = Channels(names, header["first_frame"], *(arrays[name] for name in _ARRAYS))
    return Pending(header["ask"], channels, header["resting"], header["slot"], header["extrapolation"])


def clear(rig: Object) -> None:
    state = rig.followthrough
    state.original = state.preview = None
    compat.drop_stale_copy(rig, "followthrough")
    for name in ("stored", "fingerprints", "summary", "count", "shown"):
        state.property_unset(name)
