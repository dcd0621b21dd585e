"""The measures of quality, through the whole path: clip in, clip out. `docs/measures.md` defines them."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from ..core import Floats, geometry
from ..core.clip import Clip
from ..core.geometry import GROUND, length
from ..humanoid.finding.skeleton import humanoid
from ..humanoid.retarget.to_body import calibrate
from ..humanoid.standard import FPS
from ..models.backends.runtime import Model
from ..models.sampling.window import ANCHOR, FUTURE
from ..models.settings import Haar
from ..request import Controls, Request
from ..tasks import compose
from ..tasks.generate import generate

VARIANTS = 8
GAPS = (12, 24, 48)
Predictor = Callable[[Request, Controls], tuple[Clip, ...]]


def windows(clip: Clip) -> Iterator[tuple[Clip, int]]:
    """Each test window: the clip up to the end of its future, and its last known frame."""
    clip, future = humanoid(clip), _frames(FUTURE, clip)
    for frame in range(_frames(ANCHOR, clip), len(clip) - future, future):
        yield clip.take(slice(frame + future + 1)), frame


def references(truth: Clip, frame: int) -> dict[str, float]:
    """What each measure is divided by, in the clip's unit and seconds."""
    future = truth.positions[frame + 1 :]
    values = {"Prediction": _distance(future, truth.positions[frame])}
    for gap in GAPS:
        end = frame + _frames(gap, truth)
        values[f"In-between {gap}"] = _distance(_slerped(truth, frame, end), truth.positions[frame + 1 : end])
    return values | _character(truth, frame)


def measures(model: Model, truth: Clip, frame: int, controls: Controls) -> dict[str, float]:
    """The model never sees the frames that it is judged on."""
    past, values = truth.take(slice(frame + 1)), of_predictions(_predictor(model), truth, frame, controls)
    for gap in () if isinstance(model.settings.architecture, Haar) else GAPS:
        end = frame + _frames(gap, truth)
        request = compose.in_between(past.held(end - frame - 1).then(truth.take(slice(end, end + 1))), frame, end)
        (filled,) = generate(model, request, replace(controls, variants=1)).variants
        values[f"In-between {gap}"] = _distance(filled.positions[frame + 1 : end], truth.positions[frame + 1 : end])
    return dict(sorted(values.items(), key=lambda item: not item[0].startswith(("Prediction", "In-between"))))


def of_predictions(predict: Predictor, truth: Clip, frame: int, controls: Controls) -> dict[str, float]:
    future = truth.positions[frame + 1 :]
    variants = predict(
        compose.predict(truth.take(slice(frame + 1)), frame, len(future)), replace(controls, variants=VARIANTS)
    )
    made = [variant.positions[frame + 1 :] for variant in variants]
    return {
        "Prediction": min(_distance(positions, future) for positions in made),
        **average([_character(variant, frame) for variant in variants]),
        "Variety": float(np.mean([_distance(*pair) for pair in combinations(made, 2)] or [0])),
    }


def prediction(model: Model, cases: list[tuple[Clip, int]]) -> float:
    """The Prediction ratio alone. Each window counts by its body's size, so clips may have different units."""
    sums = np.zeros(2)
    for truth, frame in cases:
        held = _distance(truth.positions[frame + 1 :], truth.positions[frame])
        error = of_predictions(_predictor(model), truth, frame, Controls())["Prediction"]
        sums += np.array([error, held]) / calibrate(truth).scale
    return float(sums[0] / max(sums[1], 1e-9))


def average(rows: list[dict[str, float]]) -> dict[str, float]:
    columns = defaultdict(list)
    for row in rows:
        for name, value in row.items():
            columns[name].append(value)
    return {name: float(np.mean(values)) for name, values in columns.items()}


def _predictor(model: Model) -> Predictor:
    return lambda request, controls: generate(model, request, controls).variants


def _character(clip: Clip, frame: int) -> dict[str, float]:
    velocities = np.diff(clip.positions[frame - 1 :], axis=0) * clip.fps
    parents, body_map = clip.skeleton.parents, clip.skeleton.body_map
    assert body_map
    feet = [limb.end for limb in body_map.limbs[:2]]
    toes = [parents.index(foot) if foot in parents else foot for foot in feet]
    return {
        "Foot slide": float(length(velocities[1:, toes] * GROUND).min(1).mean()),
        "Liveliness": float(length(velocities[1:]).mean()),
        "Seam": float(length(velocities[1] - velocities[0]).mean() * clip.fps),
    }


def _slerped(clip: Clip, start: int, end: int) -> Floats:
    rotations, offsets = clip.take(np.array([start, end])).local()
    fraction = (np.arange(1, end - start) / (end - start))[:, None]
    rotations = geometry.slerp(rotations[:1], rotations[1:], fraction)
    offsets = offsets[0] + (offsets[1] - offsets[0]) * fraction[..., None]
    return Clip.from_local(clip.skeleton, rotations, offsets, clip.fps).positions


def _distance(positions: Floats, truth: Floats) -> float:
    return float(length(positions - truth).mean())


def _frames(body_frames: int, clip: Clip) -> int:
    return max(round(body_frames * clip.fps / FPS), 2)
