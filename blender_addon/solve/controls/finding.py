"""Find the controls behind a rig's body, by following each bone's constraints back to what the animator keys."""

from collections.abc import Iterator, Sequence
from copy import copy as shallow_copy
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from followthrough.core import geometry
from followthrough.core.body_map import Limb

from ...rig.anatomy import rotations_of
from ...rig.graph import AIMING, COPYING, OBJECT, PARENTING, PLACING, Constraint, RigGraph
from ...rig.sampling import LOCATION, Take
from . import rigify
from .steps import Bend, Follow, LimbIk, Move, Role, Step, Turn

NEAR, _SAME_PLACE = 0.4, 0.02  # In leg lengths. A control that is not near the hips is a root on the floor.


class RigControls:
    """Only the constraints that act in the `asked` frames of the take count, so an IK limb gets no FK keys."""

    def __init__(self, graph: RigGraph, take: Take, asked: slice) -> None:
        assert graph.humanoid.skeleton.body_map
        self.humanoid, self.graph, self.take = graph.humanoid, graph, take
        self.body = graph.humanoid.skeleton.body_map
        self._nodes, self._rotations = graph.nodes, rotations_of(take.poses)
        self.asked, self._asked = asked, take.at(asked)
        self._iks = self._asked.acting(graph.constraints, ("IK",))
        thigh, shin = (graph.body[bone] for bone in self.body.limbs[0].bones[:2])
        self.leg = 2 * float(geometry.length(self._asked.poses[0, thigh, :3, 3] - self._asked.poses[0, shin, :3, 3]))
        """The leg's length, in armature units."""
        self.ancestors = list(self._ancestors(graph.body[self.body.hips]))
        """The hips' node, then those that it follows by parenting or constraint."""
        self.aimed = np.array([bool(self._acting(at, AIMING) and not self._acting(at, COPYING)) for at in graph.body])
        """`[bone]`: those that only point at a handle. Their twist is not their controls', so it is not compared."""
        self.cog = self._find_cog()
        """The centre-of-gravity control, which positions the hips."""
        self._taken: set[int] = set()
        self.steps = list(self._steps())
        """In the order in which they must be solved."""
        self.roles = tuple({(role.node, role.turns): role for role in self._roles()}.values())
        self.is_probed = False
        """Whether the roles come from probing. There are no steps then, and Blender evaluates every pose."""
        self.effects: dict[int, Any] = {}
        """What probing has measured, for the rig to keep."""

    def with_roles(self, roles: tuple[Role, ...]) -> "RigControls":
        """With the controls that probing found, in place of the traced ones."""
        found, bones = shallow_copy(self), len(self._nodes) - 1
        found.roles, found.steps, found.is_probed = roles, [], True
        cogs = [role.node for role in roles if role.bone == self.body.hips and not role.turns and role.node < bones]
        found.cog = next(iter(cogs), None)
        found.ancestors = list(dict.fromkeys([self.ancestors[0], *(self._ancestors(cogs[0]) if cogs else ())]))
        return found

    @property
    def adjustable(self) -> tuple[Role, ...]:
        """The roles, and the scales that a correction may use as well. Probed rigs get none: theirs are inner bones."""
        if self.is_probed:
            return self.roles
        reaching = [limb for limb in self.body.limbs if any(r.bone == limb.end and not r.turns for r in self.roles)]
        roots = {
            ik.chain[-1]: limb.upper
            for ik in self._iks
            for limb in reaching
            if ik.stretches and self._distance(ik.chain[-1], self.graph.body[limb.upper]) < _SAME_PLACE * self.leg
        }
        # A limb that changes to FK must keep the length that IK gave it.
        roots |= {role.node: role.bone for role in self.roles if role.turns and role.bone in roots.values()}
        scalable = [node for node in roots if self._nodes[node].can_scale and self._nodes[node].standing]
        return *self.roles, *(Role(node, roots[node], False, is_direct=False, scales=True) for node in scalable)

    def carriers(self, node: int) -> list[int]:
        """The nodes that a node follows by parenting or constraint, nearest first."""
        return list(islice(self._ancestors(node), 1, None))

    @property
    def unserved(self) -> list[int]:
        """The bones of a probed spine that no control turns. They lie where the rig puts them, between its handles."""
        served = {role.bone for role in self.roles}
        has_handle = self.is_probed and any(one.bone == self.body.spine[-1] and not one.turns for one in self.roles)
        return [bone for bone in self.body.spine if has_handle and bone not in served]

    def is_solved_by_ik(self, bone: int) -> bool:
        """Whether a bone of the humanoid is in a chain of two or more bones under IK, or follows one."""
        found = [self.graph.body[bone]]
        for node in found:
            sources = (self._nodes[node].parent, *(one.target for one in self._acting(node, COPYING + AIMING)))
            found += [source for source in sources if source is not None and source not in (OBJECT, *found)]
        place = self.graph.body[bone]
        chains = (ik.chain for ik in self._iks if len(ik.chain) > 1)
        return any(at in found and self._distance(at, place) < NEAR * self.leg for chain in chains for at in chain)

    def limb_of(self, bone: int) -> Limb:
        return next(limb for limb in self.body.limbs if bone in limb.bones)

    def objects_of(self, bones: list[int]) -> set[str]:
        """The names of the other objects whose keys move these bones of the humanoid."""
        nodes = {role.node for role in self.roles if role.bone in bones and role.node >= len(self._nodes) - 1}
        return {self.graph.movers[node].name for node in nodes}

    def of_bones(self, bones: list[int]) -> set[int]:
        """The nodes whose keys move these bones of the humanoid."""
        nodes: set[int | None] = {OBJECT, *self.ancestors} if self.body.hips in bones else set()
        if self.is_probed:
            nodes |= {role.node for role in self.roles if role.bone in bones and role.node < len(self._nodes) - 1}
        for step in self.steps:
            if isinstance(step, LimbIk):
                if step.limb.lower in bones:
                    nodes |= {step.handle, step.pole_handle, *(turn.node for turn in step.chain)}
            elif set(step.bones if isinstance(step, Bend) else [step.bone]) <= set(bones):
                nodes.add(step.node)
        return {node for node in nodes if node is not None}

    @classmethod
    def possible(cls, graph: RigGraph, take: Take) -> "RigControls":
        """Find FK and IK controls alike, by treating every constraint as partly on."""
        return cls(graph, replace(take, weights=np.full_like(take.weights, 0.6)), slice(None))

    def placing(self) -> set[int | None]:
        """The nodes whose location says where the body, a hand, a foot or a pole is."""
        moved = [role.node for role in self.roles if not role.turns and role.node < len(self._nodes) - 1]
        return {OBJECT, *self.ancestors, *moved}

    def _roles(self) -> Iterator[Role]:
        for step in self.steps:
            if isinstance(step, LimbIk):
                yield from (Role(seed.node, seed.bone, True, is_direct=False) for seed in step.seeds)
                if step.handle is not None:
                    yield from (Role(step.handle, step.limb.end, turns) for turns in {False, bool(step.end)})
                if step.pole_handle is not None:
                    yield Role(step.pole_handle, step.limb.upper, False, is_pole=True)
            elif isinstance(step, Bend):
                yield Role(step.node, step.bones[0], True)
            else:
                kinds = {step.turns, False} if isinstance(step, Follow) else (isinstance(step, Turn),)
                yield from (Role(step.node, step.bone, turns) for turns in kinds)

    def _steps(self) -> Iterator[Step]:
        body = self.body
        trunk = list(dict.fromkeys([body.hips, body.pelvis, *body.spine]))
        yield from list(rigify.trunk_steps(self.graph, trunk)) or (turn for bone in trunk for turn in self._turns(bone))
        if self.cog is not None:
            yield Move(self.cog, body.hips)
        limbs = {limb.upper: limb for limb in body.limbs}
        in_limbs = {bone for limb in body.limbs for bone in limb.bones}
        for bone in range(len(self.humanoid.bones)):
            if bone in limbs:
                yield from self._limb(limbs[bone])
            elif bone not in in_limbs:
                yield from () if bone in trunk else self._turns(bone)
                yield from self._moves(bone)
        loose = {node: (bone, True) for node, bone in self.graph.detached.items()} | self.graph.attached
        yield from (Follow(at, *loose[at]) for at in sorted(loose) if self._can_turn(at) and self._can_move(at))

    def _limb(self, limb: Limb) -> Iterator[Step]:
        arrivals = [turn for bone in limb.bones for turn in self._trace(bone)]
        reached = {turn.node for turn in arrivals if turn.bone == limb.lower}
        constraints = [ik for ik in self._iks if len(ik.chain) > 1 and reached & set(ik.chain)]
        for constraint in constraints:
            ik = self._limb_ik(limb, constraint, arrivals)
            self._taken.update(constraint.chain)
            if ik.handle is not None:
                self._taken.add(ik.handle)
            yield ik
        handles = [self._handle(constraint.target) for constraint in constraints]
        for bone in limb.bones:
            yield from self._turns(bone, handles if bone == limb.end else [])
            yield from self._moves(bone)

    def _limb_ik(self, limb: Limb, ik: Constraint, arrivals: list[Turn]) -> LimbIk:
        handle = self._handle(ik.target)
        chain: list[Turn] = []
        for node in reversed(ik.chain):
            own = next((turn for turn in arrivals if turn.node == node), None)
            if own or chain:  # A twist bone goes with the bone before it.
                chain.append(own or self._relative(chain[-1], node))
        steered = ik.pole is not None and len(ik.chain) == 2 and self._asked.weight(ik).min() == 1
        seeds = [turn for turn in chain if not steered and turn in arrivals and self._can_turn(turn.node)]
        end = next((turn for turn in self._trace(limb.end, [handle]) if turn.node == handle), None)
        pole = next((node for node in self._own_ancestors(ik.pole) if self._can_move(node)), None)
        return LimbIk(limb, ik, tuple(chain), tuple(seeds), handle, end, None if pole == handle else pole)

    def _handle(self, target: int | None) -> int | None:
        """The outermost control of an IK target: a foot's roll controls keep their keys."""
        others = {ik.target for ik in self.graph.constraints if len(ik.chain) > 1} - {target}
        shared = {node for other in others if other is not None for node in self.graph.lineage(other)}
        controls = [node for node in self._own_ancestors(target) if node not in shared and self._can_move(node)]
        return max(reversed(controls), key=lambda node: self._nodes[node].is_animated, default=None)

    def _own_ancestors(self, node: int | None) -> Iterator[int]:
        """A node's ancestors, until one is in the body or is an ancestor of the hips."""
        for ancestor in () if node is None else self._ancestors(node, switched=False):
            if ancestor in self.ancestors or (ancestor != node and ancestor in self.graph.body):
                return
            yield ancestor

    def _turns(self, bone: int, handles: Sequence[int | None] = ()) -> Iterator[Turn]:
        for turn in self._trace(bone, handles):
            if turn.node not in self._taken and self._can_turn(turn.node):
                self._taken.add(turn.node)
                yield turn

    def _moves(self, bone: int) -> Iterator[Move]:
        """A bone needs location keys if it does not follow its humanoid parent in the rig."""
        parent = self.humanoid.skeleton.parents[bone]
        if parent >= 0 and bone not in self.humanoid.tails and not self.graph.is_rigify:
            node = self.graph.body[bone]
            follows = self.graph.body[parent] in self._ancestors(node) or self._acting(node, PLACING)
            if not follows and self._can_move(node):
                yield Move(node, bone)

    def _trace(self, bone: int, handles: Sequence[int | None] = ()) -> Iterator[Turn]:
        if bone not in self.humanoid.tails:
            yield from self._follow(Turn(self.graph.body[bone], bone), handles, set())

    def _follow(self, turn: Turn, handles: Sequence[int | None], seen: set[int]) -> Iterator[Turn]:
        """The nodes at which a bone's rotation begins: controls, and the bones of IK chains."""
        parent = self._nodes[turn.node].parent
        seen = seen | {turn.node}
        aiming = self._acting(turn.node, (*AIMING, "TRACK_TO", "IK"))
        aims = [aim.target for aim in aiming if len(aim.chain) < 2 or aim.use_rotation]
        for start in (turn.node, *aims):
            if handle := [at for at in self.graph.lineage(OBJECT if start is None else start) if at in handles]:
                yield self._relative(turn, handle[0])
                return
        for copy in reversed(self._acting(turn.node, COPYING)):
            weights, target = self._asked.weight(copy), copy.target
            is_control = target not in seen and target not in self.graph.body
            if target is not None and is_control and (weights.max() > 0.5 or not copy.is_local):
                source = self._relative(turn, target) if copy.is_local else replace(turn, node=target)
                yield from self._follow(source, handles, seen)
                if weights.min() > 0.99:
                    return
        in_chain = any(turn.node in ik.chain for ik in self._iks)
        # Rigify's first bone of a finger lies between two controls, and the one at its head carries the other.
        for placing in self._acting(turn.node, ("COPY_LOCATION",)) if self.graph.is_rigify else ():
            if placing.target is not None and any(aim and placing.target in self.graph.lineage(aim) for aim in aims):
                parent = placing.target
        if not in_chain and self._is_behind(parent, turn):
            above = list(self._follow(self._relative(turn, parent), handles, seen))
            if any(self._can_turn(found.node) for found in above):
                yield from above
                return
        yield turn

    def _is_behind(self, parent: int, turn: Turn) -> bool:
        """Whether the animator turns a node by way of its parent."""
        node = self._nodes[turn.node]
        if parent == OBJECT or parent in self.graph.body or (parent in self.ancestors and turn.bone != self.body.hips):
            return False
        preferred = self._nodes[parent].is_animated and not node.is_animated
        near = NEAR if turn.bone == self.body.hips else _SAME_PLACE
        return node.is_mechanism or (preferred and self._distance(parent, turn.node) < near * self.leg)

    def _relative(self, turn: Turn, node: int) -> Turn:
        """The turn of a node that keeps its rotation relative to `turn.node`."""
        offset = geometry.inverse(self._rotations[:, turn.node]) @ self._rotations[:, node]
        return Turn(node, turn.bone, offset if turn.offset is None else turn.offset @ offset)

    def _ancestors(self, node: int, switched: bool = True) -> Iterator[int]:
        seen = set()
        while node != OBJECT and node not in seen:
            seen.add(node)
            yield node
            acting = self._acting(node, PLACING + PARENTING * switched)
            leading = [one for one in acting if not one.is_local and self._asked.weight(one).mean() > 0.5]
            targets = [one.target for one in leading if one.target is not None]
            node = targets[-1] if targets else self._nodes[node].parent

    def _find_cog(self) -> int | None:
        if self.graph.is_rigify:
            return self.graph.find("torso")
        movable = [node for node in self.ancestors if self._can_move(node)]
        near = [node for node in movable if self._distance(node, self.ancestors[0]) < NEAR * self.leg]

        def use(node: int) -> tuple[float, bool]:
            extent = np.ptp(self.take.values[:, node, LOCATION], axis=0).max()
            return extent * (extent > 1e-3 * self.leg), self._nodes[node].is_animated

        return max(near or movable[:1], key=use, default=None)

    def _acting(self, node: int, kinds: tuple[str, ...]) -> list[Constraint]:
        return self._asked.acting(self._nodes[node].constraints, kinds)

    def _can_turn(self, node: int) -> bool:
        own = self._nodes[node]
        return bool(own.open_rotation.any()) and not (
            own.is_mechanism and (self.graph.is_rigify or node not in self.graph.body)
        )

    def _can_move(self, node: int) -> bool:
        own = self._nodes[node]
        placed = any(self._asked.weight(constraint).min() > 0.99 for constraint in self._acting(node, PLACING))
        return bool(own.open_location.any()) and not placed and not (own.is_mechanism and node not in self.graph.body)

    def _distance(self, first: int, second: int) -> float:
        return float(geometry.length(self.take.poses[:, first, :3, 3] - self.take.poses[:, second, :3, 3]).max())
