"""Plan the root's route: when it moves and waits for paths, waypoints and pins, and what it cannot meet.

Places are on the ground under the hips, in the standard body's space.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...analysis.gait import RUNNING, WALKING
from ...analysis.obstacles import Obstacles
from ...analysis.surface import line_through
from ...controls.path import Travel
from ...core import Floats, geometry
from ...core.body_map import Part
from ...core.geometry import GROUND, bearing, capped, length, unit, wrapped
from ...core.timing import blurred, eased_between, runs
from ...humanoid import standard
from ...humanoid.retarget.excerpt import Excerpt
from ...humanoid.retarget.to_body import hips_on_ground
from ...ik.targets import NEAR, Goal, PinTarget
from ...models.sampling.conditioning import SETTLING, Course, PlannedRoute, Route
from ...models.sampling.directions import Directions
from . import path
from .course import ACCELERATION, course_of, gaits_of, known_velocity
from .detours import way_round
from .moves import STILL, Move, State
from .reach import Reach, Stop
from .resting import with_rests
from .stops import stop_for

_EASY_PACE, _SLOWEST_PACE = 1.05, 0.4  # Metres a second.
_FASTEST_TURN = 6.0  # Radians a second at which the hips follow a turning target.
_SMALL_CHANGE = 0.25  # Metres a second by which a varied motion can be bent, and keep its own steps.


@dataclass(frozen=True)
class Routing:
    course: Course
    route: Route | None
    places: Floats
    """`[frame, 3]`: on the route where there is one, and otherwise on the course."""
    headings: Floats
    line: Floats | None = None
    """The path."""
    met: Sequence[Goal] = ()
    """The waypoints and the stops for pins, as far as the route meets them."""
    reasons: dict[str, str] = field(default_factory=dict)
    """By name, why it meets one only in part."""


def plan_route(
    goals: Sequence[Goal],
    way: Floats | Travel | None,
    pins: Sequence[PinTarget],
    excerpt: Excerpt,
    directions: Directions,
    obstacles: Obstacles | None = None,
) -> Routing:
    free, course = excerpt.free[:, Part.ROOT], course_of(excerpt, directions, bool(pins))
    if isinstance(way, Travel):
        reason = "the keys of what carries the rig say where it goes. Change those keys, or remove the waypoint."
        route = path.along(way, excerpt)
        return Routing(
            course, route, route.points, course.headings + route.turns, reasons={goal.name: reason for goal in goals}
        )
    line, planner = None if way is None else path.line_of(way, excerpt), None
    routing = Routing(course, None, course.places, course.headings)
    if any((goal.frames & free).any() for goal in goals):
        planner = _Planner(goals, line, excerpt, directions, course, obstacles)
    elif line is not None:
        route = path.at_steady_pace(line, excerpt)
        routing = Routing(course, route, route.points, course.headings + route.turns, line)

    stops: list[Goal] = []
    pins = sorted(pins, key=lambda pin: pin.holds.argmax())
    for at in range(len(pins)):
        places, facing = (planner.places, planner.headings) if planner else (routing.places, routing.headings)
        if stop := stop_for(pins[at:], places, facing, excerpt, obstacles):
            stops.append(stop)
            planner = _Planner([*goals, *stops], line, excerpt, directions, course, obstacles)
    if planner is None:
        return routing
    if free[-1]:  # After a stop, the body cannot be where it would have got without one.
        course = replace(course, is_kept=course.is_kept & (planner.frames.cumsum() == 0))
    route = planner.route() if directions.cues else with_rests(planner.route(), pins, excerpt)
    return Routing(course, route, planner.places, planner.headings, line, planner.met, planner.reasons)


class _Planner:
    """Fills `places` and `headings` gap by gap. Where two goals share a frame, the earlier in the list has it."""

    def __init__(
        self,
        goals: Sequence[Goal],
        curve: Floats | None,
        excerpt: Excerpt,
        directions: Directions,
        course: Course,
        obstacles: Obstacles | None,
    ) -> None:
        self.obstacles = obstacles
        self.goals, self.curve, self.excerpt, self.directions = goals, curve, excerpt, directions
        self.gaits = gaits_of(directions, excerpt)
        self.fps, self.free = excerpt.clip.fps, excerpt.free[:, Part.ROOT]
        self.own, self.own_headings = hips_on_ground(excerpt.aligned)
        self.places, self.headings = course.places.copy(), course.headings.copy()
        self.frames, self.stops = np.zeros((2, len(self.free)), bool)
        self.turning = np.zeros(len(self.free))
        """`[frame]`: the turn since the frame before, as far as the route makes it."""
        self.met: list[Goal] = []
        self.reasons: dict[str, str] = {}
        for gap in runs(self.free):
            stops = self._stops(gap)
            if stops or curve is not None:
                self.frames[gap] = True
                if not (stops and self._bend(gap, stops)):
                    self._walk(gap, stops)

    def route(self) -> PlannedRoute:
        pelvis = self.places + geometry.rotate(geometry.about_axis(1, self.headings), standard.PELVIS_OFFSET * GROUND)
        pelvis += eased_between(self.excerpt.joints[:, 0] * GROUND - pelvis, ~self.free)
        rests, leeways = np.zeros_like(self.free), (0.3, 0.15 if self.curve is None else path.LEEWAY)
        return PlannedRoute(
            pelvis, np.cumsum(self.turning), leeways, self.frames, self.stops, np.unwrap(self.headings), rests
        )

    def _stops(self, gap: slice) -> list[Stop]:
        left, found = np.zeros_like(self.free), []
        left[gap] = True
        for goal in self.goals:
            if (goal.frames[gap] & ~left[gap]).any():
                self.reasons[goal.name] = "a waypoint or a pin holds the hips elsewhere. Change the range of one."
            found += [(run, goal) for run in runs(goal.frames & left)]
            left &= ~goal.frames
        stops: list[Stop] = []
        for run, goal in sorted(found, key=lambda pair: pair[0].start):
            first, places = run.start, goal.places
            if places is None:
                first, place = self._wherever(gap, run, stops[-1] if stops else None)
                places = np.broadcast_to(place, self.own.shape)
            stops.append(Stop(first, max(run.stop - 1, first), places, goal.headings, goal))
        return stops

    def _wherever(self, gap: slice, run: slice, before: Stop | None) -> tuple[int, Floats]:
        """The frame and the place at which the body comes to stand, for a waypoint without a target."""
        if before:
            return run.start, before.places[before.last]
        velocity = self._velocity(gap.start - 1, -1)
        braking = length(velocity) / ACCELERATION * self.fps
        first = min(max(run.start, gap.start - 1 + int(np.ceil(braking))), run.stop - 1)
        if first == run.start and self.excerpt.strength is not None:
            return first, self.own[first]
        if first == run.start and gap.stop < len(self.free):
            share = (first - gap.start + 1) / (gap.stop - gap.start + 1 - (run.stop - 1 - first))
            return first, self.own[gap.start - 1] + share * (self.own[gap.stop] - self.own[gap.start - 1])
        return first, self.own[gap.start - 1] + velocity * max(first - gap.start + 1 - braking / 2, 0) / self.fps

    def _velocity(self, key: int, direction: int) -> Floats:
        return known_velocity(self.own, ~self.free, key, direction, self.fps)

    def _bend(self, gap: slice, stops: list[Stop]) -> bool:
        """Vary keeps its own way and timing, if a small change takes that through the waypoints."""
        if self.excerpt.strength is None or self.curve is not None:
            return False
        shifts, turns, fixed = np.zeros_like(self.own), np.zeros(len(self.own)), np.ones_like(self.free)
        fixed[gap] = False
        for stop in stops:
            at = slice(stop.first, stop.last + 1)
            shifts[at], fixed[at] = (stop.places - self.own)[at], True
            turns[at] = 0 if stop.headings is None else wrapped(stop.headings - self.own_headings)[at]
        shifts, turns = eased_between(shifts, fixed), eased_between(turns, fixed)
        if (
            max(length(np.diff(shifts, axis=0)).max() / 1.5, np.abs(np.diff(turns)).max() / 4) * self.fps
            > _SMALL_CHANGE
        ):
            return False
        self.places[gap] += shifts[gap]
        self.headings[gap] = blurred(np.unwrap(self.own_headings), SETTLING * self.fps / 2)[gap] + turns[gap]
        for stop in stops:
            self._meet(stop, stop.places, stop.headings)
        return True

    def _walk(self, gap: slice, stops: list[Stop]) -> None:
        frame, is_open, leaving = gap.start - 1, gap.stop == len(self.free), self._velocity(gap.start - 1, -1)
        state = State(self.own[frame], leaving, float(self.own_headings[frame]))
        key = None if is_open else Stop(gap.stop, gap.stop, self.own, self.own_headings)
        reach = Reach(self.fps, len(self.free), key, STILL if is_open else self._velocity(gap.stop, 1))
        stops, lines = self._along_curve(gap, [*stops, key] if key else stops)
        pace = min(float(length(leaving)), RUNNING) if length(leaving) > WALKING else _EASY_PACE
        for stop, line, after, next_line in zip(stops, lines, [*stops[1:], None], [*lines[1:], None], strict=True):
            if stop.last <= frame:
                continue
            first = max(stop.first, frame + 1)
            if line is not None:
                line = path.joined(line[path.nearest(line, state.place) :], state.place, stop.places[first])
            elif self.obstacles:
                so_far = line_through(
                    np.concatenate([self.own[[gap.start - 1]], self.places[gap.start : frame + 1]]), 0.1
                )[0]
                level = self.obstacles.ground.trace(so_far, self.obstacles.level)[0][-1]
                line = way_round(self.obstacles, state.place, stop.places[min(first, len(self.free) - 1)], level)
            move = self._in_gait(Move(state, stop.state(first, STILL), pace, line), frame, first)
            if stop is key:
                move = move.ending(reach.arriving)
            elif stop.last > first:
                move = move.ending(capped((stop.places[first + 1] - stop.places[first]) * self.fps, path.TOP_SPEED))
            else:
                onward, then = None, 0.0
                if after:
                    onward = Move(stop.state(first, STILL), after.state(after.first, STILL), pace, next_line)
                    then = (after.first - first) / self.fps
                around = self.gaits[first - 1 : first + 1].any(1)
                travels = around.all() if self.directions.say_what_happens else length(leaving) > WALKING
                if around.all() or not self.gaits[frame:first].any():
                    move = self._passing(move, (first - frame) / self.fps, onward, then, bool(travels))
            if stop is key:
                self._make(move if reach.fits(move, first - frame) else replace(move, line=None), frame, first)
                return
            move, stay, reason = reach.limited(move, frame, replace(stop, first=first), after is None)
            if reason and stop.goal:
                self.reasons[stop.goal.name] = reason
            state = self._make(move, frame, stay.first)
            state, frame = self._stay(stay, state) if stay.first < gap.stop else state, stay.last
        if frame + 1 < gap.stop:
            self._go_on(state, frame, float(length(leaving)))

    def _in_gait(self, move: Move, frame: int, last: int) -> Move:
        """With the pace and the direction that a prompt or an action to move like has in these frames."""
        gaits = self.gaits[frame:last][self.gaits[frame:last].any(1)]
        if not len(gaits):
            return move
        return replace(move, pace=max(float(length(gaits).mean()), _SLOWEST_PACE), side=float(bearing(gaits[-1])))

    def _along_curve(self, gap: slice, stops: list[Stop]) -> tuple[list[Stop], list[Floats | None]]:
        """The stops, with the path's end after them if that is still ahead, and the part of the path before each."""
        if self.curve is None:
            return stops, [None] * len(stops)
        end = self.own[gap.stop] if gap.stop < len(self.free) else None
        rest, lines = path.stretch_between(self.curve, self.own[gap.start - 1], end), []
        for stop in stops:
            at = path.nearest(rest, stop.places[stop.first]) if stop.goal else len(rest) - 1
            lines.append(rest[: at + 1])
            rest = rest[at:][path.nearest(rest[at:], stop.places[stop.last]) :]
        if end is None and stops[-1].last + 1 < gap.stop and length(np.diff(rest, axis=0)).sum() > 3 * NEAR:
            places = np.broadcast_to(rest[-1], self.own.shape)
            stops, lines = [*stops, Stop(gap.stop - 1, gap.stop - 1, places, None)], [*lines, rest]
        return stops, list(lines)

    def _passing(self, move: Move, seconds: float, onward: Move | None, then: float, travelled: bool) -> Move:
        """The move with the velocity at which the body passes a waypoint of one frame. That is zero where it stops."""
        heading = move.end.heading
        facing = None if heading is None else geometry.about_axis(1, np.array(heading + move.side))[:, 2]
        if move.time_taken(seconds) < seconds or (onward and onward.time_taken(then) < then and onward.distance < NEAR):
            return move
        coming = move.directions[1] * move.distance / seconds
        if onward:
            going = onward.directions[0] * onward.distance / onward.time_taken(then)
            velocity = capped((coming + going) / 2, 1.5 * min(float(length(coming)), float(length(going))))
            return move.ending(velocity if facing is None else facing * max(velocity @ facing, 0))
        # After the last waypoint a body that was travelling goes on, and one that stood stands again if it can.
        stopping, agreement = move.course(seconds), 1.0 if facing is None else facing @ unit(coming)
        if agreement < 0.4 and stopping.effort <= 1:
            return move
        if not travelled and stopping.effort <= 1 and stopping.pace < RUNNING:
            return move
        turning = move if facing is None else move.ending(facing * length(coming) * max(agreement, 0))
        return turning if facing is not None and turning.course(seconds).effort <= 1 else move.ending(None)

    def _make(self, move: Move, frame: int, last: int) -> State:
        """Write a move into the frames after `frame`. Returns the state in which it ends."""
        seconds = (last - frame) / self.fps
        taken, frames = move.time_taken(seconds), np.arange(frame + 1, min(last + 1, len(self.free)))
        leaves, arrives = (
            one.velocity is not None and length(one.velocity) > WALKING for one in (move.start, move.end)
        )
        # The body goes first and then waits, unless it must arrive at speed.
        taken = seconds if leaves and arrives else taken
        wait = seconds - taken if arrives else 0.0
        if len(going := np.flatnonzero(self.gaits[frame:last].any(1))):
            # Under a prompt it travels in the parts that are gaits, if those leave it the time.
            begin, end = 0 if leaves else going[0] / self.fps, seconds if arrives else (going[-1] + 1) / self.fps
            if end - begin < seconds - 1e-9 and move.course(end - begin).effort <= 1:
                taken = end - begin if leaves and arrives else move.time_taken(end - begin)
                wait = end - taken if arrives else begin
        course = move.course(taken)
        samples, times = np.linspace(wait, wait + taken, len(course.places)), (frames - frame) / self.fps
        places = np.stack([np.interp(times, samples, axis) for axis in course.places.T], axis=1)
        headings = np.interp(times, samples, course.headings)
        new = self.free[frames]
        self.places[frames[new]], self.headings[frames[new]] = places[new], headings[new]
        self.turning[frames] = np.diff(headings, prepend=course.headings[0])
        for moment in (wait, wait + taken):
            self.stops[min(frame + round(moment * self.fps), len(self.free) - 1)] = True
        velocity = (course.places[-1] - course.places[-2]) / (samples[1] - samples[0]) * (taken == seconds or arrives)
        return State(course.places[-1], velocity, float(course.headings[-1]))

    def _stay(self, stop: Stop, state: State) -> State:
        """Follow a stop's target through its frames, as fast as a person can."""
        place, velocity, heading, most = state.place, state.velocity, state.heading or 0.0, _FASTEST_TURN / self.fps
        short = place - stop.places[stop.first]
        for frame in range(stop.first + 1, stop.last + 1):
            velocity = capped((stop.places[frame] + short - place) * self.fps, path.TOP_SPEED)
            turn = (
                0.0 if stop.headings is None else float(np.clip(wrapped(stop.headings[frame] - heading), -most, most))
            )
            place, heading = place + velocity / self.fps, heading + turn
            self.places[frame], self.headings[frame], self.turning[frame] = place, heading, turn
        self._meet(stop, self.places, self.headings)
        return State(place, velocity, heading)

    def _meet(self, stop: Stop, places: Floats, headings: Floats | None) -> None:
        self.stops[[stop.first, stop.last]] = True
        if stop.goal:
            frames = (np.arange(len(self.free)) >= stop.first) & (np.arange(len(self.free)) <= stop.last)
            frames |= stop.goal.frames & self.frames  # In those that it misses, the hips keep to the plan.
            self.met.append(Goal(stop.goal.name, frames, places, None if stop.headings is None else headings))

    def _go_on(self, state: State, frame: int, pace: float) -> None:
        """After the last waypoint the body returns to the pace that it had. A prompt or an action leaves it free."""
        velocity, times = STILL if state.velocity is None else state.velocity, np.arange(1, len(self.free) - frame)
        speed = float(length(velocity))
        later = pace if min(pace, speed) > WALKING else 0.0
        blend = geometry.smoothstep(times / self.fps / max(abs(speed - later) / ACCELERATION, SETTLING))
        self.places[frame + 1 :] = (
            state.place + np.outer(np.cumsum(speed + (later - speed) * blend), unit(velocity)) / self.fps
        )
        self.headings[frame + 1 :] = state.heading
        if later:  # It passed with its hips turned to the waypoint's facing, and now faces its way again.
            lack = float(wrapped(bearing(velocity) - (state.heading or 0.0)))
            turns = lack * (abs(lack) < 1) * geometry.smoothstep(times / self.fps / (2 * SETTLING))
            self.headings[frame + 1 :] += turns
            self.turning[frame + 1 :] = np.diff(turns, prepend=0)
        self.frames[frame + 1 :] = not self.directions.say_what_happens
