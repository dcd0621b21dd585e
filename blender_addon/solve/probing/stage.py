"""A copy of the rig in a scene of its own, which Blender evaluates for any values of the controls."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from bpy.types import Object, Scene
from mathutils import Euler, Matrix, Quaternion, Vector

from followthrough.core import Floats, geometry

from ...data import dependencies, rigs
from ...data.channels import TRANSFORMS, Channel
from ...rig import sampling
from ...rig.anatomy import column, rotations_of
from ...rig.graph import OBJECT, Node, RigGraph
from ...rig.sampling import LOCATION, ROTATION, SCALE, Take


class Stage:
    """Its nodes are the graph's `movers`. `numbers` are always `[node, 10]`, like a frame of a take's values."""

    def __init__(self, scene: Scene, scratch: Scene, rig: Object, graph: RigGraph, take: Take, frames: Sequence[int]):
        self.graph, self.nodes, self.frames = graph, graph.movers, frames
        self._scratch, self._rig, self._at = scratch, rig, -1
        found = dependencies.objects_of(rig) if graph.objects else {}
        self._objects = [*(found[node.name] for node in graph.objects), rig]
        outside = [
            sampling.values_of(scene, found[node.name], node.transform_channels, frames)[:, None]
            for node in graph.objects
        ]
        self.old = np.concatenate([take.values[:, :OBJECT], *outside, take.values[:, OBJECT:]], axis=1)
        """`[frame, node, 10]`: the values that the animator's keys give."""
        self._settings = [_Settings(scene, member, frames) for member in self._objects]
        for member in self._objects:
            if animation := member.animation_data:
                animation.use_tweak_mode = animation.use_nla = False
                animation.action = None
        self._rows = [rig.pose.bones.find(node.name) for node in graph.nodes[:OBJECT]]
        names = {"location", "scale", *(node.rotation_property for node in graph.nodes[:OBJECT])}
        self._columns = {name: column(rig.pose.bones, name, TRANSFORMS[name]).astype(np.float32) for name in names}
        self._body, self._tails = list(graph.body), list(graph.humanoid.tails)
        self._tail_offsets = graph.humanoid.tail_offsets()
        self._placed = np.full((len(self._objects), 10), np.nan)

    @classmethod
    @contextmanager
    def of(cls, scene: Scene, rig: Object, graph: RigGraph, take: Take, frames: Sequence[int]) -> Iterator["Stage"]:
        """`take` is the rig sampled at `frames`."""
        with dependencies.stand_in(rig) as copy, sampling.scratch_scene(scene, copy) as scratch:
            yield cls(scene, scratch, copy, graph, take, frames)

    def play(self, at: int, numbers: Floats) -> Floats:
        """`[node, 4, 4]` in the world. All that the numbers do not set is as it is at `frames[at]`."""
        bones, scratch = len(self._rows), self._scratch
        for name, values in self._columns.items():
            values[self._rows] = _part(numbers[:bones], name)
            self._rig.pose.bones.foreach_set(name, values.ravel())
        for row in np.flatnonzero((numbers[bones:] != self._placed).any(1)):
            for name in ("location", self.nodes[bones + row].rotation_property, "scale"):
                setattr(self._objects[row], name, _part(numbers[bones + row], name))
        self._placed = numbers[bones:].copy()
        self._rig.update_tag(refresh={"OBJECT"})
        if at == self._at:
            scratch.view_layers[0].depsgraph.update()
        else:
            for settings in self._settings:
                settings.set(at)
            scratch.frame_set(self.frames[at])
            self._at = at
        seen = [member.evaluated_get(scratch.view_layers[0].depsgraph) for member in self._objects]
        objects = np.array([member.matrix_world for member in seen])
        return np.concatenate([objects[OBJECT] @ column(seen[OBJECT].pose.bones, "matrix", 4, 4)[self._rows], objects])

    def body(self, matrices: Floats) -> tuple[Floats, Floats]:
        """The rotations and positions of the humanoid's bones, from `[..., node, 4, 4]`."""
        own = matrices[..., self._body, :3, :]
        positions = own[..., 3].copy()
        if self._tails:
            positions[..., self._tails, :] += geometry.rotate(own[..., self._tails, :, :3], self._tail_offsets)
        return rotations_of(own), positions


class _Settings:
    """An object's animated switches, influences and the like, which the stage sets because it plays no action."""

    def __init__(self, scene: Scene, member: Object, frames: Sequence[int]) -> None:
        animated = dict.fromkeys(map(Channel.of, rigs.playing_curves(member)))
        self.member = member
        self.channels = [
            one for one in animated if one.path.rpartition(".")[2] not in TRANSFORMS and one.exists_on(member)
        ]
        self.values = sampling.values_of(scene, member, self.channels, frames) if self.channels else np.empty(0)

    def set(self, at: int) -> None:
        for row, channel in enumerate(self.channels):
            present = channel.value_on(self.member)
            if (value := type(present)(self.values[at, row])) != present:
                channel.set_on(self.member, value)
                self.member.update_tag()


def _part(numbers: Floats, name: str) -> Floats:
    return numbers[..., {"location": LOCATION, "scale": SCALE}.get(name, slice(3, 3 + TRANSFORMS[name]))]


def own_rotation(node: Node, numbers: Floats) -> Quaternion:
    """From one node's numbers. For a single rotation, mathutils is many times quicker than NumPy."""
    if node.is_euler:
        return Euler(numbers[3:6], node.mode).to_quaternion()
    if node.mode == "AXIS_ANGLE":
        return Quaternion(numbers[4:7], numbers[3])
    return Quaternion(numbers[ROTATION]).normalized()


def set_rotation(node: Node, numbers: Floats, rotation: Quaternion) -> None:
    """As far as the node's locks allow. As in Blender, a quaternion's locks are those of XYZ angles."""
    if node.is_euler or not node.open_rotation.all():
        old = Euler(numbers[3:6], node.mode) if node.is_euler else own_rotation(node, numbers).to_euler()
        angles = np.where(node.open_rotation, rotation.to_euler(old.order, old), old)
        if node.is_euler:
            numbers[3:6] = angles
            return
        rotation = Euler(angles).to_quaternion()
    axis, angle = rotation.to_axis_angle()
    numbers[ROTATION] = (angle, *axis) if node.mode == "AXIS_ANGLE" else rotation


def turn(node: Node, numbers: Floats, angles: Floats) -> None:
    """Add small angles about the node's own axes."""
    if node.is_euler:
        numbers[3:6] += angles
    else:
        set_rotation(node, numbers, own_rotation(node, numbers) @ Quaternion(Vector(angles)))


def location_axes(node: Node, numbers: Floats, matrix: Floats) -> Matrix:
    """How far a node with this evaluated matrix moves for one unit of each location channel."""
    own = own_rotation(node, numbers).to_matrix() @ Matrix.Diagonal(numbers[SCALE])
    axes = Matrix(matrix[:3, :3]) @ own.inverted_safe()
    return axes if node.has_local_location else axes @ Matrix(node.rest[:3, :3].T)
