"""Where new keys go so that they play: in the rig's action, in a copy of it, or in a strip on top of its NLA."""

from dataclasses import dataclass

import bpy
import numpy as np
from bpy.types import Action, Object

from followthrough.core.errors import FollowthroughError

from ...data import compat, nla, rigs
from ...data.channels import Channel, Channels
from ...data.curves import Clock
from ...data.fingerprints import fingerprint
from .blending import Blend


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


def needs_strip(rig: Object, channels: Channels, rejoins: bool) -> bool:
    """Refuses a rig on which the channels cannot be made to play."""
    animation, wanted = rig.animation_data, set(channels.names)
    own = [curve for curve in compat.curves_of(rig) if (curve.data_path, curve.array_index) in wanted]
    for curve in own:
        if curve.mute or (curve.group and curve.group.mute):
            raise FollowthroughError(f"The channel {curve.data_path} is muted, so new keys would not play. Unmute it.")
        if len(curve.sampled_points):
            raise FollowthroughError(f"The channel {curve.data_path} holds samples. Use Samples to Keys on it.")
    covered = sum(not curve.is_empty for curve in own) == len(wanted)
    if animation and animation.use_tweak_mode:
        _check_tweaked(rig, channels.frames, covered)
        return False
    if not (rigs.live_strips(rig) and animation.action):
        return bool(rigs.live_strips(rig))
    first, last = animation.action.curve_frame_range
    inside = first < channels.frames[0] and last >= (channels.frames[-1] + 1 if rejoins else channels.frames[0] - 1)
    replaces = animation.action_blend_type == "REPLACE" and animation.action_influence == 1
    return not (covered and replaces and (inside or animation.action_extrapolation == "HOLD"))


def begin(rig: Object, channels: Channels, rejoins: bool, has_strip: bool, spared: Action | None) -> Layer:
    """Make room for these channels. The `spared` action must not change."""
    state, was_animated, frames = rig.followthrough, bool(rig.animation_data), channels.frames
    animation = rig.animation_data_create()
    action, clock, copied = animation.action, Clock.of(rig), None
    grown: tuple[float, ...] = ()
    if has_strip:
        hides = Blend.of(rig, channels.names, np.array(frames, float)).hides.any()
        _add_strip(rig, channels.names, (frames[0] - 1, frames[-1] + rejoins))
        if not hides:
            return Layer(compat.NO_SLOT)
    slot = compat.slot_of(rig)
    if action is None or action == spared or is_shared(rig, action, slot):
        state.original, action = action, action.copy() if action else compat.new_action(rig.name + "Action", rig)
        if state.original:
            action.name, action.use_fake_user = f"{state.original.name} (new)", False
            action.asset_clear()
        player = nla.tweaked_strip(rig) if animation.use_tweak_mode else rig
        with nla.untweaked(rig):
            compat.assign(player, action, slot if state.original else compat.FIRST_SLOT)
        copied = action.name, fingerprint(action)
    if compat.slot_of(rig) not in compat.slots_in(action):
        compat.assign(rig, action, compat.add_slot(action, rig.name))
    if animation.use_tweak_mode:
        strip, (first, last) = nla.tweaked_strip(rig), clock.times([frames[0], frames[-1]])
        old = strip.action_frame_start, strip.action_frame_end
        nla.resize(strip, min(first, old[0]), max(last, old[1]))
        grown = (*old, strip.action_frame_start, strip.action_frame_end)
    state.action = action
    return Layer(compat.slot_of(rig), (clock.start, clock.scale), grown, copied, was_animated)


def shrink(member: Object, action: Action, layer: Layer) -> None:
    """Give a tweaked strip its old length, at each end that the animator has not changed."""
    for strip in nla.strips_of(member, action) if layer.grown else ():
        ends = zip(layer.grown[:2], layer.grown[2:], (strip.action_frame_start, strip.action_frame_end), strict=True)
        nla.resize(strip, *(old if now == grown else now for old, grown, now in ends))


def end(rig: Object, layer: Layer) -> list[str]:
    """Undo `begin`, once the new keys are out. Linked duplicates that were made meanwhile go along."""
    state, members = rig.followthrough, [one for one in bpy.data.objects if one.animation_data and not one.library]
    action, original = state.action, state.original
    is_needless = action and layer.copied and tuple(layer.copied) == (action.name, fingerprint(action))
    is_needless = is_needless and (original or not compat.curves_in(action))
    for member in members:
        shrink(member, action, layer)
        for added in (state.above, state.held):
            nla.remove_strips(member, added)
        if is_needless:
            nla.exchange(member, action, original)
    animation = rig.animation_data
    if animation and not (
        layer.was_animated or animation.action or len(animation.nla_tracks) or len(animation.drivers)
    ):
        rig.animation_data_clear()
    if is_needless or not (action and original):
        return []
    original.use_fake_user |= not original.library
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


def _check_tweaked(rig: Object, frames: range, covered: bool) -> None:
    strip = nla.tweaked_strip(rig)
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
        "leaves some bones to other tracks": lower and not covered,
    }
    if why := next((why for why, applies in hindrances.items() if applies), ""):
        raise FollowthroughError(
            f"The tweaked strip '{strip.name}' {why}. Leave tweak mode, and the new keys go in a strip above it."
        )
