"""Pose's handles. A free one follows its part by its delta location, so one that has a location has been dragged."""

import numpy as np
from bpy.types import Object, PropertyGroup, Scene

from followthrough.controls.pins import PIN_LIMBS
from followthrough.core.geometry import length
from followthrough.humanoid import standard

from ..data import rigs, stretching
from ..rig import anatomy, sampling
from ..rig.graph import RigGraph
from ..settings.pin_turns import axes_of
from . import targets


def add(scene: Scene, rig: Object, frame: int) -> None:
    """For each part that has no pin in this frame."""
    taken = {pin.limb for pin in rigs.pins_of(rig) if pin.start <= frame <= pin.end}
    for limb in (limb for limb in (*PIN_LIMBS, "HIPS") if limb not in taken):
        handle = targets.ball(scene.collection, f"{limb.replace('_', ' ').title()} Handle", np.zeros(3), 1)
        pin = rig.followthrough.pins.add()
        pin.limb, pin.start, pin.end, pin.target, pin.own_target = limb, frame, frame, handle, handle
        pin.is_handle = pin.is_from_trail = True
    follow(scene, rig)


def follow(scene: Scene, rig: Object) -> None:
    """Put the free handles where the rig has their parts."""
    if not (free := [pin for pin in rigs.pins_of(rig) if rigs.is_free(pin)]):
        return
    graph = RigGraph.of(rig, anatomy.humanoid_of(rig))
    take, body = (
        sampling.sample(scene, rig, graph, [stretching.key_frame(scene, free[0].start)]),
        graph.humanoid.skeleton.body,
    )
    clip, bones = take.clip(graph, 1, np.eye(4)), take.placements[0] @ take.poses[0, graph.body]
    (places,), thighs = clip.positions, [leg.upper for leg in body.limbs[:2]]
    metre = length(np.diff(places[list(body.limbs[0].bones)], axis=0)).sum() / standard.LEG_LENGTH
    for pin in free:
        if pin.limb in PIN_LIMBS:
            bone = body.ends[PIN_LIMBS[pin.limb]]
            _place(pin, places[bone], 0.08 * metre)
            pin.turn = axes_of(bones[bone]).ravel()
        else:
            _place(pin, places[thighs].mean(0), 0.16 * metre)
            left = places[thighs[0]] - places[thighs[1]]
            pin.target.delta_rotation_euler.z = np.arctan2(left[1], left[0])


def _place(pin: PropertyGroup, place: np.ndarray, radius: float) -> None:
    pin.target.delta_location, pin.target.empty_display_size = place, radius
