"""Find the meshes that a name stands for, and read them as they are evaluated: with modifiers and instances."""

import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import bpy
import numpy as np
from bpy.types import Depsgraph, Mesh, Object, Scene

from followthrough.core import Floats, Ints
from followthrough.core.errors import FollowthroughError

from ...rig.floor import transformed
from ...rig.sampling import scratch_scene


@dataclass(frozen=True)
class Shape:
    """A mesh in its own space."""

    vertices: Floats
    normals: Floats
    corners: Ints
    """The vertex at each corner of a face."""
    triangles: Ints
    """`[triangle, 3]`, of corners."""
    checksum: int
    """It changes with any edit."""

    @classmethod
    def of(cls, mesh: Mesh) -> "Shape":
        vertices, normals = _vertices(mesh), np.empty((len(mesh.vertices), 3), np.float32)
        corners, triangles = np.empty(len(mesh.loops), np.int32), np.empty((len(mesh.loop_triangles), 3), np.int32)
        mesh.vertex_normals.foreach_get("vector", normals.ravel())
        mesh.attributes[".corner_vert"].data.foreach_get("value", corners)
        mesh.loop_triangles.foreach_get("loops", triangles.ravel())
        checksum = zlib.crc32(vertices.data, zlib.crc32(corners.data, zlib.crc32(triangles.data)))
        return cls(vertices, normals, corners, triangles, checksum)


Pieces = list[tuple[Shape, Floats]]
"""Each shape, with the matrices `[instance, 4, 4]` that place it in the world."""


def pieces_of(scene: Scene, rig: Object, name: str, frame: int) -> Pieces:
    members = _members(rig, name)
    found: dict[int, tuple[Shape, list[Floats]]] = {}
    with _evaluated(scene, members, frame) as depsgraph:
        for instance in depsgraph.object_instances:
            seen = instance.object
            owner = (instance.parent if instance.is_instance else seen).original
            if seen.type != "MESH" or owner not in members or not instance.show_self or _is_own(seen.original, rig):
                continue
            key = seen.data.as_pointer()
            if key not in found:
                is_edited = seen.original.mode == "EDIT"  # Its faces are then not in the mesh.
                mesh = seen.to_mesh() if is_edited else seen.data
                if len(mesh.polygons):
                    found[key] = Shape.of(mesh), []
                if is_edited:
                    seen.to_mesh_clear()
            if key in found:
                found[key][1].append(np.array(instance.matrix_world))
    if not found:
        raise FollowthroughError(f"The ground '{name}' has no faces. Choose a mesh that has some.")
    return [(shape, np.array(matrices)) for shape, matrices in found.values()]


def skin_of(scene: Scene, rig: Object) -> Floats:
    """`[vertex, 3]`: the meshes that the rig deforms, at rest, in the armature's space."""
    to_rig = rig.matrix_world.inverted_safe()
    skins = [member for member in scene.objects if member.type == "MESH" and member.find_armature() == rig]
    points = [transformed(np.array(to_rig @ skin.matrix_world), _vertices(skin.data)) for skin in skins]
    return np.concatenate([np.empty((0, 3)), *points])


def _vertices(mesh: Mesh) -> Floats:
    vertices = np.empty((len(mesh.vertices), 3), np.float32)
    if len(vertices) and not mesh.is_editmode:
        mesh.attributes["position"].data.foreach_get("vector", vertices.ravel())
    else:
        mesh.vertices.foreach_get("co", vertices.ravel())
    return vertices


def _members(rig: Object, name: str) -> set[Object]:
    """The object of this name, or else the objects of the collection. The character's own are left out."""
    member, collection = bpy.data.objects.get(name), bpy.data.collections.get(name)
    if member and (member.type == "MESH" or member.instance_collection):
        if not _is_own(member, rig):
            return {member}
        if not collection:
            raise FollowthroughError(f"'{name}' is part of the character. Choose another mesh as the ground.")
    if collection:
        members = {one for one in collection.all_objects if one.type != "ARMATURE" and not _is_own(one, rig)}
        if not members:
            raise FollowthroughError(
                f"The collection '{name}' has no mesh to walk on. Put the ground's meshes in it, or choose another."
            )
        return members
    cause = f"'{name}' is not a mesh" if member else f"There is no object or collection '{name}'"
    raise FollowthroughError(f"{cause}. Choose a mesh or a collection of meshes as the ground.")


def _is_own(member: Object, rig: Object) -> bool:
    """Whether the rig deforms or carries it."""
    targets = [one.object for one in member.modifiers if one.type == "ARMATURE"]
    targets += [getattr(one, "target", None) for one in member.constraints]
    return member == rig or rig in targets or (member.parent is not None and _is_own(member.parent, rig))


def _may_move(member: Object) -> bool:
    return bool(member.animation_data or len(member.constraints) or (member.parent and _may_move(member.parent)))


@contextmanager
def _evaluated(scene: Scene, members: set[Object], frame: int) -> Iterator[Depsgraph]:
    """The viewport's own evaluation costs nothing. What it hides, or shows at another frame, needs a scene apart."""
    if bpy.context.scene == scene and all(member.visible_get() and not _may_move(member) for member in members):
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
        scratch.frame_set(frame)
        yield scratch.view_layers[0].depsgraph
