"""A pin with rotation turns its bone with the target, from the rotation that the bone had when the pin was made."""

import numpy as np
from bpy.types import PropertyGroup, Scene

from followthrough.controls.pins import PIN_LIMBS
from followthrough.core import Floats, geometry
from followthrough.core.errors import FollowthroughError

from ..data import stretching
from ..rig import anatomy, sampling
from ..rig.graph import RigGraph


def of_pin(scene: Scene, pin: PropertyGroup) -> Floats:
    """`[3, 3]`: the bone's axes in the target's space, in the pin's first frame. Zeros if either has none."""
    rig, unknown = pin.id_data, np.zeros((3, 3))
    if pin.target is None or pin.limb not in PIN_LIMBS:
        return unknown
    try:
        stretching.check_frames(pin.start, pin.start)
        graph, frames = RigGraph.of(rig, anatomy.humanoid_of(rig)), [stretching.key_frame(scene, pin.start)]
        take = sampling.sample(scene, rig, graph, frames)
    except FollowthroughError:  # The press will name the cause.
        return unknown
    bone = take.placements[0] @ take.poses[0, graph.body[graph.humanoid.skeleton.body.ends[PIN_LIMBS[pin.limb]]]]
    target = axes_of(sampling.matrices_of(scene, pin.target, frames)[0])
    return np.linalg.inv(target) @ axes_of(bone) if abs(np.linalg.det(target)) > 1e-3 else unknown


def axes_of(matrices: Floats) -> Floats:
    """`[..., 3, 3]` without scale. A mirrored object stays mirrored."""
    return geometry.inverse(geometry.unit(geometry.inverse(matrices[..., :3, :3])))
