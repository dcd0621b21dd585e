"""Read animation curves in bulk."""

import ctypes
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import bpy
import numpy as np
from bpy.types import FCurve, FModifier, Object

from followthrough.core import Floats

SAME_FRAME = 0.01  # Blender's own threshold.
_POINTS = {"handle_left": 0, "co": 12, "handle_right": 24}  # Bytes into a key.
_FEW_KEYS = 150
COLUMNS = np.dtype(
    [(name, np.float32, (2,)) for name in ("co", "handle_left", "handle_right")]
    + [(name, np.int32) for name in ("interpolation", "handle_left_type", "handle_right_type", "type", "easing")]
    + [(name, np.float32) for name in ("back", "amplitude", "period")]
    + [(name, bool) for name in ("select_control_point", "select_left_handle", "select_right_handle")]
)


def _code(choice: str, name: str) -> int:
    return bpy.types.Keyframe.bl_rna.properties[choice].enum_items[name].value


CONSTANT, LINEAR, BEZIER = (_code("interpolation", name) for name in ("CONSTANT", "LINEAR", "BEZIER"))
FREE, ALIGNED, AUTO_CLAMPED = (_code("handle_left_type", name) for name in ("FREE", "ALIGNED", "AUTO_CLAMPED"))
KEYFRAME, GENERATED = (_code("type", name) for name in ("KEYFRAME", "GENERATED"))


@dataclass(frozen=True)
class Clock:
    """An action's time against the scene's. They differ in a tweaked NLA strip."""

    start: float = 0.0
    """The scene's frame at the action's frame 0."""
    scale: float = 1.0

    @classmethod
    def of(cls, rig: Object) -> "Clock":
        animation = rig.animation_data
        if not (animation and animation.use_tweak_mode):
            return cls()
        start, later = (animation.nla_tweak_strip_time_to_scene(time) for time in (0, 1024))
        return cls(start, (later - start) / 1024)

    def times(self, frames: Sequence[float] | Floats) -> Floats:
        return (np.asarray(frames, float) - self.start) / self.scale

    def frames(self, times: Sequence[float] | Floats) -> Floats:
        return np.asarray(times, float) * self.scale + self.start


def count(curve: FCurve) -> int:
    return len(curve.keyframe_points)


def column(curve: FCurve, name: str) -> Floats:
    points = curve.keyframe_points
    if (size := len(points)) > _FEW_KEYS and name in _POINTS:
        # Blender hands these over one number at a time, which takes ten times as long. Its last key checks the layout.
        memory = _memory(points, size)
        values = (
            np.ndarray((size, 1), np.int64, memory, _POINTS[name], (len(memory) // size, 8)).copy().view(np.float32)
        )
        if values[-1].tolist() == list(getattr(points[-1], name)):
            return values
    values = np.empty(size, COLUMNS[name])
    points.foreach_get(name, values.ravel())
    return values


def checksum(curve: FCurve, part: slice = slice(None)) -> tuple[int, int]:
    """The number of keys, and a checksum of all that those in `part` hold.

    That includes their selection and differs between Blender versions, so it only shows that nothing has changed.
    """
    points = curve.keyframe_points
    if (size := len(points)) == 1:
        key = points[0]
        fields = (*key.co, *key.handle_left, *key.handle_right)
        return 1, zlib.crc32(repr((fields, key.interpolation, key.handle_left_type, key.handle_right_type)).encode())
    return size, zlib.crc32(np.frombuffer(_memory(points, size), np.uint8).reshape(size, -1)[part].data) if size else 0


def _memory(points: Any, size: int) -> Any:
    """The array in which Blender keeps two or more keys. It is only read, and never kept."""
    first = points[0].as_pointer()
    return _bytes(size * (points[1].as_pointer() - first)).from_address(first)


@lru_cache(maxsize=256)
def _bytes(size: int) -> Any:
    return ctypes.c_char * size


def plays(curve: FCurve) -> bool:
    return not (curve.is_empty or curve.mute or (curve.group and curve.group.mute))


def cycles_of(curve: FCurve) -> FModifier | None:
    return next((modifier for modifier in curve.modifiers if modifier.type == "CYCLES" and not modifier.mute), None)


def values_at(curve: FCurve, times: Floats) -> Floats:
    """Reading a key takes a fifth as long as evaluating a frame, so that is tried first."""
    if 0 < count(curve) < 5 * len(times) and not len(curve.modifiers) and curve.extrapolation == "CONSTANT":
        frames, values = column(curve, "co").T
        inside = np.minimum(np.maximum(times, frames[0]), frames[-1])
        on_keys = (frames[frames.searchsorted(inside)] == inside).all()
        if on_keys or (column(curve, "interpolation")[:-1] == LINEAR).all():
            return np.interp(times, frames, values)
    return np.fromiter(map(curve.evaluate, times.tolist()), float, len(times))
