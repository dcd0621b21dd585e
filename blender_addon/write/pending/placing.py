"""Write one variant into the actions that play it, and take it out again.

Each action holds its own record of what was written. Undo keeps or restores an action apart from its rig, so only
that record can tell the animator's edits from ours.
"""

import json
from dataclasses import dataclass, field, replace

import numpy as np
from bpy.types import Action, FCurve, Object

from followthrough.core.timing import runs

from ...data import compat, curves, nla
from ...data.channels import Channel, Channels
from ...data.curves import Clock
from ...data.packing import decode, encode, packed, unpacked
from ..action import replacing
from ..action.blending import Blend, reach_of
from ..action.keys import Run
from ..action.polish import Polish
from ..action.replacing import Replacement, Window
from .storage import Edits, Pending, Variant

RECORDS = "followthrough_variants"


@dataclass
class Record:
    """By row: what is written now, and the value of each channel whose curve was empty or missing."""

    done: dict[int, Replacement] = field(default_factory=dict)
    resting: dict[int, float] = field(default_factory=dict)
    created: list[int] = field(default_factory=list)
    frame_range: list[float] = field(default_factory=list)
    """A manual range's ends as they were, and as they became."""
    is_unfinished: bool = False
    """Whether the last write was not allowed to add or remove keys."""


class Target:
    """One action that holds a share of a variant: the animator's, or that of the strip on top."""

    def __init__(self, member: Object, pending: Pending, action: Action, in_strip: bool) -> None:
        self.member, self.pending, self.action, self.in_strip = member, pending, action, in_strip
        self.slot = compat.FIRST_SLOT if in_strip else pending.layer.slot
        self.record, own = record_of(action, self.slot), compat.by_channel(compat.curves_in(action, self.slot))
        self.curves = {row: own[name] for row, name in enumerate(pending.names) if name in own}
        self.windows = {
            row: Window(self.curves[row], one) for row, one in self.record.done.items() if row in self.curves
        }

    @property
    def polish(self) -> Edits:
        return {(self.in_strip, row): one.polish for row, one in self.windows.items() if one.polish}

    def runs_of(self, variant: Variant | None) -> dict[int, list[Run]]:
        if variant is None:
            return {}
        times, found = Clock(*self.pending.layer.clock).times(variant.frames), {}
        for at in np.flatnonzero(variant.in_strip == self.in_strip).tolist():
            parts = runs(variant.keyed[at])
            found[int(variant.rows[at])] = [
                Run(times[run], variant.values[at, run], variant.breaks[at, run]) for run in parts
            ]
        return found

    def holds(self, variant: Variant) -> bool:
        wanted = {row: np.concatenate([run.values for run in new]) for row, new in self.runs_of(variant).items()}
        written = {row: one.written["co"][:, 1] for row, one in self.record.done.items()}
        is_same = wanted.keys() == written.keys() and all(
            np.array_equal(wanted[row], written[row]) for row in self.windows
        )
        return is_same and not self.record.is_unfinished

    def write(self, variant: Variant | None, polish: Edits, may_reallocate: bool = True) -> None:
        """None puts the replaced keys back. Blender's tools hold on to keys while they drag them."""
        wanted, record, step = self.runs_of(variant), self.record, 1 / self.pending.layer.clock[1]
        shelves = compat.curves_in(self.member.followthrough.replaced)
        for row in sorted({*wanted, *record.done}):
            new, window, edits = wanted.get(row, []), self.windows.get(row), polish.get((self.in_strip, row))
            if row in record.done and not window:
                continue  # The animator has deleted its curve.
            fits = window is not None and replacing.spans_of(new) == window.done.spans
            if window and fits and (not window.is_edited or self.in_strip or not may_reallocate):
                record.done[row] = window.swap(new, step, edits)
            elif may_reallocate:
                self._rewrite(row, new, step, None if self.in_strip else shelves[row], edits)
        record.is_unfinished = not may_reallocate
        self._fit_range()
        _store(self.action, self.slot, record)
        self.action.update_tag()
        self.member.update_tag(refresh={"TIME"})

    def remove_created(self) -> None:
        for row in self.record.created:
            if row in self.curves and not curves.count(self.curves[row]):
                compat.remove_curve(self.action, self.slot, self.curves.pop(row))

    def _rewrite(self, row: int, new: list[Run], step: float, shelf: FCurve | None, edits: Polish | None) -> None:
        """Take out whatever the curve holds, and put in any new keys."""
        name, record = self.pending.names[row], self.record
        if record.done.pop(row, None):
            self.windows[row].take_out(shelf)
            if row in record.resting and not curves.count(self.curves[row]) and name.exists_on(self.member):
                name.set_on(self.member, record.resting[row])
        if not new:
            return
        if row not in self.curves:
            self.curves[row] = compat.new_curve(self.action, self.slot, *name, name.bone)
            record.created.append(row)
        if not curves.count(self.curves[row]) and name.exists_on(self.member):
            record.resting[row] = name.value_on(self.member)
        guards = {run.times[0] - step for run in new} | {run.times[-1] + step for run in new if self.pending.rejoins}
        first, last = reach_of(self.member) if self.member.followthrough.above and shelf else (-np.inf, np.inf)
        inside = sorted(time for time in guards if first <= time <= last and shelf)
        done = replacing.put_in(
            self.curves[row], shelf, new, inside, step, record.resting.get(row, 0), self.pending.shot
        )
        record.done[row] = Window(self.curves[row], done).swap(new, step, edits) if edits else done

    def _fit_range(self) -> None:
        """A manual frame range grows to hold the new keys, and shrinks again at each end that was left as it was."""
        action, record = self.action, self.record
        if record.frame_range and not record.done:
            ends = zip(
                record.frame_range[:2], record.frame_range[2:], (action.frame_start, action.frame_end), strict=True
            )
            action.frame_start, action.frame_end = (old if now == grown else now for old, grown, now in ends)
            record.frame_range = []
        elif record.done and action.use_frame_range and not record.frame_range:
            old, times = (
                (action.frame_start, action.frame_end),
                np.concatenate([one.spans for one in record.done.values()]),
            )
            action.frame_start, action.frame_end = min(old[0], np.floor(times.min())), max(old[1], np.ceil(times.max()))
            record.frame_range = [*old, action.frame_start, action.frame_end]


def targets_of(member: Object, pending: Pending) -> list[Target]:
    actions = (member.followthrough.action, member.followthrough.above)
    return [Target(member, pending, action, bool(at)) for at, action in enumerate(actions) if action]


def with_variants(member: Object, pending: Pending, channels: Channels) -> Pending:
    """Add the variants in `channels`, as the keys that give their values in the member's layers."""
    names = (*pending.names, *(name for name in channels.names if name not in set(pending.names)))
    places = {name: row for row, name in enumerate(names)}
    rows, frames = (
        np.array([places[name] for name in channels.names]),
        np.arange(channels.keyed.shape[1]) + channels.first_frame,
    )
    breaks, keyed, values, in_strip = channels.breaks & pending.rejoins, channels.keyed, channels.values, rows < 0
    if member.followthrough.above:
        with nla.untweaked(member):
            blend = Blend.of(member, channels.names, frames.astype(float))
        # A strip hides those below it in all its frames, so there every channel needs a key in each.
        covered = (frames >= channels.frames[0] - 1) & (frames <= channels.frames[-1] + pending.rejoins)
        keyed = np.concatenate([keyed & blend.hides, np.broadcast_to(covered, keyed.shape)])
        values = np.concatenate([values, [blend.beneath(one) for one in values]], axis=1, dtype=np.float32)
        rows, breaks, in_strip = np.tile(rows, 2), np.tile(breaks, (1, 2, 1)), np.concatenate([in_strip, ~in_strip])
    used = keyed.any(1)
    new = [
        Variant(rows[used], in_strip[used], frames, keyed[used], *pair)
        for pair in zip(values[:, used], breaks[:, used], strict=True)
    ]
    return replace(pending, names=names, variants=(*pending.variants, *new))


def shelve(member: Object, names: tuple[Channel, ...]) -> None:
    """Give each channel a curve for its replaced keys. In a muted strip, Blender keeps their paths up to date."""
    state = member.followthrough
    if not state.replaced:
        state.replaced = compat.new_action(
            f"{(state.original or state.action or member).name[:40]} (replaced keys)", member
        )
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


def forget(action: Action | None, slot: int) -> None:
    if action and not action.library and (at := (records := getattr(action, RECORDS)).find(str(slot))) >= 0:
        records.remove(at)
        compat.drop_stale_copy(action, RECORDS)
        if not len(records):
            action.property_unset(RECORDS)


def record_of(action: Action | None, slot: int) -> Record:
    if not (stored := action and getattr(action, RECORDS).get(str(slot))):
        return Record()
    arrays = decode(stored.text)
    header, keys = json.loads(arrays["header"].item()), unpacked(arrays, "keys")
    done = {row: Replacement(*plain, *own) for (row, *plain), own in zip(header["done"], keys, strict=True)}
    return Record(done, dict(header["resting"]), header["created"], header["frame_range"], header["is_unfinished"])


def _store(action: Action, slot: int, record: Record) -> None:
    done = [(row, one.spans, one.window, one.handles) for row, one in record.done.items()]
    header = vars(record) | {"done": done, "resting": list(record.resting.items())}
    keys = packed([(one.written, one.added, one.freed) for one in record.done.values()], "keys")
    records = getattr(action, RECORDS)
    stored = records.get(str(slot)) or records.add()
    stored.name, stored.text = str(slot), encode({"header": json.dumps(header), **keys})
