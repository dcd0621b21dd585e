"""Change what an object plays, and leave the rest of its NLA as it is."""

from collections.abc import Iterator
from contextlib import contextmanager

from bpy.types import Action, NlaStrip, NlaTrack, Object

from . import compat, dependencies


def strips_of(member: Object, action: Action | None) -> list[NlaStrip]:
    tracks = member.animation_data.nla_tracks if member.animation_data and action else ()
    return [strip for track in tracks for strip in track.strips if strip.action == action]


def tweaked_strip(member: Object) -> NlaStrip:
    return max(strips_of(member, member.animation_data.action), key=lambda strip: (strip.active, strip.select))


@contextmanager
def untweaked(member: Object) -> Iterator[None]:
    """A strip cannot change its action while it is tweaked. Leaving tweak mode must not fit it to its keys."""
    if not (animation := member.animation_data) or not animation.use_tweak_mode:
        yield
        return
    synced = [strip for strip in strips_of(member, animation.action) if strip.use_sync_length]
    for strip in synced:
        strip.use_sync_length = False
    animation.use_tweak_mode = False
    for strip in synced:
        strip.use_sync_length = True
    try:
        yield
    finally:
        animation.use_tweak_mode = True


def exchange(member: Object, old: Action, new: Action | None) -> None:
    """Play a copy of an action, or its original, wherever the object plays that action."""
    strips = strips_of(member, old)
    if strips or (member.animation_data and member.animation_data.action == old):
        with untweaked(member):
            for player in (*strips, *[member] * (member.animation_data.action == old)):
                compat.assign(player, new, compat.slot_of(player))


def add_track(member: Object, action: Action, name: str) -> NlaTrack:
    """On top, with one strip."""
    tracks = member.animation_data_create().nla_tracks
    active, track = tracks.active, tracks.new(prev=tracks[-1] if len(tracks) else None)
    strip = track.strips.new(action.name, 0, action)
    compat.assign(strip, action)
    track.name, track.select, strip.select, tracks.active = name, False, False, active
    return track


def remove_strips(member: Object, action: Action | None) -> None:
    """A track goes with its last strip."""
    if not strips_of(member, action):
        return
    animation = member.animation_data
    if animation.use_tweak_mode and animation.action == action:
        animation.use_tweak_mode = False
    for track in list(animation.nla_tracks):
        own = [strip for strip in track.strips if strip.action == action]
        if own and len(own) == len(track.strips):
            remove_track(member, track)
        else:
            for strip in own:
                track.strips.remove(strip)


def remove_track(member: Object, track: NlaTrack) -> None:
    """An override would get a track of its library back when the file is opened, so that one is muted."""
    if member.override_library and track.is_override_data:
        track.mute = True
    else:
        member.animation_data.nla_tracks.remove(track)


def place(strip: NlaStrip, times: tuple[float, float], frames: tuple[float, float]) -> None:
    """Play these times of the action over these frames. Blender keeps a start before its end, so it is set twice."""
    for _ in range(2):
        strip.action_frame_start, strip.action_frame_end = times
        strip.frame_start_raw, strip.frame_end_raw = frames


def resize(strip: NlaStrip, first: float, last: float) -> None:
    """Play other times of the action. Each key stays at its frame."""
    ends = ((strip.frame_start, first - strip.action_frame_start), (strip.frame_end, last - strip.action_frame_end))
    start, end = (frame + change * strip.scale for frame, change in ends)
    place(strip, (first, last), (start, end))


@contextmanager
def playing_alone(rig: Object, action: Action, slot: int) -> Iterator[Object]:
    with dependencies.stand_in(rig) as copy:
        animation = copy.animation_data_create()
        animation.use_tweak_mode = animation.use_nla = False
        compat.assign(copy, action, slot)
        yield copy
