"""A copy of the rig in a scene of its own, which Blender evaluates for any values of the controls."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import bpy
import numpy as np
from bpy.types import Object, Scene
from mathutils import Euler, Matrix, Quaternion, Vector

from followthrough.core import Floats, geometry

from ...data import compat, dependencies, rigs
from ...data.channels import TRANSFORMS, Channel
from ...data.progress import Progress, Work
from ...rig import sampling
from ...rig.anatomy import column, rotations_of
from ...rig.graph import OBJECT, Node, RigGraph
from ...rig.sampling import LOCATION, ROTATION, SCALE, Take

_FEW = 12  # Poses. Keying fewer takes longer than it saves.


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
        self._pose(at, numbers)
        with sampling.without_handlers():
            if at == self._at:
                self._scratch.view_layers[0].depsgraph.update()
            else:
                self._scratch.frame_set(self.frames[at])
                self._at = at
        return self._matrices()

    def play_all(self, ats: Sequence[int], numbers: Floats, what: str) -> Work[Floats]:
        """As `play`, for many poses. Keyed, they play twice as fast, because Blender copies a rig whenever it is posed.

        Several poses for one frame are keyed on the frames after it, unless another object could move the rig there.
        """
        is_in_order = bool((np.diff(ats) > 0).all())
        played: list[Any] = []
        with ExitStack() as stack:
            if is_keyed := len(self._objects) == 1 and len(ats) > _FEW and (is_in_order or self._is_alone()):
                times = [self.frames[at] for at in ats] if is_in_order else range(len(ats))
                stack.enter_context(self._keyed(ats, numbers, times))
            for at, own in zip(ats, numbers, strict=True):
                yield Progress(what, len(played) / len(ats))
                if is_keyed:
                    with sampling.without_handlers():
                        self._scratch.frame_set(times[len(played)])
                played.append(self._matrices() if is_keyed else self.play(at, own))
        return np.array(played)

    @contextmanager
    def _keyed(self, ats: Sequence[int], numbers: Floats, times: Sequence[int]) -> Iterator[None]:
        self._pose(ats[0], numbers[0])
        (settings,), self._at = self._settings, -1
        changes = (numbers != numbers[0]).any(0)
        changes[[node.is_euler for node in self.nodes], ROTATION.stop - 1] = False
        changing = np.argwhere(changes).tolist()
        tracks = {self.nodes[node].transform_channels[axis]: numbers[:, node, axis] for node, axis in changing}
        tracks |= {channel: settings.values[list(ats), row] for row, channel in enumerate(settings.channels)}
        action = compat.new_action("Followthrough", self._rig)
        try:
            for channel, values in tracks.items():
                points = compat.new_curve(action, compat.FIRST_SLOT, *channel).keyframe_points
                points.add(len(times))
                points.foreach_set("co", np.column_stack([times, values]).astype(np.float32).ravel())
            compat.assign(self._rig, action)
            self._rig.animation_data.action_blend_type, self._rig.animation_data.action_influence = "REPLACE", 1
            yield
        finally:
            bpy.data.actions.remove(action)

    def _is_alone(self) -> bool:
        bones = (self._rig.pose.bones[row] for row in self._rows)
        return all(getattr(*link) == self._rig for bone in bones for link in dependencies.constraint_links(bone))

    def _pose(self, at: int, numbers: Floats) -> None:
        bones = len(self._rows)
        for name, values in self._columns.items():
            values[self._rows] = _part(numbers[:bones], name)
            self._rig.pose.bones.foreach_set(name, values.ravel())
        for row in np.flatnonzero((numbers[bones:] != self._placed).any(1)):
            for name in ("location", self.nodes[bones + row].rotation_property, "scale"):
                setattr(self._objects[row], name, _part(numbers[bones + row], name))
        self._placed = numbers[bones:].copy()
        for settings in self._settings if at != self._at else ():
            settings.set(at)
        self._rig.update_tag(refresh={"OBJECT"})

    def _matrices(self) -> Floats:
        seen = [member.evaluated_get(self._scratch.view_layers[0].depsgraph) for member in self._objects]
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
