"""Find the humanoid skeleton among a rig's bones, leaving out its controls and mechanism."""

from collections import Counter
from collections.abc import Callable, Collection
from functools import lru_cache

import numpy as np
from bpy.types import Bone, Object, bpy_prop_collection

from followthrough.core import Floats, geometry
from followthrough.core.clip import Skeleton
from followthrough.humanoid.finding import slots
from followthrough.humanoid.finding.digits import digits_of
from followthrough.humanoid.finding.skeleton import HumanoidSkeleton, pick_bones

from . import handles

_FEWEST_BONES = 11
_FORWARD = -geometry.Y
_SWINGING = ("COPY_TRANSFORMS", "COPY_ROTATION", "STRETCH_TO", "DAMPED_TRACK", "ARMATURE")


def humanoid_of(rig: Object, whole: bool = False, digits: tuple[int, ...] = ()) -> HumanoidSkeleton:
    """The body's bones, with all others if `whole`, or with the fingers and toes of the limbs in `digits`."""
    return _humanoid(_Search(rig), whole, digits)


def picks_of(rig: Object) -> slots.Picks:
    return _found(_Search(rig))[1]


def corrections_of(rig: Object) -> slots.Picks:
    stored = rig.followthrough.body_map
    return slots.from_text(stored, rig.name) if stored else {}


def is_rigify(rig: Object) -> bool:
    """An exported Rigify rig does not count: it keeps the names but not the constraints."""
    bones = rig.pose.bones
    return "torso" in bones and any(bone.name.startswith("ORG-") and len(bone.constraints) for bone in bones)


def rotations_of(matrices: Floats) -> Floats:
    """Remove scale and shear. Y, the bone's direction, is kept exactly."""
    return geometry.frame(matrices[..., :3, 1], matrices[..., :3, 0])


def column(bones: bpy_prop_collection, name: str, *shape: int) -> Floats:
    """One property of all bones. Blender hands over a matrix column by column."""
    values = np.empty((len(bones), *shape), np.float32)
    bones.foreach_get(name, values.ravel())
    return (values.swapaxes(1, 2) if len(shape) == 2 else values).astype(float)


class _Search:
    """A cache key that ignores the pose, so that a rig's body is found once and not at every press."""

    def __init__(self, rig: Object) -> None:
        self.rig = rig
        """Only for the call in which this key is new."""
        rests, bones = rig.data.bones, rig.pose.bones
        ties = [
            (at, one.type, getattr(one, "subtarget", ""), getattr(one, "chain_count", 0))
            for at, bone in enumerate(bones)
            for one in bone.constraints
        ]
        arrays = [column(rests, "matrix_local", 16), column(rests, "tail_local", 3), column(rests, "use_deform")]
        self.key = (
            *(rig.name, rig.followthrough.body_map, *rests.keys(), *bones.keys(), *ties),
            *(bone.parent and bone.parent.name for bone in rests),
            *(array.tobytes() for array in (*arrays, column(bones, "lock_rotation", 3))),
        )

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Search) and self.key == other.key


@lru_cache(maxsize=16)
def _found(search: _Search) -> tuple[Skeleton, slots.Picks]:
    rig, corrections = search.rig, corrections_of(search.rig)
    skeleton = _skeleton(rig, set(corrections.values()))
    pose = column(rig.pose.bones, "head", 3)[[rig.pose.bones.find(name) for name in skeleton.bones]]
    return skeleton, pick_bones(skeleton, pose[None], _FORWARD, corrections, _locked(rig, skeleton.bones))


@lru_cache(maxsize=16)
def _humanoid(search: _Search, whole: bool, digits: tuple[int, ...]) -> HumanoidSkeleton:
    """A deform bone that only stretches between handles gives its place to the bone behind it."""
    rig, (skeleton, picks) = search.rig, _found(search)
    body = HumanoidSkeleton.of(skeleton, picks, False)
    if digits:
        every = HumanoidSkeleton.of(skeleton, picks, True)
        kept = {bone for digit in digits_of(every.skeleton, digits) for bone in every.skeleton.lineage(digit)}
        ends = set(every.skeleton.body.ends)
        small = [every.skeleton.bones[bone] for bone in kept if ends & set(every.skeleton.lineage(bone))]
        body = HumanoidSkeleton.of(skeleton, picks, False, small)
    twins = {} if is_rigify(rig) else {name: handles.behind(rig, name) for name in names_in(body)}
    twins = {name: twin for name, twin in twins.items() if [*twins.values()].count(twin) == 1 and twin not in twins}
    # A fork of the skeleton may have a twin's name, and then takes the deform bone's.
    exchanged = twins | {twin: name for name, twin in twins.items()}
    names = [exchanged.get(name, name) for name in skeleton.bones]
    picks = {slot: twins.get(name, name) for slot, name in picks.items()}
    more = [twins.get(name, name) for name in names_in(body)] if digits else []
    return HumanoidSkeleton.of(_with_rests(rig, names, skeleton.parents), picks, whole, more)


def names_in(humanoid: HumanoidSkeleton) -> list[str]:
    return [humanoid.source.bones[bone] for bone in dict.fromkeys(humanoid.bones)]


def _locked(rig: Object, names: tuple[str, ...]) -> frozenset[str]:
    """The bones that nothing can swing. Where most are locked, the locks only guard the rig and say nothing."""
    bones = rig.pose.bones
    locked = {name for name in names if bones[name].lock_rotation[0] and bones[name].lock_rotation[2]}
    for bone in bones if locked else ():
        for constraint in bone.constraints:
            if constraint.type in ("IK", "SPLINE_IK"):
                locked -= {one.name for one in [bone, *bone.parent_recursive][: constraint.chain_count or None]}
            elif constraint.type in _SWINGING and constraint.influence == 1:
                locked.discard(bone.name)
    return frozenset(locked if len(locked) < len(names) / 2 else ())


def _skeleton(rig: Object, picked: set[str]) -> Skeleton:
    bones = rig.data.bones
    parent_of = {bone.name: bone.parent.name if bone.parent else "" for bone in bones}
    prefixes = Counter(name[:4] for name in parent_of)
    if is_rigify(rig):
        parents = _metarig(parent_of, "ORG-", lambda name: parent_of[name].startswith("ORG-"))
    elif prefixes["ORG-"] and prefixes["DEF-"] >= _FEWEST_BONES:
        parents = _metarig(parent_of, "DEF-", lambda name: True)
    else:
        kept = _body_bones(rig, parent_of) | picked
        parents = {name: _nearest(parent_of, name, kept) for name in parent_of if name in kept}
    if not is_rigify(rig):
        parents = handles.rehung(rig, parents)
    for name in (name for name in parent_of if name in picked and name not in parents):
        parents[name] = _nearest(parent_of, name, parents)
    names = _parents_first(parents)
    index = {name: at for at, name in enumerate(names)}
    return _with_rests(rig, names, tuple(index.get(parents[name], -1) for name in names))


def _with_rests(rig: Object, names: list[str], parents: tuple[int, ...]) -> Skeleton:
    bones = rig.data.bones
    rows = [bones.find(name) for name in names]
    rest, tails = column(bones, "matrix_local", 4, 4)[rows], column(bones, "tail_local", 3)[rows]
    return Skeleton(rig.name, tuple(names), parents, rotations_of(rest), rest[:, :3, 3], tails)


def _body_bones(rig: Object, parent_of: dict[str, str]) -> set[str]:
    """The deform bones and the forks that join them, without the FK and IK chains that they copy."""
    bones = rig.data.bones
    body = {bone.name for bone in bones if bone.use_deform}
    body = body if len(body) >= _FEWEST_BONES else set(parent_of)
    for owner in [bone for bone in rig.pose.bones if len(bone.constraints) and bone.name in body]:
        for constraint in owner.constraints:
            if constraint.type in ("COPY_TRANSFORMS", "COPY_ROTATION") and constraint.target == rig:
                source = bones.get(constraint.subtarget)
                if source and source not in owner.bone.parent_recursive and _in_one_place(source, owner.bone):
                    body.discard(source.name)
    branches: Counter[str] = Counter()
    for name, parent in reversed(parent_of.items()):
        branches[parent] += name in body or branches[name] > 0
    return body | {name for name in parent_of if branches[name] > 1}


def _in_one_place(first: Bone, second: Bone) -> bool:
    return (first.head_local - second.head_local).length < 0.05 * second.length


def _metarig(parent_of: dict[str, str], prefix: str, is_chained: Callable[[str], bool]) -> dict[str, str]:
    """The skeleton that Rigify generated a rig from.

    The ORG bones of a limb form a chain, but those of the spine hang from controls; its DEF bones form one.
    """
    chosen = {}
    for name in parent_of:
        if name.startswith(prefix):
            chosen[name[4:]] = name if is_chained(name) or "DEF-" + name[4:] not in parent_of else "DEF-" + name[4:]
    parents = {}
    for stem, name in chosen.items():
        above = parent_of["DEF-" + stem if name.startswith("DEF-") else name]
        while above and not (above[:4] in ("ORG-", "DEF-") and above[4:] in chosen and above[4:] != stem):
            above = parent_of[above]
        parents[name] = chosen[above[4:]] if above else ""
    return parents


def _nearest(parent_of: dict[str, str], name: str, kept: Collection[str]) -> str:
    while (name := parent_of[name]) and name not in kept:
        pass
    return name


def _parents_first(parents: dict[str, str]) -> list[str]:
    order = {"": None}
    for name in parents:
        line = [name]
        while line[-1] not in order and parents[line[-1]] not in line:
            line.append(parents[line[-1]])
        order |= dict.fromkeys(reversed(line))
    return list(order)[1:]
