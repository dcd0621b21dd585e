"""Keep the keys that a press replaces from shaping its motion: their stretch, their scale and their tweaks."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from bpy.types import Object, Scene

from followthrough.core import Floats, Mask, geometry
from followthrough.core.body_map import Part
from followthrough.core.clip import Clip
from followthrough.core.geometry import inverse, length, rotate
from followthrough.core.timing import distance_to, eased_between

from ..data import compat, rigs
from ..data.channels import TRANSFORMS, Channel, Channels
from ..rig import graph as rig_graph
from ..rig import sampling
from ..settings.tasks import TaskSettings
from ..solve.controls.finding import RigControls
from .secondary import easing

_RELAXING = 0.3  # Seconds.


def frames_of(settings: TaskSettings, frames: range, poses: list[int]) -> Mask:
    """`[frame]`: where the old keys do not count. Vary and Loop work from them, so there they do."""
    times = np.array(frames)
    if settings.kind.length:
        return (times > settings.start) & (times <= settings.end)
    kept = np.isin(times, poses if settings.keep_keys else [])
    return (
        (times > settings.start) & (times < settings.end) & ~kept & settings.kind.ignores_keys & settings.kind.rejoins
    )


def settled(scene: Scene, rig: Object, controls: RigControls, settings: TaskSettings) -> Channels | None:
    """The channels that shape the body and that the solver does not key, held or eased across the new frames."""
    if not settings.kind.ignores_keys or settings.keep_keys:
        return None
    graph, locked = controls.graph, _bones_of(controls, [Part[name] for name in settings.lock])
    # Both the FK and the IK controls of a limb are the solver's, whichever of them is in use.
    both = controls if controls.is_probed else RigControls.possible(graph, controls.take.at(slice(1)))
    solved = {(graph.movers[role.node].name, role.turns) for role in (*controls.roles, *both.roles)}
    every = set(range(len(graph.body)))
    free, spared = (_shaping(rig, controls, bones) for bones in (every - locked, locked))
    roots = (
        controls.ancestors[controls.ancestors.index(controls.cog) + 1 :] if controls.cog in controls.ancestors else []
    )
    free -= spared | {graph.nodes[node].name for node in roots}
    closed = {Channel.of(curve) for curve in compat.curves_of(rig) if curve.lock or curve.mute or len(curve.modifiers)}
    names = [
        channel
        for channel in dict.fromkeys(map(Channel.of, rigs.playing_curves(rig)))
        if (name := channel.path.rpartition(".")[2]) in TRANSFORMS
        and channel.bone in free
        and channel not in closed
        and (name == "scale" or (channel.bone, name != "location") not in solved)
    ]
    if not names:
        return None
    frames = range(settings.start, settings.end + 1)
    present = sampling.values_of(scene, rig, names, frames)
    last = easing.nearest_numbers(names, present[-1], present[-1], present[0]) if settings.kind.rejoins else present[0]
    values = present[0] + (last - present[0]) * geometry.smoothstep(np.linspace(0, 1, len(frames)))[:, None]
    count = len(frames) - settings.kind.rejoins
    # Importers leave noise in location keys, which is not worth new ones.
    noise = np.array([1e-4 * controls.leg * name.path.endswith("location") for name in names])
    values = np.where(np.abs(values - present).max(0) < noise, present, values)
    found = easing.changed(names, frames[:count], present[:count], values[:count])
    return found if found.names else None


def unstretched(clip: Clip, controls: RigControls, replaced: Mask, lock: tuple[str, ...]) -> Clip:
    """With the bone lengths of the frames that stay. IK stretches a limb towards a target that is left behind."""
    if not (controls.graph.constraints and replaced.any()):
        return clip
    parts = [part for part in Part if part.name not in lock and not (lock and part in (Part.TORSO, Part.ROOT))]
    free, parents = _bones_of(controls, parts), list(clip.skeleton.parents)
    offsets = rotate(inverse(clip.rotations[:, parents]), clip.positions - clip.positions[:, parents])
    eased, positions = eased_between(offsets, ~replaced), clip.positions.copy()
    if controls.is_probed and any(ik.stretches for ik in controls.graph.constraints):
        eased *= _relaxed(clip, controls, length(eased), ~replaced)[..., None]
    for bone, parent in enumerate(parents):
        if parent >= 0:
            offset = (eased if bone in free else offsets)[replaced, bone]
            positions[replaced, bone] = positions[replaced, parent] + rotate(clip.rotations[replaced, parent], offset)
    return replace(clip, positions=positions)


def _relaxed(clip: Clip, controls: RigControls, lengths: Floats, kept: Mask) -> Floats:
    """`[frame, bone]`: factors for the `lengths`. A limb that IK stretches in a kept pose shortens after it."""
    rests, factors = clip.skeleton.rest_positions, np.ones(lengths.shape)
    sizes = lengths / np.maximum(length(rests - rests[list(clip.skeleton.parents)]), 1e-9)
    size = sizes[:, [limb.upper for limb in controls.body.limbs]].min(1, keepdims=True)
    away = geometry.ramp(distance_to(kept), 0, _RELAXING * clip.fps)[:, None]
    for limb in controls.body.limbs:
        if any(role.bone == limb.end and not role.turns for role in controls.roles):
            base, _, tip = clip.positions[kept][:, limb.bones].swapaxes(0, 1)
            bones = [limb.lower, limb.end]
            if (length(tip - base) > 0.995 * lengths[kept][:, bones].sum(1)).any():
                factors[:, bones] += away * (np.minimum(size / sizes[:, bones], 1) - 1)
    return factors


def _bones_of(controls: RigControls, parts: list[Part]) -> set[int]:
    return {bone for part in parts for bone in controls.body.bones_of(part)}


def _shaping(rig: Object, controls: RigControls, bones: set[int]) -> set[str]:
    """The names of all that moves these bones of the humanoid, or the skin along them."""
    graph = controls.graph
    names = [graph.nodes[graph.body[bone]].name for bone in bones]
    skin = set(_skin_along(rig, names)) - set(names) if graph.constraints else set()
    return {bone.name for bone in rig_graph.influences(rig, [*names, *skin])[0]} - skin


def _skin_along(rig: Object, names: list[str]) -> Iterator[str]:
    """The constrained deform bones that lie within these bones, which tweak controls move."""
    rests = [rig.data.bones[name] for name in names]
    heads, tails = (
        np.array([getattr(rest, end) for rest in rests]).reshape(-1, 3) for end in ("head_local", "tail_local")
    )
    lengths = length(tails - heads)
    for bone in rig.pose.bones:
        if bone.bone.use_deform and len(bone.constraints):
            middle = np.array(bone.bone.head_local + bone.bone.tail_local) / 2
            if (length(heads - middle) + length(tails - middle) < 1.001 * lengths).any():
                yield bone.name
