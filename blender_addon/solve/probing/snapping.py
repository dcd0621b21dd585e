"""Move probed controls to where the body needs them, in all frames at once, from one evaluation of the rig."""

from dataclasses import dataclass

import numpy as np

from followthrough.core import Floats, Mask, geometry
from followthrough.core.geometry import cross, dot, inverse, length, rotate, unit

from ...rig import rotations
from ...rig.anatomy import rotations_of
from ...rig.sampling import LOCATION, ROTATION, SCALE
from ..controls.finding import RigControls

_STRAIGHT = 0.03  # The squared sine of a bend so slight that its plane says little.
Body = tuple[Floats, Floats]
"""The rotations and positions of the humanoid's bones, `[frame, bone, ...]`."""


def placed(turns: Floats, places: Floats) -> Floats:
    matrices = np.tile(np.eye(4), (*places.shape[:-1], 1, 1))
    matrices[..., :3, :3], matrices[..., :3, 3] = turns, places
    return matrices


def undone(matrices: Floats) -> Floats:
    """The inverse of matrices without scale."""
    turns = inverse(matrices[..., :3, :3])
    return placed(turns, -rotate(turns, matrices[..., :3, 3]))


@dataclass(frozen=True)
class Snapper:
    """Matrices are in the armature's space."""

    controls: RigControls
    is_open: Mask
    """`[role, frame]`: where each of the controls' roles gets a key."""

    def hosts(self, body: Body) -> Floats:
        """`[frame, role, 4, 4]`: each role's bone. A pole goes with the line from hip to ankle, not with the thigh."""
        (turns, places), roles = body, self.controls.roles
        hosts = placed(turns, places)[:, [role.bone for role in roles]]
        for at, role in enumerate(roles):
            if role.is_pole:
                base, middle, tip = (places[:, bone] for bone in self.controls.limb_of(role.bone).bones)
                hosts[:, at, :3, :3] = geometry.swing(middle - base, tip - base) @ turns[:, role.bone]
        return hosts

    def places_for(self, wanted: Body, played: Body, matrices: Floats) -> Floats:
        """`[frame, role, 4, 4]`: each control, moved by what its bone misses by."""
        nodes = [role.node for role in self.controls.roles]
        own = placed(rotations_of(matrices[:, nodes]), matrices[:, nodes][..., :3, 3])
        return self.hosts(self.reachable(wanted, played)) @ undone(self.hosts(played)) @ own

    def snapped(self, numbers: Floats, matrices: Floats, wanted: Body, played: Body, places: Floats) -> Floats:
        """`numbers[frame, node, 10]` gave the `matrices` and the `played` body. Returns those that give `places`."""
        new, changes = numbers.copy(), placed(*wanted) @ undone(placed(*played))
        moves: dict[int | None, Floats] = {~bone: changes[:, bone] for bone in range(changes.shape[1])}
        moves[None] = np.tile(np.eye(4), (len(numbers), 1, 1))

        def move_of(index: int | None) -> Floats:
            if index not in moves:
                assert index is not None
                moves[index] = moves[None]  # This ends a ring of controls that follow each other.
                role = next(role for role in self.controls.roles if role.node == index)
                spaces = move_of(role.turns_with), move_of(role.moves_with)
                moves[index] = self._snap(index, new[:, index], matrices[:, index], *spaces, places)
            return moves[index]

        for role in self.controls.roles:
            move_of(role.node)
        return new

    def _snap(self, index: int, own: Floats, old: Floats, turning: Floats, moving: Floats, places: Floats) -> Floats:
        """Change one control's `own` numbers. Returns how it then has moved, with its parent space."""
        node, before = self.controls.graph.movers[index], placed(rotations_of(old), old[:, :3, 3])
        basis, carried = rotations.from_numbers(own[:, ROTATION], node.mode), turning[:, :3, :3]
        facing, place = carried @ before[:, :3, :3], (moving @ before)[:, :3, 3]
        for at, role in enumerate(self.controls.roles):
            if role.node != index or not role.is_direct or not (frames := self.is_open[at]).any():
                continue
            if role.turns:
                turned = basis @ inverse(facing) @ places[:, at, :3, :3]
                if not node.open_rotation.all():
                    turned = rotations.within_locks(turned, own[:, ROTATION], node.mode, node.open_rotation)
                turned[~frames], size = basis[~frames], 4 - node.is_euler
                own[frames, 3 : 3 + size] = rotations.to_numbers(turned, node.mode, own[0, 3 : 3 + size])[frames]
                facing = facing @ inverse(basis) @ turned
            else:
                axes = carried @ old[:, :3, :3] @ np.linalg.pinv(basis * own[:, None, SCALE])
                axes = axes if node.has_local_location else axes @ node.rest[:3, :3].T
                shift = rotate(np.linalg.pinv(axes), places[:, at, :3, 3] - place) * node.open_location
                own[frames, LOCATION] += shift[frames]
                place = place + rotate(axes, shift) * frames[:, None]
        return placed(facing, place) @ undone(before)

    def reachable(self, wanted: Body, played: Body) -> Body:
        """As far as the rig can follow: an aimed bone twists with its parent, and a hinged limb as it bends."""
        (turns, places), controls = wanted, self.controls
        turns = turns.copy()
        for bone in np.flatnonzero(controls.aimed):
            parent = controls.humanoid.skeleton.parents[bone]
            carried = played[0][:, bone]
            if parent >= 0:
                carried = turns[:, parent] @ inverse(played[0][:, parent]) @ carried
            turns[:, bone] = geometry.swing(carried[..., 1], turns[:, bone, :, 1]) @ carried
        if controls.unserved:  # An IK spine has its own length, and pulling at it would only tilt the chest.
            places, chest, hips = places.copy(), controls.body.spine[-1], controls.body.hips
            reach = length(played[1][:, chest] - played[1][:, hips])[:, None]
            places[:, chest] = places[:, hips] + unit(places[:, chest] - places[:, hips]) * reach
        for limb in controls.body.limbs:
            lower = [controls.graph.movers[one.node] for one in controls.roles if one.bone == limb.lower and one.turns]
            if lower and all(node.open_rotation.all() for node in lower):
                continue
            lines = [unit(np.diff(body[1][:, limb.bones], axis=1)) for body in (wanted, played)]
            planes = [cross(own[:, 0], own[:, 1]) for own in lines]
            hinge = unit(rotate(inverse(played[0][:, limb.upper]), planes[1]).sum(0))
            frames = []
            for body, line, plane in zip((wanted, played), lines, planes, strict=True):
                axis = rotate(body[0][:, limb.upper], hinge)
                frames.append(geometry.frame(line, (_STRAIGHT * axis + plane * dot(plane, axis)[:, None])[:, None]))
            bones = [limb.upper, limb.lower]
            turns[:, bones] = frames[0] @ inverse(frames[1]) @ played[0][:, bones]
        return turns, places
