"""Where a rig's bones go when some controls change, worked out for all variants and frames at once.

Playing each variant in Blender would take seconds. This follows parents and the constraints that
control rigs are built from. Whatever else acts on a bone is taken to do what it did in the take.
Arrays are `[row, frame, ...]` in the armature's space. Row 0 is the take, and the others are variants.
"""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from followthrough.core import Floats, Mask, geometry
from followthrough.core.geometry import inverse, rotate

from ...rig import rotations
from ...rig.anatomy import rotations_of
from ...rig.graph import AIMING, COPYING, OBJECT, PARENTING, PLACING, Constraint, RigGraph
from ...rig.sampling import ROTATION, Take


class Replay:
    def __init__(self, graph: RigGraph, take: Take) -> None:
        self.nodes, self.take = graph.nodes, take
        self.old_rotations, self.old_positions = rotations_of(take.poses)[None], take.poses[None, ..., :3, 3]
        self.own: dict[int, Floats] = {}
        """The new rotation of each control that was turned."""
        self.shifts: dict[int, Floats] = {}
        """What is added to the location of each control that was moved."""
        self.seeds = {bone for ik in take.acting(graph.constraints) for bone in ik.chain}
        """The bones of IK chains. Until `hold`, each has the pose that the IK solver starts from."""
        self._held: dict[tuple[str, int], Floats] = {}
        self._known: dict[tuple[str, int], Floats] = {}
        self._users: dict[int, set[int]] = defaultdict(set)
        self._working: list[int] = []

    def rotation(self, node: int) -> Floats:
        return self._remembered("rotation", node, self._rotation, self.old_rotations)

    def position(self, node: int) -> Floats:
        return self._remembered("position", node, self._position, self.old_positions)

    def turn(self, control: int, by: Floats, frames: Mask) -> None:
        """Rotate a control, as far as its locks allow."""
        space = self._space(control)
        # Rounding errors would multiply down a long chain.
        self._set_own(control, rotations_of(inverse(space) @ by @ space @ self._own(control)), frames)

    def turn_to(self, control: int, wanted: Floats, frames: Mask) -> None:
        """As `turn`, to a rotation. Without constraints, that takes half as many products."""
        if self.nodes[control].constraints or control in self.seeds or ("rotation", control) in self._held:
            self.turn(control, wanted @ inverse(self.rotation(control)), frames)
            return
        space = self._space(control)
        undone = inverse(self.old_rotations[:, :, control]) @ space[:1] @ self._own(control)[:1]
        self._set_own(control, inverse(space) @ wanted @ undone, frames)

    def move(self, control: int, by: Floats, frames: Mask) -> None:
        to_own = np.linalg.pinv(self._location_axes(control)) @ inverse(self._parent_turn(control))
        shift = rotate(to_own, by) * self.nodes[control].open_location * frames[:, None]
        shift[0] = 0
        self.shifts[control] = self.shifts.get(control, 0) + shift
        self._forget(control)

    def hold(self, node: int, rotation: Floats, position: Floats) -> None:
        """Fix a bone at the pose that IK will give it."""
        self._held["rotation", node], self._held["position", node] = rotation, position
        self._forget(node)

    def _set_own(self, control: int, own: Floats, frames: Mask) -> None:
        node = self.nodes[control]
        if not node.open_rotation.all():
            own = rotations.within_locks(own, self.take.values[:, control, ROTATION], node.mode, node.open_rotation)
        own[0] = self._own(control)[0]
        own[:, ~frames] = own[0, ~frames]
        self.own[control] = own
        self._forget(control)

    def _remembered(self, what: str, node: int, work_out: Callable[[int], Floats], old: Floats) -> Floats:
        self._users[node].update(self._working[-1:])
        if (what, node) in self._held:
            return self._held[what, node]
        if (what, node) not in self._known:
            self._known[what, node] = old[:, :, node]  # For the object, and to end a cycle of constraints.
            if node != OBJECT:
                self._working.append(node)
                self._known[what, node] = work_out(node)
                self._working.pop()
        return self._known[what, node]

    def _forget(self, node: int) -> None:
        self._known.pop(("rotation", node), None)
        self._known.pop(("position", node), None)
        for user in self._users.pop(node, ()):
            self._forget(user)

    def _own(self, node: int) -> Floats:
        self._users[node].update(self._working[-1:])
        if node not in self.own and ("own", node) not in self._known:
            numbers = self.take.values[None, :, node, ROTATION]
            self._known["own", node] = rotations.from_numbers(numbers, self.nodes[node].mode)
        return self.own[node] if node in self.own else self._known["own", node]

    def _constraints(self, node: int, kinds: tuple[str, ...]) -> list[tuple[Constraint, int, Floats]]:
        """The acting constraints, each with its target and its weight in each frame."""
        acting = self.take.acting(self.nodes[node].constraints, kinds)
        return [(one, one.target, self.take.weight(one)) for one in acting if one.target is not None]

    def _rotation(self, node: int) -> Floats:
        space = self._space(node)
        rotation = space @ self._own(node)
        for constraint, target, weight in self._constraints(node, COPYING + AIMING):
            if constraint.kind in AIMING:
                goal = geometry.swing(rotation[..., 1], self.position(target) - self.position(node)) @ rotation
            else:
                goal = space @ self._own(target) if constraint.is_local else self.rotation(target)
            rotation = goal if weight.min() == 1 else geometry.slerp(rotation, goal, weight)
        if node in self.seeds:
            return rotation
        rotation = rotation @ (inverse(rotation[:1]) @ self.old_rotations[:, :, node])
        rotation[0] = self.old_rotations[0, :, node]  # As it is but for rounding, which each child would double.
        return rotation

    def _position(self, node: int) -> Floats:
        old, turn = self.old_positions[:, :, node], self._parent_turn(node)
        position = self._of_parent(
            node, lambda at: self.position(at) + rotate(turn, old - self.old_positions[:, :, at])
        )
        if node in self.shifts:
            position = position + rotate(turn @ self._location_axes(node), self.shifts[node])
        for constraint, target, weight in self._constraints(node, PLACING):
            if not constraint.is_local:
                travel = self.position(target) - self.old_positions[:, :, target]
                position = position + weight[:, None] * (travel - (position - old))
        return position

    def _of_parent(self, node: int, value: Callable[[int], Floats]) -> Floats:
        """The parent's value, or in each frame that of the bone that a constraint puts in the parent's place."""
        result = value(self.nodes[node].parent)
        for _, target, weight in self._constraints(node, PARENTING):
            if (weight >= 0.5).any():
                result = np.where((weight >= 0.5).reshape(-1, *[1] * (result.ndim - 2)), value(target), result)
        return result

    def _parent_turn(self, node: int) -> Floats:
        return self._of_parent(node, lambda at: self.rotation(at) @ inverse(self.old_rotations[:, :, at]))

    def _is_reparented(self, node: int) -> bool:
        return any(constraint.kind in PARENTING for constraint in self.nodes[node].constraints)

    def _space(self, node: int) -> Floats:
        """The rotation that a node's own one is applied to."""
        own = self.nodes[node]
        if self._is_reparented(node):
            return self._parent_turn(node) @ self.old_rotations[:, :, node] @ inverse(self._own(node)[:1])
        if own.inherits_rotation:
            above = self.rotation(own.parent)
            return (above.reshape(-1, 3) @ own.rest[:3, :3].copy()).reshape(above.shape)
        rest = np.eye(3)
        while node != OBJECT:
            rest, node = self.nodes[node].rest[:3, :3] @ rest, self.nodes[node].parent
        return np.broadcast_to(rest, self.old_rotations[:, :, 0].shape)

    def _location_axes(self, node: int) -> Floats:
        """`[frame, 3, 3]`: how far the node moves in the take for one unit of each location channel."""
        own = self.nodes[node]
        rest = own.rest[:3, :3]
        if self._is_reparented(node):
            scaled = self._own(node)[0] * self.take.values[:, node, None, ROTATION.stop :]
            axes = self.take.poses[:, node, :3, :3] @ np.linalg.pinv(scaled)
            return axes if own.has_local_location else axes @ rest.T
        return self.take.poses[:, own.parent, :3, :3] @ (rest if own.has_local_location else np.eye(3))
