"""Make new keys, and clear ranges for them so that the motion outside stays as it was. No curve is changed here."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from bpy.types import FCurve

from followthrough.core import Floats, Ints, Mask

from ...data import curves
from ...data.curves import ALIGNED, AUTO_CLAMPED, BEZIER, COLUMNS, CONSTANT, FREE, LINEAR, SAME_FRAME
from ...data.key_arrays import Keys, joined, merged

Spans = Sequence[Sequence[float]]
"""The first and last time of each range."""
_NEW = np.array(
    [(0, 0, 0, BEZIER, AUTO_CLAMPED, AUTO_CLAMPED, curves.GENERATED, 0, 1.70158, 0.8, 4.1, 0, 0, 0)], COLUMNS
)


class Run(NamedTuple):
    """The keys of one range, in the action's time."""

    times: Floats
    values: Floats
    breaks: Mask
    """The keys that step to the next one without blending."""
    slopes: Floats | None = None
    """For keys that are not on every frame."""
    keys: Keys | None = None
    """If they were made already."""


def runs_of(times: Floats, values: Floats, breaks: Mask, step: float) -> list[Run]:
    """For `values[curve, key]` and `breaks` at the same times. Making the keys of all curves at once is far quicker."""
    rows = zip(values, breaks, _generated(times, values, step), strict=True)
    return [Run(times, own, steps, None, keys) for own, steps, keys in rows]


def within(keys: Keys, spans: Spans) -> Mask:
    times, inside = keys["co"][:, 0], np.zeros(len(keys), bool)
    for first, last in spans:
        inside |= (times >= first - SAME_FRAME) & (times <= last + SAME_FRAME)
    return inside


def matches(keys: Keys, times: Floats) -> tuple[Ints, Mask]:
    """For each key: an index into the sorted `times`, and whether the key is at that time."""
    at = np.minimum(times.searchsorted(keys["co"][:, 0] - SAME_FRAME), len(times) - 1)
    return at, (np.abs(times[at] - keys["co"][:, 0]) <= SAME_FRAME) if len(times) else np.zeros(len(keys), bool)


def keys_of(run: Run, step: float, kept: Keys, interpolation: int) -> Keys:
    """`step` is the time between two frames. The last key goes on with this `interpolation`, to any `kept` key."""
    keys = _generated(run.times, run.values, step, run.slopes) if run.keys is None else joined(run.keys, kept[:0])
    last, later = keys[-1], kept["co"][:, 0].searchsorted(run.times[-1])
    gap, rise = kept["co"][later] - last["co"] if later < len(kept) else (0, 0)
    if gap > step + SAME_FRAME:
        reach = (last["handle_right"][1] - last["co"][1]) * gap / step
        last["handle_right"] = last["co"] + (gap / 3, np.clip(reach, min(rise, 0), max(rise, 0)))
    elif gap:  # Importers leave the handles of straight keys anywhere.
        interpolation = BEZIER if kept["interpolation"][later] == BEZIER else LINEAR
    last["interpolation"] = interpolation
    keys["interpolation"][run.breaks] = CONSTANT
    return keys


def interpolation_after(keys: Keys, time: float) -> int:
    """Blender gives a key that is set after this time the interpolation of the one before it."""
    at = max(keys["co"][:, 0].searchsorted(time + SAME_FRAME) - 1, 0)
    return int(keys["interpolation"][at]) if len(keys) else BEZIER


def around(curve: FCurve, keys: Keys, spans: Spans, guards: list[float], step: float, resting: float) -> Keys:
    """The keys that stay outside the spans. At each of the `guards`, the curve keeps its value.

    `keys` are the curve's own near the spans, and `resting` is the value of a curve that has none.
    """
    if not len(keys):
        return _generated(np.array(guards), np.full(len(guards), resting), step)
    before, keys = keys["co"][:, 0], keys.copy()
    for time in guards:
        edge = min((edge for span in spans for edge in span), key=lambda edge: abs(edge - time))
        low, high = sorted((time, edge + np.sign(time - edge) * 2 * SAME_FRAME))
        if keys["co"][:, 0].searchsorted(low - SAME_FRAME) == keys["co"][:, 0].searchsorted(high + SAME_FRAME):
            keys = _with_key(curve, keys, time, step)
    inside = within(keys, spans)
    kept, is_old = keys[~inside], matches(keys, before)[1][~inside]
    _free_handles(curve, kept, is_old, spans)
    return kept


def unrolled(curve: FCurve, keys: Keys, first: float, last: float, step: float) -> Keys:
    """A cycle's keys, and keys for as many whole repeats as reach these times. The modifier then repeats them all."""
    start, end = keys["co"][[0, -1], 0].tolist()
    period = max(end - start, step)
    low, high = (np.ceil(max(gap, 0) / period) * period for gap in (start - first, last - end))
    times = first + step * np.arange(np.floor((start - low - first) / step) + 1, (end + high - first) / step - 0.1)
    times = np.concatenate([[start - low], times[times > start - low + 0.1 * step], [end + high]])
    # Other modifiers stay on, so their share must not be keyed as well.
    others = [other for other in curve.modifiers if other.type != "CYCLES" and not other.mute]
    for other in others:
        other.mute = True
    sides = [side for side in (times[times < start - SAME_FRAME], times[times > end + SAME_FRAME]) if len(side)]
    repeats = [_generated(side, _evaluated(curve, side), step) for side in sides]
    for other in others:
        other.mute = False
    keys = keys.copy()
    _free_handles(curve, keys, np.ones(len(keys), bool), [[start - step] * 2, [end + step] * 2])
    return merged(keys, *repeats)


def _evaluated(curve: FCurve, times: Floats) -> Floats:
    return np.array([curve.evaluate(time) for time in times.tolist()])


def _generated(times: Floats, values: Floats, step: float, slopes: Floats | None = None) -> Keys:
    """Without `slopes` the handles are automatic, and near those that Blender gives them at the curve's next edit."""
    keys, gaps = _NEW.repeat(values.size).reshape(values.shape), np.full(len(times) + 1, step)
    if slopes is not None:
        gaps[1:-1], keys["handle_left_type"], keys["handle_right_type"] = np.diff(times), ALIGNED, ALIGNED
    elif len(times) > 1:
        rises = np.diff(values) / step
        left, right = np.concatenate([rises[..., :1], rises], -1), np.concatenate([rises, rises[..., -1:]], -1)
        most = 3 * np.minimum(np.abs(left), np.abs(right)) * (left * right > 0)
        slopes = np.minimum(np.maximum((left + right) / 2, -most), most)
    for name, arms in (("handle_left", -gaps[:-1] / 3), ("co", 0), ("handle_right", gaps[1:] / 3)):
        keys[name][..., 0], keys[name][..., 1] = times + arms, values + arms * (0 if slopes is None else slopes)
    return keys


def _with_key(curve: FCurve, keys: Keys, time: float, step: float) -> Keys:
    """Add a key without changing the curve."""
    times, at = np.array([time]), int(np.searchsorted(keys["co"][:, 0], time))
    if at in (0, len(keys)):
        nearest = keys["co"][min(at, len(keys) - 1), 1:]
        added = _generated(times, nearest if curve.extrapolation == "CONSTANT" else _evaluated(curve, times), step)
        added["interpolation"] = interpolation_after(keys, time) if curve.extrapolation == "CONSTANT" else BEZIER
        keys = merged(keys, added)
        left, right = keys[max(at - 1, 0) :][:2]
        left["handle_right"] = (2 * left["co"] + right["co"]) / 3
        right["handle_left"] = (left["co"] + 2 * right["co"]) / 3
        return keys
    left, right = keys[at - 1], keys[at]
    if left["interpolation"] == BEZIER:
        added = _split(left, right, time)
    elif left["interpolation"] in (CONSTANT, LINEAR):
        line = np.interp(times, keys["co"][:, 0], keys["co"][:, 1])
        added = _generated(times, line if left["interpolation"] == LINEAR else left["co"][1:], step)
        added["interpolation"] = left["interpolation"]
    else:
        # An easing curve cannot be cut in two, so it is keyed on every frame.
        first = time - step * np.floor((time - left["co"][0] - SAME_FRAME) / step)
        times = np.arange(first, right["co"][0] - SAME_FRAME, step)
        added = _generated(times, _evaluated(curve, times), step)
    return joined(keys[:at], added, keys[at:])


def _split(left: np.void, right: np.void, time: float) -> Keys:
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


def _free_handles(curve: FCurve, keys: Keys, is_old: Mask, spans: Spans) -> None:
    """Automatic handles follow their neighbours, so those that shape the old motion beside new keys are made free."""
    # A segment has the number of the key after it.
    gaps = set(keys["co"][:, 0].searchsorted([first for first, _ in spans]).tolist())
    changed = gaps.union(((is_old[:-1] != is_old[1:]).nonzero()[0] + 1).tolist())

    def is_curved(segment: int) -> bool:
        is_inner = 0 < segment < len(keys)
        return segment not in gaps and (
            keys[segment - 1]["interpolation"] == BEZIER if is_inner else curve.extrapolation == "LINEAR"
        )

    for at in {at for segment in changed for at in (segment - 1, segment) if 0 <= at < len(keys)}:
        key = keys[at]
        if not (is_curved(at) or is_curved(at + 1)) or {key["handle_left_type"], key["handle_right_type"]} <= {
            FREE,
            ALIGNED,
        }:
            continue
        key["handle_left_type"] = key["handle_right_type"] = FREE
        for name in ("handle_left",) * (at in gaps) + ("handle_right",) * (at + 1 in gaps):
            arm, time = key[name] - key["co"], float(key["co"][0])  # It faces the new keys.
            key[name] = key["co"] + arm / max(
                3 * abs(arm[0]) / min(abs(edge - time) for span in spans for edge in span), 1
            )
