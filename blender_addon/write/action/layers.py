"""Where new keys go so that they play: in the rig's action, in its tweaked strip, or in an action above its NLA."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import bpy
from bpy.types import Action, NlaStrip, Object, Scene

from followthrough.core.errors import FollowthroughError

from ...data import compat, curves, rigs, stretching
from ...data.channels import Channels
from ...data.curves import Clock
from ...data.dependencies import stand_in

_MOST_KEYS = 5000  # In a curve. Copying a longer action would take longer than making the motion.
_BLENDING = ("action_blend_type", "action_influence", "action_extrapolation")
_BOUNDS = ("action_frame_start", "action_frame_end", "frame_start_raw", "frame_end_raw")


@dataclass(frozen=True)
class Layer:
    """How a rig plays variants, and all that is needed to undo that. It is stored with them."""

    kind: Literal["action", "strip", "above", "above until accepted"]
    slot: str
    settings: dict[str, Any] = field(default_factory=dict)
    """The old values of what the variants change in the animation data or tweaked strip."""
    clock: tuple[float, float] = (0.0, 1.0)
    track: str = ""
    """The NLA track that plays the rig's action meanwhile."""

    @property
    def is_above(self) -> bool:
        return self.kind.startswith("above")


def choose(rig: Object, channels: Channels, rejoins: bool) -> Layer:
    """Refuses a rig on which the channels cannot be made to play."""
    animation, wanted = rig.animation_data_create(), set(channels.names)
    own = [curve for curve in compat.curves_of(rig) if (curve.data_path, curve.array_index) in wanted]
    for curve in own:
        if curve.mute or (curve.group and curve.group.mute):
            raise FollowthroughError(f"The channel {curve.data_path} is muted, so new keys would not play. Unmute it.")
        if len(curve.sampled_points):
            raise FollowthroughError(f"The channel {curve.data_path} holds samples. Use Samples to Keys on it.")
    covered = sum(not curve.is_empty for curve in own) == len(wanted)
    if animation.use_tweak_mode:
        return _tweaked(rig, channels.frames, covered)
    layer = Layer("above", compat.slot_of(rig), {name: getattr(animation, name) for name in _BLENDING})
    if animation.action is None:
        return layer
    if rigs.live_strips(rig):
        first, last = animation.action.frame_range
        inside = first < channels.frames[0] and last >= (channels.frames[-1] + 1 if rejoins else channels.frames[0] - 1)
        replaces = animation.action_blend_type == "REPLACE" and animation.action_influence == 1
        if not (covered and replaces and (inside or animation.action_extrapolation == "HOLD")):
            return layer
    if animation.use_nla and max(map(curves.count, own), default=0) > _MOST_KEYS:
        return replace(layer, kind="above until accepted")
    return replace(layer, kind="action")


def begin(scene: Scene, rig: Object, layer: Layer, frames: range) -> tuple[Action, Layer]:
    """Play an action that can take new keys on these frames, in place of the rig's own or above it."""
    animation = rig.animation_data
    original = animation.action
    if not layer.is_above:
        preview = original.copy()
        preview.use_fake_user = False
        preview.asset_clear()
        play(rig, preview, layer, frames)
        return preview, layer
    if original:
        layer = replace(layer, track=_push_down(scene, rig))
    preview = bpy.data.actions.new(rig.name)
    compat.assign(rig, preview, "")
    # The NLA keeps playing outside the new keys.
    animation.action_blend_type, animation.action_influence, animation.action_extrapolation = "REPLACE", 1, "NOTHING"
    return preview, layer


def play(rig: Object, action: Action, layer: Layer, frames: range) -> None:
    """Put an action in the layer's place. A strip grows to hold the frames."""
    if layer.kind != "strip":
        compat.assign(rig, action, layer.slot)
        return
    strip, clock = _tweaked_strip(rig), Clock(*layer.clock)
    with _untweaked(rig):
        compat.assign_strip(strip, action, layer.slot)
        first, last = clock.times([frames[0], frames[-1]])
        times = min(first, layer.settings["action_frame_start"]), max(last, layer.settings["action_frame_end"])
        _set_bounds(strip, dict(zip(_BOUNDS, (*times, *clock.frames(times)), strict=True)))


def restore(rig: Object, layer: Layer, original: Action | None, preview: Action | None) -> None:
    """Undo `begin`, as far as the animator has not chosen something else since."""
    animation = rig.animation_data_create()
    if layer.kind == "strip":
        with _untweaked(rig):
            for strip in (strip for track in animation.nla_tracks for strip in track.strips):
                if strip.action == preview and preview and original:
                    compat.assign_strip(strip, original, layer.slot)
                    _set_bounds(strip, layer.settings)
        return
    animation.use_tweak_mode = False
    track = animation.nla_tracks.get(layer.track) if layer.track else None
    if track and [strip.action for strip in track.strips] == [original]:
        animation.nla_tracks.remove(track)
    if animation.action in (preview, None):
        compat.assign(rig, original, layer.slot)
    for name, value in layer.settings.items():
        setattr(animation, name, value)


@contextmanager
def playing_alone(rig: Object, action: Action, slot: str) -> Iterator[Object]:
    with stand_in(rig) as copy:
        animation = copy.animation_data_create()
        animation.use_tweak_mode = animation.use_nla = False
        compat.assign(copy, action, slot)
        yield copy


def _tweaked(rig: Object, frames: range, covered: bool) -> Layer:
    strip = _tweaked_strip(rig)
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
            f"The tweaked strip '{strip.name}' {why}. Leave tweak mode, and the new keys go in an action above it."
        )
    clock = Clock.of(rig)
    return Layer(
        "strip", compat.slot_of(rig), {name: getattr(strip, name) for name in _BOUNDS}, (clock.start, clock.scale)
    )


def _tweaked_strip(rig: Object) -> NlaStrip:
    animation = rig.animation_data
    strips = [strip for track in animation.nla_tracks for strip in track.strips if strip.action == animation.action]
    return max(strips, key=lambda strip: (strip.active, strip.select))


@contextmanager
def _untweaked(rig: Object) -> Iterator[None]:
    """A strip cannot change its action while it is tweaked."""
    animation = rig.animation_data
    was_tweaking, animation.use_tweak_mode = animation.use_tweak_mode, False
    try:
        yield
    finally:
        animation.use_tweak_mode = was_tweaking


def _set_bounds(strip: NlaStrip, bounds: dict[str, float]) -> None:
    """Blender keeps a start before its end, so one pass may not get both there."""
    for name in (*_BOUNDS[:2], *_BOUNDS):
        setattr(strip, name, bounds[name])


def _push_down(scene: Scene, rig: Object) -> str:
    """As Blender's Push Down, but a cycle goes on repeating. Gives the new track's name."""
    animation, is_blended = rig.animation_data, bool(rigs.live_strips(rig))
    action, (first, last) = animation.action, animation.action.frame_range
    if any(len(curve.modifiers) or curve.extrapolation != "CONSTANT" for curve in compat.curves_of(rig)):
        first, last = min(first, *stretching.shot(scene)), max(last, *stretching.shot(scene))
    track = animation.nla_tracks.new(prev=animation.nla_tracks[-1] if len(animation.nla_tracks) else None)
    track.name = action.name
    strip = track.strips.new(action.name, int(first), action)
    compat.assign_strip(strip, action, compat.slot_of(rig))
    _set_bounds(strip, dict(zip(_BOUNDS, (first, last) * 2, strict=True)))
    if is_blended:  # Over an empty NLA, Blender ignores how the action is to be blended.
        strip.blend_type, strip.extrapolation = animation.action_blend_type, animation.action_extrapolation
        if animation.action_influence < 1:
            strip.influence = animation.action_influence
            strip.use_animated_influence = True
    return track.name
