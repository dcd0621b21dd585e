"""Where an object is that a simulation may move. Blender runs those only in the animator's own scene."""

import math

import bpy
import numpy as np
from bpy.types import Object, Scene

from followthrough.core import Floats

from ..data import dependencies
from . import sampling, unkeyed

_DEFORMING = ("CLOTH", "SOFT_BODY", "NODES", "DYNAMIC_PAINT")


def matrices_of(scene: Scene, member: Object, frames: range) -> Floats:
    """`[frame, 4, 4]` in the world, for the keys' frames. The playhead and all posing stay as they are."""
    caches = [cache for one in dependencies.with_carriers([member]) for cache in _caches_of(scene, one, one != member)]
    if not caches:
        return sampling.matrices_of(scene, member, frames)
    times = np.array(frames) * scene.render.frame_map_new / scene.render.frame_map_old
    # A simulation that is not baked only steps on from its start, one frame at a time.
    starts = [
        getattr(cache, "frame_start", scene.frame_start) for cache in caches if not getattr(cache, "is_baked", False)
    ]
    now, subframe, matrices = scene.frame_current, scene.frame_subframe, []
    with unkeyed.kept(scene, scene.objects):
        try:
            for frame in range(min(starts, default=math.floor(times[0])), math.floor(times[0])):
                scene.frame_set(frame)
            for time in times.tolist():
                scene.frame_set(math.floor(time), subframe=time % 1)
                matrices.append(np.array(member.evaluated_get(bpy.context.evaluated_depsgraph_get()).matrix_world))
        finally:
            scene.frame_set(now, subframe=subframe)
    return np.array(matrices)


def _caches_of(scene: Scene, member: Object, is_carrier: bool) -> list:
    """A carrier's mesh counts too, since a child can hang from its vertices. Geometry nodes have no cache: None."""
    world, body = scene.rigidbody_world, member.rigid_body
    caches = [world.point_cache] if world and world.enabled and body and body.type == "ACTIVE" else []
    simulating = [one for one in member.modifiers if is_carrier and one.type in _DEFORMING and one.show_viewport]
    return caches + [getattr(one, "point_cache", None) for one in simulating if len(getattr(one, "bakes", [one]))]
