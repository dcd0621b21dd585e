"""The ways in which a control can be posed for a bone of the humanoid."""

from dataclasses import dataclass

from followthrough.core import Floats
from followthrough.core.body_map import Limb

from ...rig.graph import Constraint


@dataclass(frozen=True)
class Turn:
    """A node that turns with a bone of the humanoid. Its rotation is the bone's times `offset[frame]`."""

    node: int
    bone: int
    offset: Floats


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
