"""The ground that the body walks on."""

from dataclasses import dataclass

from ..core import Floats, Ints


@dataclass(frozen=True)
class Ground:
    name: str
    vertices: Floats
    """`[vertex, 3]`, in the clip's space."""
    triangles: Ints
    """`[triangle, 3]`. Which way they face does not matter."""
