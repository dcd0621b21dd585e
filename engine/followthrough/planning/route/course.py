"""Where the body goes if nothing is in its way: on as it went, or as a prompt or another action says."""

import numpy as np

from ...analysis.gait import WALKING
from ...analysis.travel import travelling
from ...core import Floats, Mask, geometry
from ...core.body_map import Part
from ...core.geometry import GROUND, about_axis, length
from ...core.timing import blurred, bridges, eased_between
from ...humanoid import standard
from ...humanoid.retarget.excerpt import Excerpt
from ...humanoid.retarget.to_body import calibrate, hips_on_ground, read_joints
from ...models.sampling.conditioning import ELSEWHERE, SETTLING, Course, treadmill_of
from ...models.sampling.directions import Directions

ACCELERATION = 3.0
"""Metres a second by which a body at ease changes its speed in each second."""


def course_of(excerpt: Excerpt, directions: Directions, has_pins: bool) -> Course:
    (places, headings), free, fps = hips_on_ground(excerpt.aligned), excerpt.free[:, Part.ROOT], excerpt.clip.fps
    headings = np.unwrap(headings)
    if not excerpt.is_real:
        places, headings = eased_between(places, ~free), eased_between(headings, ~free)
    # Few captured clips stay by a pin, so a model that is left to itself may walk away from it.
    if not free[-1]:
        before, after, _ = bridges(~free)
        stays = length(places[after] - places[before]) < ELSEWHERE
        is_kept = (has_pins and (bool(directions.cues) or not excerpt.is_finished)) or (
            directions.like is not None and not directions.cues
        )
        return Course(places, headings, free & stays & is_kept, None)
    key, glide = len(free) - 1 - int(free[::-1].argmin()), treadmill_of(excerpt)[-1] * fps
    velocity, is_set, turning = known_velocity(places, ~free, key, -1, fps) + glide, free.copy(), np.zeros(len(free))
    velocities = np.tile(velocity, (len(free), 1))
    if directions.say_what_happens:
        for number, cue in enumerate(directions.cues):
            later = slice(max(cue.start + 1 - excerpt.span.start, key + 1) if number else key + 1, None)
            is_set[later], turning[later] = cue.velocity is not None, cue.turn / fps
        # The hips swing to and fro within a stride.
        headings[key + 1 :] = headings[max(key - round(fps / 2), 0) : key + 1].mean() + np.cumsum(turning[key + 1 :])
        wanted = geometry.rotate(about_axis(1, headings), gaits_of(directions, excerpt))
        for frame in range(key + 1, len(free)):
            velocities[frame] = velocities[frame - 1] + geometry.capped(
                wanted[frame - 1] - velocities[frame - 1], ACCELERATION / fps
            )
        velocities = blurred(velocities, 0.1 * fps)
    if glide.any():
        return (
            Course(places, headings, is_set & (not directions.cues), velocities / fps)
            if directions.say_what_happens
            else Course(places, headings, free & False, None)
        )
    places[key + 1 :] = places[key] + np.cumsum(velocities[key + 1 :], axis=0) / fps
    return Course(places, headings, is_set & (has_pins and not directions.cues), None)


def known_velocity(places: Floats, known: Mask, key: int, direction: int, fps: float) -> Floats:
    """Of the known motion on one side of a key. Sway counts as standing."""
    frames = key + direction * np.arange(max(round(SETTLING * fps), 2))
    frames = frames[(frames >= 0) & (frames < len(known))]
    other = frames[np.logical_and.accumulate(known[frames])][-1]
    velocity = (places[other] - places[key]) * direction * fps / max(abs(other - key), 1)
    return velocity * geometry.ramp(length(velocity), WALKING / 4, WALKING / 2)


def gaits_of(directions: Directions, excerpt: Excerpt) -> Floats:
    """`[frame, 3]`: the velocity after each frame, seen from the body, that a prompt or another action asks for."""
    gaits, like = np.zeros((len(excerpt.free), 3)), directions.like
    if like and len(like) > 1:
        joints = travelling(read_joints(like, calibrate(like)), like.fps)
        velocity = (np.diff(joints[:, :1], axis=0) @ standard.heading_of(joints[1:])).mean((0, 1)) * like.fps * GROUND
        gaits[:] = velocity * (length(velocity) > WALKING / 2)
    for number, cue in enumerate(directions.cues):
        gaits[max(cue.start - excerpt.span.start, 0) * bool(number) :] = 0 if cue.velocity is None else cue.velocity
    return gaits
