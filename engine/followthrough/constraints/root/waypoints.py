"""Waypoints: where the hips are at a frame, and which way the body faces there."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core import Floats, Mask, geometry
from ...core.body_map import Part
from ...core.clip import Clip
from ...core.errors import FollowthroughError
from ...core.geometry import GROUND, length
from ...core.timing import eased_between
from ...humanoid.retarget.excerpt import Excerpt
from ...humanoid.retarget.to_body import Calibration, hips_of

NEAR, ALIGNED = 0.1, np.radians(20)
"""Metres and radians within which a waypoint is met."""
_SWAY, _SWING = 0.03, np.radians(8)  # What the hips keep of their own motion on a waypoint.
_PELVIS_SIZE = 0.2  # Metres. A bone that is further from the thighs only carries the body.
_LEVEL = 0.1  # A direction with less than this share along the ground says nothing of where to face.


@dataclass(frozen=True)
class Waypoint:
    """Holds from `start` to `end`, both included. Arrays are `[frame, 3]` over the whole clip, or `[3]`."""

    start: int
    end: int
    place: Floats | None = None
    """The hips are over it. None holds the place that they have at `start`."""
    facing: Floats | None = None
    """A direction. None leaves it free."""


@dataclass(frozen=True)
class Goal:
    """A waypoint for each frame of an excerpt, on the ground of the standard body's space."""

    name: str
    """How a note begins. It is empty for a goal that the user did not set."""
    frames: Mask
    places: Floats | None
    headings: Floats | None
    """`[frame]`: radians about Y from +Z."""

    @classmethod
    def of(cls, waypoint: Waypoint, excerpt: Excerpt, first_frame: int) -> "Goal":
        name = f"The waypoint at {named_range(waypoint.start + first_frame, waypoint.end + first_frame)}"
        frames = frames_in(name, waypoint.start, waypoint.end, excerpt)
        places, facing = (
            None if given is None else excerpt.calibration.to_body(track_in(name, given, excerpt))
            for given in (waypoint.place, waypoint.facing)
        )
        is_level = facing is not None and (length(geometry.unit(facing[frames]) * GROUND) > _LEVEL).all()
        headings = np.unwrap(bearing(facing)) if facing is not None and is_level else None
        return cls(name, frames, None if places is None else places * GROUND, headings)

    def misses(self, places: Floats, headings: Floats, share: float = 1.0) -> Mask:
        """`[frame]`: where hips that move so do not meet it, within this share of the tolerance."""
        far = self.places is not None and length(places - self.places) > share * NEAR
        return self.frames & (
            far | (self.headings is not None and np.abs(wrapped(headings - self.headings)) > share * ALIGNED)
        )


def named_range(start: int, end: int) -> str:
    return f"frame {start}" if start == end else f"frames {start} to {end}"


def frames_in(name: str, start: int, end: int, excerpt: Excerpt) -> Mask:
    """The part of a range that lies between the first new frame and the last."""
    if end < start:
        raise FollowthroughError(f"{name} runs backwards. Swap its start and end.")
    frames, new = np.arange(excerpt.span.start, excerpt.span.stop), np.flatnonzero(excerpt.free.any(1))
    covered = (frames >= max(start, frames[new[0]])) & (frames <= min(end, frames[new[-1]]))
    if not covered.any():
        raise FollowthroughError(f"{name} covers none of the new frames. Change its range, or remove it.")
    return covered


def track_in(name: str, target: Floats, excerpt: Excerpt) -> Floats:
    """`[frame, 3]` over the excerpt. A track that is too short holds its last value."""
    rows = np.atleast_2d(target)
    track = rows[np.minimum(np.arange(excerpt.span.start, excerpt.span.stop), len(rows) - 1)]
    if not np.isfinite(track).all():
        raise FollowthroughError(f"{name} has a target whose place is not a number. Check its keys and drivers.")
    return track.astype(float)


def bearing(direction: Floats) -> Floats:
    """Radians about Y from +Z."""
    return np.arctan2(direction[..., 0], direction[..., 2])


def wrapped(angle: Floats | float) -> Floats:
    return (np.asarray(angle) + np.pi) % (2 * np.pi) - np.pi


def hips_on_ground(clip: Clip, calibration: Calibration) -> tuple[Floats, Floats]:
    """For each frame, the place under the hips and their heading.

    An animator may mean the hips bone or the point between the thighs, so the place lies between the two.
    """
    body = clip.skeleton.body
    left = calibration.to_body(clip.positions[:, body.limbs[0].upper] - clip.positions[:, body.limbs[1].upper])
    thighs = calibration.to_body(hips_of(clip.positions, body))
    to_bone = calibration.to_body(clip.positions[:, body.pelvis]) - thighs
    places = thighs + to_bone / 2 * (length(to_bone[0]) < _PELVIS_SIZE)
    return places * GROUND, bearing(geometry.cross(left, geometry.Y))


def put_on_goals(clip: Clip, goals: Sequence[Goal], excerpt: Excerpt) -> Clip:
    """Turn and shift the whole body by what the model has missed. The change is spread over the time between goals."""
    calibration, hips, known = excerpt.calibration, clip.skeleton.body.hips, ~excerpt.free[:, Part.ROOT]
    places, headings = hips_on_ground(clip, calibration)
    shifts, turns, placed, turned = np.zeros_like(places), np.zeros(len(clip)), known.copy(), known.copy()
    for goal in goals:
        if goal.places is not None:
            shifts[goal.frames], placed = (goal.places - places)[goal.frames], placed | goal.frames
        if goal.headings is not None:
            lack = np.unwrap(wrapped(goal.headings - headings)[goal.frames])
            turns[goal.frames], turned = lack - _SWING * np.tanh(lack / _SWING), turned | goal.frames
    shifts -= geometry.unit(shifts) * (_SWAY * np.tanh(length(shifts) / _SWAY))[:, None]
    turn = calibration.upright.T @ geometry.about_axis(1, eased_between(turns, turned)) @ calibration.upright
    clip = clip.posed({hips: turn @ clip.rotations[:, hips]})
    goal_places = places + eased_between(shifts, placed)
    return clip.shifted(hips, calibration.from_body(goal_places - hips_on_ground(clip, calibration)[0]))


def missed(clip: Clip, goals: Sequence[Goal], excerpt: Excerpt) -> list[tuple[str, str]]:
    """The name of each goal that the finished motion does not meet, and why."""
    if not goals:
        return []
    hips = hips_on_ground(clip, excerpt.calibration)
    reason = "is not met, because a pin draws the hips away. Move the two nearer to each other."
    return [(goal.name, reason) for goal in goals if goal.name and goal.misses(*hips).any()]
