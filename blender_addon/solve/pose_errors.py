"""Play the new keys, and name what keeps the body from the intended pose."""

import numpy as np
from bpy.types import Object, Scene

from followthrough.core.geometry import inverse, length, to_vector
from followthrough.request import Result

from ..rig import sampling
from .controls.finding import RigControls
from .controls.steps import LimbIk

_FRAMES = 4
_MOST_MISS, _MOST_ANGLE = 0.06, np.radians(15)  # In leg lengths, and radians.
_HARMLESS = ("COPY_SCALE", "LIMIT_SCALE", "MAINTAIN_VOLUME", "ARMATURE")


def pose_warnings(scene: Scene, rig: Object, controls: RigControls, result: Result, first_frame: int) -> list[str]:
    """The rig must be showing the first variant. `first_frame` is the scene's frame at the clip's start."""
    graph, body, intended = controls.graph, controls.body, result.variants[0]
    if not (graph.constraints or len(rig.constraints) or any(node.obstacle for node in graph.nodes)):
        return []
    new = np.flatnonzero(result.new)
    frames = new[np.unique(np.linspace(len(new) - 1, 0, _FRAMES, endpoint=False).astype(int))]
    take = sampling.sample(scene, rig, graph, (frames + result.skipped + first_frame).tolist())
    played, intended = take.clip(graph, intended.fps, controls.take.space()), intended.take(frames)
    leg = length(np.diff(intended.positions[0, list(body.limbs[0].bones)], axis=0)).sum()
    misses = length(played.positions - intended.positions).max(0) / (_MOST_MISS * leg)
    angles = length(to_vector(played.rotations @ inverse(intended.rotations))).max(0) / _MOST_ANGLE
    # IK that stretches moves a knee or an elbow by itself.
    misses[[step.limb.lower for step in controls.steps if isinstance(step, LimbIk) and step.handle is not None]] /= 2.5
    # Only end bones' angles count: others show in their children's positions, and IK picks a forearm's twist.
    ends = [bone for bone in (body.head, *(limb.end for limb in body.limbs)) if bone not in controls.humanoid.tails]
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


def _cause(rig: Object, controls: RigControls, take: sampling.Take, bones: list[int]) -> str:
    """Name the first constraint, lock or driver on these bones or their controls that the solver left out."""
    nodes = controls.graph.nodes
    acting = [constraint for constraint in take.acting(controls.graph.constraints) if constraint.kind not in _HARMLESS]
    for suspects in ([constraint for constraint in acting if constraint.number not in controls.solved], acting):
        for bone in bones:
            for at in (controls.graph.body[bone], *sorted(controls.of_bones([bone]), reverse=True)):
                for constraint in suspects:
                    if at in (constraint.owner, *constraint.chain):
                        return f"The constraint '{constraint.name}' on '{nodes[constraint.owner].name}'"
                node, is_hips = nodes[at], bone == controls.body.hips
                if node.obstacle and not node.is_mechanism and (is_hips or not node.open_rotation.all()):
                    return f"{node.obstacle.capitalize()} on '{node.name}'"
    active = [constraint.name for constraint in rig.constraints if constraint.enabled]
    return f"The constraint '{active[0]}' on '{rig.name}'" if active else "Something in the rig's mechanism"
