"""The ways in which a control can be posed for a bone of the figure."""

from dataclasses import dataclass

from followthrough.core import Floats
from followthrough.core.body_map import Limb

from ..rig.linkage import Tie


@dataclass(frozen=True)
class Turn:
    """A link that turns with a bone of the figure. Its rotation is the bone's times `offset[frame]`."""

    link: int
    bone: int
    offset: Floats


@dataclass(frozen=True)
class Bend:
    """A control that turns some bones of the figure a share of its own turn, through a mechanism."""

    link: int
    bones: tuple[int, ...]
    share: float = 1.0


@dataclass(frozen=True)
class Move:
    """A control whose location puts a bone of the figure in its place."""

    link: int
    bone: int


@dataclass(frozen=True)
class Ride:
    """A link that keeps its pose against a bone of the figure, as if it hung from it."""

    link: int
    bone: int


@dataclass(frozen=True)
class Reach:
    """A limb under an IK constraint."""

    limb: Limb
    tie: Tie
    chain: tuple[Turn, ...]
    seeds: tuple[Turn, ...]
    """The chain's own controls, where no pole says how it bends."""
    handle: int | None
    end: Turn | None
    """For a handle that turns the hand or foot too."""
    pole_handle: int | None


Step = Turn | Bend | Move | Ride | Reach
