"""Replace ranges of keys, in bulk, and leave the motion outside them as it was."""

from typing import NamedTuple

import numpy as np
from bpy.types import FCurve

from followthrough.core import Floats, Mask

from ...data import curves
from ...data.curves import AUTO_CLAMPED, BEZIER, COLUMNS, CONSTANT, LINEAR, SAME_FRAME, column, count

_SHAPE, _REST = COLUMNS.names[:7], COLUMNS.names[7:]  # type: ignore[index]
_KEY = np.dtype([*((name, COLUMNS[name]) for name in _SHAPE), ("source", np.int32)])
_NEW = -1  # As a key's `source`, which is otherwise its index in the curve.


class Run(NamedTuple):
    """The keys of one range, in the action's time."""

    times: Floats
    values: Floats
    breaks: Mask
    """The keys that step to the next one without blending."""
    slopes: Floats | None = None
    """For keys that are not on every frame."""


def copy(source: FCurve, target: FCurve) -> None:
    target.keyframe_points.clear()
    target.keyframe_points.add(count(source))
    for name in _SHAPE + _REST:
        target.keyframe_points.foreach_set(name, column(source, name).ravel())
    target.update()


def replace(curve: FCurve, runs: list[Run], step: float, resting: float | None, rejoins: bool) -> None:
    """`step` is the time between two frames. With `rejoins`, the frame after a run keeps its value too.

    `resting` is the value of a curve without keys. With None, motion outside the runs is not protected.
    """
    if len(runs) == 1 and resting is not None and _replace_in_place(curve, runs[0], step, rejoins):
        return
    keys = _read(curve)
    if not len(keys) and resting is not None:
        keys = _generated(runs[0].times[:1] - step, np.array([resting]), step)
    for run in runs if resting is not None else ():
        keys = _key_beside(curve, keys, run.times[0], -step)
        if rejoins:
            keys = _key_beside(curve, keys, run.times[-1], step)
    frames, stays = keys["co"][:, 0], np.ones(len(keys), bool)
    for run in runs:
        stays &= (frames < run.times[0] - SAME_FRAME) | (frames > run.times[-1] + SAME_FRAME)
    new = [_keys_of(run, step) for run in runs]
    _merge(curve, keys[stays], new[0] if len(new) == 1 else np.concatenate(new), step)


def locate(curve: FCurve, times: Floats) -> tuple[Floats, Floats] | None:
    """All the curve's points, and the index of the one at each time; None if one is missing."""
    points = column(curve, "co")
    frames = points[:, 0]
    found = frames.searchsorted(times - SAME_FRAME)
    if found[-1] == len(points) or (frames[found] - times).max() > SAME_FRAME:
        return None
    return points, found


def are_automatic(curve: FCurve, found: Floats) -> bool:
    """Whether these keys have the handles that `replace` gave them. Others would not outlast new values."""
    left, right = column(curve, "handle_left_type")[found], column(curve, "handle_right_type")[found]
    return left.tobytes() == right.tobytes() == np.int32(AUTO_CLAMPED).tobytes() * len(found)


def overwrite(curve: FCurve, points: Floats, found: Floats, values: Floats, steps: dict[int, bool]) -> None:
    """New values for keys that `replace` wrote and `locate` found. `steps` are the breaks that change."""
    points[found, 1] = values
    curve.keyframe_points.foreach_set("co", points.ravel())
    for at, is_break in steps.items():
        curve.keyframe_points[found[at]].interpolation = "CONSTANT" if is_break else "BEZIER"
    curve.keyframe_points.handles_recalc()


def unroll(curve: FCurve, times: Floats, step: float) -> None:
    """Turn a cycle's repeats at these times into keys. New keys would change what the modifier repeats."""
    modifier = curves.cycles_of(curve)
    if modifier and count(curve):
        keys = _read(curve)
        times = times[(times < keys["co"][0, 0] - SAME_FRAME) | (times > keys["co"][-1, 0] + SAME_FRAME)]
        # Other modifiers stay on, so their share must not be keyed as well.
        others = [other for other in curve.modifiers if other != modifier and not other.mute]
        for other in others:
            other.mute = True
        repeats = _generated(times, _evaluated(curve, times), step)
        for other in others:
            other.mute = False
        modifier.mute = True
        _merge(curve, keys, repeats, step)


def _replace_in_place(curve: FCurve, run: Run, step: float, rejoins: bool) -> bool:
    """The quick way for imported motion, whose keys are dense and have no handles that count.

    The old keys are neither moved nor added to. Returns False, and changes nothing, if they would have to be.
    """
    if run.slopes is not None or not count(curve):
        return False
    interpolations = column(curve, "interpolation")
    if interpolations.max() > LINEAR:
        return False
    co, points = column(curve, "co"), curve.keyframe_points
    start, end, size = float(run.times[0]), float(run.times[-1]), len(run.times)
    edges = np.array([start - step - SAME_FRAME, start - SAME_FRAME, end + SAME_FRAME, end + step + SAME_FRAME])
    before, first, stop, after = co[:, 0].searchsorted(edges).tolist()
    if before == first or (rejoins and after == stop) or (stop - first < size and stop < len(co)):
        return False
    for at in range(stop - 1, first + size - 1, -1):
        points.remove(points[at], fast=True)
    new = slice(first, first + size)
    if stop > first:  # Added keys are automatic Bézier keys already.
        for name in ("handle_left_type", "handle_right_type"):
            _fill(curve, name, new, AUTO_CLAMPED)
    points.add(max(size - (stop - first), 0))
    if stop > first or run.breaks.any():
        interpolations = np.concatenate(
            [interpolations[:first], np.where(run.breaks, CONSTANT, BEZIER), interpolations[stop:]], dtype=np.int32
        )
        points.foreach_set("interpolation", interpolations)
    _fill(curve, "type", new, curves.GENERATED)
    co = np.concatenate([co[:first], np.empty((size, 2), np.float32), co[stop:]])
    co[new, 0], co[new, 1] = run.times, run.values
    points.foreach_set("co", co.ravel())
    points.handles_recalc()
    return True


def _fill(curve: FCurve, name: str, keys: slice, value: int) -> None:
    values = column(curve, name)
    if (values[keys] != value).any():
        values[keys] = value
        curve.keyframe_points.foreach_set(name, values)


def _keys_of(run: Run, step: float) -> Floats:
    keys = _generated(run.times, run.values, step)
    keys["interpolation"][run.breaks] = CONSTANT
    if run.slopes is not None:
        thirds = np.concatenate([[step], np.diff(run.times), [step]])[:, None] / 3
        direction = np.stack([np.ones(len(keys)), run.slopes], 1)
        keys["handle_left"] = keys["co"] - direction * thirds[:-1]
        keys["handle_right"] = keys["co"] + direction * thirds[1:]
        keys["handle_left_type"] = keys["handle_right_type"] = curves.ALIGNED
    return keys


def _read(curve: FCurve) -> Floats:
    keys = np.empty(count(curve), _KEY)
    for name in _SHAPE:
        keys[name] = column(curve, name)
    keys["source"] = np.arange(len(keys))
    return keys


def _evaluated(curve: FCurve, times: Floats) -> Floats:
    return np.array([curve.evaluate(time) for time in times.tolist()])


def _generated(times: Floats, values: Floats, step: float) -> Floats:
    keys: Floats = np.empty(len(times), _KEY)
    keys[:] = (0, 0, 0, BEZIER, AUTO_CLAMPED, AUTO_CLAMPED, curves.GENERATED, _NEW)
    for name, offset in (("handle_left", -step / 3), ("co", 0), ("handle_right", step / 3)):
        points = keys[name]
        points[:, 0], points[:, 1] = times + offset, values
    return keys


def _key_beside(curve: FCurve, keys: Floats, edge: float, step: float) -> Floats:
    """Make sure of a key within a signed `step` outside a run's `edge`, without changing the curve."""
    outside = (keys["co"][:, 0] - edge) * np.sign(step)
    if ((outside > SAME_FRAME) & (outside < abs(step) + SAME_FRAME)).any():
        return keys
    time, step = edge + step, abs(step)
    times, at = np.array([time]), int(np.searchsorted(keys["co"][:, 0], time))
    if at in (0, len(keys)):
        nearest = keys["co"][min(at, len(keys) - 1), 1:]
        values = nearest if curve.extrapolation == "CONSTANT" or not count(curve) else _evaluated(curve, times)
        keys = np.insert(keys, at, _generated(times, values, step))
        left, right = keys[max(at - 1, 0) :][:2]
        left["handle_right"] = (2 * left["co"] + right["co"]) / 3
        right["handle_left"] = (left["co"] + 2 * right["co"]) / 3
        return keys
    left, right = keys[at - 1], keys[at]
    if left["interpolation"] == BEZIER:
        return np.insert(keys, at, _split(left, right, time))
    if left["interpolation"] in (CONSTANT, LINEAR):
        line = np.interp(times, keys["co"][:, 0], keys["co"][:, 1])
        added = _generated(times, line if left["interpolation"] == LINEAR else left["co"][1:], step)
        added["interpolation"] = left["interpolation"]
    else:
        # An easing curve cannot be cut in two, so it is keyed on every frame.
        first = time - step * np.floor((time - left["co"][0] - SAME_FRAME) / step)
        times = np.arange(first, right["co"][0] - SAME_FRAME, step)
        added = _generated(times, _evaluated(curve, times), step)
    return np.insert(keys, at, added)


def _split(left: np.void, right: np.void, time: float) -> Floats:
    """The key that cuts a Bézier segment at a time (de Casteljau). Shortens its neighbours' handles to match."""
    points = np.array([left["co"], left["handle_right"], right["handle_left"], right["co"]], float)
    width = points[3, 0] - points[0, 0]
    for handle, key in ((1, 0), (2, 3)):  # Blender plays a handle as no longer than its segment.
        arm = points[handle] - points[key]
        points[handle] = points[key] + arm * width / max(abs(arm[0]), width)
    (a, b, c, d), low, high = points[:, 0].tolist(), 0.0, 1.0
    for _ in range(30):
        share = (low + high) / 2
        rest = 1 - share
        reached = rest**3 * a + 3 * rest * share * (rest * b + share * c) + share**3 * d
        low, high = (share, high) if reached < time else (low, share)
    outer = points[:-1] + np.diff(points, axis=0) * share
    inner = outer[:-1] + np.diff(outer, axis=0) * share
    cut = _generated(np.array([time]), inner[0, 1:] + (inner[1, 1] - inner[0, 1]) * share, 1)
    left["handle_right"], right["handle_left"] = outer[0], outer[2]
    cut["handle_left"], cut["handle_right"] = inner[0], inner[1]
    return cut


def _merge(curve: FCurve, old: Floats, new: Floats, step: float) -> None:
    """Automatic handles follow their neighbours, so those that would bend the old motion are made free."""
    keys = np.empty(len(old) + len(new), _KEY)
    keys[: len(old)], keys[len(old) :] = old, new
    order = np.argsort(keys["co"][:, 0], kind="stable")
    keys, is_old = keys.take(order), order < len(old)
    # Whether the segment before each key, and after the last, is a curve of the old motion.
    shaped, beside_new = np.zeros((2, len(keys) + 1), bool)
    shaped[1:-1] = is_old[:-1] & is_old[1:] & (keys["interpolation"][:-1] == BEZIER)
    beside_new[1:-1] = is_old[:-1] != is_old[1:]
    matters = {"handle_left": shaped[:-1], "handle_right": shaped[1:]}
    _resize(curve, keys["source"])
    freed = moved = (shaped[:-1] & beside_new[1:]) | (shaped[1:] & beside_new[:-1])
    while True:
        for at in np.flatnonzero(moved).tolist():
            key = keys[at]
            key["handle_left_type"] = key["handle_right_type"] = curves.FREE
            for name in (name for name, mask in matters.items() if not mask[at]):
                arm = key[name] - key["co"]  # It faces the new keys, and has only a frame of room.
                key[name] = key["co"] + arm / max(3 * abs(arm[0]) / step, 1)
        points = curve.keyframe_points
        for name in _SHAPE:
            points.foreach_set(name, keys[name].ravel())
        points.handles_recalc()
        moved = np.zeros(len(keys), bool)
        for name, mask in matters.items() if shaped.any() else ():
            moved |= (
                mask & ~freed & (np.abs(column(curve, name) - keys[name]) > 1e-6 + 3e-7 * np.abs(keys[name])).any(1)
            )
        if not moved.any():
            return
        freed = freed | moved


def _resize(curve: FCurve, sources: Floats) -> None:
    """Keys that change their index keep their selection and easing."""
    points, old = curve.keyframe_points, sources != _NEW
    if len(sources) >= len(points) and (sources[old] == np.flatnonzero(old)).all():
        points.add(len(sources) - len(points))
        return
    columns = {name: column(curve, name) for name in _REST}
    points.clear()
    points.add(len(sources))
    for name, values in columns.items():
        points.foreach_set(name, values[sources] * old)
