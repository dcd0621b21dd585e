"""The measures of prediction and in-betweening, through the whole pipeline. `docs/measures.md` defines them."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Protocol

import numpy as np

from ...core import Floats
from ...core.clip import Clip
from ...core.geometry import GROUND, length
from ...humanoid import standard
from ...humanoid.finding.skeleton import humanoid
from ...humanoid.retarget.to_body import calibrate
from ...request import Controls, Request, Result
from ...tasks import InBetween, Predict

VARIANTS = 8
# The protocol is the same for every model. These are frames at 24 fps.
_FIRST_FRAME, FUTURE, GAPS = 11, 48, (12, 24, 48)
Runner = Callable[[Request], Result]
"""The pipeline, with a model."""
SLOW = 0.4
"""A first variant with less than this share of the true speed is counted as slow."""
CAPTURED_SLIDE = 0.1178
"""Metres a second: the foot slide of the CMU test clips. It is the reference for motion that has no truth."""
_NAMED = 5
Row = dict[str, float]
Scores = list[tuple[str, Row]]
"""Each case's name, and what was measured on it."""


class Case(Protocol):
    """One request that a measure makes, with what it needs to judge the result."""

    @property
    def name(self) -> str: ...

    def score(self, run: Runner, controls: Controls) -> Row: ...


@dataclass(frozen=True)
class Summary:
    """A measure over all its cases."""

    figures: Row
    notes: tuple[str, ...] = ()


def windows(clip: Clip) -> Iterator[tuple[Clip, int]]:
    """Each test window: the clip up to the end of its future, and its last known frame."""
    clip, future = humanoid(clip), frames_of(FUTURE, clip)
    for frame in range(frames_of(_FIRST_FRAME, clip), len(clip) - future, future):
        yield clip.take(slice(frame + future + 1)), frame


def references(truth: Clip, frame: int) -> dict[str, float]:
    """What each measure is divided by, in the clip's unit and seconds."""
    values = {"Prediction": distance(truth.positions[frame + 1 :], truth.positions[frame])}
    for gap in GAPS:
        end = frame + frames_of(gap, truth)
        slerped = truth.take(np.array([frame, end])).between(np.arange(1, end - frame) / (end - frame))
        values[f"In-between {gap}"] = distance(slerped.positions, truth.positions[frame + 1 : end])
    return values | _character(truth, frame)


def of_predictions(run: Runner, truth: Clip, frame: int, controls: Controls) -> dict[str, float]:
    """The model never sees the frames that it is judged on."""
    request = Request(
        Predict(frame, len(truth) - 1), truth.take(slice(frame + 1)), replace(controls, variants=VARIANTS)
    )
    result = run(request)
    made = [variant.positions[frame + 1 :] for variant in result.variants]
    return {
        "Prediction": min(distance(positions, truth.positions[frame + 1 :]) for positions in made),
        **average([_character(variant, frame) for variant in result.variants]),
        "Variety": float(np.mean([distance(*pair) for pair in combinations(made, 2)] or [0])),
        "Replaced": float(bool(result.replaced_by)),
        "Slow": float(_speed(result.variants[0], frame) < SLOW * _speed(truth, frame)),
    }


def of_in_betweens(run: Runner, truth: Clip, frame: int, controls: Controls) -> dict[str, float]:
    values = {}
    for gap in GAPS:
        end = frame + frames_of(gap, truth)
        ends = truth.take(slice(frame + 1)).held(end - frame - 1).then(truth.take(slice(end, end + 1)))
        (filled,) = run(Request(InBetween(frame, end), ends, replace(controls, variants=1))).variants
        values[f"In-between {gap}"] = distance(filled.positions[frame + 1 : end], truth.positions[frame + 1 : end])
    return values


def prediction(run: Runner, cases: list[tuple[Clip, int]]) -> float:
    """The Prediction ratio alone."""
    return _ratio(run, cases, of_predictions, ["Prediction"])


def in_between(run: Runner, cases: list[tuple[Clip, int]]) -> float:
    """The In-between ratio of all the gaps together."""
    return _ratio(run, cases, of_in_betweens, [f"In-between {gap}" for gap in GAPS])


def _ratio(run: Runner, cases: list[tuple[Clip, int]], measure: Callable[..., Row], names: list[str]) -> float:
    """Each window counts by its body's size, so clips may have different units."""
    sums = np.zeros(2)
    for truth, frame in cases:
        rows = measure(run, truth, frame, Controls()), references(truth, frame)
        sums += np.array([sum(row[name] for name in names) for row in rows]) / calibrate(truth).scale
    return float(sums[0] / max(sums[1], 1e-9))


def average(rows: list[dict[str, float]]) -> dict[str, float]:
    columns = defaultdict(list)
    for row in rows:
        for name, value in row.items():
            columns[name].append(value)
    return {name: float(np.mean(values)) for name, values in columns.items()}


def distance(positions: Floats, truth: Floats) -> float:
    return float(length(positions - truth).mean())


def height_of(clip: Clip) -> float:
    """In the clip's unit: the height of a person with legs as long as the character's."""
    return standard.HEIGHT * calibrate(clip).scale


def worst(title: str, values: list[tuple[str, float]]) -> str:
    """Lines that name the cases with the highest values. A name is given once, with its highest value."""
    highest = dict(sorted(values, key=lambda pair: pair[1]))
    names = sorted(highest, key=highest.__getitem__, reverse=True)[:_NAMED]
    return "\n".join([f"{title}:", *(f"{highest[name]:9.3f}  {name}" for name in names)])


def _speed(clip: Clip, frame: int) -> float:
    return distance(clip.positions[frame + 1 :], clip.positions[frame:-1]) + 1e-9


def foot_slide(clip: Clip, frame: int) -> float:
    """The mean ground speed of the slower toe after a frame, in the clip's unit a second."""
    parents = clip.skeleton.parents
    toes = [parents.index(leg.end) if leg.end in parents else leg.end for leg in clip.skeleton.body.limbs[:2]]
    return float(length(np.diff(clip.positions[frame:, toes], axis=0) * GROUND).min(1).mean() * clip.fps)


def _character(clip: Clip, frame: int) -> dict[str, float]:
    velocities = np.diff(clip.positions[frame - 1 :], axis=0) * clip.fps
    return {
        "Foot slide": foot_slide(clip, frame),
        "Liveliness": float(length(velocities[1:]).mean()),
        "Seam": float(length(velocities[1] - velocities[0]).mean() * clip.fps),
    }


def frames_of(at_24_fps: int, clip: Clip) -> int:
    """The same time in the clip's own frames."""
    return max(round(at_24_fps * clip.fps / 24), 2)
