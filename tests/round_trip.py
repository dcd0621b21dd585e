"""Retargeting apart from the model: a given answer stands in for the model's."""

from followthrough import pipeline
from followthrough.humanoid.retarget.excerpt import Excerpt
from followthrough.models.backends.runtime import cached_model
from followthrough.models.sampling.conditioning import Conditioning
from followthrough.request import Controls, Request
from followthrough.tasks import Predict

_REDRAWS = ("repeat_cycle", "motion_matching", "keep_detail")


def answered(task, clip, answer, skip=("plant_feet",)):
    """The result if the model gives `answer(conditioning)`."""
    request = Request(task, clip, Controls(1, skip=(*_REDRAWS, *skip)))
    return pipeline.run(
        cached_model("wavelet", None), request, completion=lambda _, given, *rest: (answer(given)[None], None)
    )


def answered_with_truth(task, clip, truth, **options):
    free = task.plan(clip).free[:, None].repeat(7, 1)

    def true_motion(given):
        seeing = Conditioning.of(Excerpt.of(truth, free, 0, 2), given.spec)
        return seeing.joints - seeing.shift[:, None] + given.shift[:, None]

    return answered(task, clip, true_motion, **options)


def with_true_future(clip, frame):
    return answered_with_truth(Predict(frame, len(clip) - 1), clip.take(slice(frame + 1)), clip).variants[0]
