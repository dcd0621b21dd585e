"""Waypoints: whether the sample character steps to where it is sent. `docs/measures.md` defines the figures."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ... import sample
from ...controls.pins import Waypoint
from ...core import Floats
from ...core.clip import Clip
from ...core.geometry import GROUND, Y, about_axis, cross, length, unit
from ...request import Controls, Request
from ...tasks import Predict
from ..clips.measures import CAPTURED_SLIDE, Row, Runner, Scores, Summary, average, foot_slide, worst
from .obedience import standing

VARIANTS = 4

_NEAR, _ALIGNED = 0.1, 20  # Metres and degrees.
# Each kind of case: for each of its waypoints, the metres and the seconds from the one before, and the seconds there.
_KINDS = {
    "on the spot": [(0.0, 2.0, 0.0)],
    "a step": [(0.5, 2.0, 0.0)],
    "near, with time to spare": [(1.5, 5.0, 0.0)],
    "a walk": [(3.0, 3.5, 0.0)],
    "a run": [(8.0, 3.5, 0.0)],
    "a stay": [(2.0, 3.0, 1.5)],
    "three in a row": [(2.5, 2.5, 0.0)] * 3,
}
_DIRECTIONS = 4


@dataclass(frozen=True)
class Waypoints:
    name: str
    past: Clip
    waypoints: tuple[Waypoint, ...]

    @classmethod
    def cases(cls) -> Iterator["Waypoints"]:
        """Each kind goes to four sides. Half of the waypoints face the way there, and the others face anywhere."""
        random = np.random.default_rng(0)
        for start, past in pasts().items():
            for kind, legs in _KINDS.items():
                for side in range(_DIRECTIONS):
                    angle = first = 2 * np.pi * (side + random.uniform(-0.3, 0.3)) / _DIRECTIONS
                    place, frame, waypoints = past.positions[-1, 0] * GROUND, len(past) - 1, []
                    for metres, seconds, stay in legs:
                        place, frame = place + metres * _direction(angle), frame + round(seconds * past.fps)
                        facing = angle + random.uniform(-np.pi, np.pi) * (metres > 0 and random.random() < 0.5)
                        waypoints.append(Waypoint(frame, frame + round(stay * past.fps), place, _direction(facing)))
                        frame, angle = waypoints[-1].end, angle + random.uniform(-1.5, 1.5)
                    yield cls(f"from {start}, {kind}, at {np.degrees(first) % 360:.0f} degrees", past, tuple(waypoints))

    def score(self, run: Runner, controls: Controls) -> Row:
        frame, controls = len(self.past) - 1, replace(controls, variants=VARIANTS, waypoints=self.waypoints)
        task = Predict(frame, self.waypoints[-1].end + round(self.past.fps))
        return average([self.judge(variant) for variant in run(Request(task, self.past, controls)).variants])

    def judge(self, clip: Clip) -> Row:
        def track(name: str) -> Floats:
            return clip.positions[:, clip.skeleton.bones.index(name)] * GROUND

        forward, misses, angles = unit(cross(track("LeftUpperLeg") - track("RightUpperLeg"), Y)), [], []
        for one in self.waypoints:
            frames = slice(one.start, one.end + 1)
            misses.append(length(track("Hips")[frames] - one.place).max())
            angles.append(np.degrees(np.arccos(np.clip(forward[frames] @ one.facing, -1, 1))).max())
        return {
            "met": float(max(misses) <= _NEAR and max(angles) <= _ALIGNED),
            "miss": float(max(misses)),
            "angle": float(max(angles)),
            "slide": foot_slide(clip, len(self.past) - 1) / CAPTURED_SLIDE,
        }

    @staticmethod
    def summary(scores: Scores) -> Summary:
        means = average([row for _, row in scores])
        figures = {
            "Waypoints met": means["met"],
            "Waypoints, metres off": means["miss"],
            "Waypoints, degrees off": means["angle"],
            "Waypoints, foot slide": means["slide"],
        }
        return Summary(figures, (worst("The most foot slide to a waypoint", [(n, row["slide"]) for n, row in scores]),))


def pasts() -> dict[str, Clip]:
    return {"a stand": standing(), "a walk": sample.walk(49)}


def _direction(angle: float) -> Floats:
    return about_axis(1, np.array(angle))[:, 2]
