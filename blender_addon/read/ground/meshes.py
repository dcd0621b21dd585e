"""Find the meshes of a ground, and read them as they are evaluated: with modifiers and instances."""

import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import bpy
import numpy as np
from bpy.types import Collection, Depsgraph, Mesh, Object, Scene
from mathutils import Matrix, Vector

from followthrough.core import Floats, Ints
from followthrough.core.errors import FollowthroughError

from ...rig.floor import is_flattened
from ...rig.sampling import scratch_scene, without_handlers


class Shape:
    """A mesh in its own space. What a cached result does not need is only read on demand."""

    def __init__(self, mesh: Mesh) -> None:
        self._mesh, self.vertices = mesh, vertices_of(mesh)
        self.corners = np.empty(len(mesh.loops), np.int32)
        """The vertex at each corner of a face."""
        starts = np.empty(len(mesh.polygons), np.int32)
        mesh.attributes[".corner_vert"].data.foreach_get("value", self.corners)
        mesh.polygons.foreach_get("loop_start", starts)
        self.checksum = zlib.crc32(self.vertices.data, zlib.crc32(self.corners.data, zlib.crc32(starts.data)))
        """It changes with any edit."""
        self._sizes = np.diff(starts, append=len(self.corners))

    @property
    def count(self) -> int:
        """Of its triangles."""
        return len(self.corners) - 2 * len(self._sizes)

    def normals(self) -> Floats:
        normals = np.empty_like(self.vertices)
        self._mesh.vertex_normals.foreach_get("vector", normals.ravel())
        return normals

    def triangles(self, numbers: Ints, is_dense: bool) -> Ints:
        """`[triangle, 3]` of `numbers[instance, vertex]`. In a dense ground, a concave quad is too small to matter."""
        corners, size = numbers.take(self.corners, axis=1), self._sizes[0]
        if is_dense and size <= 4 and (self._sizes == size).all():
            faces = corners.reshape(-1, size)
            faces = faces[faces[:, 0] != faces[:, 2]]
            return faces if size == 3 else np.concatenate([faces[:, :3], faces[:, [0, 2, 3]]])
        loops = np.empty(3 * self.count, np.int32)
        self._mesh.loop_triangles.foreach_get("loops", loops)
        return corners.take(loops, axis=1).reshape(-1, 3)


Pieces = list[tuple[Shape, Floats]]
"""Each shape, with the matrices `[instance, 4, 4]` that place it in the world."""


@dataclass(frozen=True)
class Nearby:
    """The part of the world that the body can get to."""

    centre: Floats
    radius: float

    def distance(self, box: Floats, matrix: Matrix) -> float:
        """At least this far beyond it is a box, given as its centre and half its diagonal. NaN counts as near."""
        size = max(abs(scale) for scale in matrix.to_scale()) * box[3]
        return max(0.0, (matrix @ Vector(box[:3]) - Vector(self.centre)).length - size - self.radius)


@contextmanager
def pieces_of(
    scene: Scene, rig: Object, name: str, members: set[Object], frame: int, nearby: Nearby
) -> Iterator[Pieces]:
    """What is out of reach is not read, unless there is nothing else."""
    with _evaluated(scene, members, frame) as depsgraph, ExitStack() as stack:
        found = _found(depsgraph, rig, members, nearby, stack)
        if not found:
            found = _found(depsgraph, rig, members, Nearby(nearby.centre, np.inf), stack, is_one_enough=True)
        if not found:
            raise FollowthroughError(f"The ground '{name}' has no faces. Choose a mesh that has some.")
        if all(is_flattened(matrix[None], 2) for _, matrices in found for matrix in matrices):
            raise FollowthroughError(f"The ground '{name}' is scaled to zero. Give it a scale.")
        yield found


def _found(
    depsgraph: Depsgraph,
    rig: Object,
    members: set[Object],
    nearby: Nearby,
    stack: ExitStack,
    is_one_enough: bool = False,
) -> Pieces:
    found: dict[int, tuple[Shape, list[Floats]]] = {}
    boxes: dict[int, Floats] = {}
    for instance in depsgraph.object_instances:
        seen = instance.object
        owner = (instance.parent if instance.is_instance else seen).original
        if seen.type != "MESH" or owner not in members or not instance.show_self or is_own(seen.original, rig):
            continue
        mesh = seen.data
        if (key := mesh.as_pointer()) not in boxes:
            corners = np.array(seen.bound_box)
            boxes[key] = np.append(corners.mean(0), np.linalg.norm(np.ptp(corners, axis=0)) / 2)
        if nearby.distance(boxes[key], instance.matrix_world):
            continue
        if key not in found:
            if seen.original.type == "MESH" and seen.original.data.is_editmode:  # The mesh then lacks its faces.
                edited = seen.original.evaluated_get(depsgraph)
                mesh = edited.to_mesh()
                stack.callback(edited.to_mesh_clear)
            if not len(mesh.polygons):
                continue
            found[key] = Shape(mesh), []
        found[key][1].append(np.array(instance.matrix_world))
        if is_one_enough:
            break
    return [(shape, np.array(matrices)) for shape, matrices in found.values()]


def vertices_of(mesh: Mesh) -> Floats:
    vertices = np.empty((len(mesh.vertices), 3), np.float32)
    if len(vertices) and not mesh.is_editmode:
        mesh.attributes["position"].data.foreach_get("vector", vertices.ravel())
    else:
        mesh.vertices.foreach_get("co", vertices.ravel())
    return vertices


def members_of(rig: Object, name: str, ground: Object | Collection | None) -> set[Object]:
    """The object, or the objects of the collection. The character's own are left out."""
    if isinstance(ground, Object) and (ground.type == "MESH" or ground.instance_collection):
        if is_own(ground, rig):
            raise FollowthroughError(f"'{name}' is part of the character. Choose another mesh as the ground.")
        return {ground}
    if isinstance(ground, Collection):
        members = {one for one in ground.all_objects if one.type != "ARMATURE" and not is_own(one, rig)}
        if not members:
            raise FollowthroughError(
                f"The collection '{name}' has no mesh to walk on. Put the ground's meshes in it, or choose another."
            )
        return members
    cause = f"'{name}' is not a mesh" if ground else f"There is no object or collection '{name}'"
    raise FollowthroughError(f"{cause}. Choose a mesh or a collection of meshes as the ground.")


def is_own(member: Object, rig: Object) -> bool:
    """Whether the rig deforms or carries it."""
    targets = [one.object for one in member.modifiers if one.type == "ARMATURE"]
    targets += [getattr(one, "target", None) for one in member.constraints]
    return member == rig or rig in targets or (member.parent is not None and is_own(member.parent, rig))


def may_move(member: Object) -> bool:
    return bool(
        member.animation_data
        or len(member.constraints)
        or member.rigid_body
        or (member.parent and may_move(member.parent))
    )


@contextmanager
def _evaluated(scene: Scene, members: set[Object], frame: int) -> Iterator[Depsgraph]:
    """The viewport's own evaluation costs nothing. What it hides, or shows at another frame, needs a scene apart."""
    if bpy.context.scene == scene and all(member.visible_get() and not may_move(member) for member in members):
        yield bpy.context.evaluated_depsgraph_get()
        return
    first, *others = sorted(members, key=lambda member: member.name_full)
    with ExitStack() as stack:
        scratch = stack.enter_context(scratch_scene(scene, first))
        for member in others:
            scratch.collection.objects.link(member)
            if member.hide_viewport and not member.library:
                member.hide_viewport = False
                stack.callback(setattr, member, "hide_viewport", True)
        with without_handlers():
            scratch.frame_set(frame)
        yield scratch.view_layers[0].depsgraph
