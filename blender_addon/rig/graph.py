"""The body's bones and all that moves them, as plain data: parents, constraints, locks and drivers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import bpy
import numpy as np
from bpy.types import Object, PoseBone
from mathutils import Matrix

from followthrough.core import Floats, Mask
from followthrough.humanoid.finding.skeleton import HumanoidSkeleton

from ..data import compat, rigs
from ..data.channels import Channel
from . import anatomy
from .detached import detached_bones

OBJECT = -1
"""The rig's object is the last node, and the parent of the bones that have none."""
COPYING = ("COPY_TRANSFORMS", "COPY_ROTATION")
PLACING = ("COPY_TRANSFORMS", "COPY_LOCATION")
PARENTING = ("ARMATURE", "CHILD_OF")
AIMING = ("DAMPED_TRACK", "STRETCH_TO")
_MECHANISM = ("MCH-", "ORG-", "DEF-", "VIS_")
_Closed = dict[tuple[str, str, int], str]
"""Why a channel can take no keys, by its owner's path, its property and its axis."""


@dataclass(frozen=True)
class Constraint:
    """A constraint, or one target of an Armature constraint. A target outside the rig is None."""

    number: int
    owner: int
    name: str
    kind: str
    target: int | None
    is_local: bool = False
    entry: int | None = None
    pole: int | None = None
    chain: tuple[int, ...] = ()
    """The bones that IK turns, from the tip up."""
    use_rotation: bool = False


@dataclass(frozen=True)
class Node:
    """A bone, or the object."""

    name: str
    path: str
    mode: str
    is_animated: bool
    open_location: Mask
    open_rotation: Mask
    """`[3]`: the axes that are neither locked nor driven."""
    obstacle: str
    """What blocks the other axes, in words for a message."""
    rest: Floats
    """`[4, 4]`, in its parent's space."""
    parent: int = OBJECT
    length: float = 0.0
    constraints: tuple[Constraint, ...] = ()
    is_mechanism: bool = False
    is_connected: bool = False
    inherits_rotation: bool = True
    has_local_location: bool = True
    inherits_scale: bool = True

    def channel(self, name: str, axis: int) -> Channel:
        return Channel(f"{self.path}.{name}" if self.path else name, axis)

    @property
    def rotation_property(self) -> str:
        return rigs.rotation_property(self.mode)

    @property
    def is_euler(self) -> bool:
        return self.rotation_property == "rotation_euler"

    @property
    def transform_channels(self) -> list[Channel]:
        """Three of location, four of rotation and three of scale. An Euler rotation's last is there twice."""
        location, scale = ([self.channel(name, axis) for axis in range(3)] for name in ("location", "scale"))
        rotation = [self.channel(self.rotation_property, min(axis, 3 - self.is_euler)) for axis in range(4)]
        return [*location, *rotation, *scale]


@dataclass(frozen=True)
class RigGraph:
    humanoid: HumanoidSkeleton
    nodes: tuple[Node, ...]
    """Parents before children."""
    constraints: tuple[Constraint, ...]
    body: tuple[int, ...]
    """The node of each bone of the humanoid."""
    detached: dict[int, int]
    """The humanoid bone that each detached node must follow."""
    is_rigify: bool
    is_driven: bool

    @classmethod
    def of(cls, rig: Object, humanoid: HumanoidSkeleton) -> "RigGraph":
        names, is_rigify = [humanoid.source.bones[bone] for bone in humanoid.bones], anatomy.is_rigify(rig)
        detached = detached_bones(rig, humanoid)
        bones = _with_influences(rig, [*names, *detached])
        index = {bone.name: at for at, bone in enumerate(bones)}
        constraints: list[Constraint] = []
        for bone in bones:
            for constraint in bone.constraints:
                constraints += _constraints(rig, bone, constraint, index, len(constraints))
        closed, animated = _closed_channels(rig), rigs.animated_owners(rig)

        nodes = []
        for at, bone in enumerate(bones):
            rest, node = bone.bone, _node(bone, bone.name, bone.path_from_id(), closed, animated)
            above = rest.parent.matrix_local.inverted() if rest.parent else Matrix()
            by_name = bone.name.startswith(_MECHANISM) or (is_rigify and "tweak" in bone.name)
            nodes.append(
                replace(
                    node,
                    open_location=node.open_location & (not rest.use_connect),
                    rest=np.array(above @ rest.matrix_local),
                    parent=index[bone.parent.name] if bone.parent else OBJECT,
                    length=rest.length,
                    constraints=tuple(constraint for constraint in constraints if constraint.owner == at),
                    is_mechanism=by_name and (is_rigify or (bool(constraints) and not node.is_animated)),
                    is_connected=rest.use_connect,
                    inherits_rotation=rest.use_inherit_rotation,
                    has_local_location=rest.use_local_location,
                    inherits_scale=rest.inherit_scale == "FULL",
                )
            )
        nodes.append(_node(rig, humanoid.source.name, "", closed, animated))
        paths = {node.path for node in nodes}
        is_driven = any(why == "a driver" and path in paths for (path, _, _), why in closed.items())
        body, hosts = tuple(index[name] for name in names), {index[name]: host for name, host in detached.items()}
        return cls(humanoid, tuple(nodes), tuple(constraints), body, hosts, is_rigify, is_driven)

    def find(self, name: str) -> int | None:
        return next((at for at, node in enumerate(self.nodes[:-1]) if node.name == name), None)

    def lineage(self, node: int) -> list[int]:
        """The node, and its parents up to the root."""
        return [] if node == OBJECT else [node, *self.lineage(self.nodes[node].parent)]


def weight_of(constraint: Constraint, bone: PoseBone) -> float:
    source = bone.constraints[constraint.name]
    share = 1 if constraint.entry is None else source.targets[constraint.entry].weight
    return source.influence * share if source.enabled else 0


def _node(owner: PoseBone | Object, name: str, path: str, closed: _Closed, animated: set[str]) -> Node:
    """A node with only the fields that bones and objects share."""
    turning = rigs.rotation_property(owner.rotation_mode)
    moves, turns = ([closed.get((path, kind, axis), "") for axis in range(4)] for kind in ("location", turning))
    locks = np.array([owner.lock_location[:], owner.lock_rotation[:]])
    obstacle = next(filter(None, turns + moves), "a transform lock" if locks.any() else "")
    locks[0] |= [bool(why) for why in moves[:3]]
    locks[1] |= [bool(why) for why in turns[:3]] if turning == "rotation_euler" else any(turns)
    return Node(name, path, owner.rotation_mode, path in animated, ~locks[0], ~locks[1], obstacle, np.eye(4))


def _with_influences(rig: Object, names: list[str]) -> list[PoseBone]:
    bones, found, waiting = rig.pose.bones, set(), list(names)
    while waiting:
        if (name := waiting.pop()) not in found and name in bones:
            found.add(name)
            waiting += [bones[name].parent.name] if bones[name].parent else []
            for constraint in bones[name].constraints:
                for holder in (constraint, *getattr(constraint, "targets", ())):
                    waiting += filter(None, (_bone_in(rig, holder, "target"), _bone_in(rig, holder, "pole_target")))
    return [bones[name] for name in rig.data.bones.keys() if name in found]  # noqa: SIM118


def _bone_in(rig: Object, holder: bpy.types.Constraint, field: str) -> str:
    return getattr(holder, field.replace("target", "subtarget"), "") if getattr(holder, field, None) == rig else ""


def _constraints(
    rig: Object, bone: PoseBone, source: bpy.types.Constraint, index: dict[str, int], first: int
) -> Iterator[Constraint]:
    known = (index[bone.name], source.name, source.type)
    if source.type == "ARMATURE":
        for entry, holder in enumerate(source.targets):
            yield Constraint(first + entry, *known, index.get(_bone_in(rig, holder, "target")), entry=entry)
        return
    target = index.get(_bone_in(rig, source, "target"))
    if source.type != "IK":
        yield Constraint(first, *known, target, is_local=source.owner_space not in ("WORLD", "POSE"))
        return
    line = [bone, *bone.parent_recursive][not source.use_tail :][: source.chain_count or None]
    pole, chain = index.get(_bone_in(rig, source, "pole_target")), tuple(index[member.name] for member in line)
    yield Constraint(first, *known, target, pole=pole, chain=chain, use_rotation=source.use_rotation)


def _closed_channels(rig: Object) -> _Closed:
    locked = [curve for curve in compat.curves_of(rig) if curve.lock or (curve.group and curve.group.lock)]
    driven = [driver for driver in rig.animation_data.drivers if not driver.mute] if rig.animation_data else []
    return {
        (*curve.data_path.rpartition(".")[::2], curve.array_index): why
        for curves, why in ((locked, "a locked channel"), (driven, "a driver"))
        for curve in curves
    }
