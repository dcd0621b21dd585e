"""Look for what the averages of `evaluate` hide, and name the worst cases: `faults.py FOLDER MODEL`."""

import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from tqdm import tqdm

from followthrough import pipeline
from followthrough.analysis.contacts import pivots
from followthrough.analysis.floor import floor_height
from followthrough.bvh import bvh_files, read_bvh
from followthrough.core import Floats
from followthrough.core.clip import Clip
from followthrough.core.geometry import GROUND, length
from followthrough.evaluation.clips import measures
from followthrough.humanoid import standard
from followthrough.humanoid.joint_limits import bends_of
from followthrough.humanoid.retarget.continuity import FLOOR_SECONDS
from followthrough.humanoid.retarget.to_body import Calibration, calibrate, hips_of
from followthrough.humanoid.volume import FOOT_CLEARANCES
from followthrough.models.backends.runtime import Model, load
from followthrough.request import Request
from followthrough.tasks import Predict

SINK, BACKWARDS, POP = "Sink, % of the height", "Backward bend, degrees", "Pop, degrees"
SPEED, PACE, WANDER = "First variant's speed, share", "Pace at 10 s, share", "Wander in 10 s, m"
_LIMITS = {SINK: 1.0, BACKWARDS: 3.0, POP: 20.0, SPEED: -0.4, PACE: -0.8, WANDER: 0.5}
"""Beyond these a case is counted. A negative one is a lower limit."""
_NAMED = 5
_STEADY_WALK, _STANDING_WITHIN = (0.7, 2.0), 0.1  # Metres a second, and metres.


def faults(model: Model, truth: Clip, frame: int) -> Iterator[tuple[str, int, float]]:
    """Each check that applies to a window, with the variant and its value."""
    second, count = round(truth.fps), len(truth) - 1 - frame
    past = truth.take(slice(frame + 1))
    recent = past.take(slice(-round(FLOOR_SECONDS * second) - 1, None))
    calibration = calibrate(recent)

    def predicted(frames: int) -> tuple[Clip, ...]:
        return pipeline.run(model, Request(Predict(frame, frame + frames), past)).variants

    variants = predicted(count)
    for number, variant in enumerate(variants):
        made = variant.take(slice(frame + 1 - len(recent), None))
        yield from ((name, number, value) for name, value in blemishes(made, calibration, len(recent)).items())
    yield SPEED, 0, _speed(variants[0], frame) / _speed(truth, frame)

    way = _way(recent, calibration)
    paces = [length(way[-1] - way[-second - 1 :][0]), *(length(np.diff(way[-second - 1 :], axis=0)) * second)]
    if len(way) > second and _STEADY_WALK[0] < paces[0] < _STEADY_WALK[1] and min(paces) > 0.7 * paces[0]:
        for number, variant in enumerate(predicted(10 * second)):
            yield PACE, number, length(np.diff(_way(variant, calibration)[-second - 1 :], axis=0)).sum() / paces[0]
    if len(way) > 1.5 * second and length(way - way[-1]).max() < _STANDING_WITHIN:
        for number, variant in enumerate(predicted(10 * second)):
            yield WANDER, number, length(_way(variant, calibration)[frame:] - way[-1]).max()


def blemishes(clip: Clip, calibration: Calibration, first: int) -> dict[str, float]:
    """Of the frames from `first` on, beyond what those before them show."""
    clip, feet = calibration.aligned(clip), clip.skeleton.body.ends[:2]
    heights = (pivots(clip.positions[:, feet], clip.rotations[:, feet])[..., 1] - FOOT_CLEARANCES).min((1, 2))
    sink = floor_height(heights[:first]) - heights[first:].min()
    bends = np.degrees(bends_of(clip))
    jolts = np.abs(np.diff(bends, 2, axis=0)) * (clip.fps / 24) ** 2
    return {
        SINK: max(100 * sink / standard.HEIGHT, 0),
        BACKWARDS: max((bends[:first].min(0, initial=0) - bends[first:].min(0)).max(), 0),
        POP: max(jolts[first - 2 :].max() - jolts[: first - 2].max(initial=0), 0),
    }


def report(found: dict[str, list[tuple[float, str]]]) -> None:
    for name, cases in found.items():
        limit, sign = abs(_LIMITS[name]), np.sign(_LIMITS[name])
        cases = sorted(cases, key=lambda case: -sign * case[0])
        values = np.array([value for value, _ in cases])
        beyond = np.count_nonzero(sign * values > sign * limit)
        print(f"{name}: median {np.median(values):.2f}; {beyond} of {len(cases)} beyond {limit:g}")
        for value, place in cases[:_NAMED]:
            print(f"{value:10.2f}  {place}")


def _way(clip: Clip, calibration: Calibration) -> Floats:
    return calibration.to_body(hips_of(clip.positions, calibration.body_map)) * GROUND


def _speed(clip: Clip, frame: int) -> float:
    return float(length(np.diff(clip.positions[frame:], axis=0)).mean()) + 1e-9


def main(folder: Path, model_name: str) -> None:
    model, found = load(model_name), defaultdict(list)
    for path in tqdm(bvh_files(folder), unit="clip", leave=False, disable=None):
        for truth, frame in measures.windows(read_bvh(path).clip()):
            for name, number, value in faults(model, truth, frame):
                found[name].append((value, f"{path.name}, frame {frame}, variant {number + 1}"))
    report(found)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
