"""New futures and Upper bodies: whether variants really differ. `docs/measures.md` defines them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import combinations, permutations

import numpy as np

from ... import sample
from ...acting.reading import read
from ...core.body_map import LEGS
from ...core.clip import Clip
from ...core.geometry import length, unit
from ...humanoid.finding.skeleton import humanoid
from ...humanoid.retarget.to_body import hips_of
from ...request import Controls, Request
from ...tasks import Predict, Vary
from .measures import FUTURE, VARIANTS, Row, Runner, Scores, Summary, average, distance, frames_of, height_of, windows

_SEEDS, _UPPER_VARIANTS, _DOUBLED_OVER = 3, 6, np.radians(50)


@dataclass(frozen=True)
class NewFutures:
    name: str
    truth: Clip
    frame: int

    @classmethod
    def cases(cls, name: str, clip: Clip) -> Iterator["NewFutures"]:
        return (cls(name, *window) for window in list(windows(clip))[:1])

    def score(self, run: Runner, controls: Controls) -> Row:
        known, task = self.frame + 1, Predict(self.frame, self.frame + frames_of(FUTURE, self.truth))
        requests = (
            Request(task, self.truth.take(slice(known)), replace(controls, variants=VARIANTS, seed=seed))
            for seed in range(_SEEDS)
        )
        made = np.array([[one.positions[known:] for one in run(request).variants] for request in requests])

        def nearest(seed: int, other: int) -> float:
            """The first variant is the same under every seed, so it is only ever a neighbour."""
            apart = length(made[seed, 1:, None] - made[other]).mean((2, 3))
            return float(np.sort(apart)[:, int(seed == other)].mean())

        errors = [min(distance(one, self.truth.positions[known : task.end + 1]) for one in own) for own in made]
        return {
            "other": float(np.mean([nearest(*pair) for pair in permutations(range(_SEEDS), 2)])),
            "own": float(np.mean([nearest(seed, seed) for seed in range(_SEEDS)])),
            "first seed": errors[0],
            "later seeds": float(np.mean(errors[1:])),
        }

    @staticmethod
    def summary(scores: Scores) -> Summary:
        means = average([row for _, row in scores])
        figures = {"New futures": means["other"] / max(means["own"], 1e-9)}
        return Summary(
            figures | {"Error of later seeds, over seed 0's": means["later seeds"] / max(means["first seed"], 1e-9)}, ()
        )


@dataclass(frozen=True)
class UpperBodies:
    name: str
    """The prompt that makes the motion to vary. Without one it is the sample character's walk."""

    @classmethod
    def cases(cls) -> Iterator["UpperBodies"]:
        return map(cls, ("", "run", "stand"))

    def score(self, run: Runner, controls: Controls) -> Row:
        clip = humanoid(sample.walk(130))
        if self.name:
            prompted = Controls(1, prompt=read(self.name, 10, 129, clip.fps).parts)
            (clip,) = run(Request(Predict(10, 129), clip.take(slice(11)), prompted)).variants
        variants = run(Request(Vary(55, 127), clip, replace(controls, variants=_UPPER_VARIANTS, locks=LEGS))).variants
        body, places = clip.skeleton.body, np.array([one.positions[56:127] for one in variants])
        apart = [distance(*pair) / height_of(clip) for pair in combinations(places[:, :, body.ends[2:4]], 2)]
        leans = np.arccos(unit(places[:, :, body.head] - hips_of(places, body))[..., 1])
        return {
            "mean": float(np.mean(apart)),
            "likest two": min(apart),
            "doubled over": float((leans > _DOUBLED_OVER).any(1).mean()),
        }

    @staticmethod
    def summary(scores: Scores) -> Summary:
        return Summary(
            {f"Upper bodies, {name}": value for name, value in average([row for _, row in scores]).items()}, ()
        )
