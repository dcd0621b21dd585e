"""How a person gets from one place and heading to the next in a given time.

The velocity blends from the first one to a steady one, and then to the last. Units are metres, seconds and radians.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...analysis.gait import WALKING
from ...core import Floats, geometry
from ...core.geometry import Z, bearing, length, ramp, wrapped
from ...core.timing import blurred
from ...ik.targets import ALIGNED
from .path import TOP_SPEED, at_distances

STILL = np.zeros(3)
_SAMPLES = 96
_EASY_ACCELERATION, _MOST_ACCELERATION = 3.5, 5.0
_SHORTEST_BLEND = 0.8
_TURN_SECONDS, _SECONDS_PER_RADIAN, _FASTEST_TURN = 0.4, 0.3, 5.5
_STEP, _FEW_STEPS = 0.55, 1.2  # Distances for which nobody turns, and for which nobody turns round and back again.
_SIDESTEP_PACE, _FASTEST_SIDESTEP = 0.6, 1.3
_SPARE = 1.2  # With more than this many times the time that a move takes at ease, the body waits.


@dataclass(frozen=True)
class State:
    place: Floats
    velocity: Floats | None
    heading: float | None
    """At the end of a move, None leaves the velocity or the heading as it comes."""


class Course(NamedTuple):
    """A move at evenly spaced times, from its start to its end."""

    places: Floats
    headings: Floats
    pace: float
    """The steady speed."""
    effort: float
    """Above 1, the move is faster than a person can run, speed up or turn."""


@dataclass(frozen=True)
class Move:
    start: State
    end: State
    pace: float
    """The speed of a body that is in no hurry."""
    line: Floats | None = None
    """The way to take, if it is not the direct one."""
    side: float = 0.0
    """The angle from where the body faces to where it goes: half a turn for a backward walk."""

    @cached_property
    def distance(self) -> float:
        line = np.array([self.start.place, self.end.place]) if self.line is None else self.line
        return float(length(np.diff(line, axis=0)).sum())

    @cached_property
    def directions(self) -> tuple[Floats, Floats]:
        """Where the way points at its start and at its end."""
        line = np.array([self.start.place, self.end.place]) if self.line is None else self.line
        first, second, third, last = at_distances(line, np.array([0, 0.1, 0.9, 1]))
        return geometry.unit(second - first), geometry.unit(last - third)

    def ending(self, velocity: Floats | None) -> "Move":
        return replace(self, end=replace(self.end, velocity=velocity))

    def shortened(self, share: float, origin: Floats) -> "Move":
        """With only a share of the turn, and of the line or else of the way from `origin` to the end."""
        line = None if self.line is None else at_distances(self.line, np.linspace(0, share, len(self.line)))
        place = origin + share * (self.end.place - origin) if line is None else line[-1]
        first, last = self.start.heading or 0.0, self.end.heading
        heading = None if last is None else first + share * float(wrapped(last - first))
        return replace(self, end=replace(self.end, place=place, heading=heading), line=line)

    def time_taken(self, seconds: float) -> float:
        """How much of the given time the move takes. Spread over all of it, a short move would be slow motion."""
        sidesteps, first, last = self._turns(self._way, np.inf)
        blends = [max(_TURN_SECONDS + _SECONDS_PER_RADIAN * abs(turn), _SHORTEST_BLEND) for turn in (first, last)]
        walking = self.distance / (_SIDESTEP_PACE if sidesteps else self.pace) + (0.3 if sidesteps else 0.6) * sum(
            blends
        )
        at_ease = max(walking, max(blends) + _TURN_SECONDS / 2 if sidesteps else sum(blends))
        return at_ease if seconds > _SPARE * at_ease else seconds

    def course(self, seconds: float) -> Course:
        if seconds not in self._courses:
            self._courses[seconds] = self._course(seconds)
        return self._courses[seconds]

    @cached_property
    def _courses(self) -> dict[float, Course]:
        """A move is checked against its time before it is made."""
        return {}

    def _course(self, seconds: float) -> Course:
        times, (leaving, arriving) = np.linspace(0, seconds, _SAMPLES + 1), self._velocities
        steady = self._way / seconds
        sidesteps, *turns = self._turns(self._way - (leaving + arriving) * min(_TURN_SECONDS, seconds) / 2, seconds)
        is_open = self.end.velocity is None
        for _ in range(4):  # The steady velocity and the time that it takes to reach it depend on each other.
            changes = np.array([length(steady - leaving), length(steady - arriving) * (not is_open)])
            blends = np.maximum(changes / _EASY_ACCELERATION, _SHORTEST_BLEND)
            turning = _TURN_SECONDS + _SECONDS_PER_RADIAN * np.abs(turns)
            blends = (blends if sidesteps else np.maximum(blends, turning)) * [1, not is_open]
            blends *= min(seconds / blends.sum(), 1)
            # Before a sharp turn the body slows down, and it sets off only when it has partly turned.
            lags = 0.35 * blends * ramp(np.abs(turns), 0.8, 2.4) * (not sidesteps)
            since = np.array([times[1:] + times[:-1], 2 * seconds - times[1:] - times[:-1]]) / 2
            widths = np.maximum(blends - lags, 1e-9)[:, None]
            ends = 1 - geometry.smoothstep(since / widths)
            middle = geometry.smoothstep((since - lags[:, None]) / widths).prod(0)
            given = ends.T @ np.array([leaving, arriving])
            steady = (self._way * _SAMPLES / seconds - given.sum(0)) / middle.sum()
        places = np.cumsum([np.zeros(3), *(given + np.outer(middle, steady))], axis=0) * seconds / _SAMPLES

        turning *= min(seconds / max(turning @ (np.abs(turns) > 1e-6), 1e-9), 1)
        if sidesteps:
            turning[1] = seconds
        headings = (self.start.heading or 0.0) + turns[0] * ramp(times, 0, turning[0])
        headings += turns[1] * ramp(times, seconds - turning[1], seconds)
        if self.line is None:
            places += self.start.place
        else:
            shares = np.clip(places[:, 2] / max(self.distance, 1e-9), 0, 1)
            places = at_distances(self.line, shares)
            headings += np.interp(shares, np.linspace(0, 1, len(self._bends)), self._bends) * (not sidesteps)
        changes = np.array([length(steady - leaving), length(steady - arriving) * (not is_open)])
        # A tenth of a second is granted, so that a small change is possible at once.
        hurry = changes.sum() / (blends.sum() + 0.1) / _MOST_ACCELERATION
        spin = (np.abs(turns).sum() - ALIGNED) / seconds / _FASTEST_TURN
        return Course(places, headings, float(length(steady)), float(max(length(steady) / TOP_SPEED, hurry, spin)))

    @property
    def _way(self) -> Floats:
        """From the start to the end. A line is rolled out along Z."""
        return self.end.place - self.start.place if self.line is None else self.distance * Z

    @cached_property
    def _velocities(self) -> tuple[Floats, Floats]:
        first, last = (np.zeros(3) if state.velocity is None else state.velocity for state in (self.start, self.end))
        if self.line is None:
            return first, last
        return max(first @ self.directions[0], 0) * Z, max(last @ self.directions[1], 0) * Z

    @cached_property
    def _bends(self) -> Floats:
        """How far the line has turned, at evenly spaced points. A corner is rounded over about a step."""
        assert self.line is not None
        steps = np.diff(at_distances(self.line, np.linspace(0, 1, _SAMPLES + 1)), axis=0)
        angles = blurred(np.unwrap(bearing(steps)), min(0.3 / max(self.distance, 1e-9), 0.5) * _SAMPLES)
        return angles - angles[0]

    def _turns(self, way: Floats, seconds: float) -> tuple[bool, float, float]:
        """Whether the body steps there without facing the way, and its turns as it leaves and as it arrives."""
        first, last, distance = self.start.heading or 0.0, self.end.heading, float(length(way))
        going = float(bearing(way if self.line is None else self.directions[0])) - self.side
        coming = going if self.line is None else going + self._bends[-1]
        away, back = float(wrapped(going - first)), 0.0 if last is None else float(wrapped(last - coming))
        direct = 0.0 if last is None else float(wrapped(last - first))
        detour, leaving = abs(away) + abs(back) - abs(direct), self.start.velocity
        is_near = distance < (_FEW_STEPS if detour > 2.5 else _STEP) and distance < _FASTEST_SIDESTEP * seconds
        goes_on = leaving is not None and length(leaving) > WALKING and geometry.unit(leaving) @ way > 0.8 * distance
        keeps = self.line is None and goes_on and abs(away) > 1 and abs(direct) < 1
        return (True, 0.0, direct) if is_near or keeps else (False, away, back)
