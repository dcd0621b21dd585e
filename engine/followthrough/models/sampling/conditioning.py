"""All that a model is told about a request, at its own frame rate."""

from dataclasses import dataclass, field

import numpy as np

from ...analysis.floor import floor_height, lowest_point
from ...analysis.travel import treadmill_velocities
from ...core import Floats, Mask, geometry
from ...core.timing import blurred, bridges, distance_to, known_at, resample, runs, stretched_times
from ...humanoid import standard
from ...humanoid.retarget.excerpt import Excerpt
from ...humanoid.standard import J
from ..settings import Spec
from .directions import Directions, ModelDirections

SETTLING = 0.4
"""Seconds to go from the known pace to a route's own."""
SURE = 0.7
"""From this trust on, the guide also says where the root goes."""
_BESIDE_STOP = 0.5  # Seconds from a stop within which the root gets no other waypoint.
ELSEWHERE = 0.5
"""Metres between two poses, from which a body must travel and does not merely shift."""


@dataclass(frozen=True)
class Course:
    """Where the root is expected to go without a route. Arrays cover the clip's frames."""

    places: Floats
    headings: Floats
    is_kept: Mask
    """The frames in which the model is held to it."""
    treadmill: Floats | None
    """`[frame, 3]`: for a cycle in place that is directed, the steps that its new gait implies."""


@dataclass(frozen=True)
class Route:
    """Where the root goes, at the clip's frames."""

    points: Floats
    turns: Floats
    """`[frame]`: radians about Y by which the route has turned the body."""
    leeways: tuple[float, float]
    """Metres that the hips may be early or late on it, and beside it."""


@dataclass(frozen=True)
class PlannedRoute(Route):
    """A route that was planned through waypoints. Arrays are `[frame]`."""

    frames: Mask
    """Where it applies. In other frames the root is free."""
    stops: Mask
    """Where the root arrives or sets off, and must be on time."""
    headings: Floats
    """Radians about Y from +Z to where the hips face."""
    rests: Mask
    rest_pose: Floats | None = None
    """In the frames of `rests` the body has this pose, `[joint, 3]`, which stands over the origin and faces +Z."""


@dataclass(frozen=True)
class Performed:
    """One variant's own guide. It may be longer than the conditioning."""

    joints: Floats
    trust: Floats
    """`[model frame, joint]`."""
    name: str = ""
    """For its button."""


@dataclass(frozen=True)
class Conditioning:
    """The model gets the motion that it knows best: a cycle in place travels, and a route runs straight."""

    spec: Spec
    joints: Floats
    known: Mask
    """Both `[model frame, joint, 3]`, in metres, over a floor at zero."""
    strength: float | None
    is_open: bool
    """Whether nothing but its past says what the body does."""
    model_frames: Floats
    """`[clip frame]`: the fractional model frame at which each one falls."""
    turns: Floats
    shift: Floats
    """`[model frame, 3, 3]` and `[model frame, 3]`: what was done to the clip's motion to get `joints`."""
    treadmill: Floats
    """`[model frame, 3]`: the travel that a cycle in place implies, which `shift` includes."""
    guide: Floats
    trust: Floats
    """A motion like `joints`, and `[model frame]` the trust in it."""
    is_finished: bool
    """Whether the guide is finished animation, which every variant is to keep."""
    directions: ModelDirections
    is_directed: bool
    """Whether a prompt or another action says what happens."""
    has_treadmill_gait: bool
    """Whether they say so to a cycle that stays in place."""
    performed: dict[int, Performed] = field(default_factory=dict)
    """By the variant's number."""

    @classmethod
    def of(
        cls,
        excerpt: Excerpt,
        spec: Spec,
        route: Route | None = None,
        directions: Directions | None = None,
        course: Course | None = None,
    ) -> "Conditioning":
        free, is_varied, fps = excerpt.free, excerpt.strength is not None, spec.fps
        directions = directions or Directions()
        times, is_directed = _times(excerpt, spec), directions.say_what_happens
        body = resample(excerpt.joints, times, None if excerpt.is_real else excerpt.known)
        known, whole = known_at(excerpt.known, times), known_at(~free.any(1), times)
        first = int(whole.argmin())
        is_open = route is None and not is_directed and not known[first:].any()
        trust = np.interp(times, np.arange(len(free)), excerpt.trust) * (
            is_open or (excerpt.is_real and not is_directed)
        )
        for gap in runs(~whole) if excerpt.is_real and not excerpt.is_finished else ():
            trust[gap] *= gap.stop - gap.start < spec.future  # Curves across a longer gap say nothing of the steps.

        real, lowest = whole | is_varied, lowest_point(body)
        floor = floor_height(lowest[:first] if first >= spec.past else lowest[real])
        frames = np.interp(np.arange(len(free)), times, np.arange(len(times)))
        planned = route if isinstance(route, PlannedRoute) else None
        routed = ~whole & (np.interp(times, np.arange(len(free)), planned.frames) > 0 if planned else bool(route))
        if planned or excerpt.is_finished:
            trust[routed] = 0  # The guide knows nothing of the steps that the way takes.
        travels = _travels(body, whole, routed)
        gait = course.treadmill if course and not route else None
        steps = resample(treadmill_of(excerpt) if gait is None else gait, times) * excerpt.clip.fps / fps
        glide = steps * np.exp(-distance_to(~travels) / (SETTLING * fps))[:, None]  # It fades where the body travels.
        # One waypoint a second. Denser ones would dictate the gait: a pelvis surges and sways, and a route does not.
        waypoints = ~known[:, J.PELVIS, 0] & ((np.arange(len(body)) - first + 1) % fps == 0)
        waypoints[-1] = not known[-1, J.PELVIS, 0]
        if planned:
            stops = np.isin(np.arange(len(body)), frames[planned.stops].round()) & ~known[:, J.PELVIS, 0]
            if stops.any():
                waypoints = stops | (waypoints & ~(routed & (distance_to(stops) < _BESIDE_STOP * fps)))
        turns, shift = np.tile(np.eye(3), (len(body), 1, 1)), np.zeros((len(body), 3))
        if route:
            points, turns = resample(route.points, times), geometry.about_axis(1, -resample(route.turns, times))
            straight = np.cumsum(geometry.rotate(turns, np.diff(points, axis=0, prepend=np.zeros((1, 3)))), axis=0)
            shift = straight - geometry.rotate(turns, points)
            if planned and is_varied:
                body = np.where(known, body, _facing(body, resample(planned.headings, times), routed, fps))
            body[routed, :, ::2] += ((points - body[:, J.PELVIS])[:, None] * ~known)[routed, :, ::2]
        if planned and planned.rest_pose is not None:
            rests = np.isin(np.arange(len(body)), frames[planned.rests].round()) & routed
            ways = geometry.about_axis(1, resample(planned.headings, times)[rests])
            body[rests] = body[rests, :1] * geometry.GROUND + planned.rest_pose @ geometry.inverse(ways)
            known[rests] = True
        guide = body.copy()
        # Only waypoints keep a cycle in place. Without them the model would vary its pace, and so drift off.
        on_course = waypoints & ~routed & (known_at(course.is_kept, times) if course else False)
        in_place, waypoints = waypoints & glide.any(1) & ~travels & (gait is None), waypoints & routed
        for axis in (0, 2):
            still = np.interp(times[in_place], times[real], body[real, J.PELVIS, axis])
            body[in_place, J.PELVIS, axis] = np.where(trust[in_place] > SURE, guide[in_place, 0, axis], still)
        if course and on_course.any():
            places = resample(course.places, times)
            body[on_course, J.PELVIS, ::2] = (places[on_course] + body[first - 1, J.PELVIS] - places[first - 1])[:, ::2]
        known[waypoints | in_place | on_course, J.PELVIS, ::2] = True
        shift += np.cumsum(geometry.rotate(turns, glide), axis=0) - floor * geometry.Y
        body, guide = (joints @ geometry.inverse(turns) + shift[:, None] for joints in (body, guide))
        told = ModelDirections.of(directions, excerpt, spec, frames, turns)
        if course and not (directions.cues and free[-1].any()) and "goals" in spec.inputs:
            told.goals[on_course, 0] = geometry.about_axis(1, resample(course.headings, times)[on_course])[..., 2]
        if planned and "goals" in spec.inputs:
            facing = turns @ geometry.about_axis(1, resample(planned.headings, times))
            told.goals[waypoints, 0] = facing[waypoints, :, 2]
        return cls(
            spec,
            body,
            known,
            excerpt.strength,
            is_open,
            frames,
            turns,
            shift,
            np.cumsum(glide, axis=0),
            guide,
            trust,
            excerpt.is_finished,
            told,
            is_directed,
            gait is not None,
        )

    @property
    def first(self) -> int:
        """The first frame that is not wholly known."""
        return int(self.known.all((1, 2)).argmin())

    @property
    def noise_time(self) -> float:
        """Sampling starts from `joints` noised to this time. At 1, nothing is left of them."""
        return 1.0 if self.strength is None else 0.5 + 0.5 * self.strength

    @property
    def change_kept(self) -> float:
        """The model cannot repeat a motion exactly even from little noise, so a slight change is also scaled down."""
        return 1.0 if self.strength is None else min(self.strength / 0.6, 1)

    def restore(self, joints: Floats) -> Floats:
        """Motion in these terms, moved back to the clip's frames and place."""
        return resample((joints - self.shift[:, None]) @ self.turns, self.model_frames)


def own_motion(excerpt: Excerpt, spec: Spec) -> Floats:
    """The excerpt's joints with the small errors of resampling, which the answers have too."""
    times = _times(excerpt, spec)
    body = resample(excerpt.joints, times, None if excerpt.is_real else excerpt.known)
    return resample(body, np.interp(np.arange(len(excerpt.free)), times, np.arange(len(times))))


def _times(excerpt: Excerpt, spec: Spec) -> Floats:
    """The clip frame of each model frame. The known frames beside each gap get one of their own."""
    free = excerpt.free
    changes = np.flatnonzero((free[1:] != free[:-1]).any(1))
    knots = sorted({int(frame + (free[frame].sum() > free[frame + 1].sum())) for frame in changes})
    return stretched_times(knots, len(free), excerpt.clip.fps / spec.fps, open_end=bool(free[-1].any()))


def treadmill_of(excerpt: Excerpt) -> Floats:
    """`[frame, 3]`: the step that a cycle in place implies in each of the clip's frames."""
    is_own = excerpt.is_own
    return excerpt.cache.call(treadmill_velocities, excerpt.joints * is_own[:, None, None], is_own, excerpt.clip.fps)


def _travels(body: Floats, whole: Mask, routed: Mask) -> Mask:
    """The gaps that have a route, or lead to a far pose."""
    before, after, _ = bridges(whole)
    travels = geometry.length(body[after, J.PELVIS, ::2] - body[before, J.PELVIS, ::2]) > ELSEWHERE
    for gap in runs(~whole):
        travels[gap] |= routed[gap].any()
    for run in runs(whole)[1:]:  # A lone pose at the end of the way is no cycle to return to.
        travels[run] = travels[run.start - 1] and run.stop - run.start < 3
    return travels


def _facing(body: Floats, headings: Floats, frames: Mask, fps: int) -> Floats:
    """The body, turned to these headings in these frames. It keeps its sway."""
    forward = standard.heading_of(body)[..., 2]
    lack = np.unwrap(headings - np.arctan2(forward[:, 0], forward[:, 2]))
    turns = geometry.about_axis(1, blurred(lack, SETTLING * fps / 2) * frames)
    return (body - body[:, :1]) @ geometry.inverse(turns) + body[:, :1]
