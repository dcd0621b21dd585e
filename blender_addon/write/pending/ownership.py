"""Whose the actions of pending variants are. A duplicate of a rig, or an override, has the same pointers to them."""

from collections.abc import Iterator

import bpy
from bpy.types import Action, Object

from followthrough.core.errors import FollowthroughError

from ...data import compat, nla
from . import records, storage
from .storage import Pending


def members(rig: Object) -> Iterator[tuple[Object, Pending]]:
    """The rig and its control objects. A linked duplicate of one plays the same keys, and from now on only follows."""
    for member in (one for one in storage.members(rig) if one.followthrough.count):
        action, pending = member.followthrough.action, storage.load(member)
        twins = [one for one in storage.pending_objects() if one != member and one.followthrough.action == action]
        for twin in twins if action and not action.library else ():
            if storage.load(twin).layer.slot == pending.layer.slot:
                twin.followthrough.action = twin.followthrough.above = None
                release(twin, pending)
        yield member, pending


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
