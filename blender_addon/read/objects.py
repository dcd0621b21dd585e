"""Read the meshes of seats and props."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import numpy as np
from bpy.types import Object, Scene

from followthrough.controls.ground import Ground
from followthrough.core import Floats
from followthrough.core.errors import FollowthroughError

from ..data import rigs
from ..rig import floor, simulations
from . import stand_ins
from .ground import meshes


def parts_of(member: Object) -> set[Object]:
    """An imported chair or cup is often an empty with its meshes as children."""
    return {member, *member.children_recursive}


def check_usable(rig: Object, member: Object | None, kind: str) -> None:
    """`kind` is "seat" or "prop"."""
    if member is None:
        raise FollowthroughError(f"A {kind} needs an object. Choose its mesh under Pins, or remove the pin.")
    if not any((one.type == "MESH" and len(one.data.polygons)) or one.instance_collection for one in parts_of(member)):
        raise FollowthroughError(
            f"'{member.name}' has no mesh, so it cannot be a {kind}. Choose an object that has faces."
        )
    if meshes.is_own(member, rig):
        raise FollowthroughError(
            f"'{member.name}' moves with the character, so it cannot be a {kind}. Clear its parent."
        )
    if kind == "prop" and (
        member.library
        or (member.rigid_body and not member.rigid_body.kinematic)
        or any(one.enabled and one.influence for one in member.constraints)
    ):
        raise FollowthroughError(
            f"'{member.name}' is linked, simulated or constrained, so keys would not carry it. "
            "Make it local, or turn that off."
        )


def mesh_of(scene: Scene, rig: Object, member: Object, frame: int, space: Floats) -> Ground:
    """As it is at a frame. `space` leads from the world to the request's."""
    vertices, triangles, everywhere = list[Floats](), [], meshes.Nearby(np.zeros(3), np.inf)
    try:
        with meshes.pieces_of(scene, rig, member.name, parts_of(member), frame, everywhere) as pieces:
            for shape, matrices in pieces:
                numbers = sum(map(len, vertices)) + np.arange(len(matrices) * len(shape.vertices))
                triangles.append(shape.triangles(numbers.reshape(len(matrices), -1), False))
                vertices += [floor.transformed(space @ matrix, shape.vertices) for matrix in matrices]
    except FollowthroughError:
        raise FollowthroughError(
            f"'{member.name}' has no faces, or is scaled to zero. Choose another object."
        ) from None
    if not np.isfinite(points := np.concatenate(vertices)).all():
        raise FollowthroughError(f"'{member.name}' has vertices that are not numbers. Repair its mesh.")
    return Ground(member.name, points, np.concatenate(triangles))


@contextmanager
def as_animated(rig: Object, target: Object) -> Iterator[Object]:
    """A pin's target without the keys by which the rig's variant carries it."""
    with ExitStack() as stack:
        is_carried = target.followthrough.leader == rig and target.followthrough.count and target in rigs.props_of(rig)
        yield stack.enter_context(stand_ins.as_animated(target)) if is_carried else target


def matrices_of(scene: Scene, rig: Object, target: Object, frames: range) -> Floats:
    with as_animated(rig, target) as own:
        return simulations.matrices_of(scene, own, frames)
