"""Show, accept and discard variants. The shown one is written into the animator's own action, in the new range only.

The keys that it replaces wait in an action of their own, and nothing else is copied or merged. So whatever the
animator does elsewhere is Blender's ordinary business. Functions that return a list give their warnings.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from bpy.types import Action, Object, Scene

from followthrough.core.errors import FollowthroughError
from followthrough.core.timing import named_range

from ..data import compat, curves, nla, rigs, stretching
from ..data.channels import Channel, Channels
from ..data.curves import Clock
from ..settings.tasks import TASKS
from .action import layers
from .action.layers import Layer
from .pending import ownership, placing, records, storage
from .pending.storage import Pending

Shares = dict[Object, Channels]
"""The new keys of the rig and of its control objects."""
_UNROLLED = "The cycle's repeats are keyed over the scene's range. Beyond it, all of that repeats, with the new motion."


def offer(
    scene: Scene, rig: Object, settings: dict[str, Any], shares: Shares, spared: Action | None, count: int
) -> list[str]:
    """Show the first of some new variants, in place of any others. The `spared` action must not change.

    Copies of the last one fill up their `count`.
    """
    notes = [note for member in shares if member.followthrough.count for note in discard(member)]
    for member, channels in shares.items():
        # A prop stays where it was let go, so nothing leads it back to where it stood.
        own = settings | {"task": "predict"} if member in rigs.props_of(rig) else settings
        layer = layers.begin(member, channels, storage.rejoins(own), spared)
        notes += begin(scene, member, own, channels, layer, count)
        member.followthrough.leader = rig if member != rig else None
    frames = shares[rig].frames
    rig.followthrough.summary = f"New {'pose' if len(frames) == 1 else 'motion'}: {named_range(frames[0], frames[-1])}"
    return list(dict.fromkeys(notes))


def begin(
    scene: Scene, member: Object, settings: dict[str, Any], channels: Channels, layer: Layer, count: int = 0
) -> list[str]:
    action, clock, wanted = member.followthrough.action, Clock(*layer.clock), set(channels.names)
    records.remove(action, layer.slot)  # An action that was copied while it showed a variant has its record.
    cycles = [
        one for one in compat.curves_in(action, layer.slot) if curves.cycles_of(one) and Channel.of(one) in wanted
    ]
    # A loop that lies within a cycle's keys is meant for all its repeats.
    is_loop = settings.get("task") in TASKS and TASKS[settings["task"]].is_cycle
    unrolls = any(not is_loop or curve.range()[1] < clock.times(channels.frames)[-1] for curve in cycles)
    pending = Pending(settings, layer, clock.times(stretching.shot(scene)).tolist() if unrolls else None)
    pending = placing.with_variants(member, pending, channels)
    pending = replace(pending, variants=pending.variants + pending.variants[-1:] * (count - len(pending.variants)))
    storage.store(member, _write(member, pending, 0))
    return [_UNROLLED] * unrolls


def revise(rig: Object, shares: Shares, order: list[int], may_reallocate: bool = True) -> None:
    """`order` picks the variants that are pending from now on, from the present ones and the new ones after them."""
    if not shares.keys() <= set(storage.members(rig)):
        raise FollowthroughError(f"'{rig.name}' has other controls or props than these variants move. Press again.")
    shown = rig.followthrough.shown
    for member, pending in ownership.members(rig):
        pending = placing.with_variants(member, pending, shares[member]) if member in shares else pending
        pending = replace(pending, variants=tuple(pending.variants[min(at, len(pending.variants) - 1)] for at in order))
        if order[shown] != shown:
            pending = _write(member, pending, shown, may_reallocate)
        elif len(pending.names) > len((stored := storage.load(member)).names):
            ownership.claim(member, stored)
            placing.shelve(member, pending.names)
        storage.store(member, pending)


def show(rig: Object, index: int | None) -> None:
    """None shows the animator's own keys."""
    if index is not None and not 0 <= index < (count := rig.followthrough.count):
        raise FollowthroughError(f"There is no variant {index}. Use an index from 0 to {count - 1}.")
    for member, pending in ownership.members(rig):
        if (shown := _write(member, pending, index)).polish or pending.polish:
            storage.store(member, shown)


def accept(rig: Object, rewrite: Callable[[placing.Target], None] | None) -> list[str]:
    """The shown variant's keys are in place already. `rewrite` may give those of the rig itself another form."""
    notes = []
    for member, pending in ownership.members(rig):
        state, shown = member.followthrough, member.followthrough.shown
        if pending.polish and state.replaced:
            pending = _write(member, pending, None)
            notes += _keep_polish(member, pending, shown)
            _write(member, pending, shown)
        if rewrite and member == rig:
            ownership.claim(member, pending)
            for target in placing.targets_of(member, pending):
                rewrite(target)
        if state.original and state.action:
            notes.append(f"The keys are in a new action, '{state.action.name}'; '{state.original.name}' is unchanged.")
        if state.above:
            notes.append(f"The keys are in a new NLA strip, '{state.above.name}'.")
        ownership.release(member, pending)
    return notes


def discard(rig: Object) -> list[str]:
    notes = []
    for member, pending in ownership.members(rig):
        state = member.followthrough
        if state.action and not state.replaced:
            notes.append(f"The replaced keys of '{member.name}' were deleted, so the variant's keys stay.")
            ownership.release(member, pending)
            continue
        shown = state.action and state.action.frame_range[:]
        notes += _keep_polish(member, _write(member, pending, None), None)
        for target in placing.targets_of(member, pending):
            target.empty()
            stranded = [pending.names[row] for row in target.record.done if not target.in_strip]
            if not all(name.exists_on(member) for name in stranded):
                notes.append(f"Some replaced keys no longer have a channel. They stay in '{state.replaced.name}'.")
                nla.remove_strips(member, state.replaced)
                state.replaced = None
        notes += layers.end(member, pending.layer, shown)
        ownership.release(member, pending, (state.above, state.held, state.action if pending.layer.copied else None))
        own = None if pending.layer.was_animated else member.animation_data
        if own and not (own.action or own.nla_tracks or own.drivers):
            member.animation_data_clear()
    return notes


def is_written(rig: Object) -> bool:
    """Whether the actions hold the variant that shows, apart from the animator's edits."""
    for member in storage.members(rig):
        state, pending = member.followthrough, storage.load(member)
        for action, slot in ((state.action, pending.layer.slot), (state.above, compat.FIRST_SLOT)):
            if action and records.load(action, slot).variant != pending.variants[state.shown].checksum:
                return False
    return True


def _write(member: Object, pending: Pending, index: int | None, may_reallocate: bool = True) -> Pending:
    """Polished keys belong to their variant. They leave the action with it, and come back with it."""
    state, polish = member.followthrough, dict(pending.polish)
    if state.count:
        ownership.claim(member, storage.load(member))
    placing.shelve(member, pending.names)
    targets = placing.targets_of(member, pending)
    if not state.shows_before:
        polish[state.shown] = {curve: one for target in targets for curve, one in target.polish.items()}
    variant, edits = (None, {}) if index is None else (pending.variants[index], polish.pop(index, {}))
    for target in targets:
        target.write(variant, edits, may_reallocate)
    state.shown, state.shows_before = state.shown if index is None else index, index is None
    return replace(pending, polish={at: one for at, one in polish.items() if one})


def _keep_polish(member: Object, pending: Pending, spared: int | None) -> list[str]:
    """Put each polished variant into an action of its own. The member must show none, and then shows none again."""
    state, notes = member.followthrough, []
    for index in sorted(pending.polish.keys() - {spared}):
        _write(member, pending, index)
        for target in placing.targets_of(member, pending):
            kept = target.action.copy()
            kept.name, kept.use_fake_user = f"{(state.original or target.action).name[:40]} (edited variant)", True
            kept.asset_clear()
            records.remove(kept, target.slot)
            notes.append(f"You edited keys of variant {index + 1}. It is kept in the action '{kept.name}'.")
        _write(member, pending, None)
    return notes
