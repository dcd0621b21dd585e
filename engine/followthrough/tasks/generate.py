"""The one path: clip, body motion and mask, model, variants, clips."""

from collections.abc import Callable

from ..core.clip import Clip
from ..core.errors import FollowthroughError
from ..models.backends.runtime import Model
from ..models.settings import Haar
from ..request import Controls, Request, Result
from .asker import Asker
from .job import Job


def generate(
    model: Model, request: Request, controls: Controls, progress: Callable[[float], None] = lambda share: None
) -> Result:
    job = Job(request, controls)
    notes = list(job.notes)
    if isinstance(model.settings.architecture, Haar):
        notes += _limits_of_haar(request, controls)
    answers = Asker(model, job).answers(lambda done: progress(0.7 * done))
    variants: list[Clip] = []
    refusals: list[FollowthroughError] = []
    for index, made in enumerate(job.finish(answers)):
        progress(0.7 + 0.3 * index / len(answers))
        if isinstance(made, Clip):
            variants.append(made)
        else:
            refusals.append(made)
    if not variants:
        raise refusals[0]
    if refusals:
        notes.append(f"{len(refusals)} of the variants could not reach a pin, and are left out.")
    return Result(tuple(variants), *job.written(), tuple(notes))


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
