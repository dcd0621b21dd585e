"""Copies of a rig or an action that play other keys than it shows, so that reading changes nothing in the scene."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import bpy
from bpy.types import Action, Object, Scene

from ..data import compat, dependencies, nla
from ..data.channels import Channels
from ..write import variants
from ..write.action import layers
from ..write.pending import placing, records, storage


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
            for row, value in records.load(state.above, compat.FIRST_SLOT).resting.items():
                if pending.names[row].exists_on(own):
                    pending.names[row].set_on(own, value)
            if state.action and state.replaced:
                action = stack.enter_context(_without_variant(own))
                nla.exchange(own, state.action, action)
                layers.shrink(own, action, pending.layer.grown)
            storage.clear(own)
        yield copy


@contextmanager
def as_keyed(rig: Object, action: Action) -> Iterator[Action]:
    """An action as the animator keyed it: itself, or a copy while it holds one of the rig's variants."""
    if action != rig.followthrough.action or not rig.followthrough.replaced:
        yield action
        return
    with dependencies.stand_in(rig) as copy, _without_variant(copy) as own:
        yield own


@contextmanager
def with_channels(scene: Scene, rig: Object, channels: Channels) -> Iterator[Object]:
    """For a rig without variants: a stand-in that plays these channels."""
    if not channels.names:
        yield rig
        return
    with dependencies.stand_in(rig) as copy:
        state = copy.followthrough
        try:
            variants.begin(scene, copy, {}, channels, layers.begin(copy, channels, False, None))
            yield copy
        finally:
            bpy.data.batch_remove([one for one in (state.action, state.above, state.held, state.replaced) if one])


@contextmanager
def _without_variant(stand_in: Object) -> Iterator[Action]:
    """A copy of its action. The channels that have no keys of the animator's get their old values."""
    copy = stand_in.followthrough.action.copy()
    try:
        placing.Target(stand_in, storage.load(stand_in), copy, False).empty()
        yield copy
    finally:
        bpy.data.actions.remove(copy)


@contextmanager
def as_shown(rig: Object) -> Iterator[Object]:
    """The rig as it plays, with any variant as if that were its own keys."""
    with dependencies.stand_in(rig) as copy:
        storage.clear(copy)
        yield copy
