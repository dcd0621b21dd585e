"""The one path: clip, body motion and mask, model, variants, clips."""

from collections.abc import Callable

import numpy as np

from ..arrays import Floats
from ..clip import Clip
from ..errors import BackendError, FollowthroughError
from ..model.completion import Draws, complete
from ..model.runtime import Model
from ..model.settings import Haar
from . import echo
from .job import Job
from .request import Controls, Request, Result
from .timeline import Timeline

_MOST_ECHOES = 3


def generate(
    model: Model, request: Request, controls: Controls, progress: Callable[[float], None] = lambda share: None
) -> Result:
    job = Job(request, controls)
    notes = list(job.notes)
    if isinstance(model.settings.architecture, Haar):
        notes += _limits_of_haar(request, controls)
    answers = _answers(model, job, lambda done: progress(0.7 * done))
    variants: list[Clip] = []
    refusals: list[FollowthroughError] = []
    for index, (timeline, body) in enumerate(answers):
        progress(0.7 + 0.3 * index / len(answers))
        try:
            variants.append(job.finish(timeline, body))
        except FollowthroughError as refusal:
            refusals.append(refusal)
    if not variants:
        raise refusals[0]
    if refusals:
        notes.append(f"{len(refusals)} of the variants could not reach a pin, and are left out.")
    return Result(tuple(variants), *job.written(), tuple(notes))


def _answers(model: Model, job: Job, progress: Callable[[float], None]) -> list[tuple[Timeline, Floats]]:
    """Each variant's body motion, with the timeline that it answers."""
    controls, (noise_time, share) = job.controls, _departure(job.request.strength)
    numbers = range(controls.first_variant, controls.first_variant + controls.variants)

    def ask(timeline: Timeline, which: range, progress: Callable[[float], None] = lambda share: None) -> Floats:
        draws = Draws(controls.seed, which, np.array([2 * controls.variety * (number > 0) for number in which]))
        bodies = complete(model, timeline.joints, timeline.known, draws, noise_time, progress)
        if not np.isfinite(bodies).all():
            raise BackendError("The model gave values that are not numbers. Choose another, or train it again.")
        return timeline.joints + share * (bodies - timeline.joints)

    timeline = job.timeline
    if job.holds and job.route is None:
        timeline = job.led_to_pins(ask(timeline, range(1))[0])
    answers = [(timeline, body) for body in ask(timeline, numbers, progress)]
    echoes = [] if isinstance(model.settings.architecture, Haar) else job.echoes()
    if echoes and echo.is_lost(echoes[0], job.new_frames(ask(timeline, range(1))[0] if numbers[0] else answers[0][1])):
        others = np.random.default_rng(controls.seed).permutation(range(1, min(len(echoes), 2 * _MOST_ECHOES)))
        ranks = [0, *others][:_MOST_ECHOES] if controls.variety else [0] * numbers.stop
        for number in numbers[: max(len(ranks) - numbers[0], 0)]:
            echoed = job.echoing(echoes[ranks[number]])
            answers[number - numbers[0]] = echoed, ask(echoed, range(number, number + 1))[0]
    return answers


def _limits_of_haar(request: Request, controls: Controls) -> list[str]:
    """It takes no mask and no noise. Refuses what it cannot do at all, and notes the rest."""
    beyond = {
        "make further variants": controls.first_variant > 0,
        "lead to a pose, or vary a motion": not request.free[-1],
        "honour locks": bool(controls.locks),
        "honour pins": bool(controls.pins),
        "follow a path": controls.path is not None,
    }
    if what := next((what for what, asked in beyond.items() if asked), ""):
        raise FollowthroughError(
            f"The Haar model only carries motion on, with one answer: it cannot {what}. Choose Wavelet or DCT."
        )
    return ["The Haar model gives one answer, so there is one variant."] if controls.variants > 1 else []


def _departure(strength: float | None) -> tuple[float, float]:
    """How far the original is noised, and the share of the resulting change that is kept.

    The model cannot repeat a motion exactly even from little noise, so slight changes are also scaled.
    """
    return (1.0, 1.0) if strength is None else (0.5 + 0.5 * strength, min(strength / 0.6, 1))
