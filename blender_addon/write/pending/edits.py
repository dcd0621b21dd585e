"""Notice what the animator changes in the action that plays the variants, so that it is never lost."""

import json
import zlib

import numpy as np
from bpy.types import FCurve, Object

from followthrough.core import Floats

from ...data import compat
from ...data.curves import ALIGNED, BEZIER, FREE, checksum, column
from . import placing
from .storage import Pending

_MOST_KNOWN = 10_000
_KNOWN: dict[tuple[str, int, int], int] = {}
"""Fingerprints, by the curve's path and `checksum`. Most curves are copied unchanged from press to press."""


def label(curve: FCurve) -> str:
    return f"{curve.data_path}[{curve.array_index}]"


def mark(rig: Object, pending: Pending, edited: set[str]) -> None:
    """Remember the curves as they are. The `edited` ones stay marked."""
    rig.followthrough.fingerprints = json.dumps(_fingerprints(rig, pending) | dict.fromkeys(edited))


def edited_curves(rig: Object, pending: Pending) -> set[str]:
    """The labels of curves that were changed, added or removed."""
    written, now = json.loads(rig.followthrough.fingerprints), _fingerprints(rig, pending)
    return {name for name in written | now if written.get(name, -1) != now.get(name, -1)}


def fingerprint(curve: FCurve) -> int:
    """It changes with the keys, but not with their selection."""
    key = (curve.data_path, *checksum(curve))
    if key not in _KNOWN:
        if len(_KNOWN) >= _MOST_KNOWN:
            _KNOWN.clear()
        _KNOWN[key] = _fingerprint(curve, column(curve, "co"))
    return _KNOWN[key]


def _fingerprint(curve: FCurve, points: Floats, new: Floats | None = None) -> int:
    """It leaves out the values of the `new` keys, which differ between variants, and automatic handles."""
    interpolations = column(curve, "interpolation")
    if new is not None:
        points[new, 1] = 0
        interpolations[new] *= interpolations[new] != BEZIER  # A break is CONSTANT, which is 0.
    parts = [points, interpolations]
    if new is not None or (interpolations == BEZIER).any():
        for side in ("handle_left", "handle_right"):
            kinds = column(curve, f"{side}_type")
            placed = (kinds == FREE) | (kinds == ALIGNED)
            # Blender nudges the last digits of aligned handles whenever it updates a curve.
            parts.append(kinds)
            if placed.any():
                parts.append(np.rint(column(curve, side)[placed] * [100, 5000]).astype(int))
    return zlib.crc32(b"".join([part.tobytes() for part in parts]))


def _fingerprints(rig: Object, pending: Pending) -> dict[str, int | None]:
    preview, layer = rig.followthrough.preview, pending.layer
    slot = next(iter(compat.slots_in(preview)), "") if layer.is_above or not layer.slot else layer.slot
    curves = {(curve.data_path, curve.array_index): curve for curve in compat.curves_in(preview, slot)}
    if pending.version == 1:
        names = ("co", "handle_left", "handle_right", "interpolation")
        return {
            label(curve): zlib.crc32(b"".join(column(curve, n).tobytes() for n in names)) for curve in curves.values()
        }
    found = placing.located(curves, pending, rig.followthrough.shown)
    new: dict[tuple, int] = {pending.channels.names[row]: _fingerprint(*where) for row, where in found.items()}
    return {
        f"{path}[{axis}]": new[path, axis] if (path, axis) in new else fingerprint(curve)
        for (path, axis), curve in curves.items()
    }
