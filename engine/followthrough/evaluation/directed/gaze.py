"""Gaze: whether the sample character looks where it is told. `docs/measures.md` defines the figures."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...controls.pins import Gaze
from ...core.clip import Clip
from ...core.geometry import angle_between, dot, unit
from ...request import Controls, Request
from ...tasks import Predict
from ..clips.measures import Row, Runner, Scores, Summary, average, worst
from .waypoints import VARIANTS, pasts

_CASES, _WITHIN = 8, 10  # For each past, and degrees.
_WIDEST, _STEEPEST = 1.4, 0.6  # Radians from straight ahead.
_SECONDS = (0.75, 2.25, 3.0)  # To the gaze's start and end, and to the end of the prediction.


@dataclass(frozen=True)
class Gazes:
    name: str
    past: Clip
    gaze: Gaze

    @classmethod
    def cases(cls) -> Iterator["Gazes"]:
        """A target stands beyond where the past's pace leads. Every other one crosses to the other side."""
        random = np.random.default_rng(0)
        for start, past in pasts().items():
            first, last, end = (len(past) - 1 + round(seconds * past.fps) for seconds in _SECONDS)
            heads = past.positions[:, past.skeleton.body.head]
            head = heads[-1] + (heads[-1] - heads[0]) * (last - len(past)) / len(past)
            for number in range(_CASES):
                yaw, pitch = random.uniform(-1, 1, 2) * [_WIDEST, _STEEPEST]
                yaws = np.interp(np.arange(end + 1), [first, last], [yaw, -yaw if number % 2 else yaw])
                line = np.stack([np.sin(yaws), np.tan(pitch) + 0 * yaws, np.cos(yaws)], axis=1)
                name = f"from {start}, {'moving' if number % 2 else 'still'}, at {np.degrees(yaw):.0f} degrees"
                yield cls(name, past, Gaze(first, last, head + random.uniform(1.5, 4) * unit(line)))

    def score(self, run: Runner, controls: Controls) -> Row:
        frame, controls = len(self.past) - 1, replace(controls, variants=VARIANTS, gazes=(self.gaze,))
        variants = run(Request(Predict(frame, len(self.gaze.target) - 1), self.past, controls)).variants
        return average([self.judge(variant) for variant in variants])

    def judge(self, clip: Clip) -> Row:
        """At rest the sample character's bones are unturned, so the head's Z is where the face points."""
        head, frames = clip.skeleton.body.head, slice(self.gaze.start, self.gaze.end + 1)
        turns, line = clip.rotations[:, head], unit(self.gaze.target - clip.positions[:, head])
        angles = np.degrees(np.arccos(np.clip(dot(turns[..., 2], line), -1, 1)))[frames]
        speed = np.degrees(angle_between(turns[1:], turns[:-1]).max()) * clip.fps
        return {"met": float((angles <= _WITHIN).mean()), "angle": float(angles.max()), "speed": float(speed)}

    @staticmethod
    def summary(scores: Scores) -> Summary:
        means = average([row for _, row in scores])
        figures = {
            "Gaze, frames met": means["met"],
            "Gaze, degrees off": means["angle"],
            "Gaze, fastest degrees a second": means["speed"],
        }
        return Summary(figures, (worst("The most degrees off a gaze", [(n, row["angle"]) for n, row in scores]),))
