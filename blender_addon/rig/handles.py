"""Deform bones that stretch between handles, as in CloudRig and BlenRig.

They have lost the hierarchy of the chain behind them, and also its twist, which bendy bones give to the skin.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np
from bpy.types import Object, PoseBone

from followthrough.core.geometry import dot, length

_SLACK = 1.002
_SAME_PLACE, _SHORTEST = 0.03, 0.35  # Shares of a bone's length.
_AIMING = ("STRETCH_TO", "DAMPED_TRACK", "TRACK_TO", "LOCKED_TRACK")
_CARRYING = ("ARMATURE", "CHILD_OF", "COPY_TRANSFORMS")


def rehung(rig: Object, parents: dict[str, str]) -> dict[str, str]:
    """Hang each such bone from the one that ends where it starts, or else from the one on the chain above it."""
    bones = rig.pose.bones
    skin = [name for name in parents if bones[name].bone.use_deform]
    loose = [bones[name] for name in skin if not (bones[name].parent and bones[name].parent.bone.use_deform)]
    lines = {bone.name: _line(rig, bone) for bone in loose}
    held = {name for name, line in lines.items() if any(_has(one, ("STRETCH_TO", "ARMATURE")) for one in line[:3])}
    if not held:
        return parents
    heads, tails = (np.array([getattr(bones[name].bone, end) for name in skin]) for end in ("head_local", "tail_local"))
    lengths, parents = length(tails - heads), dict(parents)
    stretches = np.array([_has(bones[name], ("STRETCH_TO",)) for name in skin])

    followed = cache(lambda name: {one.name for one in _followed(rig, bones[name])})

    def above(name: str) -> Iterator[str]:
        meets = stretches & (length(tails - np.array(bones[name].bone.head_local)) < _SAME_PLACE * lengths)
        # A rig's mechanism can end at a joint too. The bone of the body shares more of what it follows.
        meeting = [skin[at] for at in np.flatnonzero(meets)]
        if len(meeting) > 1:
            meeting.sort(key=lambda one: (-len(followed(one) & followed(name)), len(one)))
        yield from meeting
        for bone in lines[name][1:] if name in held else ():
            start, end = np.array(bone.bone.head_local), np.array(bone.bone.tail_local)
            detours = [length(points - start) + length(points - end) for points in (heads, tails)]
            within = np.flatnonzero(np.maximum(*detours) < _SLACK * bone.bone.length)
            yield from (skin[at] for at in within[np.argsort(-dot(heads[within], end - start))])

    # The deepest first, so that a link which would close a ring is the hips' own.
    for name in sorted(lines, key=lambda name: -len(lines[name])):
        parents[name] = next((one for one in above(name) if name not in _lineage(parents, one)), parents[name])
    return parents


def behind(rig: Object, name: str) -> str:
    """The bone of the chain that a stretching deform bone follows, which turns as a joint does. Else the bone itself.

    Of those in its place, that is one that leads its far end and follows the others, so it serves IK and FK alike.
    """
    bone = rig.pose.bones[name]
    if not (bone.bone.use_deform and _has(bone, _AIMING)):
        return name
    rest = bone.bone
    twins = [
        one
        for one in _followed(rig, bone)
        if (one.bone.head_local - rest.head_local).length < _SAME_PLACE * rest.length
        and one.bone.length > _SHORTEST * rest.length
        and not _has(one, (*_AIMING, "ARMATURE"))
        and not (one.parent and _has(one.parent, ("ARMATURE",)))
    ]
    leading = {one.name for target in _targets(rig, bone, _AIMING) for one in _followed(rig, target)}

    def rank(one: PoseBone) -> tuple[bool, int]:
        return one.name in leading, len(set(twins).intersection(_followed(rig, one)))

    return max(twins, key=rank, default=bone).name


def _has(bone: PoseBone, kinds: tuple[str, ...]) -> bool:
    return any(one.type in kinds and one.enabled for one in bone.constraints)


def _targets(rig: Object, bone: PoseBone, kinds: tuple[str, ...]) -> list[PoseBone]:
    acting = [one for one in bone.constraints if one.type in kinds and one.enabled]
    holders = [holder for one in acting for holder in getattr(one, "targets", [one])]
    return [target for one in holders if one.target == rig and (target := rig.pose.bones.get(one.subtarget))]


def _followed(rig: Object, bone: PoseBone) -> list[PoseBone]:
    """All the bones that place this one or aim it, nearest first."""
    found, seen = [bone], {bone.name}
    for one in found:
        for other in (one.parent, *_targets(rig, one, (*_CARRYING, *_AIMING, "COPY_LOCATION"))):
            if other and other.name not in seen:
                found.append(other)
                seen.add(other.name)
    return found[1:]


def _line(rig: Object, bone: PoseBone) -> list[PoseBone]:
    """A bone and those above it. One with no parent hangs from the bone that a constraint ties it to."""
    line = [bone]
    for bone in line:
        above = bone.parent or next(iter(_targets(rig, bone, _CARRYING)), None)
        if above and above not in line:
            line.append(above)
    return line


def _lineage(parents: dict[str, str], name: str) -> list[str]:
    line = [name]
    while (above := parents.get(line[-1])) and above not in line:
        line.append(above)
    return line


def eye_targets(rig: Object, head: str) -> list[str]:
    """The controls in front of the face that bones within the head look at."""
    rest = rig.data.bones[head]
    centre, size = (rest.head_local + rest.tail_local) / 2, rest.length
    found: dict[str, None] = {}
    for bone in rig.pose.bones:
        for target in _targets(rig, bone, (*_AIMING[1:], "IK")) if len(bone.constraints) else ():
            if (bone.bone.head_local - centre).length < size < (target.bone.head_local - centre).length / 1.5:
                place = target.bone.head_local
                near = [one for one in _line(rig, target) if (one.bone.head_local - place).length < size]
                found |= dict.fromkeys([one.name for one in near if one.custom_shape][-1:])
    return list(found)
