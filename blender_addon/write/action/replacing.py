"""Put new keys into ranges of curves, and take them out again. The keys that they replace wait in other curves."""

import zlib
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from bpy.types import FCurve

from followthrough.core import Mask

from ...data import curves, key_arrays
from ...data.key_arrays import Keys, Stretch, joined, merged, read, read_alike, splice, splice_alike, stacked, taken
from . import edges, keys
from .keys import Run, Spans
from .polish import Polish, differs, polish_of

WRITTEN = np.dtype([("co", np.float32, (2,)), ("interpolation", np.int8)])
_SHAPE = ("co", "handle_left", "handle_right", "interpolation", "handle_left_type", "handle_right_type")
_BATCH = 50_000  # Keys that are handled at once. Each takes about 500 bytes meanwhile.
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

    @property
    def layout(self) -> Hashable:
        return *self.window, *map(tuple, self.spans), len(self.written)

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


@dataclass(frozen=True)
class Window:
    """A curve's keys in and near its new ones, as they now are."""

    curve: FCurve
    done: Replacement
    is_edited: bool
    """Beside the spans."""
    polish: Polish | None
    _part: slice
    _near: Stretch
    _shapes: Keys
    _inside: Mask
    """Windows whose curves are keyed alike share this very array."""

    def swap(self, runs: list[Run], step: float, polish: Polish | None, may_reallocate: bool = True) -> Replacement:
        """Other keys in the same spans. Without `may_reallocate`, only if each key keeps its place in memory."""
        beside = taken(self._shapes, ~self._inside)
        parts = [keys.keys_of(run, step, beside, one) for run, one in zip(runs, self.done.endings, strict=True)]
        for last in (part[-1:] for part, run in zip(parts, runs, strict=True) if run.slopes is not None):
            now = self._shapes["handle_right"][keys.matches(last, self._shapes["co"][:, 0])[0]]
            if now[0, 0] > last["co"][0, 0] + step / 2:  # Fewer keys must go on to the next one as the many did.
                last["handle_right"] = now
                last["handle_left_type"] = last["handle_right_type"] = curves.FREE
        new = joined(*parts)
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


def windows_of(pairs: dict[int, tuple[FCurve, Replacement]]) -> dict[int, Window]:
    found = {}
    for rows in _grouped(pairs, lambda row: pairs[row][1].layout, lambda row: len(pairs[row][1].written)):
        done = pairs[rows[0]][1]
        for members, part, stretch in read_alike([pairs[row][0] for row in rows], *done.window, 0, _SHAPE):
            own, shapes = [pairs[rows[at]] for at in members], stretch.part(part)
            inside = keys.within(shapes, done.spans)
            is_polished = differs(taken(shapes, inside), stacked([one.written for _, one in own]))
            handles = _checksums([curve for curve, _ in own], taken(shapes, ~inside))
            for at, (curve, one) in enumerate(own):
                polish = polish_of(read(curve, part)[inside], one.written) if is_polished[at] else None
                is_edited, near = handles[at] != one.handles, Stretch(stretch.start, stretch.keys[at])
                found[rows[members[at]]] = Window(curve, one, is_edited, polish, part, near, shapes[at], inside)
    return found


def swap_all(windows: dict[int, Window], runs: dict[int, list[Run]], step: float) -> dict[int, Replacement]:
    """As `Window.swap`, for windows without polish. Each key stays where it is, and keeps its other settings."""
    found: dict[int, Replacement] = {}
    for rows in _grouped(
        runs, lambda row: (id(windows[row]._inside), *windows[row].done.endings), lambda row: len(windows[row]._shapes)
    ):
        own, first = [windows[row] for row in rows], windows[rows[0]]
        shapes, alike = stacked([one._shapes for one in own]), keys.stacked_runs([runs[row] for row in rows])
        beside = taken(shapes, ~first._inside)
        new = joined(
            *(keys.keys_of(run, step, beside, end) for run, end in zip(alike, first.done.endings, strict=True))
        )
        shown = taken(joined(beside, new), np.argsort(np.argsort(first._inside, kind="stable")))
        near = Stretch(first._near.start, stacked([one._near.keys for one in own]))
        splice_alike([one.curve for one in own], near, near.with_part(first._part, shown), _SHAPE)
        found |= {
            row: replace(one.done, written=keyed) for row, one, keyed in zip(rows, own, _written(new), strict=True)
        }
    return found


class Insertion(NamedTuple):
    """New keys for one curve. The replaced ones go to the `shelf`. See `keys.around` for the rest."""

    curve: FCurve
    shelf: FCurve | None
    runs: list[Run]
    guards: list[float]
    resting: float


def put_in(wanted: dict[int, Insertion], step: float, shot: list[float] | None) -> dict[int, Replacement]:
    """A cycle's repeats are keyed over the `shot`."""

    def kind(row: int) -> tuple:
        curve, _, runs, guards, _ = wanted[row]
        is_cycle = curves.count(curve) and curves.cycles_of(curve)
        return row if is_cycle else None, curve.extrapolation, *(run.times.tobytes() for run in runs), *guards

    found: dict[int, Replacement] = {}
    for rows in _grouped(wanted, kind, lambda row: sum(len(run.times) for run in wanted[row].runs)):
        spans = spans_of(wanted[rows[0]].runs)
        margin = _MARGIN if kind(rows[0])[0] is None else curves.count(wanted[rows[0]].curve)
        near = read_alike([wanted[row].curve for row in rows], spans[0][0] - step, spans[-1][1] + step, margin)
        for members, part, stretch in list(near):
            done = _put_in_alike([wanted[rows[at]] for at in members], part, stretch, step, shot)
            found |= zip((rows[at] for at in members), done, strict=True)
    return found


def _put_in_alike(
    wanted: list[Insertion], part: slice, near: Stretch, step: float, shot: list[float] | None
) -> list[Replacement]:
    own, runs = [one.curve for one in wanted], keys.stacked_runs([one.runs for one in wanted])
    spans, count, old = spans_of(runs), curves.count(own[0]), near.part(part)
    given, counted = (
        _unrolled(own[0], old, spans, step, shot) if count and shot and curves.cycles_of(own[0]) else (old, {})
    )
    kept = keys.around(own, given, spans, wanted[0].guards, step, np.array([one.resting for one in wanted]))
    endings, inside = [keys.interpolation_after(given, end) for _, end in spans], keys.within(old, spans)
    new = joined(*(keys.keys_of(run, step, kept, one) for run, one in zip(runs, endings, strict=True)))
    for one, replaced in zip(wanted, taken(old, inside), strict=True):
        if one.shelf and (len(replaced) or curves.count(one.shelf)):
            one.shelf.keyframe_points.clear()
            splice(one.shelf, 0, replaced[:0], replaced)
    splice_alike(own, near, near.with_part(part, merged(kept, new)))

    times = old["co"][0, :, 0]
    is_old = keys.matches(kept, times)[1]
    was, now = taken(old, ~inside), taken(kept, is_old)
    changed = was.view(f"V{was.itemsize}") != now.view(f"V{was.itemsize}")
    pairs = taken(joined(was, now), np.arange(2 * was.shape[1]).reshape(2, -1).T.ravel())
    window = float(times[0]) if part.start else -np.inf, float(times[-1]) if part.stop < count else np.inf
    anchors = kept["co"][:, kept["co"][0, :, 0] < spans[0][0]][:, -1:].reshape(len(kept), -1).tolist()
    rows = zip(
        _checksums(own, kept), anchors, _written(new), taken(kept, ~is_old), pairs, changed.repeat(2, 1), strict=True
    )
    return [
        Replacement(spans, window, handles, anchor, endings, counted, 0, written, added, taken(both, is_freed))
        for handles, anchor, written, added, both, is_freed in rows
    ]


def _unrolled(curve: FCurve, old: Keys, spans: Spans, step: float, shot: list[float]) -> tuple[Keys, dict[str, str]]:
    """A cycle's keys with its repeats, and `Replacement.counted`."""
    cycles, counted = curves.cycles_of(curve), {}
    assert cycles
    wanted, period = [spans[0][0] - step, spans[-1][1] + step], float(np.ptp(curve.range()))
    for at, side in enumerate(("before", "after")):
        if (mode := getattr(cycles, f"mode_{side}")) == "NONE":
            continue
        if repeats := getattr(cycles, f"cycles_{side}"):  # One more shows the value that it ends on.
            counted[f"mode_{side}"] = mode
        wanted.append(curve.range()[at] + (repeats + 1) * period * (2 * at - 1) if repeats else shot[at])
    unrolled = keys.unrolled(curve, old[0], min(wanted), max(wanted), step)
    for side in counted:
        setattr(cycles, side, "NONE")
    return unrolled[None], counted


def _grouped(rows: Iterable[int], kind: Callable[[int], Hashable], size: Callable[[int], int]) -> Iterator[list[int]]:
    """Rows of one kind. `size` is a row's number of keys."""
    groups = defaultdict(list)
    for row in rows:
        groups[kind(row)].append(row)
    for group in groups.values():
        most = max(_BATCH // max(size(group[0]), 1), 1)
        yield from (group[at : at + most] for at in range(0, len(group), most))


def spans_of(runs: list[Run]) -> Spans:
    return [[float(run.times[0]), float(run.times[-1])] for run in runs]


def _written(new: Keys) -> Keys:
    written = np.empty(new.shape, WRITTEN)
    written["co"], written["interpolation"] = new["co"], new["interpolation"]
    return written


def _checksums(own: list[FCurve], kept: Keys) -> list[int]:
    settings = (f"{curve.extrapolation} {curve.auto_smoothing} {bool(curves.cycles_of(curve))}" for curve in own)
    handles = np.concatenate([kept["handle_left"], kept["handle_right"]], 1)
    return [zlib.crc32(text.encode() + row.tobytes()) for text, row in zip(settings, handles, strict=True)]
