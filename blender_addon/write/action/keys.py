"""Make new keys, and clear ranges for them so that the motion outside stays as it was. No curve is changed here."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from bpy.types import FCurve

from followthrough.core import Floats, Ints, Mask

from ...data import curves
from ...data.curves import ALIGNED, AUTO_CLAMPED, BEZIER, COLUMNS, CONSTANT, FREE, LINEAR, SAME_FRAME
from ...data.key_arrays import Keys, first_of, joined, merged, stacked, taken

Spans = Sequence[Sequence[float]]
"""The first and last time of each range."""
_NEW = np.array(
    [(0, 0, 0, BEZIER, AUTO_CLAMPED, AUTO_CLAMPED, curves.GENERATED, 0, 1.70158, 0.8, 4.1, 0, 0, 0)], COLUMNS
)


class Run(NamedTuple):
    """The keys of one range, in the action's time. Values and breaks are `[key]`, or `[curve, key]`."""

    times: Floats
    values: Floats
    breaks: Mask
    """The keys that step to the next one without blending."""
    slopes: Floats | None = None
    """For keys that are not on every frame."""


def stacked_runs(each: Sequence[Sequence[Run]]) -> list[Run]:
    """Those of several curves, which are at the same times."""
    return [
        Run(same[0].times, np.array([run.values for run in same]), np.array([run.breaks for run in same]))
        for same in zip(*each, strict=True)
    ]


def within(keys: Keys, spans: Spans) -> Mask:
    times, inside = first_of(keys)["co"][:, 0], np.zeros(keys.shape[-1], bool)
    for first, last in spans:
        inside |= (times >= first - SAME_FRAME) & (times <= last + SAME_FRAME)
    return inside


def matches(keys: Keys, times: Floats) -> tuple[Ints, Mask]:
    """For each key: an index into the sorted `times`, and whether the key is at that time."""
    keys = first_of(keys)
    at = np.minimum(times.searchsorted(keys["co"][:, 0] - SAME_FRAME), len(times) - 1)
    return at, (np.abs(times[at] - keys["co"][:, 0]) <= SAME_FRAME) if len(times) else np.zeros(len(keys), bool)


def keys_of(run: Run, step: float, kept: Keys, interpolation: int) -> Keys:
    """`step` is the time between two frames. The last key goes on with this `interpolation`, to any `kept` key."""
    keys, structure = _generated(run.times, run.values, step, run.slopes), first_of(kept)
    last, later = keys[..., -1], structure["co"][:, 0].searchsorted(run.times[-1])
    gap = structure["co"][later, 0] - first_of(keys)["co"][-1, 0] if later < len(structure) else 0
    if gap > step + SAME_FRAME:
        value, handle = last["co"][..., 1], last["handle_right"]
        reach, rise = (handle[..., 1] - value) * gap / step, kept["co"][..., later, 1] - value
        handle[..., 0] = last["co"][..., 0] + gap / 3
        handle[..., 1] = value + np.clip(reach, np.minimum(rise, 0), np.maximum(rise, 0))
    elif gap:  # Importers leave the handles of straight keys anywhere.
        interpolation = BEZIER if structure["interpolation"][later] == BEZIER else LINEAR
    last["interpolation"] = interpolation
    keys["interpolation"][run.breaks] = CONSTANT
    return keys


def interpolation_after(keys: Keys, time: float) -> int:
    """Blender gives a key that is set after this time the interpolation of the one before it."""
    keys = first_of(keys)
    at = max(keys["co"][:, 0].searchsorted(time + SAME_FRAME) - 1, 0)
    return int(keys["interpolation"][at]) if len(keys) else BEZIER


def around(own: Sequence[FCurve], keys: Keys, spans: Spans, guards: list[float], step: float, resting: Floats) -> Keys:
    """The keys that stay outside the spans. At each of the `guards`, the curves keep their values.

    `keys[curve, key]` are their own near the spans, and `resting` are the values of curves that have none.
    """
    if not keys.size:
        return _generated(np.array(guards), np.repeat(resting[:, None], len(guards), 1), step)
    before, keys = keys["co"][0, :, 0], taken(keys, np.arange(keys.shape[1]))
    for time in guards:
        edge = min((edge for span in spans for edge in span), key=lambda edge: abs(edge - time))
        low, high = sorted((time, edge + np.sign(time - edge) * 2 * SAME_FRAME))
        if keys["co"][0, :, 0].searchsorted(low - SAME_FRAME) == keys["co"][0, :, 0].searchsorted(high + SAME_FRAME):
            keys = _with_key(own, keys, time, step)
    inside = within(keys, spans)
    kept, is_old = taken(keys, ~inside), matches(keys, before)[1][~inside]
    _free_handles(own[0], kept, is_old, spans)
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
    repeats = [_generated(side, _evaluated([curve], side)[0], step) for side in sides]
    for other in others:
        other.mute = False
    keys = keys.copy()
    _free_handles(curve, keys[None], np.ones(len(keys), bool), [[start - step] * 2, [end + step] * 2])
    return merged(keys, *repeats)


def _evaluated(own: Sequence[FCurve], times: Floats) -> Floats:
    return np.array([[curve.evaluate(time) for time in times.tolist()] for curve in own])


def _generated(times: Floats, values: Floats, step: float, slopes: Floats | None = None) -> Keys:
    """Without `slopes` the handles are automatic, and near those that Blender gives them at the curve's next edit."""
    keys, gaps = taken(_NEW, np.zeros(values.shape, int)), np.full(len(times) + 1, step)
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


def _with_key(own: Sequence[FCurve], keys: Keys, time: float, step: float) -> Keys:
    """Add a key without changing the curves."""
    times, at, count = np.array([time]), int(np.searchsorted(keys["co"][0, :, 0], time)), keys.shape[1]
    if at in (0, count):
        nearest, is_flat = keys["co"][:, min(at, count - 1), 1:], own[0].extrapolation == "CONSTANT"
        added = _generated(times, nearest if is_flat else _evaluated(own, times), step)
        added["interpolation"] = interpolation_after(keys, time) if is_flat else BEZIER
        keys = merged(keys, added)
        left, right = keys[:, max(at - 1, 0)], keys[:, max(at, 1)]
        left["handle_right"] = (2 * left["co"] + right["co"]) / 3
        right["handle_left"] = (left["co"] + 2 * right["co"]) / 3
        return keys
    (start, value), (end, following) = (keys["co"][:, index].T.astype(float) for index in (at - 1, at))
    if (interpolation := keys["interpolation"][0, at - 1]) == BEZIER:
        added = stacked([_split(row[at - 1], row[at], time) for row in keys])
    elif interpolation in (CONSTANT, LINEAR):
        line = value + (following - value) * (time - start) / (end - start) * (interpolation == LINEAR)
        added = _generated(times, line[:, None], step)
        added["interpolation"] = interpolation
    else:
        # An easing curve cannot be cut in two, so it is keyed on every frame.
        times = np.arange(time - step * np.floor((time - start[0] - SAME_FRAME) / step), end[0] - SAME_FRAME, step)
        added = _generated(times, _evaluated(own, times), step)
    return joined(keys[:, :at], added, keys[:, at:])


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
    structure = keys[0].copy()
    # A segment has the number of the key after it.
    gaps = set(structure["co"][:, 0].searchsorted([first for first, _ in spans]).tolist())
    changed = gaps.union(((is_old[:-1] != is_old[1:]).nonzero()[0] + 1).tolist())

    def is_curved(segment: int) -> bool:
        is_inner = 0 < segment < len(structure)
        return segment not in gaps and (
            structure[segment - 1]["interpolation"] == BEZIER if is_inner else curve.extrapolation == "LINEAR"
        )

    for at in {at for segment in changed for at in (segment - 1, segment) if 0 <= at < len(structure)}:
        key, types = keys[:, at], {structure[at]["handle_left_type"], structure[at]["handle_right_type"]}
        if not (is_curved(at) or is_curved(at + 1)) or types <= {FREE, ALIGNED}:
            continue
        key["handle_left_type"] = key["handle_right_type"] = FREE
        room = min(abs(edge - float(structure["co"][at, 0])) for span in spans for edge in span)
        for name in ("handle_left",) * (at in gaps) + ("handle_right",) * (at + 1 in gaps):
            arm = key[name] - key["co"]  # It faces the new keys.
            key[name] = key["co"] + arm / np.maximum(3 * np.abs(arm[:, :1]) / room, 1)
