"""The standard body that the model sees: metres, Y up, facing +Z, left is +X.

Its first 17 joints are Human3.6M's, in the papers' order. The rest are markers for turns that those
cannot show: toe and hand tips, the face, and a point on the hinge of each knee and elbow.
"""

from enum import IntEnum

import numpy as np

from ..core import Floats, geometry
from ..core.geometry import GROUND, X, Y, cross, length, rotate, unit


class Joint(IntEnum):
    PELVIS = 0
    R_HIP = 1
    R_KNEE = 2
    R_ANKLE = 3
    L_HIP = 4
    L_KNEE = 5
    L_ANKLE = 6
    SPINE = 7
    THORAX = 8
    NECK = 9
    HEAD = 10
    L_SHOULDER = 11
    L_ELBOW = 12
    L_WRIST = 13
    R_SHOULDER = 14
    R_ELBOW = 15
    R_WRIST = 16
    L_TOE = 17
    R_TOE = 18
    L_HAND = 19
    R_HAND = 20
    FACE = 21
    L_KNEE_HINGE = 22
    R_KNEE_HINGE = 23
    L_ELBOW_HINGE = 24
    R_ELBOW_HINGE = 25


J = Joint
JOINTS = len(Joint)
MIRRORED = [Joint[{"L_": "R_", "R_": "L_"}.get(j.name[:2], j.name[:2]) + j.name[2:]] for j in Joint]

# Limbs always come in this order: left leg, right leg, left arm, right arm.
BASES = [J.L_HIP, J.R_HIP, J.L_SHOULDER, J.R_SHOULDER]
MIDDLES = [J.L_KNEE, J.R_KNEE, J.L_ELBOW, J.R_ELBOW]
ENDS = [J.L_ANKLE, J.R_ANKLE, J.L_WRIST, J.R_WRIST]
TIPS = [J.L_TOE, J.R_TOE, J.L_HAND, J.R_HAND]
HINGES = [J.L_KNEE_HINGE, J.R_KNEE_HINGE, J.L_ELBOW_HINGE, J.R_ELBOW_HINGE]

# Rigid segments. Y runs along each; X is the body's left, or a limb's hinge.
PELVIS, WAIST, CHEST, NECK, HEAD = range(5)
COLLARS, UPPERS, LOWERS, EXTREMITIES = slice(5, 7), slice(7, 11), slice(11, 15), slice(15, 19)
SEGMENTS = 19

PELVIS_OFFSET = np.array([0, 0.10, -0.041])
HIP_OFFSETS = np.array([[0.09, 0, 0], [-0.09, 0, 0]])
SACRUM_OFFSET = np.array([0, 0.06, -0.005])
WAIST_LENGTH, CHEST_LENGTH, NECK_LENGTH, HEAD_LENGTH = 0.174, 0.178, 0.12, 0.17
FACE_OFFSET = np.array([0, 0, 0.12])
COLLAR_OFFSETS = np.array([[0.03, 0.128, 0.002], [-0.03, 0.128, 0.002]])
SHOULDER_OFFSETS = np.array([[0.155, 0.053, -0.009], [-0.155, 0.053, -0.009]])
UPPER_LENGTHS = np.array([0.406, 0.406, 0.30, 0.30])
LOWER_LENGTHS = np.array([0.437, 0.437, 0.22, 0.22])
TIP_OFFSETS = np.array([[0, 0.045, -0.12]] * 2 + [[0, 0.12, 0]] * 2)
# A hinge is an axis, so a mirror reverses it. The signs make the markers mirror as points do.
HINGE_OFFSETS = np.array([0.08, -0.08, 0.08, -0.08])
LEG_LENGTH = float(UPPER_LENGTHS[0] + LOWER_LENGTHS[0])
HEIGHT = 1.72
_PELVIS_FRAME = geometry.frame(X, PELVIS_OFFSET)


def pose(segments: Floats, hips: Floats) -> Floats:
    """Joints `[..., joint, 3]` from rotations `[..., segment, 3, 3]` and the point between the hips."""
    pelvis, waist, chest, neck, head = (segments[..., index, :, :] for index in range(5))
    uppers = segments[..., UPPERS, :, :]
    joints = np.empty((*hips.shape[:-1], JOINTS, 3))
    joints[..., J.PELVIS, :] = hips + rotate(pelvis, PELVIS_OFFSET)
    spine = hips + rotate(pelvis, PELVIS_OFFSET + SACRUM_OFFSET) + waist[..., 1] * WAIST_LENGTH
    joints[..., J.SPINE, :] = spine
    joints[..., J.THORAX, :] = spine + chest[..., 1] * CHEST_LENGTH
    joints[..., J.NECK, :] = joints[..., J.THORAX, :] + neck[..., 1] * NECK_LENGTH
    joints[..., J.HEAD, :] = joints[..., J.NECK, :] + head[..., 1] * HEAD_LENGTH
    joints[..., J.FACE, :] = joints[..., J.NECK, :] + rotate(head, FACE_OFFSET)
    collars = spine[..., None, :] + rotate(chest[..., None, :, :], COLLAR_OFFSETS)
    joints[..., BASES[:2], :] = hips[..., None, :] + rotate(pelvis[..., None, :, :], HIP_OFFSETS)
    joints[..., BASES[2:], :] = collars + rotate(segments[..., COLLARS, :, :], SHOULDER_OFFSETS)
    joints[..., MIDDLES, :] = joints[..., BASES, :] + uppers[..., 1] * UPPER_LENGTHS[:, None]
    joints[..., HINGES, :] = joints[..., MIDDLES, :] + uppers[..., 0] * HINGE_OFFSETS[:, None]
    joints[..., ENDS, :] = joints[..., MIDDLES, :] + segments[..., LOWERS, :, 1] * LOWER_LENGTHS[:, None]
    joints[..., TIPS, :] = joints[..., ENDS, :] + rotate(segments[..., EXTREMITIES, :, :], TIP_OFFSETS)
    return joints


def segments_of(joints: Floats) -> Floats:
    """The inverse of `pose`, for joints that need not keep the body's lengths."""

    def line(start: Joint | list[Joint], end: Joint | list[Joint]) -> Floats:
        return joints[..., end, :] - joints[..., start, :]

    hips = hips_of(joints)
    # Frames are made several at a time, because each call costs more than its arithmetic.
    crown = line(J.NECK, J.HEAD)
    axes = np.stack([line(J.R_HIP, J.L_HIP), line(J.SPINE, J.THORAX), crown], -2)
    hints = (
        joints[..., J.PELVIS, :] - hips,
        line(J.R_SHOULDER, J.L_SHOULDER),
        geometry.cross(crown, line(J.NECK, J.FACE)),
    )
    frames = geometry.frame(axes, np.stack(hints, -2))
    pelvis, chest, head = frames[..., 0, :, :] @ _PELVIS_FRAME.T, frames[..., 1, :, :], frames[..., 2, :, :]
    sacrum = hips + rotate(pelvis, PELVIS_OFFSET + SACRUM_OFFSET)
    axes = np.stack([joints[..., J.SPINE, :] - sacrum, line(J.THORAX, J.NECK)], -2)
    frames = geometry.frame(axes, np.stack([pelvis[..., 0], head[..., 0]], -2) + chest[..., None, :, 0])
    waist, neck = frames[..., 0, :, :], frames[..., 1, :, :]

    collar_roots = joints[..., [J.SPINE], :] + rotate(chest[..., None, :, :], COLLAR_OFFSETS)
    collars = _aim(chest[..., None, :, :], SHOULDER_OFFSETS, joints[..., BASES[2:], :] - collar_roots)
    hinges = line(MIDDLES, HINGES) / HINGE_OFFSETS[:, None]
    uppers, lowers = limb_segments(line(BASES, MIDDLES), line(MIDDLES, ENDS), hinges)
    extremities = _aim(lowers, TIP_OFFSETS, line(ENDS, TIPS))
    trunk = np.stack([pelvis, waist, chest, neck, head], axis=-3)
    return np.concatenate([trunk, collars, uppers, lowers, extremities], axis=-3)


def limb_segments(upper: Floats, lower: Floats, hinge: Floats) -> tuple[Floats, Floats]:
    """A bent limb takes its twist from its plane; a straight or overstretched one from `hinge`."""
    hinge = unit(hinge)
    plane = geometry.cross(unit(upper), unit(lower))
    agreement = np.maximum(geometry.dot(plane, hinge), 0)[..., None]
    uppers = geometry.frame(upper, 0.1 * hinge + agreement * plane)
    return uppers, geometry.frame(lower, uppers[..., 0])


def bent_limb(joints: Floats, limb: int, share: Floats | float = 1.0) -> Floats:
    """`joints[..., joint, 3]` with a knee or an elbow a share of the way to where its bones' true lengths put it."""
    base, middle, end, marker = (joints[..., group[limb], :] for group in (BASES, MIDDLES, ENDS, HINGES))
    upper, lower = UPPER_LENGTHS[limb], LOWER_LENGTHS[limb]
    line, span = unit(end - base), np.clip(length(end - base), 0.3 * upper, upper + lower)[..., None]
    along = (upper**2 - lower**2 + span**2) / (2 * span)
    hinge, plane = unit((marker - middle) / HINGE_OFFSETS[limb]), cross(middle - base, line)
    outward = unit(cross(line, plane * (geometry.dot(plane, hinge) > 0)[..., None] + 0.05 * hinge))
    shift = base + line * along + outward * np.sqrt(np.maximum(upper**2 - along**2, 0)) - middle
    result = joints.copy()
    result[..., [MIDDLES[limb], HINGES[limb]], :] += (shift * np.asarray(share)[..., None])[..., None, :]
    return result


def with_limb_length(joints: Floats, limb: int) -> Floats:
    """With a limb that is clearly too short bent to its true length."""
    bones = length(np.diff(joints[..., [BASES[limb], MIDDLES[limb], ENDS[limb]], :], axis=-2))
    lack = np.maximum([UPPER_LENGTHS[limb], LOWER_LENGTHS[limb]] - bones, 0).sum(-1)
    return bent_limb(joints, limb, geometry.ramp(lack, 0.02, 0.08))


def mirrored(joints: Floats) -> Floats:
    return joints[..., MIRRORED, :] * np.array([-1, 1, 1], joints.dtype)


def hips_of(joints: Floats) -> Floats:
    return (joints[..., J.L_HIP, :] + joints[..., J.R_HIP, :]) / 2


def heading_of(joints: Floats) -> Floats:
    """The turn about Y, `[..., 3, 3]`, that takes +Z to where the body faces."""
    left = 2 * (joints[..., J.L_HIP, :] - joints[..., J.R_HIP, :])
    left = unit(left + (joints[..., J.L_SHOULDER, :] - joints[..., J.R_SHOULDER, :]) / 2)
    # On its side a body's left points up or down; the line of its back still gives a direction.
    back = geometry.cross(Y, unit(joints[..., J.THORAX, :] - joints[..., J.PELVIS, :]))
    return geometry.frame(Y, left + back * left[..., 1:2] ** 4)


def poses_of(joints: Floats) -> Floats:
    """`[..., joint, 3]`: each pose without its place on the ground and its heading."""
    return (joints - joints[..., :1, :] * GROUND) @ heading_of(joints)


def standing() -> Floats:
    """The body upright with hanging arms, its pelvis at the origin."""
    segments = np.tile(np.eye(3), (SEGMENTS, 1, 1))
    segments[UPPERS.start :] = np.tile(geometry.frame(-Y, np.array([X, X, -X, -X])), (3, 1, 1))
    return pose(segments, -PELVIS_OFFSET)


def _aim(rotation: Floats, offset: Floats, direction: Floats) -> Floats:
    return geometry.swing(rotate(rotation, offset), direction) @ rotation
