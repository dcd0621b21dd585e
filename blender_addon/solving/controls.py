"""Find the controls behind a rig's body, by following each bone's constraints back to what the animator keys."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from followthrough.core import geometry
from followthrough.core.body_map import BodyMap, Limb
from followthrough.humanoid.finding.skeleton import HumanoidSkeleton

from ..rig.anatomy import rotations_of
from ..rig.linkage import OBJECT, Linkage, Tie
from ..rig.sampling import LOCATION, Take
from . import rigify
from .replay import AIMING, CARRYING, COPYING, PLACING
from .steps import Bend, Move, Reach, Ride, Step, Turn

_NEAR, _SAME_PLACE = 0.4, 0.02  # In leg lengths. A control that is not near the hips is a root on the floor.


class Controls:
    """Only the constraints that act in the `asked` frames of the take count, so an IK limb gets no FK keys."""

    def __init__(self, figure: HumanoidSkeleton, linkage: Linkage, take: Take, asked: slice) -> None:
        assert figure.skeleton.body_map
        self.figure, self.linkage, self.take = figure, linkage, take
        self.body: BodyMap = figure.skeleton.body_map
        self._links, self._rotations = linkage.links, rotations_of(take.poses)
        self._weights = take.weights[asked]
        self.solved = {tie.number for tie in linkage.ties if linkage.is_rigify and self._links[tie.owner].is_mechanism}
        """The ties that the keys are worked out through."""
        self._places = take.poses[..., :3, 3]
        thigh, shin = (linkage.body[bone] for bone in self.body.limbs[0].bones[:2])
        self.leg = 2 * self._distance(thigh, shin)
        """Its length in the armature's space."""
        self.carriers = list(self._carriers(linkage.body[self.body.hips]))
        """The links that carry the hips, from the hips outwards."""
        self.lifter = self._lifter()
        """The control that puts the hips in their place."""
        self._taken: set[int] = set()
        self.steps = list(self._steps())
        """In the order in which they must be solved."""

    def of_bones(self, bones: list[int]) -> set[int]:
        """The links whose keys move these bones of the figure."""
        links: set[int | None] = {OBJECT, *self.carriers} if self.body.hips in bones else set()
        for step in self.steps:
            if isinstance(step, Reach):
                if step.limb.lower in bones:
                    links |= {step.handle, step.pole_handle, *(turn.link for turn in step.chain)}
            elif set(step.bones if isinstance(step, Bend) else [step.bone]) <= set(bones):
                links.add(step.link)
        return {link for link in links if link is not None}

    @classmethod
    def possible(cls, figure: HumanoidSkeleton, linkage: Linkage, take: Take) -> "Controls":
        """Those of FK and IK alike."""
        return cls(figure, linkage, replace(take, weights=np.full_like(take.weights, 0.6)), slice(None))

    def placing(self) -> set[int | None]:
        """The links whose location says where the body, a hand, a foot or a pole is."""
        handles = [(step.handle, step.pole_handle) for step in self.steps if isinstance(step, Reach)]
        return {
            OBJECT,
            *self.carriers,
            *(step.link for step in self.steps if isinstance(step, Move | Ride)),
            *sum(handles, ()),
        }

    def _steps(self) -> Iterator[Step]:
        body = self.body
        trunk = list(dict.fromkeys([body.hips, body.pelvis, *body.spine]))
        yield from list(rigify.trunk_steps(self.linkage, trunk)) or (
            turn for bone in trunk for turn in self._turns(bone)
        )
        if self.lifter is not None:
            yield Move(self.lifter, body.hips)
        limbs = {limb.upper: limb for limb in body.limbs}
        in_limbs = {bone for limb in body.limbs for bone in limb.bones}
        for bone in range(len(self.figure.bones)):
            if bone in limbs:
                yield from self._limb(limbs[bone])
            elif bone not in in_limbs:
                yield from () if bone in trunk else self._turns(bone)
                yield from self._moves(bone)
        riders = sorted(self.linkage.riders.items())
        yield from (Ride(link, bone) for link, bone in riders if self._can_turn(link) and self._can_move(link))

    def _limb(self, limb: Limb) -> Iterator[Step]:
        arrivals = [turn for bone in limb.bones for turn in self._trace(bone)]
        reached = {turn.link for turn in arrivals if turn.bone == limb.lower}
        ties = [
            tie for tie in self._acting(self.linkage.ties, ("IK",)) if len(tie.chain) > 1 and reached & set(tie.chain)
        ]
        for tie in ties:
            reach = self._reach(limb, tie, arrivals)
            self._taken.update(tie.chain)
            if reach.handle is not None:
                self._taken.add(reach.handle)
                self.solved.add(tie.number)
            yield reach
        handles = [self._handle(tie.target) for tie in ties]
        for bone in limb.bones:
            yield from self._turns(bone, handles if bone == limb.end else [])
            yield from self._moves(bone)

    def _reach(self, limb: Limb, tie: Tie, arrivals: list[Turn]) -> Reach:
        handle = self._handle(tie.target)
        chain: list[Turn] = []
        for link in reversed(tie.chain):
            own = next((turn for turn in arrivals if turn.link == link), None)
            if own or chain:  # A twist bone goes with the bone before it.
                chain.append(own or self._carried(chain[-1], link))
        steered = tie.pole is not None and len(tie.chain) == 2 and self._weights[:, tie.number].min() == 1
        seeds = [turn for turn in chain if not steered and turn in arrivals and self._can_turn(turn.link)]
        end = next((turn for turn in self._trace(limb.end, [handle]) if turn.link == handle), None)
        pole = next((link for link in self._own_carriers(tie.pole) if self._can_move(link)), None)
        return Reach(limb, tie, tuple(chain), tuple(seeds), handle, end, None if pole == handle else pole)

    def _handle(self, target: int | None) -> int | None:
        """The outermost control of an IK target: a foot's roll controls keep their keys."""
        others = {tie.target for tie in self.linkage.ties if len(tie.chain) > 1 and tie.target != target}
        shared = {link for other in others if other is not None for link in self.linkage.lineage(other)}
        controls = [link for link in self._own_carriers(target) if link not in shared and self._can_move(link)]
        return max(reversed(controls), key=lambda link: self._links[link].is_animated, default=None)

    def _own_carriers(self, link: int | None) -> Iterator[int]:
        """Up to the first that is the body's, or carries it."""
        for carrier in () if link is None else self._carriers(link, switched=False):
            if carrier in self.carriers or (carrier != link and carrier in self.linkage.body):
                return
            yield carrier

    def _turns(self, bone: int, handles: Sequence[int | None] = ()) -> Iterator[Turn]:
        for turn in self._trace(bone, handles):
            if turn.link not in self._taken and self._can_turn(turn.link):
                self._taken.add(turn.link)
                yield turn

    def _moves(self, bone: int) -> Iterator[Move]:
        """For a bone that the rig does not hang from the one before it in the body."""
        parent = self.figure.skeleton.parents[bone]
        if parent >= 0 and bone not in self.figure.tails and not self.linkage.is_rigify:
            link = self.linkage.body[bone]
            follows = self.linkage.body[parent] in self._carriers(link) or self._acting(self._links[link].ties, PLACING)
            if not follows and self._can_move(link):
                yield Move(link, bone)

    def _trace(self, bone: int, handles: Sequence[int | None] = ()) -> Iterator[Turn]:
        if bone not in self.figure.tails:
            yield from self._follow(Turn(self.linkage.body[bone], bone, np.eye(3)), handles, set())

    def _follow(self, turn: Turn, handles: Sequence[int | None], seen: set[int]) -> Iterator[Turn]:
        """The links at which a bone's rotation begins: controls, and the bones of IK chains."""
        link = self._links[turn.link]
        seen = seen | {turn.link}
        aims = [
            tie.target
            for tie in self._acting(link.ties, (*AIMING, "TRACK_TO", "IK"))
            if len(tie.chain) < 2 or tie.use_rotation
        ]
        for start in (turn.link, *aims):
            if handle := [at for at in self.linkage.lineage(OBJECT if start is None else start) if at in handles]:
                yield self._carried(turn, handle[0])
                return
        for tie in reversed(self._acting(link.ties, COPYING)):
            weights = self._weights[:, tie.number]
            is_control = tie.target not in seen and tie.target not in self.linkage.body
            if tie.target is not None and is_control and (weights.max() > 0.5 or not tie.is_local):
                self.solved.add(tie.number)
                source = self._carried(turn, tie.target) if tie.is_local else Turn(tie.target, turn.bone, turn.offset)
                yield from self._follow(source, handles, seen)
                if weights.min() > 0.99:
                    return
        in_chain = any(turn.link in tie.chain for tie in self._acting(self.linkage.ties, ("IK",)))
        if not in_chain and self._is_behind(link.parent, turn):
            above = list(self._follow(self._carried(turn, link.parent), handles, seen))
            if any(self._can_turn(found.link) for found in above):
                yield from above
                return
        yield turn

    def _is_behind(self, parent: int, turn: Turn) -> bool:
        """Whether the animator turns a link by way of its parent."""
        link = self._links[turn.link]
        if parent == OBJECT or parent in self.linkage.body or (parent in self.carriers and turn.bone != self.body.hips):
            return False
        preferred = self._links[parent].is_animated and not link.is_animated
        near = _NEAR if turn.bone == self.body.hips else _SAME_PLACE
        return link.is_mechanism or (preferred and self._distance(parent, turn.link) < near * self.leg)

    def _carried(self, turn: Turn, link: int) -> Turn:
        """Another link, which keeps its rotation against this one."""
        return Turn(
            link, turn.bone, turn.offset @ geometry.inverse(self._rotations[:, turn.link]) @ self._rotations[:, link]
        )

    def _carriers(self, link: int, switched: bool = True) -> Iterator[int]:
        seen = set()
        while link != OBJECT and link not in seen:
            seen.add(link)
            yield link
            ties = self._acting(self._links[link].ties, PLACING + CARRYING * switched)
            targets = [
                tie.target
                for tie in ties
                if tie.target is not None and not tie.is_local and self._weights[:, tie.number].mean() > 0.5
            ]
            link = targets[-1] if targets else self._links[link].parent

    def _lifter(self) -> int | None:
        if self.linkage.is_rigify:
            return self.linkage.find("torso")
        movable = [link for link in self.carriers if self._can_move(link)]
        near = [link for link in movable if self._distance(link, self.carriers[0]) < _NEAR * self.leg]

        def use(link: int) -> tuple[float, bool]:
            extent = np.ptp(self.take.values[:, link, LOCATION], axis=0).max()
            return extent * (extent > 1e-3 * self.leg), self._links[link].is_animated

        return max(near or movable[:1], key=use, default=None)

    def _acting(self, ties: tuple[Tie, ...], kinds: tuple[str, ...]) -> list[Tie]:
        return [tie for tie in ties if tie.kind in kinds and self._weights[:, tie.number].any()]

    def _can_turn(self, link: int) -> bool:
        own = self._links[link]
        return bool(own.open_rotation.any()) and not (
            own.is_mechanism and (self.linkage.is_rigify or link not in self.linkage.body)
        )

    def _can_move(self, link: int) -> bool:
        own = self._links[link]
        placed = any(self._weights[:, tie.number].min() > 0.99 for tie in self._acting(own.ties, PLACING))
        return bool(own.open_location.any()) and not placed and not (own.is_mechanism and link not in self.linkage.body)

    def _distance(self, first: int, second: int) -> float:
        return float(geometry.length(self._places[:, first] - self._places[:, second]).max())
