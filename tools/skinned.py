"""A skinned character in Blender, and measures of what it plays. Only the bones' names come from the engine."""

from dataclasses import dataclass

import bpy
import numpy as np
from bpy.types import Object

_SIDES, _MOST_POINTS = ("left", "right"), 4000
LIMBS = [
    [f"{side}_{bone}" for bone in bones]
    for bones in (("thigh", "shin", "foot"), ("upper_arm", "forearm", "hand"))
    for side in _SIDES
]


@dataclass(frozen=True)
class Character:
    rig: Object
    slots: dict[str, int]
    """Each pose bone of the body, by its slot in the Body Map."""
    blend: np.ndarray
    """`[point, bone * 4]`: a sample of the skin at rest in the armature's space, times each bone's weight."""
    rest: np.ndarray
    """`[bone, 4, 4]`."""
    height: float

    @classmethod
    def of(cls, rig: Object, picks: dict[str, str]) -> "Character":
        """Its meshes are hidden, so that Blender plays it quickly."""
        bones, rows = rig.pose.bones, []
        meshes = [one for one in bpy.context.scene.objects if one.type == "MESH" and one.find_armature() == rig]
        step = sum(len(mesh.data.vertices) for mesh in meshes) // _MOST_POINTS + 1
        for mesh in meshes:
            to_rig = rig.matrix_world.inverted() @ mesh.matrix_world
            groups = [bones.find(group.name) for group in mesh.vertex_groups]
            for vertex in list(mesh.data.vertices)[step // 2 :: step]:
                pairs = sorted(
                    ((one.weight, groups[one.group]) for one in vertex.groups if groups[one.group] >= 0), reverse=True
                )
                rows += [(*(to_rig @ vertex.co), 1, *np.ravel([*pairs, *[(0, 0)] * 4][:4]))] * bool(pairs)
        for mesh in (one for one in bpy.context.scene.objects if one.type == "MESH"):
            mesh.hide_viewport = True
        table, slots = np.array(rows).reshape(-1, 12), {slot: bones.find(name) for slot, name in picks.items() if name}
        weights, rest = table[:, 4::2], np.array([bone.bone.matrix_local for bone in bones])
        height = np.ptp((table[:, :4] if rows else rest[:, :, 3]) @ np.array(rig.matrix_world)[2])
        blend, shares = np.zeros((len(table), len(rest), 4), np.float32), weights / weights.sum(1, keepdims=True)
        np.add.at(
            blend, (np.arange(len(table))[:, None], table[:, 5::2].astype(int)), shares[..., None] * table[:, None, :4]
        )
        return cls(rig, slots, blend.reshape(len(table), 4 * len(rest)), rest, height)

    def played(self, frames: range) -> np.ndarray:
        """`[frame, bone, 4, 4]` in the world."""
        poses = np.empty((len(frames), len(self.rest), 4, 4), np.float32)
        worlds = np.empty((len(frames), 1, 4, 4))
        for at, frame in enumerate(frames):
            bpy.context.scene.frame_set(frame)
            self.rig.pose.bones.foreach_get("matrix", poses[at].ravel())
            worlds[at] = self.rig.matrix_world
        return worlds @ poses.swapaxes(2, 3)

    def joints(self, poses: np.ndarray, *slots: str) -> np.ndarray:
        return poses[..., :3, 3][:, [self.slots[slot] for slot in slots or self.slots]]

    def axes(self, poses: np.ndarray, slot: str) -> np.ndarray:
        axes = poses[:, self.slots[slot], :3, :3]
        return axes / np.linalg.norm(axes, axis=1, keepdims=True)

    def skin(self, poses: np.ndarray) -> np.ndarray:
        """`[frame, point, 3]`, by linear blend skinning."""
        matrices = (poses @ np.linalg.inv(self.rest))[:, :, :3].transpose(1, 3, 0, 2).astype(np.float32)
        return (self.blend @ matrices.reshape(self.blend.shape[1], -1)).reshape(len(self.blend), -1, 3).swapaxes(0, 1)

    def planes(self, poses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`[frame, limb, 3]`: the axis about which each limb is bent, in its upper bone's space, and by which angle."""
        lines = np.diff(np.stack([self.joints(poses, *limb) for limb in LIMBS], 1), axis=2)
        upper, lower = np.moveaxis(lines / np.linalg.norm(lines, axis=3, keepdims=True), 2, 0)
        axes = np.stack([self.axes(poses, limb[0]) for limb in LIMBS], 1)
        return np.einsum("flij,fli->flj", axes, np.cross(upper, lower)), np.degrees(
            np.arccos(np.clip((upper * lower).sum(2), -1, 1))
        )

    def left(self, poses: np.ndarray) -> np.ndarray:
        line = -np.diff(self.joints(poses, "left_thigh", "right_thigh"), axis=1)[:, 0]
        return line / np.linalg.norm(line, axis=1, keepdims=True)

    def wrong_way(self, poses: np.ndarray, hinges: np.ndarray) -> float:
        """Degrees that a limb bends against its `hinges[limb, 3]`, or that a knee does as the hips see it."""
        planes, angles = self.planes(poses)
        thighs = np.stack([self.axes(poses, limb[0]) for limb in LIMBS[:2]], 1)
        forward = np.einsum("flij,flj,fi->fl", thighs, planes[:, :2], self.left(poses))
        backward = (
            np.hstack([(planes * hinges).sum(2), forward])
            / np.maximum(np.linalg.norm(planes, axis=2), 1e-9)[:, [0, 1, 2, 3, 0, 1]]
        )
        return float((angles[:, [0, 1, 2, 3, 0, 1]] * np.maximum(-backward, 0)).max())
