"""From the engine's variants to keys: pose the controls, check the body in Blender, and correct what misses."""

from dataclasses import dataclass

import numpy as np
from bpy.types import Object, Scene

from followthrough.core import Floats, Mask

from ..data.channels import Channels
from ..data.progress import Work
from ..rig import rotations
from ..rig.graph import OBJECT, Node
from ..rig.sampling import LOCATION, ROTATION, SCALE
from .poses.posing import Poser
from .poses.rotation_channels import to_channels
from .probing.pose_errors import warnings_for
from .probing.stage import Stage
from .probing.variant import VariantSolver


@dataclass(frozen=True)
class Solution:
    channels: Channels
    objects: dict[str, Channels]
    """For controls that are objects of their own, by name."""
    notes: list[str]
    spare: Channels | None = None
    """The channels that only some variants need, with the values that leave them as they are."""


def solve(scene: Scene, rig: Object, poser: Poser) -> Work[Solution]:
    """The poser has posed all that it can. `rig` must play what the poser's take was sampled from."""
    controls, graph = poser.controls, poser.controls.graph
    if not (graph.constraints or graph.is_driven):
        return Solution(poser.channels(), {}, [])
    frames = range(poser.first_frame, poser.first_frame + len(poser.moved))
    with Stage.of(scene, rig, graph, poser.take, frames) as stage:
        solver, solved = VariantSolver(stage, poser), []
        for variant in range(len(poser.rotations) - 1):
            solved.append((yield from solver.solve(variant)))
    numbers, misses = map(np.array, zip(*solved, strict=True))
    turned, shifted, nodes = dict(poser.turned), dict(poser.shifted), stage.nodes
    scaled: dict[int, Mask] = {}
    for role, keyed in zip(solver.roles, solver.frames, strict=True):
        if keyed.any():
            (scaled if role.scales else turned if role.turns else shifted)[role.node] = keyed

    def channels_of(own: set[int]) -> Channels:
        turns = {
            at: (rotations.from_numbers(numbers[:, :, at, ROTATION], nodes[at].mode), keyed)
            for at, keyed in turned.items()
            if at in own
        }
        places = {at: (numbers[:, :, at, LOCATION], keyed) for at, keyed in shifted.items() if at in own}
        return to_channels(nodes, stage.old, turns, places, poser.first_frame)

    bones = len(graph.nodes) - 1
    objects = {nodes[at].name: channels_of({at}) for at in sorted({*turned, *shifted}) if at >= bones}
    notes = warnings_for(rig, controls, poser.take, misses.max((0, 1)))
    channels = channels_of({OBJECT, *range(bones)})
    if used := {
        at: keyed for at, keyed in scaled.items() if (numbers[:, :, at, SCALE] != stage.old[:, at, SCALE]).any()
    }:
        channels = channels.with_shared(_scales(nodes, numbers, used, poser.first_frame))
    spare = _scales(nodes, stage.old[None], scaled, poser.first_frame) if scaled else None
    return Solution(channels, objects, notes, spare)


def _scales(nodes: tuple[Node, ...], numbers: Floats, scaled: dict[int, Mask], first_frame: int) -> Channels:
    names = tuple(nodes[at].channel("scale", axis) for at in scaled for axis in range(3))
    values = np.concatenate([numbers[:, :, at, SCALE] for at in scaled], axis=2).swapaxes(1, 2).astype(np.float32)
    return Channels(
        names, first_frame, np.repeat(list(scaled.values()), 3, axis=0), values, np.zeros(values.shape, bool)
    )
