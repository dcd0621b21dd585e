"""How much of a waypoint the time allows: the body must get there, and from there to the next key."""

from bisect import bisect_left
from dataclasses import dataclass, replace

import numpy as np

from ...core import Floats
from ...core.geometry import length, wrapped
from ...ik.targets import ALIGNED, NEAR, Goal
from .moves import STILL, Move, State

_UNHURRIED, _FURTHEST = 10.0, 1e6  # Seconds and metres.


@dataclass(frozen=True)
class Stop:
    """A stretch of frames, from `first` to `last`, in which one goal holds. Without a goal it is a key."""

    first: int
    last: int
    places: Floats
    headings: Floats | None
    goal: Goal | None = None

    def state(self, frame: int, velocity: Floats | None) -> State:
        frame = min(frame, len(self.places) - 1)
        return State(self.places[frame], velocity, None if self.headings is None else float(self.headings[frame]))


@dataclass(frozen=True)
class Reach:
    """For one gap, in an excerpt of `count` frames."""

    fps: float
    count: int
    key: Stop | None
    """The known frame that ends the gap."""
    arriving: Floats
    """The velocity of the motion after that key."""

    def limited(self, move: Move, frame: int, stop: Stop, is_last: bool) -> tuple[Move, Stop, str]:
        """The move to a stop and the frames spent there, as far as the time before and after it allows.

        The body arrives later or leaves sooner where that helps. Otherwise it gets only a part of the way.
        The text says what is lacking, if anything is.
        """
        key, has, reason = self.key, stop.first - frame, ""
        if stop.last == stop.first and not key and not self.fits(move, has):
            move = move.ending(None)

        def last_frame(move: Move) -> int:
            """The last frame in which the body can be there, and still meet the next key."""
            if key is None or self.fits(self._back(move, stop, stop.last, key), key.first - stop.last):
                return stop.last
            frames = range(stop.first, stop.last)
            late = bisect_left(
                frames, True, key=lambda at: not self.fits(self._back(move, stop, at, key), key.first - at)
            )
            return stop.first + late - 1

        first, last = frame + (has if self.fits(move, has) else self._frames_for(move)), last_frame(move)
        if first > stop.first:
            reason = _too_far("it is too far", first - frame, has, "later")
        elif key and last < stop.last:
            needed = self._frames_for(self._back(move, stop, stop.last, key))
            reason = _too_far("it is too far from the next key", needed, key.first - stop.last, "sooner")
        if first <= last:
            return move, replace(stop, first=first, last=last), reason

        coasting = self._coasting(move, frame, stop.first)
        tries = (move.shortened(share, coasting.end.place) for share in np.linspace(1, 0, 41))
        nearest = next((one for one in tries if self.fits(one, has) and last_frame(one) >= stop.first), None)
        if nearest is None:
            return coasting, replace(stop, last=stop.first, headings=None), reason
        turn = wrapped((move.end.heading or 0.0) - (nearest.end.heading or 0.0))
        if is_last and not key and (length(nearest.end.place - move.end.place) > NEAR / 2 or abs(turn) > ALIGNED / 2):
            # Nothing follows, so it arrives late, and stops there if the frames last.
            stopping = frame + self._frames_for(move.ending(STILL))
            move, first = (move.ending(STILL), stopping) if stopping < self.count else (move, first)
            return move, replace(stop, first=first, last=first), reason
        return nearest, replace(stop, last=last_frame(nearest)), reason

    def fits(self, move: Move, frames: int) -> bool:
        return move.course(max(frames, 1) / self.fps).effort <= 1

    def _frames_for(self, move: Move) -> int:
        most = round((3 + min(move.distance, _FURTHEST)) * self.fps)
        return 1 + bisect_left(range(1, most), True, key=lambda frames: self.fits(move, frames))

    def _back(self, move: Move, stop: Stop, leaves: int, key: Stop) -> Move:
        """The move to the next key, from where `move` and the stop have taken the body by the frame `leaves`."""
        place, arriving = move.end.place + stop.places[leaves] - stop.places[stop.first], self.arriving
        heading = move.end.heading if stop.headings is None or leaves == stop.first else float(stop.headings[leaves])
        if heading is None:
            heading = float(move.course(_UNHURRIED).headings[-1])
        start = State(place, STILL if move.end.velocity is None else move.end.velocity, heading)
        return Move(start, key.state(key.first, arriving if arriving.any() else None), move.pace)

    def _coasting(self, move: Move, frame: int, first: int) -> Move:
        """The move that the body would make without the waypoint."""
        key, start, seconds = self.key, move.start, (first - frame) / self.fps
        if key:
            end, share = key.state(key.first, None), (first - frame) / (key.first - frame)
            return Move(start, end, move.pace).shortened(share, start.place)
        velocity = (STILL if start.velocity is None else start.velocity) * (1 if move.end.velocity is None else 0.5)
        return Move(start, State(start.place + velocity * seconds, None, start.heading), move.pace)


def _too_far(fault: str, needed: int, has: int, when: str) -> str:
    return f"{fault}. Even at a sprint it needs {needed} frames, and has {has}. Move it nearer or {when}."
