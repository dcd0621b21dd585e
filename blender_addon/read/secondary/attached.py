"""Bones that are keyed to follow a hand, a foot or the head from elsewhere, as a game's IK and weapon bones are."""

from dataclasses import replace

import numpy as np
from bpy.types import FCurve, Object

from followthrough.core.geometry import angle_between, inverse, length, rotate

from ...data import curves, rigs
from ...data.channels import Channel
from ...rig.anatomy import rotations_of
from ...rig.graph import RigGraph
from ...rig.sampling import Take

_NEAR, _ON, _RIGID = 1.2, 0.03, 0.15  # Leg lengths, and a share of how far the bone that it follows moves.
_MOST = 24


def candidates(rig: Object, graph: RigGraph) -> list[str]:
    """The bones that hang from no part of the body, or that have moving location keys. A control rig has none."""
    if graph.constraints or graph.is_driven:
        return []
    known, body = {node.name for node in graph.nodes}, {graph.nodes[node].name for node in graph.body}
    ends = {graph.nodes[graph.body[end]].name for end in graph.humanoid.skeleton.body.ends}
    driven = {Channel.of(curve).bone for curve in rig.animation_data.drivers} if rig.animation_data else set()
    lines: dict[str, set[str] | None] = {}
    for rest in rig.data.bones:
        above = lines[rest.parent.name] if rest.parent else set()
        is_free = above is not None and not len(rig.pose.bones[rest.name].constraints) and rest.name not in driven
        lines[rest.name] = above | {rest.name} if is_free and above is not None else None
    free = {name: line for name, line in lines.items() if line and name not in known and not line & ends}
    prefixes = {rig.pose.bones[name].path_from_id("location"): name for name, line in free.items() if line & body}
    keyed = (curve for curve in rigs.playing_curves(rig) if curve.data_path in prefixes) if prefixes else ()
    moving = {prefixes[curve.data_path] for curve in keyed if curves.count(curve) > 2 and _moves(curve, graph)}
    return [name for name, line in free.items() if name in moving or not line & body][:_MOST]


def with_attached(graph: RigGraph, take: Take, names: list[str]) -> RigGraph:
    """Those of the named bones that keep their place against a hand, a foot or the head throughout the take."""
    body, poses, found = graph.humanoid.skeleton.body, take.poses, {}
    ends = [end for end in body.ends if end not in graph.humanoid.tails]
    hosts, (thigh, shin) = (
        poses[:, [graph.body[end] for end in ends]],
        (graph.body[at] for at in body.limbs[0].bones[:2]),
    )
    leg, turns = 2 * length(poses[0, thigh, :3, 3] - poses[0, shin, :3, 3]), rotations_of(hosts)
    travels = length(hosts[..., :3, 3] - hosts[..., :3, 3].mean(0)).max(0)
    for node in (at for at, one in enumerate(graph.nodes[:-1]) if one.name in names and at not in graph.detached):
        offsets = rotate(inverse(turns), poses[:, node, None, :3, 3] - hosts[..., :3, 3])
        distances, strays = length(offsets).max(0), length(offsets - offsets.mean(0)).max(0)
        is_rigid = (strays < _RIGID * travels) & (travels > _ON * leg) & (distances < _NEAR * leg)
        is_rigid &= length(np.ptp(poses[:, node, :3, 3], axis=0)) > travels / 2
        if (follows := is_rigid | (distances < _ON * leg)).any():
            host = int(np.where(follows, distances + 5 * strays, np.inf).argmin())
            own = inverse(turns[:, host]) @ rotations_of(poses[:, node])
            found[node] = ends[host], bool(angle_between(own, own[0]).max() < 0.3)
    return replace(graph, attached=found)


def _moves(curve: FCurve, graph: RigGraph) -> bool:
    values = [point.co[1] for point in curve.keyframe_points[:200][::5]]
    return max(values) - min(values) > _ON * max(graph.nodes[node].length for node in graph.body)
