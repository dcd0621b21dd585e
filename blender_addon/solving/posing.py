"""Pose a rig's controls so that its body does what the engine's variants do."""

from dataclasses import replace

import numpy as np

from followthrough.core import Floats, Mask, geometry
from followthrough.core.geometry import inverse, rotate, unit
from followthrough.request import Order, Result

from ..channels import Channels
from ..rig import rotations
from ..rig.anatomy import rotations_of
from ..rig.linkage import OBJECT
from ..rig.sampling import LOCATION, ROTATION, SCALE, Take
from .controls import Controls
from .poles import Pole
from .replay import Replay
from .span import Span
from .spelling import to_channels
from .steps import Bend, Move, Reach, Ride, Turn
from .travel import Traveller


class Poser:
    """Arrays are `[row, frame of the span, ...]`, as in `Replay`."""

    def __init__(self, controls: Controls, order: Order, result: Result, target: Take | None) -> None:
        """The order's clip is the take of the `controls`, and its target is `target`."""
        take, first = controls.take, int(result.new.argmax()) - 1
        inside = slice(first, min(int(np.flatnonzero(result.new)[-1]) + 2, len(result.keyed)))
        frames = slice(inside.start + result.skipped, inside.stop + result.skipped)
        self.keyed, self.moved = result.keyed[inside], result.moved[inside, controls.body.hips]
        self.span = Span(frames, result.new[inside], order.start if order.task == "loop" else None)
        self.controls, self.order, self.target = controls, order, target
        self.whole, self.take = take, take.at(frames)
        self.replay = Replay(controls.linkage, self.take)
        self.turned: dict[int, Mask] = {}
        self.shifted: dict[int, Mask] = {}
        rows = [order.clip.take(frames), *(variant.take(inside) for variant in result.variants)]
        self.rotations, self.positions = (
            np.array([row.rotations for row in rows]),
            np.array([row.positions for row in rows]),
        )

    def channels(self, traveller: Traveller | None) -> Channels:
        placements = self.whole.space() @ self.take.placements[None]
        if traveller and self.moved.any():
            placements = self._travel(traveller, placements)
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
                case Ride():
                    self._ride(step)
                case Reach():
                    self._reach(step)
        turns = {link: (self.replay.own[link][1:], frames) for link, frames in self.turned.items()}
        places = {
            link: (self.take.values[:, link, LOCATION] + self.replay.shifts[link][1:], frames)
            for link, frames in self.shifted.items()
        }
        return to_channels(
            self.controls.linkage, self.take, turns, places, self.order.first_frame + self.span.frames.start
        )

    def _travel(self, traveller: Traveller, placements: Floats) -> Floats:
        """Gives the rig's new placements, in the engine's space."""
        link, space = traveller.link, self.whole.space()
        world = space @ self.whole.placements @ self.whole.poses[:, link]
        shift, turn = traveller.follow(self.order.clip, self.positions, world, replace(self.span, new=self.moved))
        axes = placements[..., :3, :3]
        if link != OBJECT:
            self._shift(link, rotate(np.linalg.pinv(axes), shift), self.moved)
            if traveller.turns:
                self._rotate(link, rotations_of(np.linalg.pinv(axes) @ turn @ axes), self.moved)
            return placements
        own, holders = self.controls.linkage.links[OBJECT], (space @ self.take.holders)[:, :3, :3]
        self.replay.shifts[OBJECT] = rotate(np.linalg.pinv(holders), shift) * own.open_location
        self.shifted[OBJECT], placements = self.moved, placements.repeat(len(shift), 0)
        placements[1:, :, :3, 3] += rotate(holders, self.replay.shifts[OBJECT][1:])
        if traveller.turns:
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
        offset = turn.offset if turn.offset.ndim == 2 else turn.offset[self.span.frames]
        return self.rotations[:, :, turn.bone] @ offset

    def _turn(self, turn: Turn, frames: Mask) -> None:
        if frames.any():
            self._rotate(turn.link, self._wanted(turn) @ inverse(self.replay.rotation(turn.link)), frames)

    def _bend(self, bend: Bend) -> None:
        carries_hips = [self.controls.body.hips] * (bend.link == self.controls.lifter)
        if (frames := self.keyed[:, [*bend.bones, *carries_hips]].all(1)).any():
            links = self.controls.linkage.body
            misses = [self.rotations[:, :, bone] @ inverse(self.replay.rotation(links[bone])) for bone in bend.bones]
            lengths = [self.controls.linkage.links[links[bone]].length for bone in bend.bones]
            miss = geometry.to_vector(rotations_of(np.average(misses, 0, lengths)))
            self._rotate(bend.link, geometry.from_vector(miss / bend.share), frames)

    def _move(self, move: Move) -> None:
        above = self.controls.figure.skeleton.lineage(move.bone)[:-1]
        if (frames := self.moved | self.keyed[:, above].any(1)).any():
            present = self.replay.position(self.controls.linkage.body[move.bone])
            self._shift(move.link, self.positions[:, :, move.bone] - present, frames)

    def _ride(self, ride: Ride) -> None:
        replay, link, host = self.replay, ride.link, self.controls.linkage.body[ride.bone]
        if (frames := self.moved | self.keyed[:, self.controls.figure.skeleton.lineage(ride.bone)].any(1)).any():
            turn = replay.rotation(host) @ inverse(replay.old_rotations[:, :, host])
            arm = rotate(turn, replay.old_positions[:, :, link] - replay.old_positions[:, :, host])
            self._rotate(link, turn @ replay.old_rotations[:, :, link] @ inverse(replay.rotation(link)), frames)
            self._shift(link, replay.position(host) + arm - replay.position(link), frames)

    def _reach(self, reach: Reach) -> None:
        frames, tie, replay = self.keyed[:, reach.limb.bones].any(1) | self.moved, reach.tie, self.replay
        if not frames.any():
            return
        if reach.handle is not None and tie.target is not None:
            if reach.end:
                self._turn(reach.end, frames)
            self._shift(reach.handle, self._tip(reach) - replay.position(tie.target), frames)
        for seed in reach.seeds:
            self._turn(seed, frames)
        if reach.pole_handle is not None and tie.pole is not None:
            self._shift(reach.pole_handle, self._pole(reach, tie.pole) - replay.position(tie.pole), frames)
        for turn in reach.chain:
            replay.hold(turn.link, self._wanted(turn), self.positions[:, :, turn.bone])

    def _tip(self, reach: Reach) -> Floats:
        """Where the IK chain must end: at the ankle or wrist, unless the foot or hand is in the chain too."""
        last, end = reach.chain[-1], self.positions[:, :, reach.limb.end]
        if last.bone != reach.limb.end:
            return end
        length = self.controls.linkage.links[last.link].length * geometry.length(self.take.poses[:, last.link, :3, 1])
        return end + self._wanted(last)[..., 1] * length[:, None]

    def _pole(self, reach: Reach, link: int) -> Floats:
        pole, span = Pole(self.controls.linkage, reach, link, self.whole.poses), self.span
        places = pole.places_in(self.whole.poses)
        if self.target:  # In a switch's action, the pole is where the action has it.
            frames = np.arange(len(places)) - self.order.end - 1
            played = pole.places_in(self.target.poses)[np.clip(frames, 0, len(self.target.poses) - 1)]
            places, span = (
                np.where(frames[:, None] < 0, places, played),
                replace(span, new=span.new & (frames[span.frames] < 0)),
            )
        base, middle = (self.positions[:, :, turn.bone] for turn in (pole.upper, pole.lower))
        return pole.at(span.bridged(places[None]), base, middle, self._tip(reach), self._wanted(pole.upper))

    def _rotate(self, link: int, by: Floats, frames: Mask) -> None:
        self.replay.turn(link, by, frames)
        self.turned[link] = frames | self.turned.get(link, False)

    def _shift(self, link: int, by: Floats, frames: Mask) -> None:
        self.replay.move(link, by, frames)
        self.shifted[link] = frames
