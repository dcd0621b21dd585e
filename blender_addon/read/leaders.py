"""Other rigs that a rig follows, as a game rig follows its control rig, or a retargeted rig its source."""

from collections import Counter
from collections.abc import Iterator, Sequence

from bpy.types import Constraint, Object, Scene

from followthrough.core.errors import FollowthroughError

from ..data import compat, rigs
from ..data.channels import Channel
from ..rig import sampling

_FOLLOWING = ("COPY_TRANSFORMS", "COPY_ROTATION", "CHILD_OF", "ARMATURE", "TRANSFORM", "DAMPED_TRACK", "STRETCH_TO")
_REPLACING = ("COPY_TRANSFORMS", "COPY_ROTATION")


def animated_range(rig: Object, source: Object, bones: Sequence[str]) -> tuple[float, float] | None:
    """Where the rig's own keys, which `source` plays, move it, or those of the rigs that it follows."""
    members = [source, *_all_leaders(rig, bones)]
    ranges = [found for member in members if (found := rigs.animated_range(member, compat.curves_of(member)))]
    return (min(first for first, _ in ranges), max(last for _, last in ranges)) if ranges else None


def check_free(scene: Scene, rig: Object, source: Object, bones: Sequence[str], frames: Sequence[int]) -> None:
    """Refuse a rig whose body another rig holds in these frames, and say where keys can go."""
    has_keys = rigs.animated_range(source, compat.curves_of(source)) is not None
    links = [(bone, *link) for bone in bones for link in _links(rig, bone, set())]
    if has_keys:
        links = [link for link in links if link[1].type in _REPLACING and _replaces(link[1])]
        influences = [Channel(constraint.path_from_id("influence"), 0) for _, constraint, _ in links]
        weights = sampling.values_of(scene, source, influences, frames).min(0) if links else []
        links = [link for link, weight in zip(links, weights, strict=True) if weight > 0.5]
    counts = Counter(leader for _, leader in dict.fromkeys((bone, leader) for bone, _, leader in links))
    for leader, count in counts.most_common(1):
        if count > len(bones) / 2 or not has_keys:
            bone, constraint, _ = next(link for link in links if link[2] == leader)
            line = [leader, *_all_leaders(leader, leader.pose.bones.keys())]
            keyed = next((one for one in line if rigs.animated_range(one, compat.curves_of(one))), leader)
            raise FollowthroughError(
                f"'{rig.name}' follows '{leader.name}', as by the constraint '{constraint.name}' that moves '{bone}', "
                f"so its own keys would not play. Select '{keyed.name}' and press again, and this one will follow. "
                "Or key the constraints' influence to 0 for the new frames."
            )


def _replaces(constraint: Constraint) -> bool:
    return constraint.mix_mode == "REPLACE"


def _all_leaders(rig: Object, bones: Sequence[str]) -> list[Object]:
    """The nearest first."""
    found = [rig]
    for member in found:
        names = bones if member == rig else member.pose.bones.keys()
        seen: set[str] = set()
        leaders = dict.fromkeys(leader for name in names for _, leader in _links(member, name, seen))
        found += [leader for leader in leaders if leader not in found]
    return found[1:]


def _links(rig: Object, bone: str, seen: set[str]) -> Iterator[tuple[Constraint, Object]]:
    """The constraints that tie a bone to another rig: its own, and those of the bones that it copies."""
    if bone in seen or bone not in rig.pose.bones:
        return
    seen.add(bone)
    for constraint in rig.pose.bones[bone].constraints:
        if constraint.enabled and constraint.type in _FOLLOWING:
            for holder in getattr(constraint, "targets", [constraint]):
                if holder.target == rig:
                    yield from _links(rig, holder.subtarget, seen) if constraint.type in _REPLACING else ()
                elif (leader := _rig_behind(holder.target)) and leader != rig:
                    yield constraint, leader


def _rig_behind(target: Object | None) -> Object | None:
    """Retargeting tools put an empty between the two rigs."""
    while target and target.type != "ARMATURE":
        held_by = (getattr(constraint, "target", None) for constraint in target.constraints)
        target = next((one for one in held_by if one and one.type == "ARMATURE"), target.parent)
    return target if target and target.pose else None
