"""Replace ranges of keys, in bulk, and leave the motion outside them as it was."""

import zlib

import bpy
import numpy as np
from bpy.types import FCurve, FModifier, Object

from followthrough.arrays import Floats, Mask
from followthrough.timing import runs

from . import compat
from .channels import Channel, Channels

_NUMBERS = {"co": 2, "handle_left": 2, "handle_right": 2, "back": 1, "amplitude": 1, "period": 1}
_CHOICES = ("interpolation", "handle_left_type", "handle_right_type", "type", "easing")
_FLAGS = ("select_control_point", "select_left_handle", "select_right_handle")
_KEY = np.dtype(
    [(name, np.float32, (size,) if size > 1 else ()) for name, size in _NUMBERS.items()]
    + [(name, np.int32) for name in _CHOICES]
    + [(name, bool) for name in _FLAGS]
)
_SAME_FRAME = 0.01  # Blender's own threshold.


def _code(choice: str, name: str) -> int:
    return bpy.types.Keyframe.bl_rna.properties[choice].enum_items[name].value


_CONSTANT, _LINEAR, _BEZIER = (_code("interpolation", name) for name in ("CONSTANT", "LINEAR", "BEZIER"))
_FREE, _AUTO_CLAMPED = (_code("handle_left_type", name) for name in ("FREE", "AUTO_CLAMPED"))
_GENERATED = _code("type", "GENERATED")


def count(curve: FCurve) -> int:
    return len(curve.keyframe_points)


def frames_of(curve: FCurve) -> Floats:
    return _column(curve, "co")[:, 0]


def fingerprint(curve: FCurve) -> int:
    return zlib.crc32(
        b"".join(_column(curve, name).tobytes() for name in ("co", "handle_left", "handle_right", "interpolation"))
    )


def cycles_of(curve: FCurve) -> FModifier | None:
    return next((modifier for modifier in curve.modifiers if modifier.type == "CYCLES" and not modifier.mute), None)


def read(curve: FCurve) -> Floats:
    keys = np.empty(count(curve), _KEY)
    for name in _KEY.names or ():
        keys[name] = _column(curve, name)
    return keys


def write(curve: FCurve, keys: Floats) -> None:
    if count(curve) != len(keys):
        curve.keyframe_points.clear()
        curve.keyframe_points.add(len(keys))
    for name in _KEY.names or ():
        curve.keyframe_points.foreach_set(name, np.ascontiguousarray(keys[name]).ravel())
    curve.update()


def write_channels(
    rig: Object, channels: Channels, variant: int, resting: list[float], shot: range, lead_on: bool
) -> None:
    """Write into the rig's action. A cycle keeps repeating over the frames of the `shot`."""
    curves = {Channel.of(curve): curve for curve in compat.curves_of(rig)}
    first, last = channels.first_frame, channels.first_frame + channels.keyed.shape[1]
    for row, channel in enumerate(channels.names):
        curve = curves.get(channel) or compat.new_curve(rig, *channel, channel.bone)
        _unroll(curve, min([first, *shot[:1]]), max([last, *shot[-1:]]))
        values, breaks = channels.values[variant, row], channels.breaks[variant, row]
        spans = [(first + run.start, values[run], breaks[run]) for run in runs(channels.keyed[row])]
        replace(curve, spans, resting[row], lead_on)
    rig.animation_data.action.update_tag()
    rig.update_tag(refresh={"TIME"})


def replace(curve: FCurve, spans: list[tuple[int, Floats, Mask]], resting: float, lead_on: bool) -> None:
    """Each span is a first frame, the values from there on, and which of them must step, not blend.

    `resting` is the value of a curve without keys. With `lead_on`, the frame after a span keeps its value too.
    """
    keys = read(curve)
    if not len(keys):
        keys = _generated(np.array([spans[0][0] - 1]), np.array([resting]))
    for first, values, _ in spans:
        keys = _secure(curve, keys, first, -1)
        if lead_on:
            keys = _secure(curve, keys, first + len(values) - 1, 1)
    pieces, stays = [], np.ones(len(keys), bool)
    for first, values, steps in spans:
        frames = np.arange(len(values)) + first
        stays &= (keys["co"][:, 0] < first - _SAME_FRAME) | (keys["co"][:, 0] > frames[-1] + _SAME_FRAME)
        pieces.append(_generated(frames, values))
        pieces[-1]["interpolation"][steps & lead_on] = _CONSTANT
    merged = np.concatenate([keys[stays], *pieces])
    order = np.argsort(merged["co"][:, 0], kind="stable")
    _write_keeping_shape(curve, merged[order], order < stays.sum())


def _unroll(curve: FCurve, first: int, last: int) -> None:
    """Turn a cycle's repeats between two frames into keys. New keys would change what the modifier repeats."""
    modifier = cycles_of(curve)
    if modifier is None or not count(curve):
        return
    keys = read(curve)
    frames = np.arange(first, last + 1)
    outside = (frames[frames < keys["co"][0, 0] - _SAME_FRAME], frames[frames > keys["co"][-1, 0] + _SAME_FRAME])
    before, after = (_generated(part, np.array([curve.evaluate(frame) for frame in part.tolist()])) for part in outside)
    modifier.mute = True
    _write_keeping_shape(
        curve,
        np.concatenate([before, keys, after]),
        np.repeat([False, True, False], [len(before), len(keys), len(after)]),
    )


def _column(curve: FCurve, name: str) -> Floats:
    values = np.empty(count(curve), _KEY[name])
    curve.keyframe_points.foreach_get(name, values.ravel())
    return values


def _generated(frames: Floats, values: Floats) -> Floats:
    keys: Floats = np.zeros(len(frames), _KEY)
    keys["co"] = keys["handle_left"] = keys["handle_right"] = np.stack([frames, values], axis=1)
    keys["handle_left"][:, 0] -= 1 / 3
    keys["handle_right"][:, 0] += 1 / 3
    keys["interpolation"], keys["type"] = _BEZIER, _GENERATED
    keys["handle_left_type"] = keys["handle_right_type"] = _AUTO_CLAMPED
    return keys


def _secure(curve: FCurve, keys: Floats, edge: int, side: int) -> Floats:
    """Make sure of a key within a frame outside a span's `edge`, without changing the curve."""
    outside = (keys["co"][:, 0] - edge) * side
    if ((outside > _SAME_FRAME) & (outside < 1 + _SAME_FRAME)).any():
        return keys
    frame = edge + side
    at = int(np.searchsorted(keys["co"][:, 0], frame))
    if at in (0, len(keys)):
        nearest = min(at, len(keys) - 1)
        value = keys["co"][nearest, 1] if curve.extrapolation == "CONSTANT" else curve.evaluate(frame)
        keys = np.insert(keys, at, _generated(np.array([frame]), np.array([value])))
        left, right = keys[max(at - 1, 0) :][:2]
        left["handle_right"], right["handle_left"] = (
            (2 * left["co"] + right["co"]) / 3,
            (left["co"] + 2 * right["co"]) / 3,
        )
        return keys
    left, right = keys[at - 1], keys[at]
    if left["interpolation"] == _BEZIER:
        return np.insert(keys, at, _split(left, right, frame))
    frames = np.array([frame])
    if left["interpolation"] not in (_CONSTANT, _LINEAR):
        # An easing curve cannot be cut in two, so it is keyed on every frame.
        frames = np.arange(np.floor(left["co"][0] + _SAME_FRAME) + 1, right["co"][0] - _SAME_FRAME)
        added = _generated(frames, np.array([curve.evaluate(frame) for frame in frames.tolist()]))
    else:
        value = np.interp(frames, keys["co"][:, 0], keys["co"][:, 1])
        added = _generated(frames, value if left["interpolation"] == _LINEAR else left["co"][1:])
        added["interpolation"] = left["interpolation"]
    return np.insert(keys, at, added)


def _split(left: np.void, right: np.void, frame: int) -> Floats:
    """The key that cuts a Bézier segment at a frame (de Casteljau). Shortens its neighbours' handles to match."""
    points = np.array([left["co"], left["handle_right"], right["handle_left"], right["co"]], float)
    width = points[3, 0] - points[0, 0]
    for handle, key in ((1, 0), (2, 3)):  # Blender plays a handle as no longer than its segment.
        arm = points[handle] - points[key]
        points[handle] = points[key] + arm * width / max(abs(arm[0]), width)
    low, high = 0.0, 1.0
    for _ in range(30):
        share = (low + high) / 2
        outer = points[:-1] + np.diff(points, axis=0) * share
        inner = outer[:-1] + np.diff(outer, axis=0) * share
        middle = inner[0] + (inner[1] - inner[0]) * share
        low, high = (share, high) if middle[0] < frame else (low, share)
    cut = _generated(np.array([frame]), middle[1:])
    left["handle_right"], right["handle_left"] = outer[0], outer[2]
    cut["handle_left"], cut["handle_right"] = inner[0], inner[1]
    return cut


def _write_keeping_shape(curve: FCurve, keys: Floats, old: Mask) -> None:
    """Automatic handles follow their neighbours, so those that would bend the old motion are made free."""
    shaped = old[:-1] & old[1:] & (keys["interpolation"][:-1] == _BEZIER)
    matters = {"handle_right": np.append(shaped, False), "handle_left": np.insert(shaped, 0, False)}
    free = np.zeros(len(keys), bool)
    while True:
        write(curve, keys)
        moved = np.zeros(len(keys), bool)
        for name, mask in matters.items():
            if mask.any():
                moved |= mask & ~np.isclose(_column(curve, name), keys[name], rtol=3e-7, atol=1e-6).all(1)
        if not (moved & ~free).any():
            return
        free |= moved
        keys["handle_left_type"][moved] = keys["handle_right_type"][moved] = _FREE
        for name, mask in matters.items():
            # The handle that faces the new keys has only a frame of room.
            arm = (keys[name] - keys["co"])[moved & ~mask]
            keys[name][moved & ~mask] = keys["co"][moved & ~mask] + arm / np.maximum(3 * np.abs(arm[:, :1]), 1)
