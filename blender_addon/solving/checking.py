"""Play the new keys, and name what keeps the body from the intended pose."""

import numpy as np
from bpy.types import Object, Scene

from followthrough.core import Floats, geometry
from followthrough.core.geometry import length
from followthrough.request import Result

from ..rig import sampling
from .controls import Controls
from .steps import Reach

_FRAMES = 4
_MOST_MISS, _MOST_ANGLE = 0.06, np.radians(15)  # In leg lengths, and radians.
_NEVER_DEFEAT = ("COPY_SCALE", "LIMIT_SCALE", "MAINTAIN_VOLUME", "ARMATURE")


def defeats(
    scene: Scene, rig: Object, controls: Controls, result: Result, first_frame: int, space: Floats
) -> list[str]:
    """The rig shows the result's first variant. `first_frame` is that of the order."""
    linkage, body, intended = controls.linkage, controls.body, result.variants[0]
    if not (linkage.ties or len(rig.constraints) or any(link.obstacle for link in linkage.links)):
        return []
    new = np.flatnonzero(result.new)
    frames = new[np.unique(np.linspace(len(new) - 1, 0, _FRAMES, endpoint=False).astype(int))]
    take = sampling.sample(scene, rig, linkage, (frames + result.skipped + first_frame).tolist())
    played, intended = take.clip(controls.figure, linkage, intended.fps, space), intended.take(frames)
    leg = length(np.diff(intended.positions[0, list(body.limbs[0].bones)], axis=0)).sum()
    misses = length(played.positions - intended.positions).max(0) / (_MOST_MISS * leg)
    angles = length(geometry.to_vector(played.rotations @ geometry.inverse(intended.rotations))).max(0) / _MOST_ANGLE
    # IK that stretches moves a knee or an elbow by itself.
    misses[[step.limb.lower for step in controls.steps if isinstance(step, Reach) and step.handle is not None]] /= 2.5
    # The rest show in their children's places, and IK chooses a forearm's twist by itself.
    ends = [bone for bone in (body.head, *(limb.end for limb in body.limbs)) if bone not in controls.figure.tails]
    wrong = [bone for bone in range(len(misses)) if misses[bone] > 1 or (bone in ends and angles[bone] > 1)]
    notes: dict[str, str] = {}
    for bone in wrong:
        line = intended.skeleton.lineage(bone)[::-1]
        if not set(line[1:]) & set(wrong):
            suspects = line[int(misses[bone] > 1) :]
            suspects.sort(key=lambda other: angles[other] < 0.3)
            cause = _cause(rig, controls, take, [*suspects, bone])
            notes.setdefault(cause, f"{cause} keeps '{intended.skeleton.bones[bone]}' from the new pose.")
    return [f"{note} Turn that off for these frames, and press again." for note in notes.values()]


def _cause(rig: Object, controls: Controls, take: sampling.Take, bones: list[int]) -> str:
    """The first thing on these bones, or on their controls, that the keys were not solved through."""
    links, solved = controls.linkage.links, controls.solved
    for wanted in (lambda tie: tie.number not in solved, lambda tie: True):
        for bone in bones:
            for at in (controls.linkage.body[bone], *sorted(controls.of_bones([bone]), reverse=True)):
                link = links[at]
                for tie in (tie for tie in controls.linkage.ties if at in (tie.owner, *tie.chain)):
                    if take.weights[:, tie.number].any() and tie.kind not in _NEVER_DEFEAT and wanted(tie):
                        return f"The constraint '{tie.name}' on '{links[tie.owner].name}'"
                if (
                    link.obstacle
                    and not link.is_mechanism
                    and (bone == controls.body.hips or not link.open_rotation.all())
                ):
                    return f"{link.obstacle.capitalize()} on '{link.name}'"
    active = [constraint.name for constraint in rig.constraints if constraint.enabled]
    return f"The constraint '{active[0]}' on '{rig.name}'" if active else "Something in the rig's mechanism"
