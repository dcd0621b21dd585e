"""Things in the scene that the body uses. Each range includes `start` and `end`."""

from dataclasses import dataclass

from ..core import Floats
from .ground import Ground


@dataclass(frozen=True)
class Seat:
    """The body is seated on a mesh throughout the range."""

    start: int
    end: int
    mesh: Ground
    facing: Floats
    """The direction in which it faces."""


@dataclass(frozen=True)
class Prop:
    """A hand takes it at `start`, and lets go at `end`. Two of one name are carried in both hands."""

    name: str
    limb: int
    start: int
    end: int
    points: Floats
    """`[point, 3]`: its outermost vertices, as it stands at `start`."""
