"""Read a rig's motion as it plays, so that constraints, the NLA and object motion all count."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import pairwise

import bpy
import numpy as np
from bpy.types import Curve, Object, Scene, Spline
from mathutils import Matrix
from mathutils.geometry import interpolate_bezier

from followthrough.core import Floats, Ints, geometry
from followthrough.core.clip import Clip
from followthrough.core.errors import FollowthroughError

from ..data import compat, curves, rigs, stretching
from ..data.channels import TRANSFORMS, Channel
from ..data.progress import Progress, Work, finished
from . import rotations
from .anatomy import column, rotations_of
from .floor import check_placed, is_flattened
from .graph import OBJECT, Constraint, RigGraph, weight_of

LOCATION, ROTATION, SCALE = slice(0, 3), slice(3, 7), slice(7, 10)
_RESOLUTION = 32  # Points on each segment of a path.
Y_UP = np.array([[1.0, 0, 0, 0], [0, 0, 1, 0], [0, -1, 0, 0], [0, 0, 0, 1]])


@dataclass(frozen=True)
class Take:
    """A rig graph sampled at some frames. Arrays begin with the frame; matrices are `[4, 4]`."""

    poses: Floats
    """`[frame, node]`, in the armature's space."""
    values: Floats
    """`[frame, node, 10]`: the numbers of each node's `transform_channels`."""
    weights: Floats
    """`[frame, constraint]`: influence, from 0 to 1."""
    placements: Floats
    """The rig object in the world."""
    parents: Floats
    """The object's parent space, in the world."""

    def at(self, frames: slice | Ints) -> "Take":
        return Take(*(array[frames] for array in vars(self).values()))

    def acting(self, constraints: Iterable[Constraint], kinds: tuple[str, ...] = ()) -> list[Constraint]:
        """The constraints that have influence in some frame, of these `kinds` or of any."""
        return [one for one in constraints if (not kinds or one.kind in kinds) and self.weight(one).any()]

    def weight(self, constraint: Constraint) -> Floats:
        return self.weights[:, constraint.number]

    def space(self) -> Floats:
        """From Blender's world to the engine's: Y up, and with a mirrored rig mirrored back."""
        # A root bone can mirror it too.
        handedness = np.sign(np.linalg.det(np.nan_to_num(self.placements[0] @ self.poses[0]))).sum()
        return np.diag([np.sign(handedness) or 1, 1, 1, 1]) @ Y_UP

    def clip(self, graph: RigGraph, fps: float, space: Floats) -> Clip:
        humanoid = graph.humanoid
        world = (space @ self.placements)[:, None] @ self.poses[:, graph.body]
        positions = world[..., :3, 3].copy()
        positions[:, humanoid.tails] += geometry.rotate(world[:, humanoid.tails, :3, :3], humanoid.tail_offsets())
        return Clip(humanoid.skeleton, rotations_of(world), positions, fps)


def fps_of(scene: Scene) -> float:
    """The rate of the frames that are sampled and keyed, which Time Stretching sets apart from the scene's."""
    return stretching.key_rate(scene)


def sample(scene: Scene, rig: Object, graph: RigGraph, frames: Sequence[int]) -> Take:
    return finished(sampled(scene, rig, graph, frames))


def sampled(scene: Scene, rig: Object, graph: RigGraph, frames: Sequence[int]) -> Work[Take]:
    plain = not (graph.constraints or graph.is_driven or rigs.live_strips(rig) or _is_moved_by_others(rig))
    if plain and all(node.inherits_rotation and node.inherits_scale for node in graph.nodes):
        take = _from_curves(scene, rig, graph, frames)
    else:
        take = yield from _from_playing(scene, rig, graph, frames)
    return take if graph.constraints or graph.is_driven else _without_root_stretch(take, graph)


def _without_root_stretch(take: Take, graph: RigGraph) -> Take:
    """Count a root bone's mirroring or uneven scale as the object's, so that the bones below it turn without shear."""
    root = take.poses[:, graph.nodes[graph.body[graph.humanoid.skeleton.body.hips]].parent]
    if not np.isfinite(root).all():
        return take
    scales = np.linalg.svd(root[:, :3, :3], compute_uv=False)
    if scales.min() < 1e-9 or (np.linalg.det(root[0]) > 0 and (scales[:, 0] < 1.001 * scales[:, 2]).all()):
        return take
    stretch = np.tile(np.eye(4), (len(root), 1, 1))
    stretch[:, :3, :3] = root[:, :3, :3] @ geometry.inverse(rotations_of(root))
    return replace(take, poses=np.linalg.inv(stretch)[:, None] @ take.poses, placements=take.placements @ stretch)


def values_of(scene: Scene, rig: Object, channels: Sequence[Channel], frames: Sequence[float]) -> Floats:
    """`[frame, channel]`."""
    if rigs.live_strips(rig):
        with scratch_scene(scene, rig) as scratch:
            played = _each(scratch, frames, rig)
            return np.array([[channel.value_on(seen) for channel in channels] for seen in played], float)
    own = compat.by_channel(compat.curves_of(rig))
    times, values = curves.Clock.of(rig).times(frames), np.empty((len(frames), len(channels)))
    for at, channel in enumerate(channels):
        curve = own.get(channel)
        values[:, at] = curves.values_at(curve, times) if curve and curves.plays(curve) else channel.value_on(rig)
    return values


def matrices_of(scene: Scene, member: Object, frames: Sequence[int]) -> Floats:
    """`[frame, 4, 4]`: any object in the world."""
    if (matrix := _still_matrix(member)) is not None:
        return np.tile(np.array(matrix), (len(frames), 1, 1))
    with scratch_scene(scene, member) as scratch:
        return np.array([np.array(seen.matrix_world) for seen in _each(scratch, frames, member)])


def _still_matrix(member: Object) -> Matrix | None:
    """Where an object is, if nothing animates it or its parents. `matrix_world` lags until Blender evaluates it."""
    animation, parent = member.animation_data, member.parent
    is_animated = animation and (animation.action or len(animation.nla_tracks) or len(animation.drivers))
    if is_animated or len(member.constraints) or member.rigid_body:
        return None
    if parent is None:
        return member.matrix_basis
    # A curve can carry its children along itself.
    above = _still_matrix(parent) if member.parent_type == "OBJECT" and parent.type != "CURVE" else None
    return None if above is None else above @ member.matrix_parent_inverse @ member.matrix_basis


def _is_moved_by_others(rig: Object) -> bool:
    has_deltas = any(curve.data_path.startswith("delta_") for curve in compat.curves_of(rig))
    if rig.rigid_body or len(rig.constraints) or has_deltas:
        return True
    member = rig
    while member.parent:
        parent = member.parent
        if member.parent_type != "OBJECT" or parent.type != "EMPTY" or parent.animation_data or len(parent.constraints):
            return True
        member = parent
    return False


def _from_curves(scene: Scene, rig: Object, graph: RigGraph, frames: Sequence[int]) -> Take:
    """Where nothing but its curves moves a rig, this is far quicker than playing it."""
    nodes = graph.nodes
    channels = [channel for node in nodes for channel in node.transform_channels]
    values = values_of(scene, rig, channels, frames).reshape(len(frames), len(nodes), -1)
    # Beyond its keys a rig holds one pose, which is worked out once.
    is_new = np.append(True, (values[1:] != values[:-1]).any((1, 2)))
    values, rows = values[is_new], is_new.cumsum() - 1
    turns = np.empty((*values.shape[:2], 3, 3))
    for mode in {node.mode for node in nodes}:
        alike = [at for at, node in enumerate(nodes) if node.mode == mode]
        turns[:, alike] = rotations.from_numbers(values[:, alike, ROTATION], mode)
    rests = np.array([node.rest for node in nodes])
    poses = np.tile(np.eye(4), (*values.shape[:2], 1, 1))
    poses[..., :3, :3] = rests[:, :3, :3] @ (turns * values[:, :, None, SCALE])
    axes = np.array([node.rest[:3, :3] if node.has_local_location else np.eye(3) for node in nodes])
    movable = np.array([[not node.is_connected] for node in nodes])
    poses[..., :3, 3] = rests[:, :3, 3] + geometry.rotate(axes, values[..., LOCATION] * movable)
    for at, node in enumerate(nodes):
        if node.parent != OBJECT:
            poses[:, at] = poses[:, node.parent] @ poses[:, at]

    own = poses[:, OBJECT].copy()
    deltas = rig.delta_rotation_quaternion if rig.rotation_mode == "QUATERNION" else rig.delta_rotation_euler
    if rig.rotation_mode != "AXIS_ANGLE":
        own[:, :3, :3] = rotations.from_numbers(np.array(deltas[:]), rig.rotation_mode) @ own[:, :3, :3]
    own[:, :3, :3] *= rig.delta_scale[:]
    own[:, :3, 3] += rig.delta_location[:]
    parents, member = np.tile(np.eye(4), (len(values), 1, 1)), rig
    while member.parent:
        parents = np.array(member.parent.matrix_basis @ member.matrix_parent_inverse) @ parents
        member = member.parent
    poses[:, OBJECT] = np.eye(4)
    take = Take(poses, values, np.empty((len(values), 0)), parents @ own, parents)
    return take if is_new.all() else take.at(rows)


def _from_playing(scene: Scene, rig: Object, graph: RigGraph, frames: Sequence[int]) -> Work[Take]:
    nodes = graph.nodes
    rows = [rig.pose.bones.find(node.name) for node in nodes[:-1]]
    starts = dict(zip(TRANSFORMS, np.cumsum([0, *TRANSFORMS.values()]), strict=False))
    columns = [[starts[path.rpartition(".")[2]] + axis for path, axis in node.transform_channels] for node in nodes]
    poses, numbers, weights, objects = [], [], [], []
    with scratch_scene(scene, rig) as scratch:
        for seen in _each(scratch, frames, rig):
            bones = seen.pose.bones
            poses.append([*column(bones, "matrix", 4, 4)[rows], np.eye(4)])
            own = np.concatenate([getattr(seen, name)[:] for name in TRANSFORMS])
            numbers.append([*np.hstack([column(bones, name, size) for name, size in TRANSFORMS.items()])[rows], own])
            weights.append(
                [weight_of(constraint, bones[nodes[constraint.owner].name]) for constraint in graph.constraints]
            )
            objects.append(np.array([seen.matrix_world, seen.matrix_world @ seen.matrix_basis.inverted_safe()]))
            yield Progress("Reading the rig", len(poses) / len(frames))
    values = np.take_along_axis(np.array(numbers), np.array(columns)[None], axis=2)
    return Take(np.array(poses), values, np.array(weights), *np.array(objects).swapaxes(0, 1))


@contextmanager
def without_handlers() -> Iterator[None]:
    """Scripts that follow the frame or the scene must not see what is played only to be read."""
    handlers = bpy.app.handlers
    lists = [handlers.frame_change_pre, handlers.frame_change_post]
    lists += [handlers.depsgraph_update_pre, handlers.depsgraph_update_post]
    waiting = [list(one) for one in lists]
    for one in lists:
        one.clear()
    try:
        yield
    finally:
        for one, own in zip(lists, waiting, strict=True):
            one[:0] = own


@contextmanager
def scratch_scene(scene: Scene, member: Object) -> Iterator[Scene]:
    """A temporary scene, so that no mesh is deformed and the animator's frame and poses stay."""
    scratch = bpy.data.scenes.new("Followthrough")
    hidden = member.hide_viewport and not member.library  # Blender would not evaluate it.
    try:
        scratch.render.fps, scratch.render.fps_base = scene.render.fps, scene.render.fps_base
        if hidden:
            member.hide_viewport = False
        scratch.collection.objects.link(member)
        yield scratch
    finally:
        if hidden:
            member.hide_viewport = True
        bpy.data.scenes.remove(scratch)


def _each(scratch: Scene, frames: Sequence[float], member: Object) -> Iterator[Object]:
    for frame in frames:
        with without_handlers():
            scratch.frame_set(int(frame // 1), subframe=frame % 1)
        yield member.evaluated_get(scratch.view_layers[0].depsgraph)


def curve_points(scene: Scene, curve: Object, frame: int) -> Floats:
    """`[point, 3]`: a curve object's centre line in the world, where it is at this frame."""
    if curve.type != "CURVE" or len(curve.data.splines) != 1:
        raise FollowthroughError(f"'{curve.name}' is not a curve of one piece. Choose a curve object with one spline.")
    spline = curve.data.splines[0]
    is_plain = len(spline.bezier_points) > 1 and not curve.data.shape_keys
    points = _bezier_points(spline) if is_plain else _meshed_points(curve.data)
    if spline.use_cyclic_u:
        points = np.concatenate([points, points[:1]])
    (matrix,) = matrices = matrices_of(scene, curve, [frame])
    check_placed(curve.name, matrices)
    if is_flattened(matrices, 3):
        raise FollowthroughError(f"The path '{curve.name}' is scaled to zero. Give it a scale.")
    return geometry.rotate(matrix[:3, :3], points) + matrix[:3, 3]


def _bezier_points(spline: Spline) -> Floats:
    """As Blender would mesh it, but without new data blocks, each of which makes it rebuild the scene's relations."""
    knots, points = list(spline.bezier_points), []
    for left, right in pairwise(knots + knots[: spline.use_cyclic_u]):
        steps = 1 if left.handle_right_type == right.handle_left_type == "VECTOR" else _RESOLUTION
        points += interpolate_bezier(left.co, left.handle_right, right.handle_left, right.co, steps + 1)[:-1]
    return np.array([point[:] for point in (points if spline.use_cyclic_u else [*points, knots[-1].co])])


def _meshed_points(data: Curve) -> Floats:
    line = data.copy()
    line.dimensions, line.bevel_mode = "3D", "ROUND"
    line.bevel_depth = line.extrude = line.offset = 0
    line.splines[0].resolution_u = _RESOLUTION
    holder = bpy.data.objects.new("Followthrough", line)
    try:
        return np.array([vertex.co for vertex in holder.to_mesh().vertices]).reshape(-1, 3)
    finally:
        bpy.data.objects.remove(holder)
        bpy.data.curves.remove(line)
