"""The ways in which a control can be posed for a bone of the humanoid."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from followthrough.core import Floats, Mask
from followthrough.core.body_map import Limb

from ...rig.graph import Constraint, Node


@dataclass(frozen=True)
class Turn:
    """A node that turns with a bone of the humanoid. Its rotation is the bone's times any `offset[frame]`."""

    node: int
    bone: int
    offset: Floats | None = None


@dataclass(frozen=True)
class Bend:
    """A control whose mechanism turns some humanoid bones by a `share` of its rotation."""

    node: int
    bones: tuple[int, ...]
    share: float = 1.0


@dataclass(frozen=True)
class Move:
    """A control whose location puts a bone of the humanoid in its place."""

    node: int
    bone: int


@dataclass(frozen=True)
class Follow:
    """A node that follows a bone of the humanoid as if it were its child."""

    node: int
    bone: int
    turns: bool = True


@dataclass(frozen=True)
class LimbIk:
    """A limb under an IK constraint."""

    limb: Limb
    constraint: Constraint
    chain: tuple[Turn, ...]
    seeds: tuple[Turn, ...]
    """The chain's own controls, which set its bend if there is no pole."""
    handle: int | None
    end: Turn | None
    """Set if the handle also turns the hand or foot."""
    pole_handle: int | None


Step = Turn | Bend | Move | Follow | LimbIk


@dataclass(frozen=True)
class Role:
    """A control's rotation or location, and the bone of the humanoid that it serves."""

    node: int
    """One of the graph's `movers`."""
    bone: int
    turns: bool
    is_direct: bool = True
    """Whether it keeps its place against that bone. A slider or an IK chain's own bone does not."""
    is_pole: bool = False
    scales: bool = False
    """Set for the root of an IK chain that stretches. Its scale undoes the shortening, as in Rigify's snapping."""
    state: bytes = b""
    """The setting of the IK and FK switches under which it was found."""
    turns_with: int | None = None
    moves_with: int | None = None
    """What the control's parent space follows: another control, or `~bone` for a bone of the humanoid."""

    def open_axes(self, nodes: Sequence[Node]) -> Mask:
        if self.scales:
            return np.ones(1, bool)
        return nodes[self.node].open_rotation if self.turns else nodes[self.node].open_location
