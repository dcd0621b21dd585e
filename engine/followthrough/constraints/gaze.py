"""Gaze: the face turns to a target. Head, neck and chest share the turn, on top of whatever motion they have.

Angles are pairs of a yaw to the left and a pitch upwards, in radians, against the chest before it turns.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core import Floats, Ints, Mask, geometry
from ..core.body_map import Part
from ..core.clip import Clip
from ..core.geometry import GROUND, inverse, length, smoothstep
from ..core.timing import blurred, distance_to, eased_between, runs
from ..humanoid.retarget.excerpt import Excerpt
from .root.waypoints import bearing, frames_in, named_range, track_in

WITHIN = np.radians(10)
"""A gaze is met if the face points so near to its target."""
# The least and the most of each angle: for the face against the chest, and for the chest against the hips.
_NECK, _CHEST = np.radians([[-75, -60], [75, 55]]), np.radians([[-45, -25], [45, 20]])
_CHEST_SHARE, _NECK_SHARE = 0.25, 0.5  # Of the whole turn, and of what the chest leaves.
_BEHIND = np.radians(135)  # A target that passes behind is followed over the same shoulder until it comes out of here.
_FASTEST = 5.0  # Radians a second.
_EASE, _EASE_PER_RADIAN, _SMOOTHING = 0.15, 0.22, 0.04  # Seconds.


@dataclass(frozen=True)
class Gaze:
    """Holds from `start` to `end`, both included."""

    start: int
    end: int
    target: Floats
    """`[frame, 3]` over the whole clip, or `[3]`."""


@dataclass(frozen=True)
class Look:
    """A gaze as a target for each frame of an excerpt."""

    name: str
    """How a note begins."""
    frames: Mask
    target: Floats
    first_frame: int
    """What the user calls the excerpt's first frame."""

    @classmethod
    def of(cls, gaze: Gaze, excerpt: Excerpt, first_frame: int) -> "Look":
        name = f"The gaze at {named_range(gaze.start + first_frame, gaze.end + first_frame)}"
        frames, target = frames_in(name, gaze.start, gaze.end, excerpt), track_in(name, gaze.target, excerpt)
        return cls(name, frames, target, first_frame + excerpt.span.start)


def turned(clip: Clip, looks: Sequence[Look], excerpt: Excerpt, chest_share: float = 1.0) -> Clip:
    """The clip with its face on the targets. `chest_share` scales what the chest may add."""
    body, free = clip.skeleton.body, excerpt.free[:, Part.HEAD]
    if not looks or not free.any():
        return clip
    owners = _owners(looks)
    frames, target = owners >= 0, np.array([look.target for look in looks])[owners, np.arange(len(clip))]
    chest = _segment(clip, body.spine[-1], excerpt)
    face = _angles(chest, _segment(clip, body.head, excerpt)[..., 2])
    twist = _angles(_segment(clip, body.pelvis, excerpt), chest[..., 2])
    # A pose that is already beyond a limit is not forced back.
    neck_limits = np.minimum(_NECK[0], face), np.maximum(_NECK[1], face)
    is_locked = excerpt.free.any(1) & ~excerpt.free[:, Part.TORSO]
    room = chest_share * (_away_from(is_locked, np.ones(len(clip)), clip.fps)[:, None] if is_locked.any() else 1)
    chest_room = np.minimum(_CHEST[0] - twist, 0) * room, np.maximum(_CHEST[1] - twist, 0) * room

    result = clip
    for _ in range(3):  # The turn moves the head, and with it the direction to a near target.
        wanted = _angles(chest, target - result.positions[:, body.head])
        wanted[:, 0] = _over_one_shoulder(wanted[:, 0], owners)
        wanted = np.clip(wanted, neck_limits[0] + chest_room[0], neck_limits[1] + chest_room[1])
        whole = _eased(wanted - face, frames, free, clip.fps)
        by_chest = np.clip(_CHEST_SHARE * whole, face + whole - neck_limits[1], face + whole - neck_limits[0])
        by_chest = np.clip(by_chest, *chest_room)
        rotations = {}
        for bone, (of_chest, of_rest) in _shares(clip).items():
            turn = _rotation(face + of_chest * by_chest + of_rest * (whole - by_chest)) @ inverse(_rotation(face))
            rotations[bone] = chest @ turn @ inverse(chest) @ clip.rotations[:, bone]
        result = clip.posed(rotations)
    result.rotations[~free], result.positions[~free] = clip.rotations[~free], clip.positions[~free]
    return result


def errors(clip: Clip, target: Floats, excerpt: Excerpt) -> Floats:
    """`[frame]`: radians between where the face points and the direction to the target."""
    head = clip.skeleton.body.head
    line = geometry.unit(target - clip.positions[:, head])
    return np.arccos(np.clip(geometry.dot(_segment(clip, head, excerpt)[..., 2], line), -1, 1))


def missed(clip: Clip, looks: Sequence[Look], excerpt: Excerpt) -> list[tuple[str, str]]:
    """The name of each gaze that the finished motion does not meet, and why."""
    found, free, new = [], excerpt.free[:, Part.HEAD], excerpt.free.any(1)
    for number, look in enumerate(looks):
        owners, misses = _owners(looks), look.frames & (errors(clip, look.target, excerpt) > WITHIN)
        if not misses.any():
            continue
        turning = (_EASE + _EASE_PER_RADIAN * (_NECK + _CHEST).max()) * clip.fps
        if (misses & new & ~free).any():
            reason = "the head is locked. Unlock it, or remove the gaze."
        elif (misses & ~new).any():
            reason = "a key that is kept looks elsewhere. Change that key, or the gaze's range."
        elif (misses & (owners != number)).any():
            reason = "another gaze has those frames. Change the range of one."
        elif (distance_to(~free | ((owners >= 0) & (owners != number)))[misses] < turning).all():
            reason = "the head needs time to turn. Give it more frames."
        else:
            reason = "head and chest cannot turn so far or so fast. Move the target, or turn the body with a waypoint."
        first = runs(misses)[0]
        where = named_range(first.start + look.first_frame, first.stop - 1 + look.first_frame)
        found.append((look.name, f"is not met at {where}{' and later' * (len(runs(misses)) > 1)}: {reason}"))
    return found


def _owners(looks: Sequence[Look]) -> Ints:
    """`[frame]`: the index of the look that holds, or -1. One that starts later interrupts an earlier one."""
    owners = np.full(len(looks[0].frames), -1)
    for number in np.argsort([look.frames.argmax() for look in looks], kind="stable"):
        owners[looks[number].frames] = number
    return owners


def _segment(clip: Clip, bone: int, excerpt: Excerpt) -> Floats:
    """`[frame, 3, 3]`: a bone's left, up and forward."""
    return clip.rotations[:, bone] @ excerpt.calibration.alignments[bone]


def _angles(space: Floats, direction: Floats) -> Floats:
    local = geometry.rotate(inverse(space), direction)
    return np.stack([bearing(local), np.arctan2(local[:, 1], length(local * GROUND))], axis=1)


def _rotation(angles: Floats) -> Floats:
    return geometry.about_axis(1, angles[:, 0]) @ geometry.about_axis(0, -angles[:, 1])


def _over_one_shoulder(yaws: Floats, owners: Ints) -> Floats:
    yaws = yaws.copy()
    for frame in np.flatnonzero((np.abs(yaws[1:]) > _BEHIND) & (owners[1:] == owners[:-1])) + 1:
        if abs(yaws[frame - 1]) > _BEHIND:
            yaws[frame] = np.copysign(yaws[frame], yaws[frame - 1])
    return yaws


def _eased(turn: Floats, frames: Mask, free: Mask, fps: float) -> Floats:
    """`turn[frame, 2]` in the gazes' frames, no faster than a head turns. It is zero where the head is not free."""
    seconds = 2 * _EASE + _EASE_PER_RADIAN * length(turn[frames]).max()
    turn = eased_between(turn * frames[:, None], frames | (distance_to(frames) >= seconds * fps))
    late, early = _no_faster(turn, _FASTEST / fps), _no_faster(turn[::-1], _FASTEST / fps)[::-1]
    turn = blurred((late + early) / 2, _SMOOTHING * fps, keep_slope=True)
    return turn * _away_from(~free, length(turn), fps)[:, None]


def _away_from(known: Mask, angles: Floats, fps: float) -> Floats:
    """`[frame]`: the share of a turn by these angles that there is time for, beside the known frames."""
    return smoothstep(distance_to(known) / ((_EASE + _EASE_PER_RADIAN * angles) * fps))


def _no_faster(track: Floats, most: float) -> Floats:
    track = track.copy()
    jumps = np.flatnonzero(length(np.diff(track, axis=0)) > most)
    for frame in range(jumps[0] + 1 if len(jumps) else len(track), len(track)):
        step = track[frame] - track[frame - 1]
        track[frame] = track[frame - 1] + step * most / max(float(length(step)), most)
    return track


def _shares(clip: Clip) -> dict[int, tuple[float, float]]:
    """For each bone, how much of the chest's turn and of the rest it has made."""
    body = clip.skeleton.body
    shares = {bone: ((at + 1) / len(body.spine), 0.0) for at, bone in enumerate(body.spine)}
    # Some rigs hang the arms from the first bone of the neck.
    neck = [bone for bone in body.neck if bone not in clip.skeleton.lineage(body.limbs[Part.LEFT_ARM].upper)]
    shares |= {bone: (1.0, _NECK_SHARE * (at + 1) / len(neck)) for at, bone in enumerate(neck)}
    return shares | {body.head: (1.0, 1.0)}
