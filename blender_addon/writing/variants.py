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

from .. import compat, curves, rigs
from ..channels import Channel, Channels
from ..rig import anatomy
from . import edits, keys, layers, pending, placing, thinning
from .pending import Pending
from .renaming import load_pending


def offer(scene: Scene, rig: Object, ask: dict[str, Any], channels: Channels) -> list[str]:
    """Show the first of some new variants, in place of any others."""
    with as_animated(rig) as source:
        layer = layers.choose(source, channels, pending.leads_on(ask))
    notes = discard(rig) if rig.followthrough.count else []
    state, resting = rig.followthrough, [channel.value_on(rig) for channel in channels.names]
    state.original = rig.animation_data.action
    state.preview, layer = layers.begin(scene, rig, layer, channels.frames)
    state.preview.name = f"{(state.original or rig).name} (variant)"
    offered = Pending(ask, channels, resting, layer, tuple(rig.data.bones.keys()))
    pending.store(rig, offered)
    wanted = set(channels.names)
    if any(Channel.of(curve) in wanted for curve in compat.curves_of(rig) if curves.cycles_of(curve)):
        notes.append("The cycle's repeats are keyed over the scene's range, and its Cycles modifiers turned off.")
    placing.write(scene, rig, offered, 0)
    edits.mark(rig, offered, set())
    return notes


def extend(scene: Scene, rig: Object, channels: Channels) -> list[str]:
    """Add variants to those that are pending, and show the first new one."""
    offered = load_pending(rig)
    old = offered.channels
    if set(old.names) != set(channels.names) or old.frames != channels.frames:
        raise FollowthroughError(f"'{rig.name}' has changed since these variants were made. Accept or Discard them.")
    pending.store(rig, replace(offered, channels=old.with_variants_of(channels)))
    return show(scene, rig, len(old.values))


def show(scene: Scene, rig: Object, index: int) -> list[str]:
    offered, state = load_pending(rig), rig.followthrough
    if not 0 <= index < state.count:
        raise FollowthroughError(f"There is no variant {index}. Use an index from 0 to {state.count - 1}.")
    _require_preview(rig)
    if offered.version > 1 and placing.swap(rig, offered, state.shown, index):
        state.shown = index
        return []
    _require_channels(rig, offered)
    edited = edits.edited_curves(rig, offered)
    own = {f"{path}[{axis}]" for path, axis in offered.channels.names}
    notes = _keep_edits(rig, state.preview.copy()) if edited & own else []
    placing.write(scene, rig, offered, index)
    state.shown = index
    # An edited curve stays marked, because its edits outside the new keys are still there.
    edits.mark(rig, offered, edited)
    return notes


def accept(scene: Scene, rig: Object, tolerance: float | None = None) -> list[str]:
    """With a `tolerance`, as a share of the height, there are only as many keys as that needs."""
    offered, shown = load_pending(rig), rig.followthrough.shown
    _require_preview(rig)
    _require_channels(rig, offered)
    if tolerance is not None:
        anatomy.figure_of(rig)  # It may refuse, which it must do before anything changes.
    edited = edits.edited_curves(rig, offered)
    notes, offered = _keep(scene, rig, offered, edited)
    if tolerance is not None:
        thinning.thin(scene, rig, offered, shown, tolerance, {label.rpartition("[")[0] for label in edited})
    return notes


def _keep(scene: Scene, rig: Object, offered: Pending, edited: set[str]) -> tuple[list[str], Pending]:
    """Also gives the variants with the layer that their keys are now in."""
    state = rig.followthrough
    original, preview, layer = state.original, state.preview, offered.layer
    if (
        original is None
        or layer.kind == "above"
        or (layer.is_above and edited)
        or not _may_change(rig, original, offered)
    ):
        preview.name = f"{original.name} (new)" if original else rig.name + "Action"
        if original and not original.library and not layer.is_above:
            original.use_fake_user = True
        pending.clear(rig)
        where = "plays below it in the NLA" if layer.is_above else "is unchanged"
        return [
            f"The keys are in a new action, '{preview.name}'; '{original.name}' {where}."
        ] if original else [], offered

    changed = [curve for curve in compat.curves_of(rig) if edits.label(curve) in edited]
    if layer.is_above:
        layers.restore(rig, layer, original, preview)
        offered = replace(offered, layer=replace(layer, kind="action"))
    layers.play(rig, original, offered.layer, offered.channels.frames)
    placing.write(scene, rig, offered, state.shown)
    own = {edits.label(curve): curve for curve in compat.curves_of(rig)}
    for edit in changed:
        group = edit.group.name if edit.group else ""
        keys.copy(edit, own.get(edits.label(edit)) or compat.new_curve(rig, edit.data_path, edit.array_index, group))
    for name in edited - set(map(edits.label, changed)) & set(own):
        own[name].keyframe_points.clear()
    pending.clear(rig)
    _remove_if_unused(preview)
    return [], offered


def discard(rig: Object) -> list[str]:
    offered, state = load_pending(rig), rig.followthrough
    preview, original = state.preview, state.original
    notes = _keep_edits(rig, preview) if preview and edits.edited_curves(rig, offered) else []
    if preview and original is None and offered.version > 1 and not offered.layer.is_above:
        preview.use_fake_user = True
        notes.append(f"The action of '{rig.name}' was deleted. '{preview.name}' has a copy of its keys, and is kept.")
    _restore(rig, offered, original, preview)
    if original and original.users == 1:
        original.use_fake_user = True
    pending.clear(rig)
    if preview:
        _remove_if_unused(preview)
    return notes


@contextmanager
def as_animated(rig: Object) -> Iterator[Object]:
    """The rig as the animator keyed it: itself, or a stand-in while it shows a variant."""
    state = rig.followthrough
    if not state.count:
        yield rig
        return
    offered = load_pending(rig)
    with layers.stand_in(rig) as double:
        _restore(double, offered, state.original, state.preview)
        yield double


def _require_preview(rig: Object) -> None:
    preview = rig.followthrough.preview
    if preview is None or rig.animation_data is None or rig.animation_data.action != preview:
        raise FollowthroughError(f"'{rig.name}' no longer plays its variants' action. Press Discard, then try again.")


def _require_channels(rig: Object, offered: Pending) -> None:
    for channel in offered.channels.names:
        if not channel.exists_on(rig):
            raise FollowthroughError(f"'{rig.name}' no longer has {channel.path}. Press Discard, then try again.")


def _may_change(rig: Object, action: Action, offered: Pending) -> bool:
    """Not if it is linked, is what a switch leads to, or also moves another character or an NLA strip."""
    if action.library or action.override_library or action.name == offered.ask["action"]:
        return False
    slot = compat.resolve(action, offered.layer.slot)
    for user in (user for user in bpy.data.objects if user.animation_data):
        strips = [strip for strip in rigs.live_strips(user) if strip.action == action and compat.slot_of(strip) == slot]
        if len(strips) > (user == rig and bool(offered.layer.track)):
            return False
        playing = user.animation_data.action == action and compat.slot_of(user) == slot
        if user != rig and (playing or user.followthrough.original == action):
            return False
    return True


def _keep_edits(rig: Object, action: Action) -> list[str]:
    action.name, action.use_fake_user = f"{(rig.followthrough.original or rig).name} (edited variant)", True
    return [f"You edited keys while a variant showed. They are kept in the action '{action.name}'."]


def _restore(rig: Object, offered: Pending, original: Action | None, preview: Action | None) -> None:
    layers.restore(rig, offered.layer, original, preview)
    # A channel with a curve gets its value from that.
    playing = {(curve.data_path, curve.array_index) for curve in compat.curves_of(rig) if curves.count(curve)}
    for channel, value in zip(offered.channels.names, offered.resting, strict=True):
        if channel not in playing and channel.exists_on(rig):
            channel.set_on(rig, value)
    rig.update_tag(refresh={"TIME"})


def _remove_if_unused(action: Action) -> None:
    if not action.users:
        bpy.data.actions.remove(action)
