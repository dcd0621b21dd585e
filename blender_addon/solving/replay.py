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

from ..rig import rotations
from ..rig.anatomy import rotations_of
from ..rig.linkage import OBJECT, Linkage, Tie
from ..rig.sampling import ROTATION, Take

COPYING = ("COPY_TRANSFORMS", "COPY_ROTATION")
PLACING = ("COPY_TRANSFORMS", "COPY_LOCATION")
CARRYING = ("ARMATURE", "CHILD_OF")
AIMING = ("DAMPED_TRACK", "STRETCH_TO")


class Replay:
    def __init__(self, linkage: Linkage, take: Take) -> None:
        self.links, self.take = linkage.links, take
        self.old_rotations, self.old_positions = rotations_of(take.poses)[None], take.poses[None, ..., :3, 3]
        self.own: dict[int, Floats] = {}
        """The new rotation of each control that was turned."""
        self.shifts: dict[int, Floats] = {}
        """What is added to the location of each control that was moved."""
        self.seeds = {bone for tie in linkage.ties for bone in tie.chain if take.weights[:, tie.number].any()}
        """Until it is held, a bone that IK turns has the pose that the solver starts from."""
        self._held: dict[tuple[str, int], Floats] = {}
        self._known: dict[tuple[str, int], Floats] = {}
        self._users: dict[int, set[int]] = defaultdict(set)
        self._working: list[int] = []

    def rotation(self, link: int) -> Floats:
        return self._remembered("rotation", link, self._rotation, self.old_rotations)

    def position(self, link: int) -> Floats:
        return self._remembered("position", link, self._position, self.old_positions)

    def turn(self, control: int, by: Floats, frames: Mask) -> None:
        """As far as its locks allow."""
        link, space = self.links[control], self._space(control)
        own = inverse(space) @ by @ space @ self._own(control)
        if not link.open_rotation.all():
            own = rotations.within_locks(own, self.take.values[:, control, ROTATION], link.mode, link.open_rotation)
        own[0] = self._own(control)[0]
        own[:, ~frames] = own[0, ~frames]
        self.own[control] = own
        self._forget(control)

    def move(self, control: int, by: Floats, frames: Mask) -> None:
        to_own = np.linalg.pinv(self._location_axes(control)) @ inverse(self._carriers_turn(control))
        shift = rotate(to_own, by) * self.links[control].open_location * frames[:, None]
        shift[0] = 0
        self.shifts[control] = self.shifts.get(control, 0) + shift
        self._forget(control)

    def hold(self, link: int, rotation: Floats, position: Floats) -> None:
        """For a bone that IK will put there."""
        self._held["rotation", link], self._held["position", link] = rotation, position
        self._forget(link)

    def _remembered(self, what: str, link: int, work_out: Callable[[int], Floats], old: Floats) -> Floats:
        self._users[link].update(self._working[-1:])
        if (what, link) in self._held:
            return self._held[what, link]
        if (what, link) not in self._known:
            self._known[what, link] = old[:, :, link]  # For the object, and to end a cycle of constraints.
            if link != OBJECT:
                self._working.append(link)
                self._known[what, link] = work_out(link)
                self._working.pop()
        return self._known[what, link]

    def _forget(self, link: int) -> None:
        self._known.pop(("rotation", link), None)
        self._known.pop(("position", link), None)
        for user in self._users.pop(link, ()):
            self._forget(user)

    def _own(self, link: int) -> Floats:
        self._users[link].update(self._working[-1:])
        if link not in self.own and ("own", link) not in self._known:
            numbers = self.take.values[None, :, link, ROTATION]
            self._known["own", link] = rotations.from_numbers(numbers, self.links[link].mode)
        return self.own[link] if link in self.own else self._known["own", link]

    def _ties(self, link: int, kinds: tuple[str, ...]) -> list[tuple[Tie, int, Floats]]:
        """Those that act, each with its target and its weight in each frame."""
        ties = ((tie, tie.target, self.take.weights[:, tie.number]) for tie in self.links[link].ties)
        return [
            (tie, target, weight)
            for tie, target, weight in ties
            if tie.kind in kinds and target is not None and weight.any()
        ]

    def _rotation(self, link: int) -> Floats:
        space = self._space(link)
        rotation = space @ self._own(link)
        for tie, target, weight in self._ties(link, COPYING + AIMING):
            if tie.kind in AIMING:
                goal = geometry.swing(rotation[..., 1], self.position(target) - self.position(link)) @ rotation
            else:
                goal = space @ self._own(target) if tie.is_local else self.rotation(target)
            rotation = goal if weight.min() == 1 else geometry.slerp(rotation, goal, weight)
        if link in self.seeds:
            return rotation
        return rotation @ (inverse(rotation[:1]) @ self.old_rotations[:, :, link])

    def _position(self, link: int) -> Floats:
        old, turn = self.old_positions[:, :, link], self._carriers_turn(link)
        position = self._of_carrier(
            link, lambda carrier: self.position(carrier) + rotate(turn, old - self.old_positions[:, :, carrier])
        )
        if link in self.shifts:
            position = position + rotate(turn @ self._location_axes(link), self.shifts[link])
        for tie, target, weight in self._ties(link, PLACING):
            if not tie.is_local:
                travel = self.position(target) - self.old_positions[:, :, target]
                position = position + weight[:, None] * (travel - (position - old))
        return position

    def _of_carrier(self, link: int, value: Callable[[int], Floats]) -> Floats:
        """The parent's value, or in each frame that of the bone that a constraint puts in the parent's place."""
        result = value(self.links[link].parent)
        for _, target, weight in self._ties(link, CARRYING):
            if (weight >= 0.5).any():
                result = np.where((weight >= 0.5).reshape(-1, *[1] * (result.ndim - 2)), value(target), result)
        return result

    def _carriers_turn(self, link: int) -> Floats:
        return self._of_carrier(link, lambda at: self.rotation(at) @ inverse(self.old_rotations[:, :, at]))

    def _is_carried(self, link: int) -> bool:
        return any(tie.kind in CARRYING for tie in self.links[link].ties)

    def _space(self, link: int) -> Floats:
        """The rotation that a link's own one is applied to."""
        own = self.links[link]
        if self._is_carried(link):
            return self._carriers_turn(link) @ self.old_rotations[:, :, link] @ inverse(self._own(link)[:1])
        if own.inherits_rotation:
            return self.rotation(own.parent) @ own.rest[:3, :3]
        rest = np.eye(3)
        while link != OBJECT:
            rest, link = self.links[link].rest[:3, :3] @ rest, self.links[link].parent
        return np.broadcast_to(rest, self.old_rotations[:, :, 0].shape)

    def _location_axes(self, link: int) -> Floats:
        """`[frame, 3, 3]`: how far the link moves in the take for one unit of each location channel."""
        own = self.links[link]
        rest = own.rest[:3, :3]
        if self._is_carried(link):
            scaled = self._own(link)[0] * self.take.values[:, link, None, ROTATION.stop :]
            axes = self.take.poses[:, link, :3, :3] @ np.linalg.pinv(scaled)
            return axes if own.has_local_location else axes @ rest.T
        return self.take.poses[:, own.parent, :3, :3] @ (rest if own.has_local_location else np.eye(3))
