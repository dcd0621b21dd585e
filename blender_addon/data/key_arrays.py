"""A stretch of a curve's keys as an array, with all their settings. The cost goes by the stretch, not by the curve.

Nothing here lets Blender recalculate handles, so keys that are read and written back are the same to the last bit.
"""

import zlib
from array import array
from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import bpy
import numpy as np
from bpy.types import FCurve, Keyframe

from followthrough.core import Floats

from .curves import BEZIER, COLUMNS, CONSTANT, LINEAR, SAME_FRAME, column

Keys = Any
"""`[key]` with the fields of `COLUMNS`, in the order of time, or `[curve, key]` for curves that are keyed alike."""
_FIELDS: tuple[str, ...] = COLUMNS.names or ()
_BULK = 40  # So many keys of a column are handed over in the time that one is by itself.
_STRUCTURE = ("interpolation", "handle_left_type", "handle_right_type")
_LONG = 2000  # Keys.
_LINEAR, _PLAIN = np.int32(LINEAR).tobytes(), bytes([CONSTANT, LINEAR, BEZIER])
_LINE, _CURVE = ("co",), ("co", "handle_left", "handle_right")
_EASED = (*_CURVE, "easing", "back", "amplitude", "period")
_EMPTY = {name: array(COLUMNS[name].base.char, bytes(COLUMNS[name].itemsize)) for name in (*_EASED, "interpolation")}
"""One key's worth. Python's own arrays are quicker to make than NumPy's."""
_CHOICES = {
    name: {item.identifier: item.value for item in own.enum_items}
    for name in _FIELDS
    if (own := bpy.types.Keyframe.bl_rna.properties[name]).type == "ENUM"
}
_WORDS = {name: {code: word for word, code in choices.items()} for name, choices in _CHOICES.items()}


class Stretch(NamedTuple):
    """`keys[curve, key]` from the index `start` on. Short curves are quickest to handle whole."""

    start: int
    keys: Keys

    def part(self, part: slice) -> Keys:
        return taken(self.keys, slice(part.start - self.start, part.stop - self.start))

    def with_part(self, part: slice, new: Keys) -> Keys:
        return joined(self.keys[:, : part.start - self.start], new, self.keys[:, part.stop - self.start :])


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
    points = curve.keyframe_points
    if (size := len(points)) < _LONG:
        own = partial(_bytes, points, size)
    else:
        inner = between(curve, first, last)
        own = partial(_field, curve, slice(max(inner.start - 2, 0), min(inner.stop + 2, size)))
    found = zlib.crc32(kinds := bytes(own("interpolation")))
    for name in _LINE if kinds == _LINEAR * (len(kinds) // 4) else _EASED if kinds.translate(None, _PLAIN) else _CURVE:
        found = zlib.crc32(own(name), found)
    return size, found


def _bytes(points: Any, size: int, name: str) -> Any:
    values = _EMPTY[name] * size
    points.foreach_get(name, values)
    return values


def _field(curve: FCurve, part: slice, name: str) -> Any:
    return read(curve, part, (name,))[name].tobytes()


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


def read_alike(
    own: Sequence[FCurve], first: float, last: float, margin: int, fields: tuple[str, ...] = _FIELDS
) -> Iterator[tuple[list[int], slice, Stretch]]:
    """Sort curves by their keys' times and types, because NumPy handles many curves as fast as one.

    Yields indices into `own`, the keys from one time to another with a `margin`, and a stretch that holds those.
    """
    sizes: dict[int, list[int]] = defaultdict(list)
    for at, curve in enumerate(own):
        sizes[len(curve.keyframe_points)].append(at)
    for size, members in sizes.items():
        parts = {(0, size): members}
        if size >= _LONG:
            parts = defaultdict(list)
            for at in members:
                inner = between(own[at], first, last)
                parts[max(inner.start - margin, 0), min(inner.stop + margin, size)].append(at)
        for (start, stop), some in parts.items():
            if size < _LONG:
                keys = _whole([own[at].keyframe_points for at in some], size, fields)
            else:
                keys = stacked([read(own[at], slice(start, stop), fields) for at in some])
            alike: dict[bytes, list[int]] = defaultdict(list)
            for row, shape in enumerate(np.hstack([keys["co"][..., 0], *(keys[name] for name in _STRUCTURE)])):
                alike[shape.tobytes()].append(row)
            for rows in alike.values():
                times = keys["co"][rows[0], :, 0].tolist()
                low = max(bisect_left(times, first - SAME_FRAME) - margin, 0)
                high = min(bisect_right(times, last + SAME_FRAME) + margin, len(times))
                found = Stretch(start, _plain(keys)[rows].view(COLUMNS))
                yield [some[row] for row in rows], slice(start + low, start + high), found


def _whole(collections: list[Any], size: int, fields: tuple[str, ...]) -> Keys:
    keys = np.zeros((len(collections), size), COLUMNS)
    for name in fields if size else ():
        values = np.empty(keys.shape, COLUMNS[name])
        for points, row in zip(collections, values.reshape(len(keys), -1), strict=True):
            points.foreach_get(name, row)
        keys[name] = values
    return keys


def splice_alike(own: Sequence[FCurve], old: Stretch, new: Keys, fields: tuple[str, ...] = _FIELDS) -> None:
    """As `splice`, for a stretch. With as many keys as before, only these `fields` are written."""
    collections, growth = [curve.keyframe_points for curve in own], new.shape[1] - old.keys.shape[1]
    if old.keys.shape[1] < len(collections[0]) or growth < 0:
        for curve, was, now in zip(own, old.keys, new, strict=True):
            if growth:
                splice(curve, old.start, was, now)
            else:
                write(curve, old.start, now, was, fields)
        return
    for points in collections if growth else ():
        points.add(growth)
    # Keys that are added at the end have some fields right already.
    added = _whole(collections[:1], new.shape[1] * bool(growth), fields)[:, old.keys.shape[1] :]
    was = joined(old.keys, _plain(added).repeat(len(new), 0).view(COLUMNS))
    for name in (name for name in fields if (new[name] != was[name]).any()):
        for points, row in zip(collections, np.ascontiguousarray(new[name]).reshape(len(new), -1), strict=True):
            points.foreach_set(name, row)


def _plain(keys: Keys) -> Any:
    """As plain bytes, NumPy copies records ten times as fast."""
    return keys.view(f"V{keys.itemsize}")


def joined(*parts: Keys) -> Keys:
    return parts[0] if len(parts) == 1 else np.concatenate(list(map(_plain, parts)), -1).view(parts[0].dtype)


def stacked(rows: Sequence[Keys]) -> Keys:
    keys = np.frombuffer(bytearray().join([row.tobytes() for row in rows]), rows[0].dtype)
    return keys.reshape(len(rows), len(rows[0]))


def taken(keys: Keys, which: Any) -> Keys:
    """A copy of some of each curve's keys."""
    return np.array(_plain(keys)[..., which], order="C").view(keys.dtype)


def first_of(keys: Keys) -> Keys:
    """The keys of one curve, whose times and types stand for those of all."""
    return keys[0] if keys.ndim > 1 else keys


def merged(*parts: Keys) -> Keys:
    keys = joined(*parts)
    return taken(keys, np.argsort(first_of(keys)["co"][:, 0], kind="stable"))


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
