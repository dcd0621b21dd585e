"""The rig's toe bones, and how they will turn under new motion. The solver needs that to keep them out of the floor."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from bpy.types import Object, Scene

from followthrough.core import Floats
from followthrough.core.body_map import LEGS
from followthrough.core.clip import Clip
from followthrough.core.geometry import inverse, length
from followthrough.humanoid.retarget.secondary import Toe
from followthrough.humanoid.retarget.to_body import Calibration, calibrate
from followthrough.humanoid.volume import Toes

from ...data import rigs
from ...data.channels import TRANSFORMS, Channel
from ...rig import rotations, sampling
from ...solve.controls.finding import RigControls


@dataclass(frozen=True)
class ToeMotion:
    joint: Floats
    turns: Floats | None
    """`[frame, 3, 3]` in the rest pose's space. None for a toe that is bent on the floor afterwards."""

    def of(self, points: Floats) -> Toes:
        if self.turns is None:
            return Toes(points, bends=True)
        return Toes(points, (points - self.joint) @ inverse(self.turns) + self.joint)


def toe_motions(
    scene: Scene, rig: Object, controls: RigControls, clip: Clip, frames: range, bent: Collection[int]
) -> dict[int, ToeMotion]:
    """By leg, for the toes that only their own curves turn. Those of the `bent` legs get new ones."""
    found = {}
    for name, toe in toes_of(rig, controls, clip, calibrate(clip.take(slice(1)))):
        bone = rig.pose.bones[name]
        rest = np.array(bone.bone.matrix_local)
        if toe.leg in bent:
            found[toe.leg] = ToeMotion(rest[:3, 3], None)
        elif not len(bone.constraints):
            turns = rotations.from_numbers(
                sampling.values_of(scene, rig, rotation_channels(rig, name), frames), bone.rotation_mode
            )
            found[toe.leg] = ToeMotion(rest[:3, 3], rest[:3, :3] @ turns @ rest[:3, :3].T)
    return found


def toes_of(rig: Object, controls: RigControls, past: Clip, calibration: Calibration) -> list[tuple[str, Toe]]:
    """Each foot's deforming child that lies furthest ahead."""
    found, graph = [], controls.graph
    for leg in LEGS:
        limb = controls.body.limbs[leg]
        if limb.end in controls.humanoid.tails:
            continue
        rests, poses = (
            np.diff(at[list(limb.bones)], axis=0) for at in (past.skeleton.rest_positions, past.positions[-1])
        )
        foot, toes = rig.data.bones[graph.nodes[graph.body[limb.end]].name], {}
        for bone in foot.children:
            rest = np.array(foot.matrix_local.inverted() @ bone.matrix_local)
            toe = Toe(leg, rest[:3, 3] * length(poses).sum() / length(rests).sum(), rest[:3, :3])
            is_open = bone.use_deform and bone.use_inherit_rotation and not any(rig.pose.bones[bone.name].lock_rotation)
            if is_open and toe.is_ahead(calibration):
                toes[bone.name] = toe
        found += sorted(toes.items(), key=lambda pair: -float(length(pair[1].offset)))[:1]
    return found


def rotation_channels(rig: Object, name: str) -> list[Channel]:
    bone = rig.pose.bones[name]
    turning = rigs.rotation_property(bone.rotation_mode)
    return [Channel(bone.path_from_id(turning), axis) for axis in range(TRANSFORMS[turning])]
