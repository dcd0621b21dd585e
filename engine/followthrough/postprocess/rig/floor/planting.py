"""Keep a standing foot where it was put down, and out of the floor."""

import numpy as np

from ....core import Floats, geometry
from ....core.body_map import LEGS
from ....core.clip import Clip
from ....core.geometry import GROUND, length, ramp, smoothstep
from ....core.timing import neighbours, resample
from ....humanoid import gait, ground, standard
from ....humanoid.retarget import ik
from ....humanoid.retarget.excerpt import Excerpt
from ....humanoid.retarget.to_body import Calibration
from ....models.sampling.variants import Answer

_PREDICTED = (0.2, 0.7)  # The predicted contact, from ignored to surely standing.
_LIMIT = 0.14  # Metres that a foot may be held back from where the model put it.
_RELEASE, _ARRIVAL = 0.12, 0.35  # Seconds to let go in the air, and before a known frame.
_SINK = 0.003  # Metres.


def soles(clip: Clip, calibration: Calibration) -> Floats:
    """`[frame, ..., foot, 2, 3]`, in metres: the floor under each ankle and toe, if it stood."""
    ankles = [limb.end for limb in calibration.body_map.limbs[:2]]
    to_toes = geometry.rotate(calibration.alignments[ankles], standard.TIP_OFFSETS[:2])
    toes = geometry.rotate(calibration.upright, geometry.rotate(clip.rotations[..., ankles, :, :], to_toes))
    heels = calibration.to_body(clip.positions[..., ankles, :])
    return np.stack([heels, heels + toes], axis=-2) - np.outer(ground.FOOT_CLEARANCES, geometry.Y)


def plant_feet(clip: Clip, excerpt: Excerpt, answers: list[Answer]) -> Clip:
    """For a batch of clips. In a cycle in place, a standing foot glides with the treadmill."""
    calibration, free = excerpt.calibration, excerpt.free[:, LEGS]
    if not free.any():
        return clip
    treadmill = _on_clip_frames([one.conditioning.treadmill for one in answers], answers)
    points = soles(clip, calibration) + treadmill[:, :, None, None]
    heights = points[..., 1].min(3)
    floor = ground.floor_height(soles(excerpt.own_poses, calibration)[..., 1].min((1, 2)))
    heights -= np.array([floor if one.floor is None else one.floor for one in answers])[:, None]

    # A foot rolls from heel to toe; whichever is slower is the one that stands.
    steps = np.diff(points, axis=0, prepend=points[:1]) * GROUND
    slip = np.take_along_axis(steps, length(steps).argmin(3)[..., None, None], 3)[:, :, :, 0]
    hips = calibration.to_body(clip.positions[:, :, calibration.body_map.hips]) + treadmill
    pace = length(np.diff(hips, axis=0, prepend=hips[:1]) * GROUND)[..., None] * clip.fps
    contact = gait.contact(heights, length(slip) * clip.fps, pace)[..., None]
    if rows := [at for at, answer in enumerate(answers) if answer.contacts is not None]:
        # The model says when a foot stands, even if it lets that foot slide. A foot that it lifts is never held.
        told = [answers[at] for at in rows]
        predicted = ramp(_on_clip_frames([one.contacts for one in told if one.contacts is not None], told), *_PREDICTED)
        contact[..., 0][:, rows] = predicted * gait.contact(heights, 0 * heights, pace)[:, rows]

    held = np.zeros_like(slip)
    keep, stopped, limits = np.exp(-(1 - contact) / (_RELEASE * clip.fps)), contact * slip, free * _LIMIT
    for frame in np.flatnonzero(free.any(1)):
        pull = held[frame - 1] * keep[frame] - stopped[frame]
        held[frame] = pull * (limits[frame] / np.maximum(length(pull), _LIMIT))[..., None]
    before, after = (nearest[:, None] for nearest in neighbours(~free))
    frames = np.arange(len(clip))[:, None, None]
    held *= np.where(after == len(clip), 1, smoothstep((after - frames) / (_ARRIVAL * clip.fps)))[..., None]
    # A known pose may be below the floor. A gap may go as deep as its ends, and a prediction comes up gradually.
    depths = np.maximum(-heights - _SINK, 0)
    deepest = np.broadcast_to(depths.max(2, keepdims=True), depths.shape)
    first, last = (np.take_along_axis(deepest, np.minimum(end, len(clip) - 1), 0) for end in (before, after))
    rising = first * (1 - smoothstep((frames - before) / (_RELEASE * clip.fps)))
    held[..., 1] = np.maximum(depths - np.where(after == len(clip), rising, np.maximum(first, last)), 0) * free[:, None]

    new, legs = np.flatnonzero(free.any(1)), np.flatnonzero(free.any(0)).tolist()
    span = slice(new[0], new[-1] + 1)
    part, shifts = clip.take(span), calibration.from_body(held[span])
    targets = [ik.short_of_straight(part, leg, ik.span_of(part, leg)[1] + shifts[:, :, leg]) for leg in legs]
    return clip.with_frames(span, part.posed(ik.two_bones(part, calibration, legs, np.stack(targets, -2))))


def _on_clip_frames(tracks: list[Floats], answers: list[Answer]) -> Floats:
    """`[frame, variant, ...]` from a track for each answer, at the model's frames. All have the same ones."""
    return resample(np.stack(tracks, 1), answers[0].conditioning.model_frames)
