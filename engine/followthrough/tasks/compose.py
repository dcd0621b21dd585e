"""Each task as a request. Frames are indices into the given clip."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ..core import Floats, Mask, geometry
from ..core.clip import Clip
from ..core.errors import FollowthroughError
from ..core.geometry import GROUND
from ..core.timing import bridges
from ..humanoid import ground, standard
from ..humanoid.retarget import to_body
from ..humanoid.retarget.continuity import unbroken_end, unbroken_start
from ..humanoid.retarget.to_body import Calibration
from ..request import Request
from .stepped import unstepped

_FLOOR_TOLERANCE = 0.03


def predict(clip: Clip, frame: int, length: int) -> Request:
    """New motion after `frame`. The clip is cut or held so that it ends with that motion."""
    count = frame + length + 1
    clip = clip.held(max(count - len(clip), 0)).take(slice(count))
    return Request(unstepped(clip, frame), np.arange(count) > frame, past=clip.take(slice(frame + 1)))


def in_between(clip: Clip, start: int, end: int, keys: Iterable[int] = ()) -> Request:
    """New motion between two poses, and through the poses at `keys`."""
    free = _between(len(clip), start, end)
    free[[key for key in keys if start < key < end]] = False
    if not free.any():
        raise FollowthroughError("Every frame of the range is a key, so there is no gap to fill. Turn Keep Keys off.")
    return Request(clip, free)


def vary(clip: Clip, start: int, end: int, strength: float) -> Request:
    if not 0 <= strength <= 1:
        raise FollowthroughError(f"Strength is {strength}. Use a value from 0 to 1.")
    return Request(clip, _between(len(clip), start, end), strength)


def switch(clip: Clip, frame: int, length: int, target: Clip) -> Request:
    """`length` frames of transition after `frame`, then `target`, placed to continue from there.

    A single pose is held for half a second, so that the body comes to rest in it.
    """
    keyed = clip.take(slice(frame + 1))
    past = unstepped(keyed, frame)
    if len(target) == 1:
        target = target.held(round(clip.fps / 2))
    calibration = to_body.calibrate(past.then(target))
    leaving, arriving = to_body.read_joints(past, calibration), to_body.read_joints(target, calibration)
    memory, moment = round(ground.FLOOR_MEMORY / standard.FPS * clip.fps), max(round(clip.fps / 2), 1)
    leaving = leaving[unbroken_start(leaving, frame) :][-memory:]
    arriving = arriving[: unbroken_end(arriving, 0) + 1][:memory]

    turn = _mean_heading(leaving[-moment:]) @ _mean_heading(arriving[:moment]).T
    velocities = _velocity(leaving[-moment // 2 - 1 :]) + turn @ _velocity(arriving[: moment // 2 + 1])
    shift = (leaving[-1, 0] + velocities / 2 * (length + 1) - turn @ arriving[0, 0]) * GROUND
    step = ground.floor_height(ground.lowest_point(leaving)) - ground.floor_height(ground.lowest_point(arriving))
    shift[1] = step if abs(step) > _FLOOR_TOLERANCE else 0
    placed = _with_body_moved(target, past.take(slice(frame, None)), calibration, turn, calibration.from_body(shift))

    joined = past.held(length).then(placed)
    free = _between(len(joined), frame, frame + length + 1)
    rotations, offsets = joined.local()
    before, after, fraction = bridges(~free)
    eased = geometry.smoothstep(fraction[free])[:, None]
    rotations[free] = geometry.slerp(rotations[before[free]], rotations[after[free]], eased)
    offsets[free] += (offsets[after[free]] - offsets[free]) * eased[..., None]
    return Request(Clip.from_local(clip.skeleton, rotations, offsets, clip.fps), free, past=keyed)


def loop(clip: Clip, start: int, end: int, in_place: bool) -> Request:
    """New motion for the range's last part, leading into its own beginning.

    The request's clip goes on after `end` with the start of the next cycle.
    """
    calibration = to_body.calibrate(clip)
    hips = calibration.body_map.hips
    clip, keyed = clip.take(slice(end + 1)), clip.take(slice(start + 1))
    travel = calibration.from_body(
        calibration.to_body(clip.positions[end, hips] - clip.positions[start, hips]) * GROUND
    )
    if in_place:
        clip = clip.shifted(hips, -travel * ((np.arange(end + 1) - start) / (end - start))[:, None])
        travel = np.zeros(3)
    again = clip.take(slice(start, min(end, start + round(2 * clip.fps))))
    again = again.shifted(hips, np.tile(travel, (len(again), 1)))
    again = _with_body_moved(again, clip.take(slice(end, None)), calibration, np.eye(3), np.zeros(3))
    blend_from = last_kept_by_loop(start, end, clip.fps)

    # Bones that the body does not drive are eased into their starting pose.
    (rotations, offsets), (first_rotations, first_offsets) = clip.local(), again.take(slice(1)).local()
    eased = geometry.smoothstep((np.arange(end + 1) - blend_from) / (end - blend_from))[:, None, None]
    miss = geometry.to_vector(geometry.inverse(rotations[end]) @ first_rotations)
    rotations = rotations @ geometry.from_vector(miss * eased)
    offsets = offsets + (first_offsets - offsets[end]) * eased
    joined = Clip.from_local(clip.skeleton, rotations[:end], offsets[:end], clip.fps).then(again)
    return Request(joined, _between(len(joined), blend_from, end), past=keyed)


def last_kept_by_loop(start: int, end: int, fps: float) -> int:
    return end - min(max(round(0.6 * (end - start)), 3), round(1.25 * fps))


def _between(count: int, start: int, end: int) -> Mask:
    return (np.arange(count) > start) & (np.arange(count) < end)


def _with_body_moved(clip: Clip, stage: Clip, calibration: Calibration, turn: Floats, shift: Floats) -> Clip:
    """Move the hips and all they carry. Every other bone stays as in the one frame of `stage`."""
    body = clip.skeleton.family(calibration.body_map.hips)
    moved, result = clip.moved(calibration.upright.T @ turn @ calibration.upright, shift), stage.held(len(clip) - 1)
    result.rotations[:, body], result.positions[:, body] = moved.rotations[:, body], moved.positions[:, body]
    return replace(result, fps=clip.fps)


def _mean_heading(joints: Floats) -> Floats:
    return geometry.frame(geometry.Y, standard.heading_of(joints)[..., 0].sum(0))


def _velocity(joints: Floats) -> Floats:
    return (joints[-1, 0] - joints[0, 0]) * GROUND / max(len(joints) - 1, 1)
