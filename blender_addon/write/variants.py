"""Show, accept and discard variants. The shown one is written into the animator's own action, in the new range only.

The keys that it replaces wait in an action of their own, and nothing else is copied or merged. So whatever the
animator does elsewhere is Blender's ordinary business. Functions that return a list give their warnings.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import bpy
from bpy.types import Action, Object, Scene

from followthrough.core.errors import FollowthroughError

from ..data import compat, curves, dependencies, nla, stretching
from ..data.channels import Channel, Channels
from ..data.curves import Clock
from ..settings.tasks import TASKS
from .action import layers
from .action.layers import Layer
from .pending import placing, storage
from .pending.storage import Edits, Pending

Shares = dict[Object, Channels]
"""The new keys of the rig and of its control objects."""


def offer(
    scene: Scene, rig: Object, settings: dict[str, Any], shares: Shares, spared: Action | None = None
) -> list[str]:
    """Show the first of some new variants, in place of any others. The `spared` action must not change."""
    for member, channels in shares.items():
        leader = member.followthrough.leader
        if (
            member.followthrough.count
            and leader not in (None, rig)
            and leader.users_scene
            and leader.followthrough.count
        ):
            raise FollowthroughError(f"'{member.name}' shows another rig's variants. Accept or Discard those first.")
        with (
            as_animated(member)
            if member.animation_data and member.animation_data.use_tweak_mode
            else nullcontext(member) as source
        ):
            layers.needs_strip(
                source, channels, storage.rejoins(settings)
            )  # A refusal must leave the pending variants.
    notes = [note for member in shares if member.followthrough.count for note in discard(member)]
    for member, channels in shares.items():
        notes += begin(scene, member, settings, channels, _layer(member, channels, storage.rejoins(settings), spared))
        member.followthrough.leader = rig if member != rig else None
    frames = shares[rig].frames
    rig.followthrough.summary = f"New motion: frames {frames[0]} to {frames[-1]}"
    return list(dict.fromkeys(notes))


def _layer(member: Object, channels: Channels, rejoins: bool, spared: Action | None) -> Layer:
    return layers.begin(member, channels, rejoins, layers.needs_strip(member, channels, rejoins), spared)


def begin(scene: Scene, member: Object, settings: dict[str, Any], channels: Channels, layer: Layer) -> list[str]:
    state = member.followthrough
    placing.forget(state.action, layer.slot)  # An action that was copied while it showed a variant has its record.
    wanted, clock = set(channels.names), Clock(*layer.clock)
    cycles = [
        one for one in compat.curves_in(state.action, layer.slot) if curves.cycles_of(one) and Channel.of(one) in wanted
    ]
    (last,), is_loop = (
        clock.times(channels.frames[-1:]),
        settings.get("task") in TASKS and TASKS[settings["task"]].is_cycle,
    )
    # A loop that lies within a cycle's keys is meant for all its repeats.
    unrolls = any(not is_loop or curve.range()[1] < last for curve in cycles)
    pending = Pending(settings, layer, clock.times(stretching.shot(scene)).tolist() if unrolls else None)
    storage.store(member, _write(member, placing.with_variants(member, pending, channels), 0))
    note = "The cycle's repeats are keyed over the scene's range. Beyond it, all of that repeats, with the new motion."
    return [note] * unrolls


def revise(rig: Object, shares: Shares, order: list[int], may_reallocate: bool = True) -> None:
    """`order` picks the variants that are pending from now on, from the present ones and the new ones after them."""
    members = storage.members(rig)
    if not shares.keys() <= set(members):
        raise FollowthroughError(f"'{rig.name}' has other controls than these variants move. Accept or Discard them.")
    for member in members:
        pending = _claimed(member)
        if member in shares:
            pending = placing.with_variants(member, pending, shares[member])
        picked = [pending.variants[at if member in shares else min(at, len(pending.variants) - 1)] for at in order]
        pending, shown = replace(pending, variants=tuple(picked)), member.followthrough.shown
        storage.store(member, _write(member, pending, shown, may_reallocate) if order[shown] != shown else pending)


def show(rig: Object, index: int | None) -> None:
    """None shows the animator's own keys."""
    if index is not None and not 0 <= index < (count := rig.followthrough.count):
        raise FollowthroughError(f"There is no variant {index}. Use an index from 0 to {count - 1}.")
    for member in storage.members(rig):
        pending = _claimed(member)
        if (shown := _write(member, pending, index)).polish or pending.polish:
            storage.store(member, shown)


def _write(member: Object, pending: Pending, index: int | None, may_reallocate: bool = True) -> Pending:
    """Polished keys belong to their variant. They leave the action with it, and come back with it."""
    state, polish = member.followthrough, dict(pending.polish)
    placing.shelve(member, pending.names)
    targets = placing.targets_of(member, pending)
    if not state.shows_before:
        polish[state.shown] = {curve: one for target in targets for curve, one in target.polish.items()}
    edits: Edits = {} if index is None else polish.pop(index, {})
    for target in targets:
        target.write(None if index is None else pending.variants[index], edits, may_reallocate)
    state.shown, state.shows_before = state.shown if index is None else index, index is None
    return replace(pending, polish={at: one for at, one in polish.items() if one})


def accept(rig: Object, finish: Callable[[placing.Target], None] | None = None) -> list[str]:
    """The keys are in place already. `finish` may write them anew in each of the rig's own actions."""
    notes = []
    for member in storage.members(rig):
        state, pending = member.followthrough, storage.load(member)
        _separate(member, pending)
        if state.replaced and (pending.polish or state.shows_before):
            shown, pending = state.shown, _write(member, _claimed(member), None)
            notes += _keep_polish(member, pending, shown)
            _write(member, pending, shown)
        for target in placing.targets_of(member, _claimed(member)) if finish and member == rig else ():
            finish(target)  # type: ignore[misc]
        if state.original and state.action:
            state.original.use_fake_user |= not state.original.library
            notes.append(f"The keys are in a new action, '{state.action.name}'; '{state.original.name}' is unchanged.")
        if state.above:
            notes.append(f"The keys are in a new NLA strip, '{state.above.name}'.")
        _end(member, pending)
    return notes


def discard(rig: Object) -> list[str]:
    notes = []
    for member in storage.members(rig):
        state = member.followthrough
        if state.action and not state.replaced:
            notes.append(f"The replaced keys of '{member.name}' were deleted, so the variant's keys stay.")
            _end(member, storage.load(member))
            continue
        pending = _write(member, _claimed(member), None)
        notes += _keep_polish(member, pending, None)
        for target in placing.targets_of(member, pending):
            target.remove_created()
        shelves = zip(pending.names, compat.curves_in(state.replaced), strict=False)
        own = compat.by_channel(compat.curves_in(state.action, pending.layer.slot))
        if state.action and any(
            name not in own and curves.count(one) and not name.exists_on(member) for name, one in shelves
        ):
            notes.append(f"Some replaced keys no longer have a channel. They stay in '{state.replaced.name}'.")
            nla.remove_strips(member, state.replaced)
            state.replaced = None
        notes += layers.end(member, pending.layer)
        _end(member, pending, (state.above, state.held, state.action if pending.layer.copied else None))
    return notes


def _keep_polish(member: Object, pending: Pending, spared: int | None) -> list[str]:
    """Put each polished variant into an action of its own. The member must show none, and then shows none again."""
    state, notes = member.followthrough, []
    for index in sorted(pending.polish.keys() - {spared}):
        _write(member, pending, index)
        for target in placing.targets_of(member, pending):
            kept = target.action.copy()
            kept.name, kept.use_fake_user = f"{(state.original or target.action).name[:40]} (edited variant)", True
            kept.asset_clear()
            placing.forget(kept, target.slot)
            notes.append(f"You edited keys of variant {index + 1}. It is kept in the action '{kept.name}'.")
        _write(member, pending, None)
    return notes


def _end(member: Object, pending: Pending, added: tuple[Action | None, ...] = ()) -> None:
    """The `added` actions are deleted unless something has come to use them."""
    state, replaced = member.followthrough, member.followthrough.replaced
    placing.forget(state.action, pending.layer.slot)
    placing.forget(state.above, compat.FIRST_SLOT)
    nla.remove_strips(member, replaced)
    storage.clear(member)
    if replaced and not replaced.library:
        replaced.use_fake_user = any(one.followthrough.replaced == replaced for one in storage.pending_objects())
    for action in (replaced, *added):
        if action and not (action.users or action.library):
            bpy.data.actions.remove(action)


def _claimed(member: Object) -> Pending:
    """Load, with actions that may be written: neither linked, nor also those of a duplicate."""
    pending, state = storage.load(member), member.followthrough
    if state.action and len(compat.curves_in(state.replaced)) < len(pending.names):
        raise FollowthroughError(f"The replaced keys of '{member.name}' were deleted. Undo that, or press Accept.")
    others = [one.followthrough for one in _separate(member, pending)]
    for name in ("action", "above", "held", "replaced"):
        action = getattr(state, name)
        if action and (action.library or (name != "action" and any(getattr(one, name) == action for one in others))):
            setattr(state, name, action.copy())
            nla.exchange(member, action, getattr(state, name))
    return pending


def _separate(member: Object, pending: Pending) -> list[Object]:
    """A linked duplicate plays the same keys, so it simply follows this rig. Returns the others with variants."""
    action, others = member.followthrough.action, []
    for other in (one for one in storage.pending_objects() if one != member):
        state = other.followthrough
        if (
            action
            and state.action == action
            and not action.library
            and storage.load(other).layer.slot == pending.layer.slot
        ):
            state.action = state.above = None
            _end(other, pending)
        else:
            others.append(other)
    return others


def is_written(rig: Object) -> bool:
    """Whether the actions hold the variant that shows, apart from the animator's edits."""
    stored = {member: storage.load(member) for member in storage.members(rig)}
    return all(
        target.holds(pending.variants[member.followthrough.shown])
        for member, pending in stored.items()
        for target in placing.targets_of(member, pending)
    )


def check_plays(rig: Object) -> None:
    """Refuse to go on from variants whose action the rig no longer plays as it did."""
    for member in storage.members(rig):
        state, animation = member.followthrough, member.animation_data
        if state.above:
            plays = nla.strips_of(member, state.above) and (
                not state.action or animation.action in (state.action, state.above)
            )
        else:
            plays = animation and state.action and animation.action == state.action
        if not plays:
            raise FollowthroughError(f"'{member.name}' no longer plays its variants' action. Accept or Discard them.")


@contextmanager
def as_animated(rig: Object) -> Iterator[Object]:
    """The rig as the animator keyed it: itself, or a stand-in while it has variants."""
    if not rig.followthrough.count:
        yield rig
        return
    members = storage.members(rig)
    with dependencies.stand_in(rig) as copy, ExitStack() as stack:
        copies = {rig.name: copy, **(dependencies.objects_of(copy) if len(members) > 1 else {})}
        for member in (one for one in members if one.name in copies):
            state, own, pending = member.followthrough, copies[member.name], storage.load(member)
            for added in (state.above, state.held):
                nla.remove_strips(own, added)
            if state.action:
                action = stack.enter_context(without_variant(own, state.action))
                nla.exchange(own, state.action, action)
                layers.shrink(own, action, pending.layer)
            for row, value in placing.record_of(state.above, compat.FIRST_SLOT).resting.items():
                if pending.names[row].exists_on(own):
                    pending.names[row].set_on(own, value)
            storage.clear(own)
        yield copy


@contextmanager
def without_variant(rig: Object, action: Action) -> Iterator[Action]:
    """An action as the animator keyed it: itself, or a copy while it holds one of the rig's variants."""
    state = rig.followthrough
    if not (state.count and state.replaced and action == state.action):
        yield action
        return
    copy = action.copy()
    try:
        with ExitStack() as stack:
            member = rig if dependencies.is_stand_in(rig) else stack.enter_context(dependencies.stand_in(rig))
            target = placing.Target(member, storage.load(rig), copy, False)
            target.write(None, {})
            target.remove_created()
        yield copy
    finally:
        bpy.data.actions.remove(copy)


@contextmanager
def with_channels(scene: Scene, rig: Object, channels: Channels) -> Iterator[Object]:
    """A stand-in for a rig without variants, which plays these channels."""
    if not channels.names:
        yield rig
        return
    with dependencies.stand_in(rig) as copy:
        try:
            storage.clear(copy)
            begin(scene, copy, {}, channels, _layer(copy, channels, False, None))
            yield copy
        finally:
            state = copy.followthrough
            bpy.data.batch_remove([one for one in (state.action, state.above, state.held, state.replaced) if one])
