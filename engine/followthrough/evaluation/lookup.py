"""The obvious rival to a model: find the most similar pasts in a set of clips, and play what followed them."""

from collections.abc import Iterable

import numpy as np

from ..core import Floats
from ..core.clip import Clip
from ..core.errors import FollowthroughError
from ..core.geometry import GROUND, Y
from ..humanoid import ground, standard
from ..humanoid.retarget import to_body
from ..humanoid.root_space import RootSpace
from ..models.sampling.window import ANCHOR, FUTURE
from ..request import Controls, Request
from ..tasks.job import Job
from ..training.data import augment

_JOINTS = [standard.J.PELVIS, standard.J.THORAX, standard.J.HEAD, *standard.MIDDLES, *standard.ENDS]
_LAGS, _LAG_WEIGHTS = np.array([2, 6, ANCHOR]), np.array([3.0, 1.2, 0.6])
_APART = 12  # Frames between two matches in one clip.
_FADE = 24.0  # Frames in which the difference from the matched pose fades.


class Lookup:
    """It has the help that the model has: mirrored and lengthened clips, retargeting and foot planting."""

    def __init__(self, takes: Iterable[Floats]) -> None:
        """Each take is `[frame, joint, 3]`, at the body's frame rate."""
        self.takes: list[Floats] = []
        places, features = [], []
        for take in (take for take in takes if len(take) > FUTURE + 2):
            take = (take - ground.floor_height(ground.lowest_point(take)) * Y).astype(np.float32)
            for view in (take, standard.mirrored(take)):
                anchors = np.arange(2, len(view) - FUTURE)
                places.append(np.stack([np.full_like(anchors, len(self.takes)), anchors], 1))
                features.append(_features(view, anchors))
                self.takes.append(view)
        if not places:
            raise FollowthroughError("No clip to look up in is long enough. Add clips of 2.5 seconds or more.")
        self.places, self.features = np.concatenate(places), np.concatenate(features)
        self.norms = np.einsum("ij,ij->i", self.features, self.features)

    @classmethod
    def of(cls, clips: Iterable[Clip]) -> "Lookup":
        bodies = ((to_body.read_joints(clip, to_body.calibrate(clip)), clip.fps) for clip in clips)
        return cls(augment.lengthened(augment.at_body_rate(joints, fps)) for joints, fps in bodies)

    def predict(self, request: Request, controls: Controls) -> tuple[Clip, ...]:
        job = Job(request, controls)
        known, anchor = job.timeline.joints, int(job.timeline.known.all((1, 2)).argmin()) - 1
        distances = self.norms - 2 * self.features @ _features(known, np.array([anchor]))[0]
        ahead, answers = np.arange(len(known) - anchor), []
        for _ in range(controls.variants):
            best = int(distances.argmin())
            distances[max(best - _APART, 0) : best + _APART] = np.inf
            take, frame = self.places[best]
            followed = self.takes[take][None, frame + np.minimum(ahead, FUTURE)]
            placed = RootSpace.of(known[None, anchor]).leave(RootSpace.of(followed[:, 0]).enter(followed))[0]
            placed += (known[anchor] - placed[0]) * np.exp(-ahead / _FADE)[:, None, None]
            answers.append((job.timeline, np.concatenate([known[:anchor], placed])))
        return tuple(clip for clip in job.finish(answers) if isinstance(clip, Clip))


def _features(take: Floats, anchors: Floats) -> Floats:
    """The pose, and how it got there, as seen from each anchor's heading."""
    past = take[np.maximum(anchors[:, None] - [0, *_LAGS], 0)][:, :, _JOINTS] - take[anchors, None, :1] * GROUND
    past[:, 1:] = (past[:, 1:] - past[:, :1]) * _LAG_WEIGHTS[:, None, None]
    return (
        (past.reshape(len(anchors), -1, 3) @ standard.heading_of(take[anchors]))
        .reshape(len(anchors), -1)
        .astype(np.float32)
    )
