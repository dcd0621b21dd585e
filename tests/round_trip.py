"""Retargeting apart from the model: a clip's true future stands in for the model's answer."""

from followthrough.request import Controls, Request
from followthrough.tasks import compose
from followthrough.tasks.job import Job


def answer_with_truth(request, truth):
    """The job, and its result for the body motion of `truth`."""
    controls = Controls(plant_feet=False)
    job, seeing = Job(request, controls), Job(Request(truth, request.free, strength=0), controls)
    body = seeing.timeline.joints - seeing.timeline.shift[:, None] + job.timeline.shift[:, None]
    return job, next(job.finish([(job.timeline, body)]))


def with_true_future(clip, frame):
    request = compose.predict(clip.take(slice(frame + 1)), frame, len(clip) - 1 - frame)
    return answer_with_truth(request, clip)[1]
