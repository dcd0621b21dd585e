"""What a training run has gained on the clips that it did not see."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from .. import pipeline
from ..core.clip import Clip
from ..evaluation.clips import measures
from ..evaluation.clips.keyed import Blocking
from ..models.backends.runtime import Model
from ..request import Controls

_MOST_SAMPLING_STEPS = 800  # Bounds the time that a measure takes.


class Gain(NamedTuple):
    measure: str
    reference: str
    """What has an error of 1."""
    before: float
    after: float


def gains(clips: Sequence[Clip], before: Model, after: Model, only_gaps: bool) -> list[Gain]:
    """Each measure that the clips are long enough for. Most keyed actions are too short for Prediction."""
    settings, runs, found = after.settings, [partial(pipeline.run, model) for model in (before, after)], []

    def few(cases: Sequence[object]) -> slice:
        return slice(None, None, 1 + len(cases) * settings.guidance.steps // _MOST_SAMPLING_STEPS)

    actions = [case for clip in clips for case in Blocking.cases(clip.skeleton.name, clip)]
    if actions and "mask" in settings.spec.inputs:
        scores = ([(case.name, case.score(run, Controls())) for case in actions[few(actions)]] for run in runs)
        errors = (Blocking.summary(own).figures["Blocking, extremes"] for own in scores)
        found.append(Gain("Blocking", "Blender's interpolation", *errors))
    if windows := [window for clip in clips for window in measures.windows(clip)]:
        names = ("In-between", "slerp") if only_gaps else ("Prediction", "a held pose")
        measure = measures.in_between if only_gaps else measures.prediction
        found.append(Gain(*names, *(measure(run, windows[few(windows)]) for run in runs)))
    return found
