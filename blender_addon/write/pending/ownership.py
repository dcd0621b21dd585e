"""Whose the actions of pending variants are. A duplicate of a rig, or an override, has the same pointers to them."""

from collections.abc import Iterator
from dataclasses import astuple

import bpy
import numpy as np
from bpy.types import Action, Object

from followthrough.core.errors import FollowthroughError

from ...data import compat, nla
from ...data.curves import Clock
from . import placing, records, storage
from .storage import Pending


def members(rig: Object) -> Iterator[tuple[Object, Pending]]:
    """The rig and its control objects. A linked duplicate of one plays the same keys, and from now on only follows."""
    for member in storage.pending_objects():
        _follow_copy(member)
    for member in (one for one in storage.members(rig) if one.followthrough.count):
        action, pending = member.followthrough.action, storage.load(member)
        twins = [one for one in storage.pending_objects() if one != member and one.followthrough.action == action]
        for twin in twins if action and not action.library else ():
            if storage.load(twin).layer.slot == pending.layer.slot:
                twin.followthrough.action = twin.followthrough.above = None
                release(twin, pending)
        yield member, pending


def _follow_copy(member: Object) -> None:
    """If an object was given a copy of its action, the variant is in that, and the original gets its keys back."""
    state, active = member.followthrough, member.animation_data and member.animation_data.action
    if active in (None, state.action, state.above) or not (state.action and state.replaced):
        return
    pending, original = storage.load(member), state.action
    shown = None if state.shows_before else pending.variants[state.shown].checksum
    if len(active.followthrough_variants) and records.load(active, pending.layer.slot).variant == shown:
        state.action = active
        if not (original.library or any(one.followthrough.action == original for one in storage.pending_objects())):
            placing.Target(member, pending, original, False).empty()
            records.remove(original, pending.layer.slot)


def check_plays(rig: Object, advice: str = "Accept or Discard the variants.") -> None:
    """Refuse to go on from variants that no longer play where they were made."""
    for member, pending in members(rig):
        state, active = member.followthrough, member.animation_data and member.animation_data.action
        is_active = active == state.action and np.allclose(astuple(Clock.of(member)), pending.layer.clock, atol=1e-3)
        plays = active and is_active
        if state.above:
            plays = nla.strips_of(member, state.above) and (plays or not state.action or active == state.above)
        if not plays:
            raise FollowthroughError(f"'{member.name}' no longer plays its variants' action. {advice}")
        if state.action and placing.Target(member, pending, state.action, False).record.moved:
            raise FollowthroughError(f"The keys of '{member.name}' were moved in time. {advice}")


def separate_duplicates() -> None:
    """Give each new duplicate its own copies of our actions, before a renamed bone changes them for both."""
    seen: dict[Action, Object] = {}
    for member in sorted(storage.pending_objects(), key=lambda one: one.session_uid):
        if (replaced := member.followthrough.replaced) and seen.setdefault(replaced, member).data != member.data:
            claim(member, storage.load(member))


def claim(member: Object, pending: Pending) -> None:
    """Copy the actions that may not be written: those that are linked, and those of ours that a duplicate has too."""
    state = member.followthrough
    if state.action and len(compat.curves_in(state.replaced)) < len(pending.names):
        raise FollowthroughError(f"The replaced keys of '{member.name}' were deleted. Undo that, or press Accept.")
    others = [one.followthrough for one in storage.pending_objects() if one != member]
    for name in ("action", "above", "held", "replaced"):
        action = getattr(state, name)
        if action and (action.library or (name != "action" and any(getattr(one, name) == action for one in others))):
            setattr(state, name, action.copy())
            nla.exchange(member, action, getattr(state, name))


def release(member: Object, pending: Pending, added: tuple[Action | None, ...] = ()) -> None:
    """End its variants. The `added` actions are deleted if they are unused, and the animator's are kept even then."""
    state = member.followthrough
    replaced, own = state.replaced, {state.action, state.original} - {*added}
    records.remove(state.action, pending.layer.slot)
    records.remove(state.above, compat.FIRST_SLOT)
    nla.remove_strips(member, replaced)
    storage.clear(member)
    for action in (one for one in own if one and not (one.users or one.library)):
        action.use_fake_user = True
    if replaced and not replaced.library:
        replaced.use_fake_user = any(one.followthrough.replaced == replaced for one in storage.pending_objects())
    bpy.data.batch_remove([one for one in (replaced, *added) if one and not (one.users or one.library)])
