"""A request's pins and path, for its excerpt. The model is asked to honour them, and they are then enforced."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ..core import Floats, Mask
from ..core.body_map import LEGS, Part
from ..core.clip import Clip
from ..core.errors import FollowthroughError
from ..core.geometry import length
from ..core.timing import runs
from ..humanoid.retarget.excerpt import Excerpt
from ..models.sampling.conditioning import Conditioning, Route
from ..models.sampling.directions import Directions
from ..models.sampling.variants import VariantSampler
from ..models.settings import Spec
from . import effectors
from .gaze import Gaze
from .pins import Effector, Pin, with_pin
from .root import path
from .root.waypoints import Waypoint

_IN_PLACE = 0.002  # Metres from a limb's key within which a pin only keeps it there.
Refusals = dict[int, FollowthroughError]
"""Why a variant cannot reach a pin, by its place in a batch."""


@dataclass(frozen=True)
class Constraints:
    excerpt: Excerpt
    """Its known joints include the pinned ones."""
    effectors: list[Effector]
    route: Route | None
    directions: Directions
    notes: list[str]

    @classmethod
    def of(
        cls,
        excerpt: Excerpt,
        pins: Iterable[Pin],
        line: Floats | path.Travel | None,
        waypoints: Iterable[Waypoint],
        gazes: Iterable[Gaze],
        directions: Directions,
        first_frame: int,
    ) -> "Constraints":
        route = None if line is None else path.plan_route(line, excerpt)
        planned = [Effector.of(pin, excerpt, first_frame) for pin in pins]
        for effector in planned:
            excerpt = with_pin(excerpt, effector)
        return cls(excerpt, planned, route, directions, [effector.note for effector in planned if effector.note])

    def conditioning(self, spec: Spec) -> Conditioning:
        return Conditioning.of(self.excerpt, spec, self.route, self.directions)

    def undisturbed(self) -> Mask:
        """`[frame, part]`: false throughout a gap in which the path or a pin needs the part to move."""
        clip, result = self.excerpt.clip, np.ones_like(self.excerpt.free)
        carriers = [*LEGS, Part.TORSO, Part.ROOT]
        result[:, carriers] = self.route is None
        for pin, gap in product(self.effectors, runs(self.excerpt.free.any(1))):
            keyed = clip.positions[gap.start - 1, clip.skeleton.body.limbs[pin.limb].end]
            if (length(pin.target[gap] - keyed)[pin.frames[gap]] > _IN_PLACE * self.excerpt.calibration.scale).any():
                result[gap, [*carriers, pin.limb]] = False
        return result

    def led_to_pins(self, conditioning: Conditioning, sampler: VariantSampler) -> Conditioning:
        """With a route for the root, if the model's first answer walks away from a pin."""
        if not self.effectors or self.route:
            return conditioning
        (answer,) = sampler.sample(conditioning, [0])
        points = effectors.route_near(self.effectors, answer.on_clip_frames(), self.excerpt)
        if points is None:
            return conditioning
        return replace(self, route=Route(points, np.zeros(len(points)))).conditioning(conditioning.spec)

    def lead(self, batch: Clip) -> tuple[Clip, Refusals]:
        """Move the hips onto the route and within reach of the pins. The feet are planted after this."""

        def led(clip: Clip) -> Clip:
            if self.route:
                clip = path.pull_to_route(clip, self.route, self.excerpt)
            return effectors.bring_in_reach(self.effectors, clip, self.excerpt)

        refusals: Refusals = {}
        return Clip.batch(_each(batch, led, refusals)) if self.effectors or self.route else batch, refusals

    def enforce(self, batch: Clip, refusals: Refusals) -> list[Clip | FollowthroughError]:
        """Each variant with its limbs on their pins, or else the reason why they cannot get there."""
        clips = _each(batch, lambda clip: effectors.enforce(self.effectors, clip, self.excerpt), refusals)
        return [refusals.get(number, clip) for number, clip in enumerate(clips)]


def _each(batch: Clip, change: Callable[[Clip], Clip], refusals: Refusals) -> list[Clip]:
    clips = batch.variants()
    for number, clip in enumerate(clips):
        try:
            clips[number] = change(clip)
        except FollowthroughError as refusal:
            refusals.setdefault(number, refusal)
    return clips
