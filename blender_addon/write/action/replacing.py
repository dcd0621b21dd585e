"""Put new keys into ranges of one curve, and take them out again. The keys that they replace wait in another curve."""

import zlib
from dataclasses import dataclass, replace

import numpy as np
from bpy.types import FCurve

from followthrough.core import Floats

from ...data import curves, key_arrays
from ...data.key_arrays import Keys, between, joined, merged, read, splice
from . import keys
from .keys import Run, Spans
from .polish import Polish, polish_of

WRITTEN = np.dtype([("co", np.float32, (2,)), ("interpolation", np.int8)])
_MARGIN = 16  # Keys. An edit further from a range moves the automatic handles in it by less than rounding does.
_HANDLES = ("handle_left", "handle_right")
_HANDLE_TYPES = ("handle_left_type", "handle_right_type")


@dataclass(frozen=True)
class Replacement:
    """All that is needed to take the new keys out again, except the keys that they replace."""

    spans: Spans
    window: tuple[float, float]
    """The times between which keys may have been touched."""
    handles: int
    """A checksum of the handles there. If it changes, Blender has recalculated them for an edit."""
    written: Keys
    """The new keys, as `WRITTEN`."""
    added: Keys
    """Keys outside the spans that keep the motion there."""
    freed: Keys
    """The animator's keys whose handles were changed: each as it was, and then as it became."""


class Window:
    """A curve's keys in and near its new ones, as they now are."""

    def __init__(self, curve: FCurve, done: Replacement) -> None:
        self.curve, self.done, part = curve, done, between(curve, *done.window)
        self._start, self._keys = part.start, read(curve, part)
        inside = keys.within(self._keys, done.spans)
        self._kept, self.polish = self._keys[~inside], polish_of(self._keys[inside], done.written)
        self.is_edited = _checksum(curve, self._kept) != done.handles
        """Beside the spans."""

    def swap(self, runs: list[Run], step: float, polish: Polish | None) -> Replacement:
        """Other keys in the same spans."""
        new = joined(*(keys.keys_of(run, step, self._kept) for run in runs))
        shown = polish.applied(new) if polish else new
        splice(self.curve, self._start, self._keys, merged(self._kept, shown[keys.within(shown, self.done.spans)]))
        if polish:
            self.curve.keyframe_points.handles_recalc()
        return replace(self.done, written=_written(new))

    def take_out(self, shelf: FCurve | None) -> None:
        """Beside the spans, what `put_in` did is undone as far as the animator has not changed it since."""
        kept, is_edited = self._kept.copy(), self.is_edited
        for was, became in self.done.freed.reshape(-1, 2):
            if (at := _find(kept, became)) is not None:
                _restore_handles(kept[at], was, became)
                if is_edited and was["handle_left_type"] == curves.AUTO_CLAMPED:
                    _make_inserted_automatic(kept, became)
                is_edited |= (kept["co"][at] != was["co"]).any()
        own = merged(_without_added(kept, self.done.added), read(shelf, key_arrays.whole(shelf)) if shelf else kept[:0])
        splice(self.curve, self._start, self._keys, own)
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
    own = old = read(curve, part)
    if cycles and shot:
        first = first if cycles.mode_before == "NONE" else min(first, shot[0])
        own = keys.unrolled(curve, old, first, last if cycles.mode_after == "NONE" else max(last, shot[1]), step)
    kept, inside = keys.around(curve, own, spans, guards, step, resting), keys.within(old, spans)
    new = joined(*(keys.keys_of(run, step, kept) for run in runs))
    if shelf:
        shelf.keyframe_points.clear()
        splice(shelf, 0, old[:0], old[inside])
    splice(curve, part.start, old, merged(kept, new))

    is_old = keys.matches(kept, old["co"][:, 0])[1]
    was, now = old[~inside], kept[is_old]
    changed = np.flatnonzero(was.view(f"V{was.itemsize}") != now.view(f"V{was.itemsize}"))
    freed = joined(was, now).take(np.stack([changed, changed + len(was)], 1).ravel())
    window = float(old["co"][0, 0]) if part.start else -np.inf, float(old["co"][-1, 0]) if part.stop < count else np.inf
    return Replacement(spans, window, _checksum(curve, kept), _written(new), kept[~is_old], freed)


def spans_of(runs: list[Run]) -> Spans:
    return [[float(run.times[0]), float(run.times[-1])] for run in runs]


def _written(new: Keys) -> Keys:
    written = np.empty(len(new), WRITTEN)
    written["co"], written["interpolation"] = new["co"], new["interpolation"]
    return written


def _checksum(curve: FCurve, kept: Keys) -> int:
    settings = f"{curve.extrapolation} {curve.auto_smoothing} {bool(curves.cycles_of(curve))}"
    return zlib.crc32(b"".join([settings.encode(), *(kept[name].tobytes() for name in _HANDLES)]))


def _restore_handles(key: np.void, was: np.void, became: np.void) -> None:
    """Unless the animator has shaped them. A handle that is only shorter was cut by Blender for a key beside it."""
    if not _has_handles_of(key, became):
        return
    for name, kind in zip(_HANDLES, _HANDLE_TYPES, strict=True):
        shift, key[kind] = key[name] - became[name], was[kind]
        if not shift.any() or _is_near(shift, key["co"] - became["co"], key):
            key[name] = was[name] + shift


def _make_inserted_automatic(kept: Keys, freed: np.void) -> None:
    """Between free keys, Blender gives a new one aligned handles that reach a third of the way to its neighbours."""
    times = kept["co"][:, 0]
    first, last = (freed["co"][0] + 3 * (freed[name][0] - freed["co"][0]) for name in _HANDLES)
    is_new = (times > first + curves.SAME_FRAME) & (times < last - curves.SAME_FRAME)
    for key in (kept[at] for at in np.flatnonzero(is_new & (kept["handle_left_type"] == curves.ALIGNED))):
        ends = [3 * key[name][0] - 2 * key["co"][0] for name in _HANDLES]
        if all(np.abs(times - end).min() < curves.SAME_FRAME for end in ends):
            key["handle_left_type"] = key["handle_right_type"] = curves.AUTO_CLAMPED


def _has_handles_of(key: np.void, other: np.void) -> bool:
    """Of the same types and slopes. Blender's tools move a key's handles with it, and a script may leave them."""
    for name, kind in zip(_HANDLES, _HANDLE_TYPES, strict=True):
        arm, own = other[name] - other["co"], key[name] - key["co"]
        is_shorter = _is_near(own, arm * min(own[0] / (arm[0] or 1), 1), key)
        if key[kind] != other[kind] or not (key[kind] != curves.FREE or is_shorter or (key[name] == other[name]).all()):
            return False
    return True


def _is_near(first: Floats, second: Floats, key: np.void) -> bool:
    return bool((np.abs(first - second) < 1e-4 + 1e-6 * np.abs(key["co"])).all())


def _find(kept: Keys, key: np.void) -> int | None:
    """The index of a key whose value or time may have been edited. Its free handles tell one that was moved."""
    here = np.flatnonzero(np.abs(kept["co"][:, 0] - key["co"][0]) <= curves.SAME_FRAME).tolist()
    is_alike = (kept["co"][:, 1] == key["co"][1]) & (kept["handle_left_type"] == curves.FREE)
    candidates = here + np.flatnonzero(is_alike).tolist()
    return next((at for at in candidates if _has_handles_of(kept[at], key)), here[0] if here else None)


def _without_added(kept: Keys, added: Keys) -> Keys:
    """An added key that the animator has given a value becomes one of theirs."""
    if not len(added):
        return kept
    at, is_found = keys.matches(kept, added["co"][:, 0])
    is_ours = is_found & (kept["co"][:, 1] == added["co"][at, 1])
    for key in np.delete(added, at[is_ours]):
        if (index := _find(kept, key)) is None or is_ours[index]:
            continue
        is_ours[index] = (own := kept[index])["co"][1] == key["co"][1]
        own["type"] = curves.KEYFRAME if own["type"] == curves.GENERATED else own["type"]
        if _has_handles_of(own, key):
            own["handle_left_type"] = own["handle_right_type"] = curves.AUTO_CLAMPED
    return kept[~is_ours]
