"""Bring what earlier releases stored in a .blend up to date.

In formats 1 to 3 a pending variant played from a `preview`: a copy of the animator's action, or an action above it.
The rig gets its own keys back, and the same variants are then written as after a press.
"""

import json
from dataclasses import replace
from typing import Any

import bpy
import numpy as np
from bpy.types import Action, FCurve, Object, Scene

from followthrough.core.timing import runs

from .data import compat, curves, key_arrays, nla, packing
from .data.channels import Channel, Channels
from .data.curves import Clock
from .data.fingerprints import fingerprint
from .data.key_arrays import Keys
from .read import origins
from .read.origins import Origin
from .settings import inputs
from .settings.tasks import TaskSettings
from .write import variants
from .write.action import keys, layers
from .write.action.keys import Run, Spans
from .write.action.layers import Layer
from .write.action.polish import Polish, differs, polish_of
from .write.action.replacing import spans_of
from .write.pending import storage

_CARRIED = ("origins", "summary", "mended", "ghosts", "ghosts_checksum")
_FREED = 3  # Keys on each side of new ones, whose handles a release may have moved.


def migrate(scene: Scene) -> None:
    for rig in (one for one in bpy.data.objects if one.type == "ARMATURE" and not one.library):
        for pin in (pin for pin in rig.followthrough.pins if pin.target and not pin.has_target):
            pin.has_target = True
    old = [one for one in storage.pending_objects() if not one.followthrough.version]
    leaders = {link.member: one for one in old for link in one.followthrough.companions}
    for member in old:
        _migrate(next(iter(member.users_scene), scene), member)
        member.followthrough.leader = leaders.get(member)
    for rig in (one for one in old if one not in leaders):
        _note_inputs(next(iter(rig.users_scene), scene), rig)


def _migrate(scene: Scene, member: Object) -> None:
    state, arrays = member.followthrough, packing.decode(member.followthrough.stored)
    header, original, preview = json.loads(arrays["header"].item()), state.original, state.preview
    old = header.get("layer") or _layer_of_format_1(member, header)
    is_copy, carried = old["kind"] in ("action", "strip"), {name: getattr(state, name) for name in _CARRIED}
    shown, shows_before, notes = state.shown, state.shows_before, state.notes.splitlines()
    slot, ask = compat.slot_named(preview or original, old["slot"] if is_copy else ""), header["ask"]
    names = _with_present_names(member, header["names"], original if is_copy else None, preview, slot)
    channels = Channels(names, header["first_frame"], arrays["keyed"], arrays["values"], arrays["breaks"])
    storage.clear(member)
    state.preview, state.fingerprints = None, ""
    if not member.override_library:
        state.companions.clear()

    edited = preview and preview.copy()  # A linked preview cannot change, and a duplicate of the rig may need it still.
    new = _written(channels, shown, Clock(*old.get("clock", ())), storage.rejoins(ask), is_copy)
    own = compat.by_channel(compat.curves_in(original, slot)) if is_copy else {}
    polish = _take_out(edited, slot, own, new, dict(zip(names, header["resting"], strict=True))) if edited else {}
    spared = inputs.find(TaskSettings(**ask), "action")
    if is_copy:
        layer, backup = _from_copy(member, old, slot, (original, preview, edited), spared, shows_before)
    else:
        _pop(member, old, original, preview)
        backup = preview if polish or compat.curves_in(edited) else None
    for name, value in zip(names, header["resting"], strict=True):
        if name.exists_on(member):
            name.set_on(member, value)
    if not is_copy:
        layer = layers.begin(member, channels, storage.rejoins(ask), spared)
    variants.begin(scene, member, ask, channels, layer)

    variants.show(member, None)
    if not (state.above and member.animation_data.action):  # Under an action, the strip's values are other ones.
        edits = {(bool(state.above), names.index(name)): one for name, one in polish.items()}
        storage.store(member, replace(storage.load(member), polish={shown: edits}))
    state.shown = shown
    variants.show(member, None if shows_before else shown)
    if backup and not backup.library:
        backup.use_fake_user = True
        notes.append(f"Keys were edited while a variant showed. '{backup.name}' keeps the other version of the action.")
    for field, value in (carried | {"notes": "\n".join(notes)}).items():
        setattr(state, field, value)
    bpy.data.batch_remove([one for one in (preview, edited) if one and not (one.users or one.library)])


def _layer_of_format_1(member: Object, header: dict[str, Any]) -> dict[str, Any]:
    kind = "action" if member.followthrough.original else "above"
    return {"kind": kind, "slot": header["slot"], "settings": {"action_extrapolation": header["extrapolation"]}}


def _with_present_names(
    member: Object, stored: list, original: Action | None, preview: Action | None, slot: int
) -> tuple[Channel, ...]:
    """Blender renamed bones only in the action that played. The other has its curves in the same order."""
    names, (own, shown) = (
        [Channel(*name) for name in stored],
        (compat.curves_in(one, slot) for one in (original, preview)),
    )
    lists = [list(map(Channel.of, own)), names, list(map(Channel.of, shown))]
    bones = {"", *(member.pose.bones.keys() if member.pose else ())}
    renamed: dict[str, str] = {}
    for stale, fresh in ((lists[0] + lists[1], lists[2]), (lists[2], lists[0])):
        before, after = (dict.fromkeys(one.bone for one in channels) for channels in (stale, fresh))
        gone = [bone for bone in before if bone not in bones and bone not in after]
        renamed |= zip(gone, (bone for bone in after if bone in bones and bone not in before), strict=False)

    def present(name: Channel) -> Channel:
        old, new = (
            f'["{bpy.utils.escape_identifier(bone)}"]' for bone in (name.bone, renamed.get(name.bone, name.bone))
        )
        return Channel(name.path.replace(old, new, 1), name.axis)

    for curve in (curve for curve in (*own, *shown) if Channel.of(curve).bone in renamed and not curve.id_data.library):
        curve.data_path = present(Channel.of(curve)).path
        if curve.group and curve.group.name in renamed:
            curve.group.name = renamed[curve.group.name]
    return tuple(map(present, names))


def _written(channels: Channels, shown: int, clock: Clock, rejoins: bool, is_copy: bool) -> dict[Channel, list[Run]]:
    """An action above the NLA had a key in every frame of every channel."""
    frames, new = np.arange(channels.keyed.shape[1]) + channels.first_frame, channels.frames
    covered, times = (frames >= new[0] - 1) & (frames <= new[-1] + rejoins), clock.times(frames)
    return {
        name: [Run(times[run], values[run], breaks[run] & rejoins) for run in runs(keyed if is_copy else covered)]
        for name, keyed, values, breaks in zip(
            channels.names, channels.keyed, channels.values[shown], channels.breaks[shown], strict=True
        )
    }


def _take_out(
    preview: Action, slot: int, own: dict[Any, FCurve], new: dict[Channel, list[Run]], resting: dict[Channel, float]
) -> dict[Channel, Polish]:
    """Leave only the animator's `own` keys and their edits outside the range. Returns their edits inside it."""
    polish = {}
    for curve in (curve for curve in compat.curves_in(preview, slot) if new.get(Channel.of(curve))):
        name, now = Channel.of(curve), key_arrays.read(curve, key_arrays.whole(curve))
        spans = spans_of(new[name])
        written = key_arrays.joined(*(keys.keys_of(run, 1, now[:0], curves.BEZIER) for run in new[name]))
        if differs(shown := now[keys.within(now, spans)], written[["co", "interpolation"]]):
            polish[name] = polish_of(shown, written)
        key_arrays.splice(curve, 0, now, _own_keys(now, own.get(name), spans, resting[name]))
        for modifier, before in zip(curve.modifiers, own[name].modifiers if name in own else (), strict=False):
            modifier.mute = before.mute if modifier.type == before.type == "CYCLES" else modifier.mute
        if name not in own and not curves.count(curve):
            compat.remove_curve(preview, slot, curve)
    return polish


def _own_keys(now: Keys, own: FCurve | None, spans: Spans, resting: float) -> Keys:
    old = key_arrays.read(own, key_arrays.whole(own)) if own else now[:0]
    at, is_old = keys.matches(now, old["co"][:, 0])
    is_ours = keys.within(now, spans)
    for index in np.flatnonzero(~is_ours & ~is_old & (now["type"] == curves.GENERATED)).tolist():
        time, value = now["co"][index].tolist()
        is_ours[index] = abs((own.evaluate(time) if own and len(old) else resting) - value) < 1e-4 * max(abs(value), 1)
    is_near = np.convolve(is_ours, np.ones(2 * _FREED + 1))[_FREED:-_FREED] > 0 if len(now) else is_ours
    near, kept = np.flatnonzero(is_old), now.copy()
    is_same = [
        np.isclose(now[name][near], old[name][at[near]]).all(1) for name in ("co", "handle_left", "handle_right")
    ]
    is_freed = is_same[1] & is_same[2] & (now["handle_left_type"][near] == curves.FREE)
    near = near[is_same[0] & (is_near[near] | is_freed)]
    for name in ("handle_left", "handle_right", "handle_left_type", "handle_right_type"):
        kept[name][near] = old[name][at[near]]
    return key_arrays.merged(kept[~is_ours], old[keys.within(old, spans)])


def _from_copy(
    member: Object, old: dict[str, Any], slot: int, actions: tuple, spared: Action | None, shows_before: bool
) -> tuple[Layer, Action | None]:
    """The version that was on screen takes the variants. Also returns the other, if the two differ."""
    (original, preview, edited), state = actions, member.followthrough
    is_edited = bool(original and edited) and fingerprint(edited) != fingerprint(original)
    if original and preview:
        nla.exchange(member, preview, original)
    is_shared = bool(original) and (original == spared or layers.is_shared(member, original, slot))
    action, copied = original, None
    if not original or (is_edited and not shows_before):
        action = edited or compat.new_action(member.name + "Action", member)
    elif is_shared:
        action = layers.copy_of(original)
    if is_shared:
        state.original, action.name = original, f"{original.name} (new)"
        copied = action.name, fingerprint(original)
    elif original and action != original:
        name, original.name = original.name, f"{original.name[:40]} (before edits)"
        action.name, action.use_fake_user = name, original.use_fake_user
    if action != original and (original or preview):
        nla.exchange(member, original or preview, action)
    strips, settings = nla.strips_of(member, action), old["settings"]
    ends = ("action_frame_start", "action_frame_end") if old["kind"] == "strip" and strips else ()
    if ends:  # Before kept the strip's length.
        strips = [max(strips, key=lambda strip: (strip.active, strip.select))]
    grown = (*(settings[name] for name in ends), *(getattr(strips[0], name) for name in ends))
    state.action = action
    backup = preview if shows_before else None if is_shared else original
    return Layer(slot, tuple(old.get("clock", (0, 1))), grown, copied), backup if is_edited else None


def _pop(member: Object, old: dict[str, Any], original: Action | None, preview: Action | None) -> None:
    """The animator's action was pushed down, and the preview played above it."""
    animation = member.animation_data_create()
    animation.use_tweak_mode = False
    if animation.action in (preview, None):
        tracks = [track for track in animation.nla_tracks if [strip.action for strip in track.strips] == [original]]
        if original and tracks:
            nla.remove_track(member, tracks[-1])
        compat.assign(member, original, compat.slot_named(original, old["slot"]))
        for name, value in old["settings"].items():
            setattr(animation, name, value)


def _note_inputs(scene: Scene, rig: Object) -> None:
    """Names become pointers. The variants count as up to date, so that opening a file changes no motion."""
    stored, state = storage.load(rig).settings, rig.followthrough
    inputs.store(rig, TaskSettings(**stored))
    settings, made = inputs.load(rig, stored), json.loads(state.origins or "[]")
    if len(made) != state.count:
        made = [(index, settings.variety) for index in range(state.count)]
    now = origins.checksum(scene, rig, settings, origins.checksum_of_keys(scene, rig, settings))
    origins.store(rig, [Origin(number, variety, None if settings.kind.mends else now) for number, variety, *_ in made])
