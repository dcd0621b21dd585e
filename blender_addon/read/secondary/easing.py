"""Ease secondary channels across a switch or a loop."""

import numpy as np
from bpy.types import Object, Scene

from followthrough.core import Floats, geometry

from ...data import compat, curves, rigs
from ...data.channels import TRANSFORMS, Channel, Channels
from ...rig import rotations, sampling
from ...solve.controls.finding import RigControls


def for_switch(
    scene: Scene, rig: Object, controls: RigControls, other: Object, played: range, frames: range, end: int
) -> Channels:
    """Ease from the first of `frames` to the values of `other` after `end`, and then play its frames."""
    animated = [Channel.of(curve) for curve in compat.curves_of(other) if curves.plays(curve)]
    # The rig's own keys must not go on shaping the body, where the action has none to replace them.
    body = {controls.graph.nodes[node].name for node in controls.graph.body}
    animated += [channel for channel in map(Channel.of, rigs.playing_curves(rig)) if channel.bone in body]
    names = channels_among(rig, controls, animated)
    present, times = sampling.values_of(scene, rig, names, frames), np.array(frames)[:, None]
    wanted = sampling.values_of(scene, other, names, played)[np.clip(times[:, 0] - end - 1, 0, len(played) - 1)]
    wanted = nearest_numbers(names, wanted, wanted[0], present[0])
    eased = geometry.smoothstep((times - frames.start) / (end + 1 - frames.start))
    share = np.where([isinstance(name.value_on(rig), float) for name in names], eased, times > end)
    return changed(names, frames, present, wanted * share + present[0] * (1 - share))


def for_loop(scene: Scene, rig: Object, controls: RigControls, start: int, frames: range) -> Channels:
    """Over `frames`, ease each channel towards the value that it has at `start`."""
    names = channels_among(rig, controls, [Channel.of(curve) for curve in rigs.playing_curves(rig)])
    names = [name for name in names if isinstance(name.value_on(rig), float)]
    first, *rest = sampling.values_of(scene, rig, names, [start, *frames])
    present, eased = np.array(rest), geometry.smoothstep(np.linspace(0, 1, len(frames)))[:, None]
    return changed(
        names, frames, present, present + (nearest_numbers(names, first, first, present[-1]) - present[-1]) * eased
    )


def channels_among(rig: Object, controls: RigControls, animated: list[Channel]) -> list[Channel]:
    """Leave out the channels that the solver keys, and the pose of bones outside the body, which stay put."""
    nodes = controls.graph.nodes
    turned = {nodes[node].path for node in controls.of_bones(list(range(len(controls.humanoid.bones))))}
    placed = {nodes[node].path for node in controls.placing() if node is not None}
    inner = {node.name for node in nodes[:-1]} - {nodes[node].name for node in controls.ancestors[1:]}
    if controls.graph.detached:  # Their parents are outside the body.
        inner = {nodes[node].name for node in (*controls.graph.body, *controls.graph.detached)}
    for bone in rig.data.bones:
        if bone.parent and bone.parent.name in inner:
            inner.add(bone.name)
    locked = {Channel.of(curve) for curve in compat.curves_of(rig) if curve.lock}

    def is_secondary(channel: Channel) -> bool:
        owner, _, name = channel.path.rpartition(".")
        if name == "scale" or name not in TRANSFORMS:
            return not channel.path.startswith(("delta_", "scale"))
        return channel.bone in inner and owner not in (placed if name == "location" else turned)

    return [
        name for name in dict.fromkeys(animated) if name not in locked and name.exists_on(rig) and is_secondary(name)
    ]


def nearest_numbers(names: list[Channel], values: Floats, first: Floats, near: Floats) -> Floats:
    """The same rotations, in numbers that take the short way from `near` to `first`."""
    values, paths = values.copy(), np.array([name.path for name in names])
    for path in set(paths):
        own = paths == path
        if path.endswith("rotation_quaternion") and rotations.far_apart(first[own], near[own], "QUATERNION"):
            values[..., own] *= -1
        elif path.endswith("rotation_euler"):
            values[..., own] += 2 * np.pi * np.round((near[own] - first[own]) / (2 * np.pi))
    return values


def changed(names: list[Channel], frames: range, present: Floats, values: Floats) -> Channels:
    rows = np.flatnonzero(np.abs(values - present).max(0) > 1e-5)
    keyed = np.tile(np.arange(len(frames)) > 0, (len(rows), 1))
    new = values.T[None, rows].astype(np.float32)
    return Channels(tuple(names[row] for row in rows), frames.start, keyed, new, np.zeros(new.shape, bool))
