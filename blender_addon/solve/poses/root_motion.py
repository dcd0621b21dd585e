"""Root motion continues where it was keyed: on the object, on a root bone, or else on the hips."""

from dataclasses import dataclass

import numpy as np

from followthrough.core import Floats, geometry
from followthrough.core.clip import Clip
from followthrough.core.geometry import GROUND, rotate
from followthrough.core.timing import blurred
from followthrough.humanoid.retarget import to_body

from ...rig import floor, rotations
from ...rig.anatomy import rotations_of
from ...rig.graph import OBJECT
from ...rig.sampling import LOCATION, ROTATION, Take
from ..controls.finding import RigControls
from .span import Span

_LEAST_TRAVEL, _LEAST_TURN = 0.05, 0.03  # Leg lengths, and radians.
_SMOOTHING = 0.25  # Seconds: a root does not sway with each step.


@dataclass(frozen=True)
class RootMotion:
    node: int
    turns: bool
    parents: Floats
    """`[frame, 4, 4]`: the rig's parent space over the take, in the engine's space."""

    @classmethod
    def of(cls, controls: RigControls, takes: list[Take]) -> "RootMotion | None":
        """Choose the most travelled ancestor of the centre-of-gravity control. None leaves travel to the hips."""
        nodes, ancestors = controls.graph.nodes, controls.ancestors
        outer = ancestors[ancestors.index(controls.cog) + 1 :] if controls.cog in ancestors else []
        movable = [node for node in (*outer, OBJECT) if nodes[node].open_location.any() and nodes[node].is_animated]

        def travel(node: int) -> float:
            return max(_own_travel(take, node, nodes[node].parent) for take in takes)

        node = max(movable, key=travel, default=None)
        hips = 0 if controls.cog is None else travel(controls.cog)
        if node is None or travel(node) < max(_LEAST_TRAVEL * controls.leg, hips / 2):
            return None
        owns = [rotations.from_numbers(take.values[:, node, ROTATION], nodes[node].mode) for take in takes]
        turned = max(geometry.length(geometry.to_vector(own @ own[0].T)).max() for own in owns)
        turns = bool(turned > _LEAST_TURN and nodes[node].open_rotation.any())
        # Under a stretched root the body would shear, so the hips do the turning.
        turns &= np.allclose(takes[0].poses[:, OBJECT], np.eye(4))
        return cls(node, turns, takes[0].space() @ takes[0].parents)

    def follow(self, clip: Clip, made: Floats, world: Floats, span: Span) -> tuple[Floats, Floats]:
        """The shift and the turn, `[row, frame, ...]` in the engine's space, that keep the root under the body.

        `made[row, frame, bone, 3]` covers the span. `clip` and `world[frame, 4, 4]`, its own matrices, cover the take.
        """
        held = floor.held_still(self.parents, span.frames.start)  # The root stays on a floor that moves.
        clip, made, world = floor.carried(clip, held), floor.transformed(held[span.frames, None], made), held @ world
        calibration = to_body.calibrate(clip.take(slice(span.frames.start + 1)))
        upright, thighs = calibration.upright, [limb.upper for limb in calibration.body_map.limbs[:2]]
        past = np.broadcast_to(clip.positions[: span.frames.start, thighs], (len(made), span.frames.start, 2, 3))
        left, right = np.moveaxis(rotate(upright, np.concatenate([past, made[:, :, thighs]], axis=1)), (2, 1), (0, 1))
        world = upright @ world[: span.frames.stop, :3]
        shift = self._gap((left + right) / 2 * GROUND, world[..., 3] * GROUND, span, clip.fps)
        turn = np.zeros((*shift.shape[:2], 1))
        if self.turns:
            level = world[..., np.abs(geometry.unit(world[0, :, :3].T)[:, 1]).argmin()]
            space, own = (np.unwrap(np.arctan2(line[..., :1], line[..., 2:]), axis=0) for line in (left - right, level))
            turn = self._gap(space, own, span, clip.fps)
        back = np.linalg.pinv(held[span.frames, :3, :3]) @ upright.T
        return rotate(back, shift), back @ geometry.about_axis(1, turn[..., 0]) @ np.linalg.pinv(back)

    @staticmethod
    def _gap(body: Floats, own: Floats, span: Span, fps: float) -> Floats:
        """What to add to `own[frame, ...]` for it to follow `body[frame, row, ...]` as closely as it did before."""
        recent = slice(max(span.frames.start - round(2 * fps), 0), span.frames.start + 1)
        past, smoothed = body[recent, 0], lambda track: blurred(track, _SMOOTHING * fps, keep_slope=True)
        tight, loose = ((own[recent] - track).std(0).max() for track in (past, smoothed(past)))
        lag = np.moveaxis(own[:, None] - (body if tight < loose / 2 else smoothed(body)), 0, 1)
        return span.interpolated(lag) - lag[:, span.frames]


def _own_travel(take: Take, node: int, parent: int) -> float:
    """How far a node's own keys move it, in armature units."""
    axes = np.linalg.pinv(take.placements[0]) @ take.parents[0] if node == OBJECT else take.poses[0, parent]
    return float(geometry.length(np.ptp(take.values[:, node, LOCATION] @ axes[:3, :3].T, axis=0)))


@dataclass(frozen=True)
class GivenRoot(RootMotion):
    """A root that is to have the `wanted` matrices, over the take and in the engine's space."""

    wanted: Floats

    def follow(self, clip: Clip, made: Floats, world: Floats, span: Span) -> tuple[Floats, Floats]:
        old, new = world[span.frames], self.wanted[span.frames]
        shift, turn = (new - old)[:, :3, 3], rotations_of(new) @ geometry.inverse(rotations_of(old))
        return np.array([0 * shift, shift]), np.array([np.broadcast_to(np.eye(3), turn.shape), turn])


def root_of(controls: RigControls) -> int:
    """The bone on the ground that carries the whole body and all its controls, or else the object."""
    nodes, ancestors = controls.graph.nodes, controls.ancestors
    outer = ancestors[ancestors.index(controls.cog) + 1 :] if controls.cog in ancestors else ancestors[1:]
    handles = {role.node for role in controls.roles if role.node < len(nodes) - 1} - set(controls.graph.attached)
    carrying = [node for node in outer if all(node in controls.carriers(one) for one in handles)]
    movable = [node for node in carrying if nodes[node].open_location.all() and nodes[node].open_rotation.all()]
    named = [node for node in movable if nodes[node].name.lower().rpartition(":")[2] == "root"]
    return next(iter(named), movable[-1] if movable else OBJECT)
