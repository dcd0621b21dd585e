"""The measures of prediction and in-betweening, through the whole pipeline. `docs/measures.md` defines them."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from ..core import Floats
from ..core.clip import Clip
from ..core.geometry import GROUND, length
from ..humanoid.finding.skeleton import humanoid
from ..humanoid.retarget.to_body import calibrate
from ..request import Controls, Request, Result
from ..tasks import InBetween, Predict

VARIANTS = 8
# The protocol is the same for every model. These are frames at 24 fps.
_FIRST_FRAME, _FUTURE, GAPS = 11, 48, (12, 24, 48)
Runner = Callable[[Request], Result]
"""The pipeline, with a model."""


def windows(clip: Clip) -> Iterator[tuple[Clip, int]]:
    """Each test window: the clip up to the end of its future, and its last known frame."""
    clip, future = humanoid(clip), _frames(_FUTURE, clip)
    for frame in range(_frames(_FIRST_FRAME, clip), len(clip) - future, future):
        yield clip.take(slice(frame + future + 1)), frame


def references(truth: Clip, frame: int) -> dict[str, float]:
    """What each measure is divided by, in the clip's unit and seconds."""
    values = {"Prediction": distance(truth.positions[frame + 1 :], truth.positions[frame])}
    for gap in GAPS:
        end = frame + _frames(gap, truth)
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
    }


def of_in_betweens(run: Runner, truth: Clip, frame: int, controls: Controls) -> dict[str, float]:
    values = {}
    for gap in GAPS:
        end = frame + _frames(gap, truth)
        ends = truth.take(slice(frame + 1)).held(end - frame - 1).then(truth.take(slice(end, end + 1)))
        (filled,) = run(Request(InBetween(frame, end), ends, replace(controls, variants=1))).variants
        values[f"In-between {gap}"] = distance(filled.positions[frame + 1 : end], truth.positions[frame + 1 : end])
    return values


def prediction(run: Runner, cases: list[tuple[Clip, int]]) -> float:
    """The Prediction ratio alone. Each window counts by its body's size, so clips may have different units."""
    sums = np.zeros(2)
    for truth, frame in cases:
        held = distance(truth.positions[frame + 1 :], truth.positions[frame])
        sums += np.array([of_predictions(run, truth, frame, Controls())["Prediction"], held]) / calibrate(truth).scale
    return float(sums[0] / max(sums[1], 1e-9))


def average(rows: list[dict[str, float]]) -> dict[str, float]:
    columns = defaultdict(list)
    for row in rows:
        for name, value in row.items():
            columns[name].append(value)
    return {name: float(np.mean(values)) for name, values in columns.items()}


def distance(positions: Floats, truth: Floats) -> float:
    return float(length(positions - truth).mean())


def _character(clip: Clip, frame: int) -> dict[str, float]:
    velocities, parents = np.diff(clip.positions[frame - 1 :], axis=0) * clip.fps, clip.skeleton.parents
    toes = [parents.index(leg.end) if leg.end in parents else leg.end for leg in clip.skeleton.body.limbs[:2]]
    return {
        "Foot slide": float(length(velocities[1:, toes] * GROUND).min(1).mean()),
        "Liveliness": float(length(velocities[1:]).mean()),
        "Seam": float(length(velocities[1] - velocities[0]).mean() * clip.fps),
    }


def _frames(at_24_fps: int, clip: Clip) -> int:
    return max(round(at_24_fps * clip.fps / 24), 2)
