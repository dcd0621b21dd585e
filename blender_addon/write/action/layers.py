"""Where new keys go so that they play: in the rig's action, in a copy of it, or in a strip on top of its NLA."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import bpy
import numpy as np
from bpy.types import Action, FCurve, Object

from followthrough.core.errors import FollowthroughError

from ...data import compat, nla, rigs
from ...data.channels import Channel, Channels
from ...data.curves import Clock
from ...data.fingerprints import fingerprint
from .blending import Blend, reach_of


@dataclass(frozen=True)
class Layer:
    """How a rig plays variants. The actions that do it are pointers in `Object.followthrough`."""

    slot: int
    clock: tuple[float, float] = (0.0, 1.0)
    grown: tuple[float, ...] = ()
    """The first and last time of a tweaked strip as they were, and as they became."""
    copied: tuple[str, int] | None = None
    """The name and fingerprint of the copy that the rig got in place of its action."""
    was_animated: bool = True


def check(rig: Object, channels: Channels) -> None:
    """Refuse a rig on which the channels cannot be made to play."""
    for curve in _curves_for(rig, channels):
        if curve.mute or (curve.group and curve.group.mute):
            raise FollowthroughError(f"The channel {curve.data_path} is muted, so new keys would not play. Unmute it.")
        if len(curve.sampled_points):
            raise FollowthroughError(f"The channel {curve.data_path} holds samples. Use Samples to Keys on it.")
    if rig.animation_data and rig.animation_data.use_tweak_mode:
        _check_tweaked(rig, channels)


def begin(rig: Object, channels: Channels, rejoins: bool, spared: Action | None) -> Layer:
    """Make room for these channels. The `spared` action must not change."""
    state, was_animated, frames = rig.followthrough, bool(rig.animation_data), channels.frames
    animation, clock, slot = rig.animation_data_create(), Clock.of(rig), compat.slot_of(rig)
    if _needs_strip(rig, channels, rejoins):
        _add_strip(rig, channels.names, (frames[0] - 1, frames[-1] + rejoins))
        if not Blend.of(rig, channels.names, np.array(frames)).hides.any():
            return Layer(compat.NO_SLOT)
    action, copied, strip = animation.action, None, nla.tweaked_strip(rig) if animation.use_tweak_mode else None
    if action is None or action == spared or is_shared(rig, action, slot):
        state.original, action = action, copy_of(action) if action else compat.new_action(rig.name + "Action", rig)
        with nla.untweaked(rig):
            compat.assign(strip or rig, action, slot if state.original else compat.FIRST_SLOT)
        copied = action.name, fingerprint(action)
    if compat.slot_of(rig) not in compat.slots_in(action):
        compat.assign(rig, action, compat.add_slot(action, rig.name))
    state.action, layer = action, Layer(compat.slot_of(rig), (clock.start, clock.scale), (), copied, was_animated)
    if not strip:
        return layer
    old, times = (strip.action_frame_start, strip.action_frame_end), clock.times(frames)
    nla.resize(strip, min(times[0], old[0]), max(times[-1], old[1]))
    return replace(layer, grown=(*old, strip.action_frame_start, strip.action_frame_end))


def copy_of(action: Action) -> Action:
    copy = action.copy()
    copy.name, copy.use_fake_user = f"{action.name} (new)", False
    copy.asset_clear()
    return copy


def shrunk(grown: Sequence[float], now: tuple[float, float]) -> list[float]:
    """A range's old ends, except one that the animator has moved since it grew. `grown` is as in `Layer`."""
    return [old if end == new else end for old, new, end in zip(grown[:2], grown[2:], now, strict=True)]


def shrink(member: Object, action: Action, grown: Sequence[float]) -> None:
    for strip in nla.strips_of(member, action) if grown[:2] != grown[2:] else ():
        nla.resize(strip, *shrunk(grown, (strip.action_frame_start, strip.action_frame_end)))


def end(rig: Object, layer: Layer, shown: tuple[float, float] | None) -> list[str]:
    """Undo `begin`, once the new keys are out. With them, the action had the `shown` range.

    Strips and linked duplicates that were made meanwhile go along.
    """
    state, members = rig.followthrough, [one for one in bpy.data.objects if one.animation_data and not one.library]
    action, original = state.action, state.original
    is_needless = action and layer.copied and tuple(layer.copied) == (action.name, fingerprint(action))
    is_needless = is_needless and (original or not compat.curves_in(action))
    for member in members:
        shrink(member, action, layer.grown or ((*action.frame_range, *shown) if shown else ()))
        for added in (state.above, state.held) if member.data == rig.data else ():
            nla.remove_strips(member, added)
        if is_needless:
            nla.exchange(member, action, original)
    if is_needless or not (action and original):
        return []
    return [f"'{rig.name}' goes on playing '{action.name}', which has your edits. '{original.name}' is unchanged."]


def is_shared(rig: Object, action: Action, slot: int) -> bool:
    """Whether it is linked, or also moves another character or NLA strip, or will again after a Discard."""
    if action.library or action.override_library:
        return True
    for user in (user for user in bpy.data.objects if user.animation_data):
        strips = [strip for strip in rigs.live_strips(user) if strip.action == action and compat.slot_of(strip) == slot]
        if len(strips) > (user == rig and rig.animation_data.use_tweak_mode):
            return True
        plays = action in (user.animation_data.action, user.followthrough.original) and compat.slot_of(user) == slot
        if plays and user != rig:
            return True
    return False


def _curves_for(rig: Object, channels: Channels) -> list[FCurve]:
    own = compat.by_channel(compat.curves_of(rig))
    return [own[name] for name in channels.names if name in own]


def _is_covered(rig: Object, channels: Channels) -> bool:
    return sum(not curve.is_empty for curve in _curves_for(rig, channels)) == len(channels.names)


def _needs_strip(rig: Object, channels: Channels, rejoins: bool) -> bool:
    """Whether keys in the rig's action alone would not give the motion, or would hide that of its strips."""
    animation, frames = rig.animation_data, channels.frames
    if animation.use_tweak_mode or not rigs.live_strips(rig):
        return False
    (first, last), is_covered = reach_of(rig), _is_covered(rig, channels)
    replaces = animation.action_blend_type == "REPLACE" and animation.action_influence == 1
    return not (
        is_covered and replaces and first < frames[0] and last >= (frames[-1] + 1 if rejoins else frames[0] - 1)
    )


def _add_strip(rig: Object, names: tuple[Channel, ...], frames: tuple[int, int]) -> None:
    """The rig's own action stays on top, so keys that the animator sets go where they always did."""
    state, animated = rig.followthrough, set(map(Channel.of, rigs.playing_curves(rig)))
    # The NLA resets a channel wherever none of its strips has it, so a pose without keys needs a strip to hold it.
    if posed := [one for one in names if one not in animated and one.value_on(rig) != _default_of(one)]:
        state.held = compat.new_action(f"{rig.name} (held pose)", rig)
        for one in posed:
            curve = compat.new_curve(state.held, compat.FIRST_SLOT, *one, one.bone)
            curve.keyframe_points.insert(frames[0], one.value_on(rig))
        nla.add_track(rig, state.held, state.held.name).strips[0].extrapolation = "HOLD"
    state.above = compat.new_action(f"{rig.name} {frames[0] + 1} to {frames[1]}", rig)
    (strip,) = nla.add_track(rig, state.above, state.above.name).strips
    strip.extrapolation, strip.use_sync_length = "NOTHING", False
    nla.place(strip, frames, frames)


def _default_of(channel: Channel) -> float:
    name = channel.path.rpartition(".")[2]
    return float(name == "scale" or (name, channel.axis) in (("rotation_quaternion", 0), ("rotation_axis_angle", 2)))


def _check_tweaked(rig: Object, channels: Channels) -> None:
    strip, frames = nla.tweaked_strip(rig), channels.frames
    track = next(track for track in rig.animation_data.nla_tracks if strip in list(track.strips))
    first, last = min(frames[0], strip.frame_start), max(frames[-1], strip.frame_end)
    lower = [other for other in rigs.live_strips(rig) if other not in list(track.strips)]
    hindrances = {
        "is blended": strip.blend_type != "REPLACE"
        or strip.use_animated_influence
        or strip.blend_in
        or strip.blend_out,
        "is repeated, reversed or retimed by keys": strip.repeat != 1 or strip.use_reverse or strip.use_animated_time,
        "has no room to grow": any(
            other != strip and other.frame_start < last and other.frame_end > first for other in track.strips
        ),
        "leaves some bones to other tracks": lower and not _is_covered(rig, channels),
    }
    if why := next((why for why, applies in hindrances.items() if applies), ""):
        raise FollowthroughError(
            f"The tweaked strip '{strip.name}' {why}. Leave tweak mode, and the new keys go in a strip above it."
        )
