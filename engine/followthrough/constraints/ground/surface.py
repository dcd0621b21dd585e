"""The ground's surface."""

from dataclasses import dataclass

from ...core import Floats


@dataclass(frozen=True)
class Ground:
    name: str
    triangles: Floats
    """`[triangle, 3, 3]`, in the clip's space."""
