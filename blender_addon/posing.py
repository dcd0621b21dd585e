"""From the engine's world-space variants to the values of each bone's own channels."""

import numpy as np
from bpy.types import FCurve, Object, PoseBone
from mathutils import Euler, Matrix, Quaternion

from followthrough import geometry
from followthrough.arrays import Floats, Mask
from followthrough.clip import Clip
from followthrough.geometry import inverse
from followthrough.tasks.request import Result
from followthrough.timing import runs

from . import rigs
from .channels import Channel, Channels
from .sampling import Take


def to_channels(rig: Object, curves: list[FCurve], take: Take, result: Result) -> Channels:
    """`curves` are the animator's, whose numbers the new ones continue."""
    bones = rigs.bones_of(rig)
    existing = {Channel.of(curve): curve for curve in curves if not curve.is_empty}
    turned = np.flatnonzero(result.keyed.any(0)).tolist()
    poses = [_poses(take, clip, result) for clip in result.variants]
    rotations = np.array(
        [_own_rotations(bones, clip, pose, turned) for clip, pose in zip(result.variants, poses, strict=True)]
    )
    names: list[Channel] = []
    keyed, values, breaks = [], [], []

    def add(bone: PoseBone, name: str, mask: Mask, numbers: Floats, jumps: Mask) -> None:
        for axis in range(numbers.shape[-1]):
            names.append(Channel.on(bone, name, axis))
            keyed.append(mask)
            values.append(numbers[..., axis])
            breaks.append(jumps)

    for column, index in enumerate(turned):
        bone, mask = bones[index], result.keyed[:, index]
        name = rigs.rotation_property(bone)
        own = [(existing.get(Channel.on(bone, name, axis)), value) for axis, value in enumerate(getattr(bone, name))]
        numbers = np.zeros((*rotations.shape[:2], len(own)))
        jumps = np.zeros(rotations.shape[:2], bool)
        for run in runs(mask):
            before, after = (
                np.array([curve.evaluate(take.frames.start + frame) if curve else value for curve, value in own])
                for frame in (run.start - 1, run.stop)
            )
            numbers[:, run] = _spell(rotations[:, run, column], bone.rotation_mode, before)
            jumps[:, run.stop - 1] = _far_apart(numbers[:, run.stop - 1], after, bone.rotation_mode)
        add(bone, name, mask, numbers, jumps)
    for index in np.flatnonzero(result.moved.any(0)).tolist():
        mask = result.moved[:, index]
        carrier = bones.index(
            next(bone for bone in (bones[index], *bones[index].parent_recursive) if not bone.bone.use_connect)
        )
        if carrier == index or not result.keyed[:, carrier].any():
            numbers = np.array([_locations(bones, take, pose, index, carrier, mask) for pose in poses])
            add(bones[carrier], "location", mask, numbers, np.zeros(numbers.shape[:2], bool))
    return Channels(
        tuple(names), take.frames.start, np.array(keyed), np.stack(values, 1).astype(np.float32), np.stack(breaks, 1)
    )


def _poses(take: Take, clip: Clip, result: Result) -> Floats:
    """Pose matrices of a variant, with the scale that each bone has in the take."""
    count = len(clip)
    to_world = (take.space() @ take.placements[:count])[:, None]
    world = to_world @ take.poses[:count]
    changed = result.keyed.any(0) | result.moved.any(0)
    for bone, parent in enumerate(clip.skeleton.parents):
        changed[bone] |= parent >= 0 and changed[parent]
    turns = clip.rotations[:, changed] @ inverse(rigs.rotations_of(world[:, changed]))
    world[:, changed, :3, :3] = turns @ world[:, changed, :3, :3]
    world[..., :3, 3][:, changed] = clip.positions[:, changed]
    return np.linalg.pinv(to_world) @ world


def _own_rotations(bones: list[PoseBone], clip: Clip, poses: Floats, turned: list[int]) -> Floats:
    """`[frame, turned bone, 3, 3]`: each rotation from the bone's rest under its posed parent."""
    rest, rotations = clip.skeleton.rest_rotations, rigs.rotations_of(poses)
    parents = [clip.skeleton.parents[index] for index in turned]
    inherits = [
        parent >= 0 and bones[index].bone.use_inherit_rotation for index, parent in zip(turned, parents, strict=True)
    ]
    carried = np.where(np.array(inherits)[:, None, None], rotations[:, parents] @ inverse(rest[parents]), np.eye(3))
    return inverse(carried @ rest[turned]) @ rotations[:, turned]


def _locations(bones: list[PoseBone], take: Take, poses: Floats, index: int, carrier: int, mask: Mask) -> Floats:
    """A connected bone cannot move, so its `carrier`, further up, takes the shift."""
    bone = bones[carrier].bone
    parent = bones.index(bones[carrier].parent) if bone.parent else None
    locations = np.zeros((len(mask), 3))
    for frame in np.flatnonzero(mask):
        pose = poses[frame, carrier].copy()
        if carrier != index:
            pose[:3, 3] += poses[frame, index, :3, 3] - take.poses[frame, index, :3, 3]
        above = {}
        if parent is not None:
            above = {"parent_matrix": Matrix(poses[frame, parent]), "parent_matrix_local": bone.parent.matrix_local}
        locations[frame] = bone.convert_local_to_pose(Matrix(pose), bone.matrix_local, invert=True, **above).translation
    return locations


def _spell(rotations: Floats, mode: str, previous: Floats) -> Floats:
    """`[variant, frame, 3, 3]` as a rotation mode's numbers, each near to the frame before."""
    turns = geometry.to_vector(rotations)
    half = geometry.length(turns)[..., None] / 2
    quaternions = np.concatenate([np.cos(half), np.sin(half) * geometry.unit(turns)], axis=-1)
    if mode not in ("QUATERNION", "AXIS_ANGLE"):
        eulers = np.empty(turns.shape)
        for variant, run in enumerate(quaternions.tolist()):
            euler = Euler(previous, mode)
            for frame, quaternion in enumerate(run):
                eulers[variant, frame] = euler = Quaternion(quaternion).to_euler(mode, euler)
        return eulers
    start = previous if mode == "QUATERNION" else np.array(Quaternion(previous[1:], previous[0]))
    earlier = np.concatenate([np.broadcast_to(start, quaternions[:, :1].shape), quaternions[:, :-1]], axis=1)
    quaternions *= np.cumprod(np.where(geometry.dot(quaternions, earlier) < 0, -1, 1), axis=1)[..., None]
    if mode == "QUATERNION":
        return quaternions
    axes = geometry.unit(quaternions[..., 1:] + 1e-9 * previous[1:])
    earlier = np.concatenate([np.broadcast_to(previous[1:], axes[:, :1].shape), axes[:, :-1]], axis=1)
    axes *= np.cumprod(np.where(geometry.dot(axes, earlier) < 0, -1, 1), axis=1)[..., None]
    angles = 2 * np.arctan2(geometry.dot(quaternions[..., 1:], axes), quaternions[..., 0])
    angles = np.unwrap(np.concatenate([np.full((len(angles), 1), previous[0]), angles], axis=1), axis=1)[:, 1:]
    return np.concatenate([angles[..., None], axes], axis=-1)


def _far_apart(numbers: Floats, following: Floats, mode: str) -> Mask:
    if mode == "QUATERNION":
        return geometry.dot(numbers, following) < 0
    if mode == "AXIS_ANGLE":
        return (geometry.dot(numbers[:, 1:], following[1:]) < 0) | (np.abs(numbers[:, 0] - following[0]) > np.pi)
    return np.abs(numbers - following).max(-1) > np.pi / 2
