"""Learn a rig: nudge each control in Blender, and record what moves. That is kept in the .blend."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from bpy.types import Object, Scene
from mathutils import Quaternion

from followthrough.core import Floats, Ints, geometry
from followthrough.core.body_map import Limb
from followthrough.core.geometry import inverse, length, to_vector

from ...data import packing
from ...data.contents import constraint_settings
from ...data.progress import Work
from ...rig.anatomy import rotations_of
from ...rig.graph import OBJECT, Standing
from ...rig.sampling import LOCATION, SCALE
from ..controls.finding import RigControls
from .stage import Stage, location_axes, own_rotation, set_rotation, turn

FORMAT_VERSION = 1
_ANGLE, _SHIFT = 0.05, 0.01  # A nudge, in radians and in leg lengths.
_MOST_STORED, _MOST_KNOWN = 4, 16
_KNOWN: dict[int, "Effects"] = {}
"""By the checksum of all that decides them."""


@dataclass(frozen=True)
class Effects:
    """What each nudge does to each part. The parts are the humanoid's bones, and then the `controls`.

    Everything is in the armature's space, in leg lengths, and for a nudge of size 1.
    """

    controls: Ints
    """The graph's movers that the animator could key."""
    nudged: Ints
    turns: Floats
    ways: Floats
    """`[nudge]`: its control, and whether that was turned; `[nudge, 3]`: the axis or the direction."""
    spins: Floats
    shifts: Floats
    """`[nudge, part, 3]`."""
    places: Floats
    axes: Floats
    """`[part, 3]`: where it was, and which way it pointed."""


def learnt(
    scene: Scene, rig: Object, controls: RigControls, frames: Sequence[int], chosen: Sequence[int]
) -> Work[dict[int, Effects]]:
    """By checksum, for the switches in each `chosen` one of the asked `frames`."""
    graph, take = controls.graph, controls.take.at(controls.asked)
    nodes = [
        (one.name, one.parent, one.standing == Standing.MECHANISM, *one.open_location, *one.open_rotation)
        for one in graph.movers[:OBJECT]
    ]
    settings = constraint_settings(rig, [node.name for node in graph.nodes[:OBJECT]])
    common = zlib.crc32(repr((nodes, graph.body, settings)).encode())
    common = zlib.crc32(np.array([node.rest for node in graph.nodes]).round(4).tobytes(), common)
    keys = {zlib.crc32((take.weights[at] > 0.5).tobytes(), common): at for at in chosen}
    found = {key: _KNOWN[key] for key in keys if key in _KNOWN}
    if len(found) < len(keys):
        found = {key: one for key, one in _stored(rig).items() if key in keys} | found
    if missing := [key for key in keys if key not in found]:
        with Stage.of(scene, rig, graph, take, frames) as stage:
            for key in missing:
                found[key] = yield from _measured(stage, keys[key], controls.body.limbs[0])
    if len(_KNOWN) > _MOST_KNOWN:
        _KNOWN.clear()
    _KNOWN.update(found)
    return {key: found[key] for key in keys}


def store(rig: Object, effects: dict[int, Effects]) -> None:
    """Beside those for the latest other settings of its switches."""
    if all(str(key) in rig.followthrough.learnt for key in effects):
        return
    kept = list((_stored(rig) | effects).items())[-_MOST_STORED:]
    arrays = {f"{key} {name}": array for key, one in kept for name, array in vars(one).items()}
    rig.followthrough.learnt = " ".join(str(key) for key, _ in kept)
    rig.followthrough.effects = packing.encode({"version": FORMAT_VERSION, **arrays}, compressed=True)


def forget() -> None:
    _KNOWN.clear()


def _stored(rig: Object) -> dict[int, Effects]:
    """Those of another format are measured again."""
    state = rig.followthrough
    if not state.effects or (arrays := packing.decode(state.effects))["version"] != FORMAT_VERSION:
        return {}
    names = Effects.__annotations__
    return {int(key): Effects(*(arrays[f"{key} {name}"] for name in names)) for key in state.learnt.split()}


def _measured(stage: Stage, at: int, limb: Limb) -> Work[Effects]:
    """Controls with a shape are at rest. Others are as in the first frame, since they may be what bends an IK chain."""
    numbers, nodes = stage.old[0].copy(), stage.nodes[:OBJECT]
    for node, own in zip(nodes, numbers, strict=False):
        if node.has_shape and node.standing != Standing.MECHANISM:
            own[LOCATION], own[SCALE] = 0, 1
            set_rotation(node, own, Quaternion())
    world = stage.play(at, numbers)
    to_rig = np.linalg.pinv(world[OBJECT])
    matrices, body = to_rig @ world, list(stage.graph.body)
    leg = 2 * float(length(matrices[body[limb.upper], :3, 3] - matrices[body[limb.lower], :3, 3]))
    controls = [
        index
        for index, node in enumerate(nodes)
        if node.standing != Standing.MECHANISM and (node.open_rotation.any() or node.open_location.any())
    ]

    nudges, tries = [], []
    for index in controls:
        node = nodes[index]
        for turns, axes in ((True, node.open_rotation), (False, node.open_location)):
            for axis in np.eye(3)[axes]:
                tries.append(changed := numbers.copy())
                if turns:
                    turn(node, changed[index], axis * _ANGLE)
                    local = own_rotation(node, numbers[index]).inverted() @ own_rotation(node, changed[index])
                    way = rotations_of(matrices[index]) @ to_vector(np.array(local.to_matrix()))
                else:
                    way = np.array(location_axes(node, numbers[index], matrices[index])) @ axis
                    changed[index, LOCATION] += axis * _SHIFT * leg / max(length(way), 1e-9)
                nudges.append((index, turns, geometry.unit(way)))
    world = yield from stage.play_all([at] * (1 + len(tries)), np.array([numbers, *tries]), "Learning the rig")
    poses = np.linalg.pinv(world[:, OBJECT:]) @ world
    for row, (index, turns, _) in enumerate(nudges, 1):
        if not turns and not nodes[index].open_location.all() and np.abs(poses[row] - poses[0])[body].max() < 1e-6:
            # A slider at the end of its range only acts the other way.
            poses[row] = 2 * poses[0] - to_rig @ stage.play(at, 2 * numbers - tries[row - 1])
    rotations, places = stage.body(poses)
    rotations = np.concatenate([rotations, rotations_of(poses[:, controls])], 1)
    places = np.concatenate([places, poses[:, controls][..., :3, 3]], 1) / leg
    nudged, kinds, ways = (np.array([one[column] for one in nudges]) for column in range(3))
    sizes = np.where(kinds, _ANGLE, _SHIFT)[:, None, None]
    spins, shifts = to_vector(rotations[1:] @ inverse(rotations[0])) / sizes, (places[1:] - places[0]) / sizes
    # Rounding lets the many parts that hardly move be compressed.
    ways, spins, shifts = (one.round(3).astype(np.float16) for one in (ways, spins, shifts))
    return Effects(np.array(controls, int), nudged, kinds, ways, spins, shifts, places[0], rotations[0, ..., 1])
