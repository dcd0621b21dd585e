"""Show, accept and discard variants. They play from a copy of the action, so the animator's keys are safe."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import bpy
import numpy as np
from bpy.types import Action, FCurve, Object, Scene

from followthrough.errors import FollowthroughError

from . import compat, keys, pending, rigs, sampling
from .channels import Channel, Channels
from .pending import Pending


def offer(scene: Scene, rig: Object, ask: dict[str, Any], channels: Channels) -> list[str]:
    """Show the first of some new variants, in place of any others. Each function here returns its warnings."""
    with as_animated(rig) as source:
        _check_playable(source, channels)
    notes = discard(rig) if rig.followthrough.count else []
    state, animation = rig.followthrough, rig.animation_data
    resting = [channel.value_on(rig) for channel in channels.names]
    offered = Pending(ask, channels, resting, compat.slot_of(rig), animation.action_extrapolation)
    pending.store(rig, offered)
    state.original = animation.action
    if state.original:
        state.preview = state.original.copy()
        state.preview.use_fake_user = False
        state.preview.asset_clear()
    else:
        state.preview = bpy.data.actions.new(rig.name)
        animation.action_extrapolation = "NOTHING"  # The NLA keeps playing outside the new keys.
    state.preview.name = f"{(state.original or rig).name} (variant)"
    compat.assign(rig, state.preview, offered.slot)
    if any(map(keys.cycles_of, _own_curves(rig, channels))):
        notes.append("The cycle's repeats are keyed over the scene's range, and its Cycles modifiers turned off.")
    _write(scene, rig, offered, 0)
    state.fingerprints = json.dumps(fingerprints(compat.curves_of(rig)))
    return notes + _overridden(rig, channels)


def extend(scene: Scene, rig: Object, channels: Channels) -> list[str]:
    """Add variants to those that are pending, and show the first new one."""
    offered = pending.load(rig)
    old = offered.channels
    if (old.names, old.first_frame) != (channels.names, channels.first_frame) or not np.array_equal(
        old.keyed, channels.keyed
    ):
        raise FollowthroughError(f"'{rig.name}' has changed since these variants were made. Accept or Discard them.")
    joined = {name: np.concatenate([getattr(old, name), getattr(channels, name)]) for name in ("values", "breaks")}
    pending.store(rig, replace(offered, channels=replace(old, **joined)))
    return show(scene, rig, len(old.values))


def show(scene: Scene, rig: Object, index: int) -> list[str]:
    offered, state = pending.load(rig), rig.followthrough
    if not 0 <= index < state.count:
        raise FollowthroughError(f"There is no variant {index}. Use an index from 0 to {state.count - 1}.")
    _require_preview(rig, offered)
    edited = _edited_curves(rig, offered)
    notes = (
        _keep_edits(rig, state.preview.copy()) if edited & set(map(_label, _own_curves(rig, offered.channels))) else []
    )
    _write(scene, rig, offered, index)
    # An edited curve stays marked, because its edits outside the new keys are still there.
    state.fingerprints = json.dumps(fingerprints(compat.curves_of(rig)) | dict.fromkeys(edited))
    state.shown = index
    return notes


def accept(scene: Scene, rig: Object) -> list[str]:
    offered, state = pending.load(rig), rig.followthrough
    _require_preview(rig, offered)
    original, preview = state.original, state.preview
    if original is None or not _may_change(rig, original, offered):
        preview.name = f"{original.name} (new)" if original else rig.name + "Action"
        if original and not original.library:
            original.use_fake_user = True
        pending.clear(rig)
        return [f"The keys are in a new action, '{preview.name}'; '{original.name}' is unchanged."] if original else []

    edited = _edited_curves(rig, offered)
    edits = [curve for curve in compat.curves_of(rig) if _label(curve) in edited]
    compat.assign(rig, original, offered.slot)
    _write(scene, rig, offered, state.shown)
    curves = {_label(curve): curve for curve in compat.curves_of(rig)}
    for edit in edits:
        group = edit.group.name if edit.group else ""
        keys.write(
            curves.get(_label(edit)) or compat.new_curve(rig, edit.data_path, edit.array_index, group), keys.read(edit)
        )
    for label in edited - set(map(_label, edits)) & set(curves):
        curves[label].keyframe_points.clear()
    pending.clear(rig)
    _remove_if_unused(preview)
    return []


def discard(rig: Object) -> list[str]:
    offered, state = pending.load(rig), rig.followthrough
    preview, original = state.preview, state.original
    notes = _keep_edits(rig, preview) if preview and _edited_curves(rig, offered) else []
    if rig.animation_data is None or rig.animation_data.action in (preview, None):
        compat.assign(rig, original, offered.slot)
    elif original and original.users == 1:
        original.use_fake_user = True
    _restore_rest(rig, offered)
    pending.clear(rig)
    if preview:
        _remove_if_unused(preview)
    return notes


@contextmanager
def as_animated(rig: Object) -> Iterator[Object]:
    """The rig as the animator keyed it: itself, or a stand-in while it shows a variant."""
    state = rig.followthrough
    if not state.count or rig.animation_data is None or rig.animation_data.action != state.preview:
        yield rig
        return
    offered = pending.load(rig)
    with sampling.stand_in(rig, state.original, offered.slot) as double:
        _restore_rest(double, offered)
        yield double


def fingerprints(curves: list[FCurve]) -> dict[str, int | None]:
    return {_label(curve): keys.fingerprint(curve) for curve in curves}


def _write(scene: Scene, rig: Object, offered: Pending, index: int) -> None:
    shot, lead_on = range(scene.frame_start, scene.frame_end + 1), offered.ask["task"] in ("in_between", "vary")
    keys.write_channels(rig, offered.channels, index, offered.resting, shot, lead_on)


def _own_curves(rig: Object, channels: Channels) -> list[FCurve]:
    wanted = set(channels.names)
    return [curve for curve in compat.curves_of(rig) if Channel.of(curve) in wanted]


def _check_playable(rig: Object, channels: Channels) -> None:
    curves = _own_curves(rig, channels)
    if rig.animation_data.action and rigs.live_strips(rig) and len(curves) < len(channels.names):
        raise FollowthroughError(
            f"New keys in '{rig.animation_data.action.name}' would hide the NLA strips below it. Push it down first."
        )
    for curve in curves:
        if curve.mute or (curve.group and curve.group.mute):
            raise FollowthroughError(f"The channel {curve.data_path} is muted, so new keys would not play. Unmute it.")
        if len(curve.sampled_points):
            raise FollowthroughError(f"The channel {curve.data_path} holds samples. Use Samples to Keys on it.")


def _overridden(rig: Object, channels: Channels) -> list[str]:
    for name in dict.fromkeys(channel.bone for channel in channels.names if channel.bone):
        for constraint in rig.pose.bones[name].constraints:
            if constraint.enabled and constraint.influence > 0 and not constraint.type.startswith("LIMIT_"):
                return [
                    f"The constraint '{constraint.name}' on '{name}' may override the new keys. Bake or disable it."
                ]
    return []


def _require_preview(rig: Object, offered: Pending) -> None:
    preview = rig.followthrough.preview
    if preview is None or rig.animation_data is None or rig.animation_data.action != preview:
        raise FollowthroughError(f"'{rig.name}' no longer plays its variants' action. Press Discard, then try again.")
    for channel in offered.channels.names:
        if not channel.exists_on(rig):
            raise FollowthroughError(f"'{rig.name}' no longer has {channel.path}. Press Discard, then try again.")


def _may_change(rig: Object, action: Action, offered: Pending) -> bool:
    """Not if it is linked, is what a switch leads to, or also moves another character or an NLA strip."""
    if action.library or action.override_library or action.name == offered.ask["action"]:
        return False
    for user in bpy.data.objects:
        if user.animation_data and any(strip.action == action for strip in rigs.live_strips(user)):
            return False
        if user != rig and user.animation_data:
            playing = user.animation_data.action == action and compat.slot_of(user) == compat.resolve(
                action, offered.slot
            )
            if playing or user.followthrough.original == action:
                return False
    return True


def _edited_curves(rig: Object, offered: Pending) -> set[str]:
    """The curves of the variants' action that the animator has changed, added or removed."""
    preview = rig.followthrough.preview
    slot = offered.slot or next(iter(compat.slots_in(preview)[-1:]), "")
    written, now = json.loads(rig.followthrough.fingerprints), fingerprints(compat.curves_in(preview, slot))
    return {label for label in written | now if written.get(label, -1) != now.get(label, -1)}


def _keep_edits(rig: Object, action: Action) -> list[str]:
    action.name, action.use_fake_user = f"{(rig.followthrough.original or rig).name} (edited variant)", True
    return [f"You edited keys while a variant showed. They are kept in the action '{action.name}'."]


def _restore_rest(rig: Object, offered: Pending) -> None:
    rig.animation_data.action_extrapolation = offered.extrapolation
    for channel, value in zip(offered.channels.names, offered.resting, strict=True):
        if channel.exists_on(rig):
            channel.set_on(rig, value)
    rig.update_tag(refresh={"TIME"})


def _remove_if_unused(action: Action) -> None:
    if not action.users:
        bpy.data.actions.remove(action)


def _label(curve: FCurve) -> str:
    return f"{curve.data_path}[{curve.array_index}]"
