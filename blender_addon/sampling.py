"""Read evaluated motion from the scene, so that constraints, the NLA and object motion all count."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import bpy
import numpy as np
from bpy.types import Action, Object, Scene

from followthrough import geometry
from followthrough.arrays import Floats
from followthrough.clip import Clip, Skeleton
from followthrough.errors import FollowthroughError

from . import compat, rigs

_Y_UP = np.array([[1.0, 0, 0, 0], [0, 0, 1, 0], [0, -1, 0, 0], [0, 0, 0, 1]])


@dataclass(frozen=True)
class Take:
    """A rig over a range of frames. Matrices are Blender's, `[frame, ..., 4, 4]`."""

    frames: range
    poses: Floats
    """`[frame, bone]`, in the armature's space."""
    bases: Floats
    """`[frame, bone]`: each bone's own transform."""
    placements: Floats
    """The rig object in the world."""
    props: Floats
    """`[frame, object]`: the other objects that were asked for, in the world."""

    def space(self) -> Floats:
        """From Blender's world to the engine's: Y up, and with a mirrored rig mirrored back."""
        return np.diag([np.sign(np.linalg.det(self.placements[0])) or 1, 1, 1, 1]) @ _Y_UP

    def clip(self, skeleton: Skeleton, fps: float, space: Floats) -> Clip:
        world = (space @ self.placements)[:, None] @ self.poses
        return Clip(skeleton, rigs.rotations_of(world), world[..., :3, 3], fps)


def fps_of(scene: Scene) -> float:
    return scene.render.fps / scene.render.fps_base


def sample(scene: Scene, rig: Object, frames: range, props: Sequence[Object] = ()) -> Take:
    """Uses a scene of its own, so that no mesh is deformed and the animator's frame and poses stay."""
    names = [bone.name for bone in rig.pose.bones]
    position = {name: at for at, name in enumerate(names)}
    order = [position[bone.name] for bone in rigs.bones_of(rig)]
    poses, bases = np.empty((2, len(frames), len(names) * 16), np.float32)
    objects = np.empty((len(frames), 1 + len(props), 4, 4))
    stage = bpy.data.scenes.new("Followthrough")
    try:
        stage.render.fps, stage.render.fps_base = scene.render.fps, scene.render.fps_base
        with _evaluable({rig, *props}):
            for member in {rig, *props}:
                stage.collection.objects.link(member)
            for row, frame in enumerate(frames):
                stage.frame_set(frame)
                graph = stage.view_layers[0].depsgraph
                bones = rig.evaluated_get(graph).pose.bones
                bones.foreach_get("matrix", poses[row])
                bones.foreach_get("matrix_basis", bases[row])
                objects[row] = [member.evaluated_get(graph).matrix_world for member in (rig, *props)]
    finally:
        bpy.data.scenes.remove(stage)
    poses, bases = (
        flat.reshape(len(frames), -1, 4, 4)[:, order].swapaxes(2, 3).astype(float) for flat in (poses, bases)
    )
    return Take(frames, poses, bases, objects[:, 0], objects[:, 1:])


@contextmanager
def _evaluable(objects: set[Object]) -> Iterator[None]:
    """Blender does not evaluate an object that is disabled in viewports."""
    hidden = [member for member in objects if member.hide_viewport and not member.library]
    for member in hidden:
        member.hide_viewport = False
    try:
        yield
    finally:
        for member in hidden:
            member.hide_viewport = True


@contextmanager
def stand_in(rig: Object, action: Action | None, slot: str) -> Iterator[Object]:
    """A copy of the rig that plays another action."""
    double = rig.copy()
    try:
        compat.assign(double, action, slot)
        yield double
    finally:
        bpy.data.objects.remove(double)


def curve_points(curve: Object) -> Floats:
    """`[point, 3]`: a curve object's centre line in the world."""
    if curve.type != "CURVE" or len(curve.data.splines) != 1:
        raise FollowthroughError(f"'{curve.name}' is not a curve of one piece. Choose a curve object with one spline.")
    line = curve.data.copy()
    line.dimensions, line.bevel_mode = "3D", "ROUND"
    line.bevel_depth = line.extrude = line.offset = 0
    line.splines[0].resolution_u = 32
    holder = bpy.data.objects.new("Followthrough", line)
    try:
        points = np.array([vertex.co for vertex in holder.to_mesh().vertices]).reshape(-1, 3)
        if line.splines[0].use_cyclic_u:
            points = np.concatenate([points, points[:1]])
    finally:
        bpy.data.objects.remove(holder)
        bpy.data.curves.remove(line)
    matrix = np.array(curve.matrix_world)
    return geometry.rotate(matrix[:3, :3], points) + matrix[:3, 3]
