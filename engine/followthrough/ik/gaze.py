"""The rotation that a gaze asks of the head. Angles are a yaw to the left and a pitch upwards, against the chest."""

from collections.abc import Sequence

import numpy as np

from ..core import Floats, Ints, Mask, geometry
from ..core.clip import Clip
from ..core.geometry import GROUND, bearing, inverse, length
from ..core.timing import blurred, distance_to, eased_between
from .targets import GazeTarget

_RANGE = np.radians([[-120, -85], [120, 75]])  # The least and the most of each angle against the hips.
_BEHIND = np.radians(135)  # A target that passes behind is followed over the same shoulder until it comes out of here.
_FASTEST = 5.0  # Radians a second.


def head_turns(start: Clip, present: Clip, gazes: Sequence[GazeTarget], free: Mask) -> tuple[Floats, Mask]:
    """`[frame, variant]`: rotations on top of the motion of `start`, from where the head is at `present`, and where."""
    body, owners, fps = start.skeleton.body, owners_of(gazes), start.fps
    places = np.array([gaze.places for gaze in gazes])[owners, np.arange(len(start)), None]
    pelvis, chest, head = (start.rotations[:, :, bone] for bone in (body.pelvis, body.spine[-1], body.head))
    face, twist = _angles(chest, head[..., 2]), _angles(pelvis, chest[..., 2])
    carried = present.rotations[:, :, body.pelvis] @ inverse(pelvis) @ chest
    wanted = _angles(carried, places - present.positions[:, :, body.head])
    is_behind = np.abs(wanted[..., 0]) > _BEHIND
    stays = is_behind[1:] & is_behind[:-1] & (owners[1:] == owners[:-1])[:, None]
    for frame in np.flatnonzero(stays.any(1)):
        yaws = wanted[frame : frame + 2, :, 0]
        yaws[1] = np.where(stays[frame], np.copysign(yaws[1], yaws[0]), yaws[1])
    # A pose that is already beyond the range is not forced back.
    turn = np.clip(wanted, np.minimum(_RANGE[0] - twist, face), np.maximum(_RANGE[1] - twist, face)) - face

    turn = geometry.capped(turn, _RANGE[1, 0] + 0.3)  # Near half a turn, it is unclear which way round it goes.

    is_asked = (owners >= 0)[:, None]
    is_beyond = (
        distance_to(owners >= 0)[:, None]
        >= (seconds_for(0.0) + seconds_for(length(turn * is_asked[..., None]).max(0))) * fps
    )
    turn = eased_between(turn * is_asked[..., None], is_asked | is_beyond)
    turn = (_no_faster(turn, _FASTEST / fps) + _no_faster(turn[::-1], _FASTEST / fps)[::-1]) / 2
    turn = blurred(turn, 0.04 * fps, keep_slope=True)
    turn *= geometry.smoothstep(distance_to(~free)[:, None] / (seconds_for(length(turn)) * fps))[..., None]
    rotations = carried @ _rotation(face + turn) @ inverse(chest @ _rotation(face)) @ head
    return rotations, free[:, None] & (distance_to(owners >= 0) < 1.5 * fps)[:, None]


def seconds_for(angle: Floats | float) -> Floats | float:
    """That a head takes to turn at ease."""
    return 0.15 + 0.22 * angle


def owners_of(gazes: Sequence[GazeTarget]) -> Ints:
    """`[frame]`: the index of the gaze that holds, or -1. One that starts later interrupts an earlier one."""
    owners = np.full(len(gazes[0].frames), -1)
    for number in np.argsort([gaze.frames.argmax() for gaze in gazes], kind="stable"):
        owners[gazes[number].frames] = number
    return owners


def _angles(space: Floats, direction: Floats) -> Floats:
    local = geometry.rotate(inverse(space), direction)
    return np.stack([bearing(local), np.arctan2(local[..., 1], length(local * GROUND))], -1)


def _rotation(angles: Floats) -> Floats:
    return geometry.about_axis(1, angles[..., 0]) @ geometry.about_axis(0, -angles[..., 1])


def _no_faster(track: Floats, most: float) -> Floats:
    track = track.copy()
    jumps = np.flatnonzero((length(np.diff(track, axis=0)) > most).any(1))
    for frame in range(jumps[0] + 1 if len(jumps) else len(track), len(track)):
        track[frame] = track[frame - 1] + geometry.capped(track[frame] - track[frame - 1], most)
    return track
