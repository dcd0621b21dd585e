"""Show, accept and discard variants. They play from an action of their own, so the animator's keys are safe.

Each function here returns its warnings.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import bpy
from bpy.types import Action, Object, Scene

from followthrough.core.errors import FollowthroughError

from ..data import compat, curves, dependencies, rigs
from ..data.channels import Channel, Channels
from .action import keys, layers
from .pending import edits, placing, storage
from .pending.storage import Pending


def offer(scene: Scene, rig: Object, settings: dict[str, Any], shares: dict[Object, Channels]) -> list[str]:
    """Show the first of some new variants, in place of any others. `shares` are the rig's and its control objects'."""
    chosen = {}
    for member, channels in shares.items():
        if member.followthrough.count and member not in (rig, *storage.companions(rig)) and _is_claimed(member):
            raise FollowthroughError(f"'{member.name}' shows another rig's variants. Accept or Discard those first.")
        with as_animated(member) as source:
            chosen[member] = layers.choose(source, channels, storage.rejoins(settings))
    notes = [note for member in shares if member.followthrough.count for note in discard(member)]
    for member, channels in shares.items():
        notes += _begin(scene, member, settings, channels, chosen[member])
        if member != rig:
            rig.followthrough.companions.add().member = member
    return list(dict.fromkeys(notes))


def _is_claimed(member: Object) -> bool:
    return any(member in storage.companions(other) for other in bpy.data.objects if other.users_scene)


def _begin(scene: Scene, rig: Object, settings: dict[str, Any], channels: Channels, layer: layers.Layer) -> list[str]:
    notes, state, resting = [], rig.followthrough, [channel.value_on(rig) for channel in channels.names]
    state.original = rig.animation_data_create().action
    state.preview, layer = layers.begin(scene, rig, layer, channels.frames)
    state.preview.name = f"{(state.original or rig).name} (variant)"
    pending = Pending(settings, channels, resting, layer, storage.bones_of(rig))
    storage.store(rig, pending)
    wanted = set(channels.names)
    if any(Channel.of(curve) in wanted for curve in compat.curves_of(rig) if curves.cycles_of(curve)):
        notes.append("The cycle's repeats are keyed over the scene's range, and its Cycles modifiers turned off.")
    placing.write(scene, rig, pending, 0)
    edits.mark(rig, pending, set())
    return notes


def extend(
    scene: Scene, rig: Object, shares: dict[Object, Channels], spare: Channels | None, next_number: int
) -> list[str]:
    """Add variants to those that are pending, and show the first new one."""
    count = rig.followthrough.count
    for member, pending in _joined(rig, shares, spare).items():
        # `variants` stays, as More's default. Its sum with `first_variant` records the next number.
        settings = pending.settings | {"first_variant": next_number - pending.settings["variants"]}
        storage.store(member, replace(pending, settings=settings))
    return show(scene, rig, count)


def revise(
    scene: Scene, rig: Object, shares: dict[Object, Channels], spare: Channels | None, order: list[int]
) -> list[str]:
    """Replace pending variants. `order` picks from the pending ones and the new ones after them."""
    joined, shown, notes = _joined(rig, shares, spare), rig.followthrough.shown, []
    for member in joined:
        _require_preview(member)
    for member, pending in joined.items():
        if order[shown] != shown:
            notes += _play(scene, member, pending, order[shown])
        channels = replace(
            pending.channels, values=pending.channels.values[order], breaks=pending.channels.breaks[order]
        )
        storage.store(member, replace(pending, channels=channels))
        member.followthrough.shown = shown
    return notes


def _joined(rig: Object, shares: dict[Object, Channels], spare: Channels | None) -> dict[Object, Pending]:
    """The pending variants, and the new ones after them. `spare` fills in the rig's channels that only some need."""
    stored = {member: storage.load_renamed(member) for member in (rig, *storage.companions(rig))}
    if spare:
        old = stored[rig]
        grown = old.channels.with_shared(spare, shares[rig].names)
        resting = old.resting + [channel.value_on(rig) for channel in grown.names[len(old.resting) :]]
        stored[rig] = replace(old, channels=grown, resting=resting)
        shares = shares | {rig: shares[rig].with_shared(spare, grown.names)}
    if stored.keys() != shares.keys() or any(
        set(old.channels.names) != set(shares[member].names) or old.channels.frames != shares[member].frames
        for member, old in stored.items()
    ):
        raise FollowthroughError(f"'{rig.name}' has changed since these variants were made. Accept or Discard them.")
    return {
        member: replace(old, channels=old.channels.with_variants_of(shares[member])) for member, old in stored.items()
    }


def show(scene: Scene, rig: Object, index: int) -> list[str]:
    for member in storage.companions(rig):
        _require_preview(member)
    return [note for member in (rig, *storage.companions(rig)) for note in _show(scene, member, index)]


def _show(scene: Scene, rig: Object, index: int) -> list[str]:
    pending, state = storage.load_renamed(rig), rig.followthrough
    if not 0 <= index < state.count:
        raise FollowthroughError(f"There is no variant {index}. Use an index from 0 to {state.count - 1}.")
    _require_preview(rig)
    return _play(scene, rig, pending, index)


def _play(scene: Scene, rig: Object, pending: Pending, index: int) -> list[str]:
    state = rig.followthrough
    if pending.version > 1 and placing.swap(rig, pending, state.shown, index):
        state.shown = index
        return []
    _require_channels(rig, pending)
    edited = edits.edited_curves(rig, pending)
    own = {f"{path}[{axis}]" for path, axis in pending.channels.names}
    notes = _keep_edits(rig, state.preview.copy()) if edited & own else []
    placing.write(scene, rig, pending, index)
    state.shown = index
    # An edited curve stays marked, because its edits outside the new keys are still there.
    edits.mark(rig, pending, edited)
    return notes


def show_before(rig: Object, before: bool) -> None:
    """Play the animator's own keys in place of the shown variant, or the variant again."""
    for member in (rig, *storage.companions(rig)):
        state = member.followthrough
        if not state.count or state.shows_before == before:
            continue
        pending, animation = storage.load_renamed(member), member.animation_data_create()
        if before:
            _require_preview(member)
        state.shows_before = before
        if pending.layer.is_above:
            animation.action_influence = float(not before)
        elif state.original and state.preview and animation.action in (state.original, state.preview):
            layers.play(member, state.original if before else state.preview, pending.layer, pending.channels.frames)
            _rest(member, pending)
        member.update_tag(refresh={"TIME"})


def load_to_keep(rig: Object) -> Pending:
    """Refuses variants that the rig no longer plays."""
    pending = storage.load_renamed(rig)
    _require_preview(rig)
    _require_channels(rig, pending)
    return pending


def keep(scene: Scene, rig: Object, pending: Pending, edited: set[str]) -> tuple[list[str], Pending]:
    """Turn the shown variant into ordinary keys. Also returns `pending` with the layer that now holds them."""
    state = rig.followthrough
    original, preview, layer = state.original, state.preview, pending.layer
    stays_above = layer.kind == "above" or (layer.is_above and edited)
    if original is None or stays_above or not _may_change(rig, original, pending):
        preview.name = f"{original.name} (new)" if original else rig.name + "Action"
        if original and not original.library and not layer.is_above:
            original.use_fake_user = True
        storage.clear(rig)
        where = "plays below it in the NLA" if layer.is_above else "is unchanged"
        notes = [f"The keys are in a new action, '{preview.name}'; '{original.name}' {where}."] if original else []
        return notes, pending

    changed = [curve for curve in compat.curves_of(rig) if edits.label(curve) in edited]
    if layer.is_above:
        layers.restore(rig, layer, original, preview)
        pending = replace(pending, layer=replace(layer, kind="action"))
    layers.play(rig, original, pending.layer, pending.channels.frames)
    placing.write(scene, rig, pending, state.shown)
    own = {edits.label(curve): curve for curve in compat.curves_of(rig)}
    for edit in changed:
        group = edit.group.name if edit.group else ""
        keys.copy(edit, own.get(edits.label(edit)) or compat.new_curve(rig, edit.data_path, edit.array_index, group))
    for name in edited - set(map(edits.label, changed)) & set(own):
        own[name].keyframe_points.clear()
    storage.clear(rig)
    _remove_if_unused(preview)
    return [], pending


def discard(rig: Object) -> list[str]:
    pending, state = storage.load_renamed(rig), rig.followthrough
    preview, original = state.preview, state.original
    notes = [note for member in storage.companions(rig) for note in discard(member)]
    notes += _keep_edits(rig, preview) if preview and edits.edited_curves(rig, pending) else []
    if preview and original is None and pending.version > 1 and not pending.layer.is_above:
        preview.use_fake_user = True
        notes.append(f"The action of '{rig.name}' was deleted. '{preview.name}' has a copy of its keys, and is kept.")
    _restore(rig, pending, original, preview)
    if original and original.users == 1:
        original.use_fake_user = True
    storage.clear(rig)
    if preview:
        _remove_if_unused(preview)
    return notes


@contextmanager
def as_animated(rig: Object) -> Iterator[Object]:
    """The rig as the animator keyed it: itself, or a stand-in while it shows a variant."""
    if not rig.followthrough.count:
        yield rig
        return
    stored = {member: storage.load_renamed(member) for member in (rig, *storage.companions(rig))}
    with dependencies.stand_in(rig) as copy:
        copies = {rig.name: copy, **(dependencies.objects_of(copy) if len(stored) > 1 else {})}
        for member, pending in stored.items():
            if member.name in copies:
                _restore(copies[member.name], pending, member.followthrough.original, member.followthrough.preview)
        yield copy


def _require_preview(rig: Object) -> None:
    preview = rig.followthrough.preview
    if preview is None or rig.animation_data is None or rig.animation_data.action != preview:
        raise FollowthroughError(f"'{rig.name}' no longer plays its variants' action. Press Discard, then try again.")


def _require_channels(rig: Object, pending: Pending) -> None:
    for channel in pending.channels.names:
        if not channel.exists_on(rig):
            raise FollowthroughError(f"'{rig.name}' no longer has {channel.path}. Press Discard, then try again.")


def _may_change(rig: Object, action: Action, pending: Pending) -> bool:
    """Refuse an action that is linked, is a switch's target, or also moves another character or NLA strip."""
    if action.library or action.override_library or action.name == pending.settings["action"]:
        return False
    slot = compat.resolve(action, pending.layer.slot)
    for user in (user for user in bpy.data.objects if user.animation_data):
        strips = [strip for strip in rigs.live_strips(user) if strip.action == action and compat.slot_of(strip) == slot]
        if len(strips) > (user == rig and bool(pending.layer.track)):
            return False
        playing = user.animation_data.action == action and compat.slot_of(user) == slot
        waiting = (
            user.followthrough.original == action and compat.resolve(action, storage.load(user).layer.slot) == slot
        )
        if user != rig and (playing or waiting):
            return False
    return True


def _keep_edits(rig: Object, action: Action) -> list[str]:
    action.name, action.use_fake_user = f"{(rig.followthrough.original or rig).name} (edited variant)", True
    return [f"You edited keys while a variant showed. They are kept in the action '{action.name}'."]


def _restore(rig: Object, pending: Pending, original: Action | None, preview: Action | None) -> None:
    layers.restore(rig, pending.layer, original, preview)
    _rest(rig, pending)


def _rest(rig: Object, pending: Pending) -> None:
    """Give the channels that have no curve their old values."""
    playing = {Channel.of(curve) for curve in compat.curves_of(rig) if curves.count(curve)}
    for channel, value in zip(pending.channels.names, pending.resting, strict=True):
        if channel not in playing and channel.exists_on(rig):
            channel.set_on(rig, value)
    rig.update_tag(refresh={"TIME"})


def _remove_if_unused(action: Action) -> None:
    if not action.users:
        bpy.data.actions.remove(action)
