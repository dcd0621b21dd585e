"""A stretch of a curve's keys as an array, with all their settings. The cost goes by the stretch, not by the curve.

Nothing here lets Blender recalculate handles, so keys that are read and written back are the same to the last bit.
"""

import zlib
from bisect import bisect_left, bisect_right
from functools import partial
from typing import Any

import bpy
import numpy as np
from bpy.types import FCurve, Keyframe

from followthrough.core import Floats

from .curves import BEZIER, COLUMNS, LINEAR, SAME_FRAME, column

Keys = Any
"""`[key]` with the fields of `COLUMNS`, in the order of time."""
_FIELDS: tuple[str, ...] = COLUMNS.names or ()
_BULK = 40  # So many keys of a column are handed over in the time that one is by itself.
_LONG = 2000  # Keys.
_LINEAR = np.int32(LINEAR).tobytes()
_LINE, _CURVE = ("co",), ("co", "handle_left", "handle_right")
_EASED = (*_CURVE, "easing", "back", "amplitude", "period")
_CHOICES = {
    name: {item.identifier: item.value for item in own.enum_items}
    for name in _FIELDS
    if (own := bpy.types.Keyframe.bl_rna.properties[name]).type == "ENUM"
}
_WORDS = {name: {code: word for word, code in choices.items()} for name, choices in _CHOICES.items()}


def between(curve: FCurve, first: float, last: float) -> slice:
    """The indices of the keys from one time to another."""
    points = curve.keyframe_points
    if len(points) < 4 * _BULK:
        times = column(curve, "co")[:, 0].tolist()
        return slice(bisect_left(times, first - SAME_FRAME), bisect_right(times, last + SAME_FRAME))
    return slice(bisect_left(points, first - SAME_FRAME, key=_time), bisect_right(points, last + SAME_FRAME, key=_time))


def whole(curve: FCurve) -> slice:
    return slice(0, len(curve.keyframe_points))


def read(curve: FCurve, part: slice, fields: tuple[str, ...] = _FIELDS) -> Keys:
    """Other fields are zero."""
    points, keys = curve.keyframe_points, np.zeros(part.stop - part.start, COLUMNS)
    if len(keys) * _BULK > len(points):
        for name in fields:
            keys[name] = column(curve, name)[part]
    elif own := [points[at] for at in range(part.start, part.stop)]:
        for name in fields:
            values = [getattr(key, name) for key in own]
            if name in _CHOICES:
                values = [_CHOICES[name][word] for word in values]
            keys[name] = [point[:] for point in values] if COLUMNS[name].shape else values
    return keys


def points_near(curve: FCurve, first: float, last: float, more: int) -> Floats:
    """`[key, 2]`: at least those between two times, and so many `more` on each side."""
    if (size := len(curve.keyframe_points)) < _LONG:
        return column(curve, "co")
    inner = between(curve, first, last)
    return read(curve, slice(max(inner.start - more, 0), min(inner.stop + more + 1, size)), ("co",))["co"].copy()


def checksum(curve: FCurve, first: float = -np.inf, last: float = np.inf) -> tuple[int, int]:
    """The number of keys, and a checksum of all that shapes the curve, at least between these times."""
    if not (size := len(curve.keyframe_points)):
        return 0, 0
    if size < _LONG:
        own = partial(column, curve)
    else:
        inner = between(curve, first, last)
        own = partial(_field, curve, slice(max(inner.start - 2, 0), min(inner.stop + 2, size)))
    kinds = own("interpolation").tobytes()
    is_straight = kinds == _LINEAR * (len(kinds) // 4)
    names = _LINE if is_straight else _CURVE if max(kinds) <= BEZIER else _EASED
    return size, zlib.crc32(b"".join([kinds, *(own(name).tobytes() for name in names)]))


def _field(curve: FCurve, part: slice, name: str) -> Floats:
    return read(curve, part, (name,))[name]


def read_around(curve: FCurve, part: slice) -> tuple[int, Keys]:
    """The first index and the keys of a stretch that holds `part`. A short curve is quickest to handle whole."""
    if (part.stop - part.start) * _BULK > len(curve.keyframe_points):
        part = whole(curve)
    return part.start, read(curve, part)


def splice(curve: FCurve, start: int, old: Keys, new: Keys) -> None:
    """Put `new` in place of `old`, which was read from the index `start` on.

    With as many keys as before they stay where they are in memory, and only the fields that differ are written.
    """
    points, growth = curve.keyframe_points, len(new) - len(old)
    if not growth:
        write(curve, start, new, old)
        return
    if start + len(old) < len(points):
        new = joined(new, read(curve, slice(start + len(old), len(points))))
    if -growth * _BULK > 4 * len(points):  # Blender removes keys only singly, or all.
        start, new = 0, joined(read(curve, slice(0, start)), new)
        points.clear()
    for _ in range(len(points) - start - len(new)):
        points.remove(points[-1], fast=True)
    points.add(start + len(new) - len(points))
    write(curve, start, new)


def joined(*parts: Keys) -> Keys:
    """As plain bytes, NumPy copies records ten times as fast."""
    if len(parts) == 1:
        return parts[0]
    return np.frombuffer(bytearray().join([part.tobytes() for part in parts]), parts[0].dtype)


def merged(*parts: Keys) -> Keys:
    keys = joined(*parts)
    return keys.take(np.argsort(keys["co"][:, 0], kind="stable"))


def moved(keys: Keys, by: float) -> Keys:
    """In time."""
    keys = keys.copy()
    for name in {"co", "handle_left", "handle_right"} & set(keys.dtype.names):
        keys[name][:, 0] += by
    return keys


def write(curve: FCurve, start: int, new: Keys, old: Keys | None = None, fields: tuple[str, ...] = _FIELDS) -> None:
    """Over as many keys. A field that is as in `old` is left alone."""
    points = curve.keyframe_points
    if old is None and len(new) == len(points):
        for name in fields:
            points.foreach_set(name, new[name].ravel())
        return
    for name in fields if len(new) else ():
        if old is not None and new[name].tobytes() == old[name].tobytes():
            continue
        if len(new) == len(points):
            points.foreach_set(name, new[name].ravel())
        elif len(new) * _BULK > len(points):
            values = column(curve, name)
            values[start : start + len(new)] = new[name]
            points.foreach_set(name, values.ravel())
        else:
            for at, value in enumerate(new[name].tolist(), start):
                setattr(points[at], name, _WORDS[name][value] if name in _WORDS else value)


def _time(key: Keyframe) -> float:
    return key.co[0]
