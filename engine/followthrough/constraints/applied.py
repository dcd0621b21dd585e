"""A request's pins, path, waypoints and gazes, for its excerpt. The model is asked for them, and they are enforced."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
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
from ..models.sampling.conditioning import Conditioning, PlannedRoute, Route
from ..models.sampling.directions import Directions
from ..models.sampling.variants import Answer, VariantSampler
from ..models.settings import Spec
from . import gaze
from .gaze import Gaze, Look
from .limbs import effectors
from .limbs.pins import Effector, Pin, with_pin
from .root import path, planning, stepping
from .root.waypoints import Goal, Waypoint, missed, put_on_goals

_IN_PLACE = 0.002  # Metres from a limb's key within which a pin only keeps it there.
_CHEST_SHARES = (1.0, 0.5)  # Of the chest's turn for a gaze, tried in order until the pinned hands reach.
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
    """`enforce` adds those that only the finished motion shows."""
    goals: Sequence[Goal] = ()
    """What the route can meet of the waypoints."""
    gazes: Sequence[Look] = ()
    has_path: bool = False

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
        wanted = [Goal.of(waypoint, excerpt, first_frame) for waypoint in waypoints]
        looks = [Look.of(one, excerpt, first_frame) for one in gazes]
        planned = [Effector.of(pin, excerpt, first_frame) for pin in pins]
        route, goals, notes = planning.plan(wanted, line, planned, excerpt, directions)
        for effector in planned:
            excerpt = with_pin(excerpt, effector)
        notes += [effector.note for effector in planned if effector.note]
        return cls(excerpt, planned, route, directions, notes, goals, looks, line is not None)

    def conditioning(self, spec: Spec) -> Conditioning:
        return Conditioning.of(self.excerpt, spec, self.route, self.directions)

    def undisturbed(self) -> Mask:
        """`[frame, part]`: false throughout a gap in which the route or a pin needs the part to move.

        A gaze needs no room here, because it is applied after the holds.
        """
        clip, result = self.excerpt.clip, np.ones_like(self.excerpt.free)
        carriers = [*LEGS, Part.TORSO, Part.ROOT]
        result[:, carriers] = ~self.route.frames[:, None] if isinstance(self.route, PlannedRoute) else not self.route
        for pin, gap in product(self.effectors, runs(self.excerpt.free.any(1))):
            keyed = clip.positions[gap.start - 1, clip.skeleton.body.limbs[pin.limb].end]
            if (length(pin.target[gap] - keyed)[pin.frames[gap]] > _IN_PLACE * self.excerpt.calibration.scale).any():
                result[gap, [*carriers, pin.limb]] = False
        return result

    def sample(self, conditioning: Conditioning, sampler: VariantSampler) -> list[Answer]:
        """The sampler's variants. The root gets a route if the model's likeliest answer walks away from a pin."""
        if not self.effectors or self.route:
            return sampler.sample(conditioning)
        # One more variant in a batch costs little, and a lone one is then already made if it needs no route.
        numbers = sorted({0, *sampler.numbers}) if len(sampler.numbers) == 1 else [0]
        first = sampler.sample(conditioning, numbers)
        points, need = effectors.route_near(self.effectors, first[0].on_clip_frames(), self.excerpt) or (None, 0.0)
        free = [] if need == 1 else first[-1:] if len(sampler.numbers) == 1 else sampler.sample(conditioning)
        if points is None:
            return free
        led = sampler.sample(replace(self, route=Route(points, np.zeros(len(points)))).conditioning(conditioning.spec))
        return [one.mixed(other, 1 - need) for one, other in zip(led, free, strict=True)] if free else led

    def lead(self, batch: Clip) -> tuple[Clip, Refusals]:
        """Move the hips onto the route and its waypoints, and within reach of the pins. Planting comes after this."""

        def led(clip: Clip) -> Clip:
            if self.route and self.has_path:
                clip = path.pull_to_route(clip, self.route, self.excerpt)
            if isinstance(self.route, PlannedRoute):
                clip = put_on_goals(clip, self.goals, self.excerpt)
                clip = stepping.with_steps(clip, self.route.frames, self.effectors, self.excerpt)
            return effectors.bring_in_reach(self.effectors, clip, self.excerpt)

        refusals: Refusals = {}
        return Clip.batch(_each(batch, led, refusals)) if self.effectors or self.route else batch, refusals

    def enforce(self, batch: Clip, refusals: Refusals) -> list[Clip | FollowthroughError]:
        """Each variant with its gazes and its limbs on their pins, or else the reason why they cannot get there."""
        clips = _each(batch, self._enforced, refusals)
        for clip in (clip for number, clip in enumerate(clips) if number not in refusals):
            for name, reason in missed(clip, self.goals, self.excerpt) + gaze.missed(clip, self.gazes, self.excerpt):
                if not any(note.startswith(f"{name} ") for note in self.notes):
                    self.notes.append(f"{name} {reason}")
        return [refusals.get(number, clip) for number, clip in enumerate(clips)]

    def _enforced(self, clip: Clip) -> Clip:
        for share in _CHEST_SHARES if self.gazes else ():
            with suppress(FollowthroughError):
                return effectors.enforce(
                    self.effectors, gaze.turned(clip, self.gazes, self.excerpt, share), self.excerpt
                )
        return effectors.enforce(self.effectors, gaze.turned(clip, self.gazes, self.excerpt, 0), self.excerpt)


def _each(batch: Clip, change: Callable[[Clip], Clip], refusals: Refusals) -> list[Clip]:
    clips = batch.variants()
    for number, clip in enumerate(clips):
        try:
            clips[number] = change(clip)
        except FollowthroughError as refusal:
            refusals.setdefault(number, refusal)
    return clips
