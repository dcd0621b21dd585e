"""Check the pins, waypoints and gazes of a request, and turn them into targets for its excerpt."""

import numpy as np

from ..controls.pins import PIN_LIMBS, Gaze, Pin, Waypoint
from ..core import Floats, Mask, geometry
from ..core.body_map import Part
from ..core.errors import FollowthroughError
from ..core.geometry import GROUND, bearing, length
from ..core.timing import named_range, runs
from ..humanoid.retarget.excerpt import Excerpt
from ..ik.targets import GazeTarget, Goal, PinTarget

_ACCELERATION, _TOP_SPEED = 3.0, 5.0  # Of a limb on its way to or from a pin, in metres and seconds.
_TOUCHING = 0.02  # Metres. A limb that is nearer to its pin needs no time to travel.
_LEVEL = 0.1  # A direction with less than this share along the ground says nothing of where to face.


def pin_target(pin: Pin, excerpt: Excerpt, first_frame: int) -> PinTarget:
    limb, clip, calibration = Part(pin.limb), excerpt.aligned, excerpt.calibration
    part = next(name for name, own in PIN_LIMBS.items() if own == limb).lower().replace("_", " ")
    bone, free = clip.skeleton.body.ends[limb], excerpt.free[:, limb]
    if not free.any():
        raise FollowthroughError(f"The {part} is both pinned and locked. Remove the pin or the lock.")
    name, frames = range_of(f"The pin on the {part}", pin.start, pin.end, excerpt, first_frame)
    source = int(np.clip(pin.start - excerpt.span.start, 0, len(clip) - 1))
    source -= bool(source and free[source] and not free[source - 1])
    # In new motion with no keys under it, the limb's pose at the pin's start is each variant's own.
    is_known, places, turns = not free[source] or excerpt.is_real, None, None
    if pin.target is not None:
        places = calibration.to_body(_track(name, pin.target, excerpt))
    elif is_known:
        places = clip.positions[np.full(len(clip), source), bone]
    if pin.turns is not None:
        turns = calibration.upright @ _track(name, pin.turns, excerpt, (3, 3)) @ calibration.alignments[bone]
    elif is_known:
        turns = clip.rotations[np.full(len(clip), source), bone]
    holds = (
        frames & free if places is None else _in_time(frames & free, clip.positions[:, bone], places, free, clip.fps)
    )
    stays = places is not None and bool(length(places[holds] - clip.positions[source, bone]).max(initial=0) < 0.002)
    return PinTarget(name, limb, frames, holds, places, turns, source, pin.rotation, stays)


def waypoint_goal(waypoint: Waypoint, excerpt: Excerpt, first_frame: int) -> Goal:
    name, frames = range_of("The waypoint", waypoint.start, waypoint.end, excerpt, first_frame)
    places, facing = (
        None if given is None else excerpt.calibration.to_body(_track(name, given, excerpt))
        for given in (waypoint.place, waypoint.facing)
    )
    is_level = facing is not None and (length(geometry.unit(facing[frames]) * GROUND) > _LEVEL).all()
    headings = np.unwrap(bearing(facing)) if facing is not None and is_level else None
    return Goal(name, frames, None if places is None else places * GROUND, headings)


def gaze_target(gaze: Gaze, excerpt: Excerpt, first_frame: int) -> GazeTarget:
    name, frames = range_of("The gaze", gaze.start, gaze.end, excerpt, first_frame)
    return GazeTarget(name, frames, excerpt.calibration.to_body(_track(name, gaze.target, excerpt)))


def range_of(kind: str, start: int, end: int, excerpt: Excerpt, first_frame: int) -> tuple[str, Mask]:
    """A control's name, and the part of its range that lies between the first new frame and the last."""
    name = f"{kind} at {named_range(start + first_frame, end + first_frame)}"
    if end < start:
        raise FollowthroughError(f"{name} runs backwards. Swap its start and end.")
    frames, new = np.arange(excerpt.span.start, excerpt.span.stop), np.flatnonzero(excerpt.free.any(1))
    covered = (frames >= max(start, frames[new[0]])) & (frames <= min(end, frames[new[-1]]))
    if not covered.any():
        raise FollowthroughError(f"{name} covers none of the new frames. Change its range, or remove it.")
    return name, covered


def _track(name: str, target: Floats, excerpt: Excerpt, shape: tuple[int, ...] = (3,)) -> Floats:
    """Over the excerpt. A track that is too short holds its last value."""
    rows = np.reshape(target, (-1, *shape))
    track = rows[np.minimum(np.arange(excerpt.span.start, excerpt.span.stop), len(rows) - 1)]
    if not np.isfinite(track).all():
        raise FollowthroughError(f"{name} has a target whose place is not a number. Check its keys and drivers.")
    return track.astype(float)


def _in_time(frames: Mask, own: Floats, places: Floats, free: Mask, fps: float) -> Mask:
    """The frames in which a limb can be on its target and also at the keys, or else the one that comes nearest."""
    lack = np.zeros(len(free))
    for gap in runs(free):
        for key, beyond in ((gap.start - 1, gap.start - 2), (gap.stop, gap.stop + 1)):
            if key < len(free) and length(own[key] - places[key]) > _TOUCHING:
                speed = length(own[key] - own[beyond]) * fps if 0 <= beyond < len(free) and not free[beyond] else 0
                seconds = np.abs(np.arange(gap.start, gap.stop) - key) / fps
                way = np.minimum(_ACCELERATION * seconds + speed, _TOP_SPEED) * seconds
                lack[gap] = np.maximum(lack[gap], length(own[key] - places[gap]) / way)
    return frames & (lack <= max(lack[frames].min(initial=np.inf), 1))
