"""Write one variant into the actions that play it, and take it out again."""

from collections import defaultdict
from dataclasses import replace
from functools import cached_property

import numpy as np
from bpy.types import Action, Object

from followthrough.core.timing import runs

from ...data import compat, curves, nla
from ...data.channels import Channel, Channels
from ...data.curves import Clock
from ...settings.tasks import TASKS
from ..action import layers, replacing
from ..action.blending import Blend, reach_of
from ..action.keys import Run
from ..action.replacing import Insertion, Window
from . import records
from .storage import Edits, Pending, Variant


class Target:
    """One action that holds a share of a variant: the animator's, or that of the strip on top."""

    def __init__(self, member: Object, pending: Pending, action: Action, in_strip: bool) -> None:
        self.member, self.pending, self.action, self.in_strip = member, pending, action, in_strip
        self.slot, self.clock = compat.FIRST_SLOT if in_strip else pending.layer.slot, Clock(*pending.layer.clock)
        self.record, own = records.load(action, self.slot), compat.by_channel(compat.curves_in(action, self.slot))
        self.curves = {row: own[name] for row, name in enumerate(pending.names) if name in own}
        done = self.record.done
        if by := replacing.moved_by([(curve, done[row]) for row, curve in self.curves.items() if row in done]):
            self.record.moved += by
            done.update({row: one.moved(by) for row, one in done.items()})
        self._shelves = {} if in_strip else dict(enumerate(compat.curves_in(member.followthrough.replaced)))

    @cached_property
    def windows(self) -> dict[int, Window]:
        pairs = {row: (self.curves[row], one) for row, one in self.record.done.items() if row in self.curves}
        return replacing.windows_of(pairs)

    @property
    def polish(self) -> Edits:
        return {(self.in_strip, row): one.polish for row, one in self.windows.items() if one.polish}

    def write(self, variant: Variant | None, polish: Edits, may_reallocate: bool = True) -> None:
        """None puts the replaced keys back. Without `may_reallocate`, no curve gets more or fewer keys."""
        wanted, record, step = self._runs_of(variant) if variant else {}, self.record, 1 / self.clock.scale
        swaps, insertions = {}, {}
        for row in sorted({*wanted, *record.done}):
            new, window, edits = wanted.get(row, []), self.windows.get(row), polish.get((self.in_strip, row))
            if row in record.done and (not window or (edits and not new)):
                continue  # The animator has deleted the curve, or polished one that the variant no longer needs.
            fits = window is not None and replacing.spans_of(new) == window.done.spans
            if window and fits and (not window.is_edited or self.in_strip or not may_reallocate):
                if edits or window.polish or sum(len(run.times) for run in new) != len(window.done.written):
                    record.done[row] = window.swap(new, step, edits, may_reallocate)
                else:
                    swaps[row] = new
            elif may_reallocate and (insertion := self._cleared(row, new)).runs:
                insertions[row] = insertion
        record.done |= replacing.swap_all(self.windows, swaps, step) if swaps else {}
        record.done |= replacing.put_in(insertions, step, self.pending.shot)
        polished = {row: (self.curves[row], record.done[row]) for row in insertions if polish.get((self.in_strip, row))}
        for row, window in replacing.windows_of(polished).items():
            record.done[row] = window.swap(wanted[row], step, polish[self.in_strip, row])
        record.variant = variant.checksum if variant and may_reallocate else None
        self._fit_range([time for new in wanted.values() for span in replacing.spans_of(new) for time in span])
        records.store(self.action, self.slot, record)
        self.action.update_tag()
        self.member.update_tag(refresh={"TIME"})

    def empty(self) -> None:
        """Put the replaced keys back for good: the curves that were made for new keys go too."""
        if self.record.done:
            self.write(None, {})
        for row in self.record.created:
            if row in self.curves and not curves.count(self.curves[row]):
                compat.remove_curve(self.action, self.slot, self.curves.pop(row))

    def _runs_of(self, variant: Variant) -> dict[int, list[Run]]:
        times = self.clock.times(variant.frames) + self.record.moved
        alike: dict[bytes, list[int]] = defaultdict(list)
        for at in np.flatnonzero(variant.in_strip == self.in_strip).tolist():
            alike[variant.keyed[at].tobytes()].append(at)
        found: dict[int, list[Run]] = defaultdict(list)
        for places in alike.values():
            for run in runs(variant.keyed[places[0]]):
                own = zip(variant.values[places, run], variant.breaks[places, run], strict=True)
                for row, (values, breaks) in zip(variant.rows[places].tolist(), own, strict=True):
                    found[row].append(Run(times[run], values, breaks))
        return dict(found)

    def _cleared(self, row: int, new: list[Run]) -> Insertion:
        """Take out whatever the curve holds, so that any new keys can go in."""
        name, record, shelf, step = self.pending.names[row], self.record, self._shelves.get(row), 1 / self.clock.scale
        if row not in self.curves:
            self.curves[row] = compat.new_curve(self.action, self.slot, *name, name.bone)
            record.created.append(row)
        curve = self.curves[row]
        if was_written := record.done.pop(row, None):
            self.windows[row].take_out(shelf)
        if not curves.count(curve) and name.exists_on(self.member):
            if was_written and row in record.resting:
                name.set_on(self.member, record.resting[row])
            record.resting[row] = name.value_on(self.member)
        # Beside a strip, a key beyond the action's reach would lengthen that.
        first, last = reach_of(self.member) if new and shelf and self.member.followthrough.above else (-np.inf, np.inf)
        beside = {run.times[0] - step for run in new} | {run.times[-1] + step for run in new if self.pending.rejoins}
        kind = TASKS.get(self.pending.settings.get("task", ""))
        if kind and kind.is_pose:  # Blender's curves lead to it, as to any pose that the animator keys.
            beside = set()
        elif kind and kind.mends and new:  # A whole take needs no keys beyond its ends.
            edges = zip(self.pending.settings.get("margins", ()), (min(beside), max(beside)), strict=False)
            beside -= {time for is_margin, time in edges if is_margin}
        elif kind and not kind.uses_model and new:  # With no earlier keys, it is how the action begins.
            first = max(first, min(curve.range()[0], new[0].times[0]) if curves.count(curve) else new[0].times[0])
        guards = sorted(time for time in beside if shelf and first <= time <= last)
        return Insertion(curve, shelf, new, guards, record.resting.get(row, 0))

    def _fit_range(self, times: list[float]) -> None:
        """A manual frame range grows to hold keys at these times, and shrinks again without any."""
        action, record = self.action, self.record
        now = action.frame_start, action.frame_end
        if record.frame_range and not times:
            (action.frame_start, action.frame_end), record.frame_range = layers.shrunk(record.frame_range, now), []
        elif times and action.use_frame_range and not record.frame_range:
            action.frame_start, action.frame_end = min(now[0], np.floor(min(times))), max(now[1], np.ceil(max(times)))
            record.frame_range = [*now, action.frame_start, action.frame_end]


def targets_of(member: Object, pending: Pending) -> list[Target]:
    actions = (member.followthrough.action, member.followthrough.above)
    return [Target(member, pending, action, bool(at)) for at, action in enumerate(actions) if action]


def with_variants(member: Object, pending: Pending, channels: Channels) -> Pending:
    """Add the variants in `channels`, as the keys that give their values in the member's layers."""
    places = {name: row for row, name in enumerate(dict.fromkeys((*pending.names, *channels.names)))}
    rows, keyed, values = np.array([places[name] for name in channels.names]), channels.keyed, channels.values
    frames, breaks, in_strip = np.arange(keyed.shape[1]) + channels.first_frame, channels.breaks, rows < 0
    if member.followthrough.above:
        blend = Blend.of(member, channels.names, frames)
        # A strip hides those below it in all its frames, so there every channel needs a key in each.
        covered = (frames >= channels.frames[0] - 1) & (frames <= channels.frames[-1] + pending.rejoins)
        keyed = np.concatenate([keyed & blend.hides, np.broadcast_to(covered, keyed.shape)])
        values = np.concatenate([values, [blend.beneath(one) for one in values]], axis=1, dtype=np.float32)
        rows, breaks, in_strip = np.tile(rows, 2), np.tile(breaks, (1, 2, 1)), np.concatenate([in_strip, ~in_strip])
    used = keyed.any(1)
    pairs = zip(values[:, used], breaks[:, used] & pending.rejoins, strict=True)
    new = [Variant(rows[used], in_strip[used], frames, keyed[used], *pair) for pair in pairs]
    return replace(pending, names=tuple(places), variants=(*pending.variants, *new))


def shelve(member: Object, names: tuple[Channel, ...]) -> None:
    """Give each channel a curve for its replaced keys. In a muted strip, Blender keeps their paths up to date."""
    state = member.followthrough
    if not state.replaced:
        owner = state.original or state.action or member
        state.replaced = compat.new_action(f"{owner.name[:40]} (replaced keys)", member)
        state.replaced.use_fake_user = True  # They outlast the rig.
    shelves = compat.curves_in(state.replaced)
    for curve, name in zip(shelves, names, strict=False):
        if curve.data_path != name.path:
            curve.data_path = name.path
    for name in names[len(shelves) :]:
        compat.new_curve(state.replaced, compat.FIRST_SLOT, *name)
    if member.animation_data and not nla.strips_of(member, state.replaced):
        track = nla.add_track(member, state.replaced, "Followthrough: replaced keys")
        track.mute = track.strips[0].mute = track.lock = True
