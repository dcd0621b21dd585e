"""Read animation curves in bulk."""

from collections.abc import Sequence
from dataclasses import dataclass

import bpy
import numpy as np
from bpy.types import FCurve, FModifier, Object

from followthrough.core import Floats

SAME_FRAME = 0.01  # Blender's own threshold.
COLUMNS = np.dtype(
    [(name, np.float32, (2,)) for name in ("co", "handle_left", "handle_right")]
    + [(name, np.int32) for name in ("interpolation", "handle_left_type", "handle_right_type", "type", "easing")]
    + [(name, np.float32) for name in ("back", "amplitude", "period")]
    + [(name, bool) for name in ("select_control_point", "select_left_handle", "select_right_handle")]
)
_TYPES = {name: COLUMNS[name] for name in COLUMNS.names or ()}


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
    values = np.empty(len(points), _TYPES[name])
    points.foreach_get(name, values.ravel())
    return values


def plays(curve: FCurve) -> bool:
    return not (curve.is_empty or curve.mute or (curve.group and curve.group.mute))


def cycles_of(curve: FCurve) -> FModifier | None:
    if not len(modifiers := curve.modifiers):
        return None
    return next((modifier for modifier in modifiers if modifier.type == "CYCLES" and not modifier.mute), None)


def values_at(curve: FCurve, times: Floats) -> Floats:
    """Reading a key takes a fifth as long as evaluating a frame, so that is tried first."""
    if 0 < count(curve) < 5 * len(times) and not len(curve.modifiers) and curve.extrapolation == "CONSTANT":
        frames, values = column(curve, "co").T
        inside = np.minimum(np.maximum(times, frames[0]), frames[-1])
        on_keys = (frames[frames.searchsorted(inside)] == inside).all()
        if on_keys or (column(curve, "interpolation")[:-1] == LINEAR).all():
            return np.interp(times, frames, values)
    return np.fromiter(map(curve.evaluate, times.tolist()), float, len(times))
