"""The obvious rival to a model: find the most similar pasts in a set of clips, and play what followed them."""

from collections.abc import Iterable
from dataclasses import replace
from typing import cast

import numpy as np

from ... import pipeline
from ...analysis import gait
from ...analysis.floor import floor_height, lowest_point
from ...core import Floats, Ints
from ...core.clip import Clip
from ...core.errors import FollowthroughError
from ...core.geometry import GROUND, Y
from ...core.timing import at_rate
from ...humanoid import standard
from ...humanoid.retarget import to_body
from ...humanoid.root_space import RootSpace
from ...models.backends.runtime import Model
from ...models.noise import Noise
from ...models.sampling.conditioning import Conditioning
from ...models.sampling.window import Sampled
from ...models.settings import Settings
from ...request import Request, Result

_SPEC = Settings().spec
_JOINTS = [standard.J.PELVIS, standard.J.THORAX, standard.J.HEAD, *standard.MIDDLES, *standard.ENDS]
_LAGS, _LAG_WEIGHTS = np.array([2, 6, _SPEC.anchor]), np.array([3.0, 1.2, 0.6])
_APART = 12  # Frames between two matches in one clip.
_FADE = 24.0  # Frames in which the difference from the matched pose fades.


class Lookup:
    """It has the help that the model has: mirrored and lengthened clips, retargeting and foot planting."""

    settings, actions = Settings(), b""

    def __init__(self, clips: Iterable[Clip]) -> None:
        self.takes: list[Floats] = []
        places, features = [], []
        for clip in clips:
            take = at_rate(to_body.read_joints(clip, to_body.calibrate(clip)), clip.fps, _SPEC.fps)
            if len(take := gait.lengthened(take, _SPEC.fps)) <= _SPEC.future + 2:
                continue
            take = (take - floor_height(lowest_point(take)) * Y).astype(np.float32)
            for view in (take, standard.mirrored(take)):
                anchors = np.arange(2, len(view) - _SPEC.future)
                places.append(np.stack([np.full_like(anchors, len(self.takes)), anchors], 1))
                features.append(_features(view, anchors))
                self.takes.append(view)
        if not places:
            raise FollowthroughError("No clip to look up in is long enough. Add clips of 2.5 seconds or more.")
        self.places, self.features = np.concatenate(places), np.concatenate(features)
        self.norms = np.einsum("ij,ij->i", self.features, self.features)

    def run(self, request: Request) -> Result:
        """The pipeline, with lookup in place of a network."""
        controls = replace(request.controls, skip=(*request.controls.skip, "motion_matching"))
        return pipeline.run(cast(Model, self), replace(request, controls=controls), completion=self._complete)

    def _complete(self, model: Model, conditioning: Conditioning, noise: Noise, *unused: object) -> Sampled:
        known, anchor = conditioning.joints, conditioning.first - 1
        distances = self.norms - 2 * self.features @ _features(known, np.array([anchor]))[0]
        ahead, answers = np.arange(len(known) - anchor), []
        for _ in noise.numbers:
            best = int(distances.argmin())
            distances[max(best - _APART, 0) : best + _APART] = np.inf
            take, frame = self.places[best]
            followed = self.takes[take][None, frame + np.minimum(ahead, _SPEC.future)]
            placed = RootSpace.of(known[None, anchor]).leave(RootSpace.of(followed[:, 0]).enter(followed))[0]
            placed += (known[anchor] - placed[0]) * np.exp(-ahead / _FADE)[:, None, None]
            answers.append(np.concatenate([known[:anchor], placed]))
        return Sampled(np.stack(answers))


def _features(take: Floats, anchors: Ints) -> Floats:
    """The pose, and how it got there, as seen from each anchor's heading."""
    past = take[np.maximum(anchors[:, None] - [0, *_LAGS], 0)][:, :, _JOINTS] - take[anchors, None, :1] * GROUND
    past[:, 1:] = (past[:, 1:] - past[:, :1]) * _LAG_WEIGHTS[:, None, None]
    return (
        (past.reshape(len(anchors), -1, 3) @ standard.heading_of(take[anchors]))
        .reshape(len(anchors), -1)
        .astype(np.float32)
    )
