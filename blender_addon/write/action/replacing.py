"""Put new keys into ranges of one curve, and take them out again. The keys that they replace wait in another curve."""

import zlib
from dataclasses import dataclass, replace

import numpy as np
from bpy.types import FCurve

from ...data import curves, key_arrays
from ...data.key_arrays import Keys, between, joined, merged, read, splice
from . import edges, keys
from .keys import Run, Spans
from .polish import Polish, differs, polish_of

WRITTEN = np.dtype([("co", np.float32, (2,)), ("interpolation", np.int8)])
_SHAPE = ("co", "handle_left", "handle_right", "interpolation", "handle_left_type", "handle_right_type")
_MARGIN = 16  # Keys. An edit further from a range moves the automatic handles in it by less than rounding does.


@dataclass(frozen=True)
class Replacement:
    """All that is needed to take the new keys out again, except the keys that they replace."""

    spans: Spans
    window: tuple[float, float]
    """The times between which keys may have been touched."""
    handles: int
    """A checksum of the handles there. If it changes, Blender has recalculated them for an edit."""
    anchor: list[float]
    """The time and value of the key before the first span, if there is one."""
    endings: list[int]
    """The interpolation that the animator's keys have after each span."""
    counted: dict[str, str]
    """The old mode on each side of a Cycles modifier whose few repeats were all keyed."""
    shift: float
    """How far the keys have been moved in time since the replaced ones were put aside."""
    written: Keys
    """The new keys, as `WRITTEN`."""
    added: Keys
    """Keys outside the spans that keep the motion there."""
    freed: Keys
    """The animator's keys whose handles were changed: each as it was, and then as it became."""

    def moved(self, by: float) -> "Replacement":
        spans, window = (np.add(one, by).tolist() for one in (self.spans, self.window))
        own = {name: key_arrays.moved(getattr(self, name), by) for name in ("written", "added", "freed")}
        anchor = self.anchor and [self.anchor[0] + by, self.anchor[1]]
        return replace(self, spans=spans, window=window, anchor=anchor, shift=self.shift + by, **own)


def moved_by(pairs: list[tuple[FCurve, Replacement]]) -> float:
    """How far the animator has moved the new keys of all these curves in time, together with the keys before them."""

    def is_there(curve: FCurve, done: Replacement, by: float) -> bool:
        points, wanted = curves.column(curve, "co"), np.vstack([done.anchor, done.written["co"]]) + np.array([by, 0])
        at = np.minimum(points[:, 0].searchsorted(wanted[:, 0] - curves.SAME_FRAME), len(points) - 1)
        found = (np.abs(points[at] - wanted) <= (curves.SAME_FRAME, 0)).all(1)
        return bool(found[0] and found.mean() > 0.5)

    if not (pairs := [(curve, done) for curve, done in pairs if done.anchor and curves.count(curve)]):
        return 0
    curve, done = max(pairs, key=lambda pair: np.ptp(pair[1].written["co"][:, 1]))
    points = curves.column(curve, "co")
    shifts = sorted((points[points[:, 1] == done.anchor[1], 0] - done.anchor[0]).tolist(), key=abs)
    return next((by for by in shifts if not by or all(is_there(*pair, by) for pair in pairs)), 0)


class Window:
    """A curve's keys in and near its new ones, as they now are."""

    def __init__(self, curve: FCurve, done: Replacement) -> None:
        self.curve, self.done, self._part = curve, done, between(curve, *done.window)
        self._shapes = read(curve, self._part, _SHAPE)
        self._inside = keys.within(self._shapes, done.spans)
        self._beside = self._shapes[~self._inside]
        self.is_edited = _checksum(curve, self._beside) != done.handles
        """Beside the spans."""
        is_polished = differs(self._shapes[self._inside], done.written)
        self.polish = polish_of(read(curve, self._part)[self._inside], done.written) if is_polished else None

    def swap(self, runs: list[Run], step: float, polish: Polish | None, may_reallocate: bool = True) -> Replacement:
        """Other keys in the same spans. Without `may_reallocate`, only if each key keeps its place in memory."""
        parts = [keys.keys_of(run, step, self._beside, one) for run, one in zip(runs, self.done.endings, strict=True)]
        for last in (part[-1:] for part, run in zip(parts, runs, strict=True) if run.slopes is not None):
            now = self._shapes["handle_right"][keys.matches(last, self._shapes["co"][:, 0])[0]]
            if now[0, 0] > last["co"][0, 0] + step / 2:  # Fewer keys must go on to the next one as the many did.
                last["handle_right"] = now
                last["handle_left_type"] = last["handle_right_type"] = curves.FREE
        new = joined(*parts)
        if not (polish or self.polish) and len(new) == len(self.done.written):  # Their other settings can stay.
            shown = self._shapes.copy()
            shown[self._inside] = new
            key_arrays.write(self.curve, self._part.start, shown, self._shapes, _SHAPE)
            return replace(self.done, written=_written(new))
        now, shown = read(self.curve, self._part), polish.applied(new) if polish else new
        shown = merged(now[~self._inside], shown[keys.within(shown, self.done.spans)])
        if not may_reallocate and not np.array_equal(shown["co"][:, 0], now["co"][:, 0]):
            return self.done  # During a drag, keys can be out of order, or two on one frame.
        splice(self.curve, self._part.start, now, shown)
        if polish:
            self.curve.keyframe_points.handles_recalc()
        return replace(self.done, written=_written(new))

    def take_out(self, shelf: FCurve | None) -> None:
        for side, mode in self.done.counted.items():
            if (cycles := curves.cycles_of(self.curve)) and getattr(cycles, side) == "NONE":
                setattr(cycles, side, mode)
        start, near = key_arrays.read_around(self.curve, self._part)
        before, now, after = np.split(near, [self._part.start - start, self._part.stop - start])
        kept, is_edited = edges.restored(now[~self._inside], self.done.freed, self.done.added, self.is_edited)
        replaced = (
            key_arrays.moved(read(shelf, key_arrays.whole(shelf)), self.done.shift)
            if shelf and curves.count(shelf)
            else kept[:0]
        )
        splice(self.curve, start, near, joined(before, merged(kept, replaced), after))
        if is_edited:
            self.curve.keyframe_points.handles_recalc()


def put_in(
    curve: FCurve,
    shelf: FCurve | None,
    runs: list[Run],
    guards: list[float],
    step: float,
    resting: float,
    shot: list[float] | None,
) -> Replacement:
    """The replaced keys go to `shelf`. A cycle's repeats are keyed over the `shot`. See `keys.around` for the rest."""
    spans, count = spans_of(runs), curves.count(curve)
    first, last, cycles = spans[0][0] - step, spans[-1][1] + step, curves.cycles_of(curve) if count else None
    inner, margin = between(curve, first, last), count if cycles else _MARGIN
    part = slice(max(inner.start - margin, 0), min(inner.stop + margin, count))
    start, near = key_arrays.read_around(curve, part)
    own = old = near[part.start - start : part.stop - start]
    counted: dict[str, str] = {}
    if cycles and shot:
        wanted, period = [first, last], float(np.ptp(curve.range()))
        for at, side in enumerate(("before", "after")):
            if (mode := getattr(cycles, f"mode_{side}")) == "NONE":
                continue
            if repeats := getattr(cycles, f"cycles_{side}"):  # One more shows the value that it ends on.
                counted[f"mode_{side}"] = mode
            wanted.append(curve.range()[at] + (repeats + 1) * period * (2 * at - 1) if repeats else shot[at])
        own = keys.unrolled(curve, old, min(wanted), max(wanted), step)
        for side in counted:
            setattr(cycles, side, "NONE")
    kept, inside = keys.around(curve, own, spans, guards, step, resting), keys.within(old, spans)
    endings = [keys.interpolation_after(own, end) for _, end in spans]
    new = joined(*(keys.keys_of(run, step, kept, one) for run, one in zip(runs, endings, strict=True)))
    if shelf and (inside.any() or curves.count(shelf)):
        shelf.keyframe_points.clear()
        splice(shelf, 0, old[:0], old[inside])
    splice(curve, start, near, joined(near[: part.start - start], merged(kept, new), near[part.stop - start :]))

    is_old = keys.matches(kept, old["co"][:, 0])[1]
    was, now = old[~inside], kept[is_old]
    changed = np.flatnonzero(was.view(f"V{was.itemsize}") != now.view(f"V{was.itemsize}"))
    freed = joined(was, now).take(np.stack([changed, changed + len(was)], 1).ravel())
    window = float(old["co"][0, 0]) if part.start else -np.inf, float(old["co"][-1, 0]) if part.stop < count else np.inf
    anchor = kept["co"][kept["co"][:, 0] < spans[0][0]][-1:].ravel().tolist()
    handles, added = _checksum(curve, kept), kept[~is_old]
    return Replacement(spans, window, handles, anchor, endings, counted, 0, _written(new), added, freed)


def spans_of(runs: list[Run]) -> Spans:
    return [[float(run.times[0]), float(run.times[-1])] for run in runs]


def _written(new: Keys) -> Keys:
    written = np.empty(len(new), WRITTEN)
    written["co"], written["interpolation"] = new["co"], new["interpolation"]
    return written


def _checksum(curve: FCurve, kept: Keys) -> int:
    settings = f"{curve.extrapolation} {curve.auto_smoothing} {bool(curves.cycles_of(curve))}"
    return zlib.crc32(settings.encode() + kept["handle_left"].tobytes() + kept["handle_right"].tobytes())
