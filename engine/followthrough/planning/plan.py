"""From a request's controls to what the model is told, and from its answers to the solver's targets."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ..analysis.contacts import stances
from ..analysis.floor import floor_height
from ..controls.path import Travel
from ..core import Floats, Mask
from ..core.body_map import LEGS, Part
from ..core.clip import Clip
from ..core.geometry import length
from ..core.timing import runs
from ..humanoid.retarget.excerpt import Excerpt
from ..humanoid.volume import Volume
from ..ik.limbs import drawn_in
from ..ik.targets import Floor, GazeTarget, Goal, PinTarget, Targets
from ..models.sampling.conditioning import Conditioning, PlannedRoute
from ..models.sampling.directions import Directions
from ..models.sampling.variants import Answer
from ..models.settings import Spec
from . import footsteps
from .footsteps import Feet
from .holds import with_holds
from .pins import with_pin, with_pins
from .root_motion import off_the_air, on_route, steadied
from .route.planner import Routing, plan_route
from .staging import Staging
from .terrain import Terrain


@dataclass(frozen=True)
class MotionPlan:
    excerpt: Excerpt
    """As it is in the scene."""
    terrain: Terrain | None
    volume: Volume
    directions: Directions
    pins: Sequence[PinTarget]
    waypoints: Sequence[Goal]
    gazes: Sequence[GazeTarget]
    flat_pins: Sequence[PinTarget]
    """On the flat floor that the model sees."""
    routing: Routing
    staging: Staging

    @classmethod
    def of(
        cls,
        staging: Staging,
        terrain: Terrain | None,
        directions: Directions,
        pins: Sequence[PinTarget],
        waypoints: Sequence[Goal],
        gazes: Sequence[GazeTarget],
        path: Floats | Travel | None,
    ) -> "MotionPlan":
        def on_flat(pins: Sequence[PinTarget]) -> list[PinTarget]:
            return [terrain.flat_pin(pin) if terrain else pin for pin in pins]

        excerpt, goals = staging.excerpt, [*(sitting.route for sitting in staging.sittings), *waypoints]
        flat_pins, obstacles = on_flat(pins), staging.obstacles if terrain or staging.sittings else None
        flat = terrain.flat if terrain else excerpt
        routing = plan_route(goals, path, [*on_flat(staging.pins), *flat_pins], flat, directions, obstacles)
        staging = staging.gripping(routing.places, routing.headings)
        pins, flat_pins = [*staging.pins, *pins], [*on_flat(staging.pins), *flat_pins]
        # A waypoint without a target is wherever the route stops for it.
        stops = {goal.name: goal for goal in routing.met}
        waypoints = [stops.get(goal.name, goal) if goal.places is None else goal for goal in waypoints]
        return cls(excerpt, terrain, staging.volume, directions, pins, waypoints, gazes, flat_pins, routing, staging)

    @property
    def flat(self) -> Excerpt:
        return self.terrain.flat if self.terrain else self.excerpt

    def conditioning(self, spec: Spec, is_prompted: bool = True) -> Conditioning:
        """Without the prompt, the route is still the one that was planned for it."""
        excerpt, directions, course = self.flat, self.directions, self.routing.course
        if directions.cues and not is_prompted:
            directions, course = replace(directions, cues=(), like=None), replace(course, treadmill=None)
        for pin in self.flat_pins:
            excerpt = with_pin(excerpt, pin, self.routing.places)
        return Conditioning.of(excerpt, spec, self.routing.route, directions, course)

    def targets(
        self, batch: Clip, answers: list[Answer], may_hold: bool, skip: Collection[str], gestures: Mask
    ) -> tuple[Clip, Targets, Mask]:
        """For the answers as a batch of aligned clips: the motion that the solver is to stay near, and its targets.

        Also `[frame, variant]`, where the keys keep the feet off the ground. `gestures` is `[frame, part]`.
        """
        route, flat = self.routing.route, self.flat
        floor = flat.cache.call(floor_of, flat.aligned, flat.is_own, self.volume, answers[0].floor)
        height = float(floor.levels[0, 0])
        batch = batch if "falling" in skip else off_the_air(batch, self.volume, flat, answers)
        batch = batch if "flip_filter" in skip else steadied(batch, flat)
        feet = Feet.of(batch, self.volume, height, answers, flat.free.any(1))
        batch = on_route(batch, self.routing, self.flat_pins, flat)
        batch, feet = self._footsteps(batch, feet.of_body(batch), height, skip)
        clearances = np.maximum(feet.ankles[..., 1] + self._soles(feet.turns, height) - height, 0)

        stands, off_ground = stances(feet.contacts, batch.fps), np.zeros(batch.positions.shape[:2], bool)
        if self.terrain:
            batch, feet, stands, floor, off_ground = self.terrain.fit(batch, feet, floor, self.pins, route is not None)
        targets = replace(
            Targets.of(batch, flat.moving),
            floor=None if "floor" in skip else floor,
            gazes=tuple(self.gazes),
            clearances=clearances,
        )
        targets.places[:, :, :2], targets.turns[:, :, :2], targets.planted[..., :2] = feet.ankles, feet.turns, stands
        targets.routed[:] = self.routing.line is not None or not (route is None or isinstance(route, PlannedRoute))
        for goal in self.waypoints:
            targets.routed[goal.frames] = True
        batch, targets = self.staging.seated(batch, targets)
        targets = self.staging.carrying(batch, with_pins(targets, batch, self.pins), gestures)
        if may_hold and not (answers[0].number or "holds" in skip or answers[0].conditioning.is_directed):
            batch, targets = with_holds(batch, targets, self.excerpt, self._undisturbed())
        return batch, targets, off_ground

    def _footsteps(self, batch: Clip, feet: Feet, floor: float, skip: Collection[str]) -> tuple[Clip, Feet]:
        body, fps, routed = batch.skeleton.body, batch.fps, np.zeros(len(batch), bool)
        feet, free = footsteps.on_pins(feet, self.flat_pins, self.flat.moving[:, body.ends[:2]], fps)
        if not free.any():
            return batch, feet
        route = self.routing.route
        for gap in runs(self.flat.free[:, [*LEGS, Part.ROOT]].all(1)):
            is_planned = route.frames[gap].any() if isinstance(route, PlannedRoute) else route is not None
            routed[gap] = is_planned or bool(self.directions.cues) or any(pin.holds[gap].any() for pin in self.pins)
        rises = self._soles(feet.turns, floor) - floor
        if routed.any():
            feet, sway = footsteps.with_steps(feet, batch, free, routed, floor, feet.ankles[..., 1] + rises)
            batch = batch.shifted(body.hips, sway)
        if "plant_feet" not in skip:
            feet = footsteps.planted(feet, free, routed, fps)
            if not routed.all():  # The model lifts such a foot in a moment, so the hips need not sink for it.
                eased = np.where(
                    routed[:, None, None, None] | ~free[:, None, :, None], feet.ankles, drawn_in(batch, feet.ankles)
                )
                feet = replace(feet, ankles=eased)
        if "floor" not in skip:
            feet = footsteps.above_floor(feet, feet.ankles[..., 1] + rises, free, fps)
        return batch, feet

    def _soles(self, turns: Floats, floor: float) -> Floats:
        """`[frame, variant, foot]`: the height of each foot's lowest skin against its ankle."""
        feet, own, span = self.flat.clip.skeleton.body.ends[:2], self.flat.aligned, self.flat.span
        toes = self.volume.toe_drops(turns, span)
        if any(one.played is None for one in self.volume.toes):
            # Toes that seem to be in the floor in the animator's own poses are really bent.
            lowest = self.volume.toe_drops(own.rotations[:, None, feet], span) + own.positions[..., 1][:, None, feet]
            toes += max(floor - lowest[self.flat.is_own].min(), 0)
        return np.minimum(np.stack([self.volume.drop(feet[leg], turns[:, :, leg]) for leg in LEGS], 2), toes)

    def _undisturbed(self) -> Mask:
        """`[frame, part]`: false throughout a gap in which the route or a pin needs the part to move."""
        clip, route, result = self.excerpt.aligned, self.routing.route, np.ones_like(self.excerpt.free)
        carriers = [*LEGS, Part.TORSO, Part.ROOT]
        result[:, carriers] = ~route.frames[:, None] if isinstance(route, PlannedRoute) else not route
        for pin, gap in product(self.pins, runs(self.excerpt.free.any(1))):
            keyed = clip.positions[gap.start - 1, clip.skeleton.body.ends[pin.limb]]
            if pin.places is not None and (length(pin.places[gap] - keyed)[pin.holds[gap]] > 0.002).any():
                result[gap, [*carriers, pin.limb]] = False
            result[gap, pin.limb] &= not (pin.has_rotation and pin.holds[gap].any())
        return result


def floor_of(clip: Clip, is_own: Mask, volume: Volume, height: float | None) -> Floor:
    """`height` is that of the floor, if a fall has shown it better than the animator's poses do."""
    own = clip.take(np.flatnonzero(is_own))
    height = floor_height(volume.clearance(own)) if height is None else height
    if volume.feet and -0.03 < height / volume.height < 0:  # The floor is surely at zero, and the keys dig into it.
        height = max(height, -0.005 * volume.height)
    return Floor.of(own, volume, height)
