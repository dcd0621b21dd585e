"""Pose a rig's controls so that its body does what the engine's variants do."""

from dataclasses import replace

import numpy as np

from followthrough.core import Floats, Mask, geometry
from followthrough.core.clip import Clip
from followthrough.core.geometry import inverse, rotate, unit
from followthrough.core.timing import eased_between
from followthrough.request import Result

from ...data.channels import Channels
from ...rig import rotations
from ...rig.anatomy import rotations_of
from ...rig.graph import OBJECT
from ...rig.sampling import LOCATION, ROTATION, SCALE, Take
from ...settings.tasks import TaskSettings
from ..controls.finding import RigControls
from ..controls.poles import Pole
from ..controls.steps import Bend, Follow, LimbIk, Move, Turn
from .replay import Replay
from .root_motion import RootMotion
from .rotation_channels import to_channels
from .span import Span

_STRAIGHT = 0.01  # The squared sine of a bend so slight that its plane says little.


class Poser:
    """Arrays are `[row, frame of the span, ...]`, as in `Replay`."""

    def __init__(
        self,
        controls: RigControls,
        settings: TaskSettings,
        clip: Clip,
        first_frame: int,
        result: Result,
        target: Take | None,
    ) -> None:
        """`clip` is the controls' take as the engine got it, and `target` the action that a switch leads to."""
        take, first = controls.take, int(result.new.argmax()) - 1
        inside = slice(first, min(int(np.flatnonzero(result.new)[-1]) + 2, len(result.keyed)))
        frames = slice(inside.start + result.skipped, inside.stop + result.skipped)
        self.keyed, self.moved = result.keyed[inside], result.moved[inside, controls.body.hips]
        self.span = Span(frames, result.new[inside], settings.start - first_frame if settings.kind.is_cycle else None)
        self.controls, self.clip, self.target = controls, clip, target
        self.first_frame, self.end = first_frame + frames.start, settings.end - first_frame
        self.whole, self.take = take, take.at(frames)
        self.graph, self.replay = controls.graph, Replay(controls.graph, self.take)
        self.turned: dict[int, Mask] = {}
        self.shifted: dict[int, Mask] = {}
        rows = [clip.take(frames), *(variant.take(inside) for variant in result.variants)]
        self.rotations = np.array([row.rotations for row in rows])
        self.positions = np.array([row.positions for row in rows])

    def pose(self, root_motion: RootMotion | None = None) -> None:
        """Take the controls' steps. The rotations and positions are in the armature's space afterwards."""
        root_motion = root_motion or RootMotion.of(self.controls, [self.whole, self.target or self.whole])
        placements = self.whole.space() @ self.take.placements[None]
        if root_motion and self.moved.any():
            placements = self._travel(root_motion, placements)
        self.placements = placements
        to_armature = np.linalg.pinv(placements)[:, :, None]
        self.rotations = rotations_of(to_armature[..., :3, :3] @ self.rotations)
        self.positions = rotate(to_armature[..., :3, :3], self.positions) + to_armature[..., :3, 3]
        for step in self.controls.steps:
            match step:
                case Turn():
                    self._turn(step, self.keyed[:, step.bone])
                case Bend():
                    self._bend(step)
                case Move():
                    self._move(step)
                case Follow():
                    self._follow(step)
                case LimbIk():
                    self._limb_ik(step)

    def channels(self) -> Channels:
        turns = {node: (self.replay.own[node][1:], frames) for node, frames in self.turned.items()}
        places = {
            node: (self.take.values[:, node, LOCATION] + self.replay.shifts[node][1:], frames)
            for node, frames in self.shifted.items()
        }
        return to_channels(self.graph.nodes, self.take.values, turns, places, self.first_frame)

    def _travel(self, root_motion: RootMotion, placements: Floats) -> Floats:
        """Apply root motion. Returns the rig's new matrices, in the engine's space."""
        node, space = root_motion.node, self.whole.space()
        world = space @ self.whole.placements @ self.whole.poses[:, node]
        shift, turn = root_motion.follow(self.clip, self.positions, world, replace(self.span, new=self.moved))
        axes = placements[..., :3, :3]
        if node != OBJECT:
            self._shift(node, rotate(np.linalg.pinv(axes), shift), self.moved)
            if root_motion.turns:
                self._rotate(node, rotations_of(np.linalg.pinv(axes) @ turn @ axes), self.moved)
            return placements
        own, parents = self.graph.nodes[OBJECT], (space @ self.take.parents)[:, :3, :3]
        self.replay.shifts[OBJECT] = rotate(np.linalg.pinv(parents), shift) * own.open_location
        self.shifted[OBJECT], placements = self.moved, placements.repeat(len(shift), 0)
        placements[1:, :, :3, 3] += rotate(parents, self.replay.shifts[OBJECT][1:])
        if root_motion.turns:
            numbers = self.take.values[:, OBJECT]
            frame = inverse(unit(inverse(axes))) * np.sign(numbers[:, None, SCALE])
            old = rotations.from_numbers(numbers[:, ROTATION], own.mode)
            new = rotations.within_locks(
                old @ inverse(frame) @ turn @ frame, numbers[:, ROTATION], own.mode, own.open_rotation
            )
            self.replay.own[OBJECT], self.turned[OBJECT] = new, self.moved
            placements[1:, :, :3, :3] = frame @ inverse(old) @ new[1:] @ inverse(frame) @ axes
        return placements

    def _wanted(self, turn: Turn) -> Floats:
        own = self.rotations[:, :, turn.bone]
        return own if turn.offset is None else own @ turn.offset[self.span.frames]

    def _turn(self, turn: Turn, frames: Mask) -> None:
        if frames.any():
            self.replay.turn_to(turn.node, self._wanted(turn), frames)
            self.turned[turn.node] = frames | self.turned.get(turn.node, False)

    def _bend(self, bend: Bend) -> None:
        carries_hips = [self.controls.body.hips] * (bend.node == self.controls.cog)
        if (frames := self.keyed[:, [*bend.bones, *carries_hips]].all(1)).any():
            nodes = self.graph.body
            misses = [self.rotations[:, :, bone] @ inverse(self.replay.rotation(nodes[bone])) for bone in bend.bones]
            lengths = [self.graph.nodes[nodes[bone]].length for bone in bend.bones]
            miss = geometry.to_vector(rotations_of(np.average(misses, 0, lengths)))
            self._rotate(bend.node, geometry.from_vector(miss / bend.share), frames)

    def _move(self, move: Move) -> None:
        above = self.controls.humanoid.skeleton.lineage(move.bone)[:-1]
        if (frames := self.moved | self.keyed[:, above].any(1)).any():
            present = self.replay.position(self.graph.body[move.bone])
            self._shift(move.node, self.positions[:, :, move.bone] - present, frames)

    def _follow(self, follow: Follow) -> None:
        replay, node, host = self.replay, follow.node, self.graph.body[follow.bone]
        if (frames := self.moved | self.keyed[:, self.controls.humanoid.skeleton.lineage(follow.bone)].any(1)).any():
            to_host = inverse(replay.old_rotations[:, :, host])
            arm = rotate(to_host, replay.old_positions[:, :, node] - replay.old_positions[:, :, host])
            own = to_host @ replay.old_rotations[:, :, node]
            if node in self.graph.attached:  # Its old keys in these frames may have drifted from the hand.
                arm, own = (eased_between(one[0], ~frames)[None] for one in (arm, own))
            if follow.turns:
                self._rotate(node, replay.rotation(host) @ rotations_of(own) @ inverse(replay.rotation(node)), frames)
            self._shift(
                node, replay.position(host) + rotate(replay.rotation(host), arm) - replay.position(node), frames
            )

    def _limb_ik(self, ik: LimbIk) -> None:
        frames, constraint, replay = self.keyed[:, ik.limb.bones].any(1) | self.moved, ik.constraint, self.replay
        if not frames.any():
            return
        if ik.handle is not None and constraint.target is not None:
            if ik.end:
                self._turn(ik.end, frames)
            self._shift(ik.handle, self._tip(ik) - replay.position(constraint.target), frames)
        for seed in ik.seeds:
            self._turn(seed, frames)
        if constraint.pole is None and [seed.bone for seed in ik.seeds] == [ik.limb.upper]:
            self._rotate(ik.seeds[0].node, self._twist_into_plane(ik), frames)
        if ik.pole_handle is not None and constraint.pole is not None:
            self._shift(ik.pole_handle, self._pole(ik, constraint.pole) - replay.position(constraint.pole), frames)
        for turn in ik.chain:
            replay.hold(turn.node, self._wanted(turn), self.positions[:, :, turn.bone])

    def _tip(self, ik: LimbIk) -> Floats:
        """Where the IK chain must end: at the ankle or wrist, unless the foot or hand is in the chain too."""
        last, end = ik.chain[-1], self.positions[:, :, ik.limb.end]
        if last.bone != ik.limb.end:
            return end
        length = self.graph.nodes[last.node].length * geometry.length(self.take.poses[:, last.node, :3, 1])
        return end + self._wanted(last)[..., 1] * length[:, None]

    def _twist_into_plane(self, ik: LimbIk) -> Floats:
        """Without a pole, IK bends a limb about its upper bone's hinge. That must be square to the wanted bend."""
        upper, lower = np.moveaxis(unit(np.diff(self.positions[:, :, list(ik.limb.bones)], axis=2)), 2, 0)
        plane, turns = geometry.cross(upper, lower), self.rotations[:, :, ik.limb.upper]
        hinge = rotate(turns, unit(rotate(inverse(turns[0]), plane[0]).sum(0)))
        wanted = _STRAIGHT * hinge + plane * np.maximum(geometry.dot(plane, hinge), 0)[..., None]
        return geometry.frame(upper, wanted) @ inverse(geometry.frame(upper, hinge))

    def _pole(self, ik: LimbIk, node: int) -> Floats:
        pole, span = Pole(self.graph, ik, node, self.whole.poses), self.span
        places = pole.places_in(self.whole.poses)
        if self.target:  # In a switch's action, the pole is where the action has it.
            frames = np.arange(len(places)) - self.end - 1
            played = pole.places_in(self.target.poses)[np.clip(frames, 0, len(self.target.poses) - 1)]
            places = np.where(frames[:, None] < 0, places, played)
            span = replace(span, new=span.new & (frames[span.frames] < 0))
        base, middle = (self.positions[:, :, turn.bone] for turn in (pole.upper, pole.lower))
        return pole.at(span.interpolated(places[None]), base, middle, self._tip(ik), self._wanted(pole.upper))

    def _rotate(self, node: int, by: Floats, frames: Mask) -> None:
        self.replay.turn(node, by, frames)
        self.turned[node] = frames | self.turned.get(node, False)

    def _shift(self, node: int, by: Floats, frames: Mask) -> None:
        self.replay.move(node, by, frames)
        self.shifted[node] = frames
