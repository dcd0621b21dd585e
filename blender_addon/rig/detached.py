"""Bones that belong to the body but do not hang from it, such as the face of an exported control rig."""

from bpy.types import Object

from followthrough.humanoid.finding.detached import nearest_bones
from followthrough.humanoid.finding.skeleton import HumanoidSkeleton


def detached_bones(rig: Object, humanoid: HumanoidSkeleton) -> dict[str, int]:
    """Map each detached bone's name to the humanoid bone that it must follow.

    Only a rig whose limbs are loose too has them: it was baked from constraints that are gone.
    """
    source, body, bones = humanoid.source, humanoid.skeleton.body_map, rig.pose.bones
    assert body
    numbers = {source.bones[bone]: at for at, bone in enumerate(humanoid.bones) if at not in humanoid.tails}
    lines = {name: [name, *(above.name for above in bones[name].parent_recursive)] for name in numbers}
    hips, names = humanoid.skeleton.bones[body.hips], humanoid.skeleton.bones
    is_whole = all(hips in lines[names[limb.upper]] for limb in body.limbs)
    if is_whole or any(len(bones[name].constraints) for line in lines.values() for name in line):
        return {}
    detached: dict[str, int] = {}
    nearest = nearest_bones(source.rest_positions, humanoid.skeleton)
    ancestors = {name for line in lines.values() for name in line}
    for at, name in enumerate(source.bones):
        line = [bones[name], *bones[name].parent_recursive]
        if name in ancestors or any(
            one.name in numbers or one.name in detached or len(one.constraints) for one in line
        ):
            continue
        hosts = [numbers[source.bones[bone]] for bone in source.lineage(at) if source.bones[bone] in numbers]
        host = hosts[-1] if hosts else nearest[at]
        # A connected bone cannot move by itself.
        movable = next(one.name for one in line if not one.bone.use_connect or not one.parent)
        if host is not None and movable not in ancestors:
            detached[movable] = host
    return detached
