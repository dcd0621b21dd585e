"""The body's bones and all that moves them, as plain data: parents, constraints, locks and drivers."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import bpy
import numpy as np
from bpy.types import Object, PoseBone
from mathutils import Matrix

from followthrough.core import Floats, Mask
from followthrough.humanoid.finding.skeleton import HumanoidSkeleton

from ..data import compat, dependencies, rigs
from ..data.channels import TRANSFORMS, Channel
from . import anatomy
from .detached import detached_bones
from .handles import eye_targets

OBJECT = -1
"""The rig's object is the last node, and the parent of the bones that have none."""
COPYING = ("COPY_TRANSFORMS", "COPY_ROTATION")
PLACING = ("COPY_TRANSFORMS", "COPY_LOCATION")
PARENTING = ("ARMATURE", "CHILD_OF")
AIMING = ("DAMPED_TRACK", "STRETCH_TO")
_MECHANISM = ("MCH-", "ORG-", "DEF-", "VIS_")
_STEERING = (*COPYING, *PLACING, "ACTION", "TRANSFORM")
_BONE_FIELDS = {
    "target": "subtarget",
    "pole_target": "pole_subtarget",
    "space_object": "space_subtarget",
    "parent": "parent_bone",
    "object": "subtarget",
    "id": "bone_target",
}
_Closed = dict[tuple[str, str, int], str]
"""Why a channel can take no keys, by its owner's path, its property and its axis."""


class Standing(IntEnum):
    """How surely the animator uses a node as a control."""

    MECHANISM = 0
    DEFORMING = 1
    VISIBLE = 2
    SHAPED = 3
    KEYED = 4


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
    stretches: bool = False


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
    standing: Standing = Standing.KEYED
    can_scale: bool = False
    has_shape: bool = False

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
    objects: tuple[Node, ...] = ()
    """The controls that are objects of their own."""
    eye_targets: tuple[int, ...] = ()
    attached: dict[int, tuple[int, bool]] = dataclasses.field(default_factory=dict)
    """For each node that is keyed to follow a bone of the humanoid: that bone, and whether it turns with it."""

    @property
    def movers(self) -> tuple[Node, ...]:
        """The bones, then those objects, and the rig's object last."""
        return (*self.nodes[:OBJECT], *self.objects, self.nodes[OBJECT])

    @classmethod
    def of(cls, rig: Object, humanoid: HumanoidSkeleton, more: Sequence[str] = ()) -> "RigGraph":
        """`more` names further bones to include."""
        names, is_rigify = [humanoid.source.bones[bone] for bone in humanoid.bones], anatomy.is_rigify(rig)
        detached = detached_bones(rig, humanoid)
        eyes = [] if is_rigify else eye_targets(rig, names[humanoid.skeleton.body.head])
        bones, others = influences(rig, [*names, *detached, *eyes, *more])
        index = {bone.name: at for at, bone in enumerate(bones)}
        constraints: list[Constraint] = []
        for bone in bones:
            for constraint in bone.constraints:
                constraints += _constraints(rig, bone, constraint, index, len(constraints))
        closed, animated = _closed_channels(rig), rigs.animated_owners(rig)
        keyed = [bone for bone in bones if bone.path_from_id() in animated]
        keys_deform_bones = not keyed or any(bone.bone.use_deform for bone in keyed)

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
                    standing=_standing(bone, node.is_animated, keys_deform_bones),
                    has_shape=bool(bone.custom_shape),
                    can_scale=not any(bone.lock_scale)
                    and not any((node.path, "scale", axis) in closed for axis in range(3)),
                )
            )
        nodes.append(_node(rig, humanoid.source.name, "", closed, animated))
        paths = {node.path for node in nodes}
        is_driven = any(why == "a driver" and path in paths for (path, _, _), why in closed.items())
        body, hosts = tuple(index[name] for name in names), {index[name]: host for name, host in detached.items()}
        objects = tuple(
            _node(other, dependencies.name_of(other), "", _closed_channels(other), rigs.animated_owners(other))
            for other in others
        )
        return cls(
            humanoid,
            tuple(nodes),
            tuple(constraints),
            body,
            hosts,
            is_rigify,
            is_driven,
            objects,
            tuple(index[name] for name in eyes),
        )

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


def influences(rig: Object, names: list[str]) -> tuple[list[PoseBone], list[Object]]:
    """These bones and all that move them, and the other objects that serve as their controls.

    An object that is only followed as a parent or looked at is a prop, and keeps its keys.
    """
    bones, read = rig.pose.bones, defaultdict(list)
    for curve in rig.animation_data.drivers if rig.animation_data else ():
        for target in dependencies.targets_of(curve.driver):
            if not target.data_path or target.data_path.rpartition(".")[2].startswith(tuple(TRANSFORMS)):
                source = Channel(target.data_path, 0).bone or target.bone_target
                read[Channel.of(curve).bone].append((target, "id", source))
    found: set[PoseBone | Object] = {rig}
    waiting, controls = [bones[name] for name in names], {}
    while waiting:
        if (owner := waiting.pop()) in found:
            continue
        found.add(owner)
        if is_bone := isinstance(owner, PoseBone):
            waiting += [owner.parent] if owner.parent else []
        own = dependencies.constraint_links(owner) if is_bone else dependencies.links_of(owner)
        links = [(holder, field, getattr(holder, _BONE_FIELDS[field], "")) for holder, field in own]
        for holder, field, bone in links + (read[owner.name] if is_bone else []):
            target, kind = getattr(holder, field), getattr(holder, "type", "") if field != "parent" else "ARMATURE"
            if target == rig:
                waiting += [bones[bone]] if bone in bones else []
            elif target.type != "ARMATURE":
                waiting.append(target)
                is_shape = target.type != "MESH" or not len(target.data.polygons)
                is_keyed = "" in rigs.animated_owners(target) and is_shape and (field == "id" or kind in _STEERING)
                if (kind in ("IK", "HOOK") or is_keyed) and not target.library:
                    controls[dependencies.name_of(target)] = target
    own_objects = dependencies.objects_of(rig) if controls else {}
    ordered = [bones[name] for name in rig.data.bones.keys() if bones[name] in found]  # noqa: SIM118
    return ordered, [controls[name] for name in sorted(controls) if name in own_objects]


def _standing(bone: PoseBone, is_animated: bool, keys_deform_bones: bool) -> Standing:
    rest = bone.bone
    if is_animated:
        return Standing.KEYED
    in_sight = not len(rest.collections) or any(one.is_visible_effectively for one in rest.collections)
    is_hidden = rest.hide or getattr(bone, "hide", False) or rest.hide_select or not in_sight
    if (
        is_hidden
        or bone.name.startswith(_MECHANISM)
        or (rest.use_deform and not (keys_deform_bones or bone.custom_shape))
    ):
        return Standing.MECHANISM
    return Standing.SHAPED if bone.custom_shape else Standing.DEFORMING if rest.use_deform else Standing.VISIBLE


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
    if source.type == "SPLINE_IK":
        curved = [bone, *bone.parent_recursive][: source.chain_count]
        yield Constraint(first, *known, None, chain=tuple(index[member.name] for member in curved))
        return
    if source.type != "IK":
        yield Constraint(first, *known, target, is_local=source.owner_space not in ("WORLD", "POSE"))
        return
    line = [bone, *bone.parent_recursive][not source.use_tail :][: source.chain_count or None]
    pole, chain = index.get(_bone_in(rig, source, "pole_target")), tuple(index[member.name] for member in line)
    stretches = source.use_stretch and any(member.ik_stretch for member in line)
    yield Constraint(
        first, *known, target, pole=pole, chain=chain, use_rotation=source.use_rotation, stretches=stretches
    )


def _closed_channels(rig: Object) -> _Closed:
    locked = [curve for curve in compat.curves_of(rig) if curve.lock or (curve.group and curve.group.lock)]
    driven = [driver for driver in rig.animation_data.drivers if not driver.mute] if rig.animation_data else []
    return {
        (*curve.data_path.rpartition(".")[::2], curve.array_index): why
        for curves, why in ((locked, "a locked channel"), (driven, "a driver"))
        for curve in curves
    }
