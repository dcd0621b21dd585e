"""An IK pole keeps its position relative to the plane in which its limb bends."""

from followthrough.core import Floats, geometry
from followthrough.core.geometry import cross, inverse, rotate, unit

from ...rig.anatomy import rotations_of
from ...rig.graph import RigGraph
from .steps import LimbIk


class Pole:
    """`poses` are a take's, `[frame, node, 4, 4]`."""

    def __init__(self, graph: RigGraph, ik: LimbIk, node: int, poses: Floats) -> None:
        self.node, self.upper, self.last = node, ik.chain[0], ik.chain[-1].node
        self.lower = next(turn for turn in ik.chain if turn.bone == ik.limb.lower)
        self._last_length = graph.nodes[self.last].length
        base, _, tip, rotations = self._limb(poses)
        # A straight limb has no plane, so the bend axis is also kept in the upper bone's space.
        self._hinge = unit(rotate(inverse(rotations), unit(cross(poses[:, node, :3, 3] - base, tip - base))).mean(0))

    def places_in(self, poses: Floats) -> Floats:
        """`[frame, 3]`: the pole in the limb's space."""
        base, *rest = self._limb(poses)
        return rotate(inverse(self._frame(base, *rest)), poses[:, self.node, :3, 3] - base)

    def at(self, places: Floats, base: Floats, middle: Floats, tip: Floats, upper_rotations: Floats) -> Floats:
        """The inverse of `places_in`, for a limb in another pose."""
        return base + rotate(self._frame(base, middle, tip, upper_rotations), places)

    def _limb(self, poses: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        upper, last = poses[:, self.upper.node], poses[:, self.last, :3]
        tip = last[..., 3] + last[..., 1] * self._last_length
        return upper[:, :3, 3], poses[:, self.lower.node, :3, 3], tip, rotations_of(upper)

    def _frame(self, base: Floats, middle: Floats, tip: Floats, upper_rotations: Floats) -> Floats:
        plane, hinge = cross(unit(middle - base), unit(tip - middle)), rotate(upper_rotations, self._hinge)
        return geometry.frame(tip - base, 0.05 * hinge + plane * geometry.dot(plane, hinge)[..., None])
