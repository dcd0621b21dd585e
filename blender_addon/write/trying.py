"""Where a rig's body would be with other values in its channels. No key changes."""

from collections.abc import Sequence

import numpy as np
from bpy.types import Object, Scene

from followthrough.core import Floats, geometry
from followthrough.core.clip import Clip

from ..rig import rotations
from ..rig.graph import OBJECT, RigGraph
from ..rig.sampling import LOCATION, ROTATION, SCALE, Take
from ..solve.probing.stage import Stage


def tried(
    scene: Scene, rig: Object, graph: RigGraph, take: Take, frames: Sequence[int], changes: Floats, space: Floats
) -> Clip:
    """`take` is the rig sampled at `frames`, and `changes[frame, node, 10]` is added to its values."""
    is_plain = not (graph.constraints or graph.is_driven)
    if is_plain and all(node.inherits_rotation and node.inherits_scale for node in graph.nodes):
        world = _forward_kinematics(graph, take, changes)
    else:
        with Stage.of(scene, rig, graph, take, frames) as stage:
            numbers = stage.old.copy()
            numbers[:, : len(graph.nodes) - 1] += changes[:, :OBJECT]
            numbers[:, OBJECT] += changes[:, OBJECT]
            world = np.array([stage.play(at, one) for at, one in enumerate(numbers)])
    unmoved = np.eye(4)[None]
    return Take(world, take.values + changes, take.weights, unmoved, unmoved).clip(graph, 1, space)


def _forward_kinematics(graph: RigGraph, take: Take, changes: Floats) -> Floats:
    """`[frame, node, 4, 4]` in the world. Only the body's bones and those that carry them are filled in."""
    needed = set(graph.body)
    for at in reversed(range(len(graph.nodes) - 1)):
        if at in needed:
            needed.add(graph.nodes[at].parent)
    world, values = np.zeros((len(graph.nodes), len(changes), 4, 4)), take.values + changes
    world[OBJECT] = take.placements @ take.poses[:, OBJECT]
    if changes[:, OBJECT].any():
        old, new = (_turned_and_scaled(one[:, OBJECT], graph.nodes[OBJECT].mode) for one in (take.values, values))
        world[OBJECT, :, :3, :3] = world[OBJECT, :, :3, :3] @ np.linalg.pinv(old) @ new
        world[OBJECT, :, :3, 3] += geometry.rotate(take.parents[:, :3, :3], changes[:, OBJECT, LOCATION])
    for at in sorted(needed - {OBJECT}):
        node, local = graph.nodes[at], np.tile(graph.nodes[at].rest, (len(changes), 1, 1))
        local[:, :3, :3] = node.rest[:3, :3] @ _turned_and_scaled(values[:, at], node.mode)
        if not node.is_connected:
            shift = values[:, at, LOCATION]
            local[:, :3, 3] += geometry.rotate(node.rest[:3, :3], shift) if node.has_local_location else shift
        world[at] = world[node.parent] @ local
    return world.swapaxes(0, 1)


def _turned_and_scaled(values: Floats, mode: str) -> Floats:
    return rotations.from_numbers(values[:, ROTATION], mode) * values[:, None, SCALE]
