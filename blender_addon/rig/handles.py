"""Deform bones that hang from handles, as in CloudRig, and so have lost the hierarchy of the chain behind them."""

import numpy as np
from bpy.types import Object, PoseBone

from followthrough.core.geometry import dot, length

_SLACK = 1.002


def rehung(rig: Object, parents: dict[str, str]) -> dict[str, str]:
    """Give each such bone the deform bone that lies on the nearest bone above it in that chain."""
    bones = rig.pose.bones
    skin = [name for name in parents if bones[name].bone.use_deform]
    loose = [bones[name] for name in skin if not (bones[name].parent and bones[name].parent.bone.use_deform)]
    lines = {bone.name: _line(rig, bone) for bone in loose}
    held = [
        bone.name
        for bone in loose
        if any(one.type in ("STRETCH_TO", "ARMATURE") for above in lines[bone.name][:3] for one in above.constraints)
    ]
    if not held:
        return parents
    heads, tails = (np.array([getattr(bones[name].bone, end) for name in skin]) for end in ("head_local", "tail_local"))
    parents = dict(parents)
    # The deepest first, so that a link which would close a ring is the hips' own.
    for name in sorted(held, key=lambda name: -len(lines[name])):
        for above in lines[name][1:]:
            start, end = np.array(above.bone.head_local), np.array(above.bone.tail_local)
            detours = [length(points - start) + length(points - end) for points in (heads, tails)]
            within = np.flatnonzero(np.maximum(*detours) < _SLACK * above.bone.length)
            twins = [skin[at] for at in within[np.argsort(-dot(heads[within], end - start))]]
            if found := [twin for twin in twins if name not in _lineage(parents, twin)]:
                parents[name] = found[0]
                break
    return parents


def _line(rig: Object, bone: PoseBone) -> list[PoseBone]:
    """A bone and those above it. One with no parent hangs from the bone that a constraint ties it to."""
    line = [bone]
    for bone in line:
        ties = [one for one in bone.constraints if one.type in ("ARMATURE", "CHILD_OF", "COPY_TRANSFORMS")]
        holders = [holder for one in ties for holder in getattr(one, "targets", [one]) if holder.target == rig]
        above = bone.parent or (rig.pose.bones.get(holders[0].subtarget) if holders else None)
        if above and above not in line:
            line.append(above)
    return line


def _lineage(parents: dict[str, str], name: str) -> list[str]:
    line = [name]
    while (above := parents.get(line[-1])) and above not in line:
        line.append(above)
    return line
