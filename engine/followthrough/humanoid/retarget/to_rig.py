"""Put the standard body's motion back on a skeleton.

Each bone keeps the offset that it has from its segment at the known frames. That needs no T-pose
and no bone axes, and new motion meets the known frames by construction.
"""

import numpy as np

from ...core import Floats, Mask, geometry
from ...core.clip import Clip
from ...core.timing import bridges
from ...postprocess.rig import flip_filter, joint_limits, seams
from .. import standard
from ..standard import CHEST, COLLARS, EXTREMITIES, HEAD, LOWERS, NECK, PELVIS, UPPERS, WAIST
from . import to_body
from .to_body import Calibration

_SEEN_BEFORE = 4  # Known frames that show how far a limb bends.


class Solver:
    """Solves any number of variants for one clip.

    `reference` is the clip's own body motion, `[frame, joint, 3]`. The masks are `[frame, bone]`:
    where a bone gets new motion, and where its present motion shows the offset to keep.
    """

    def __init__(self, clip: Clip, calibration: Calibration, reference: Floats, moving: Mask, trusted: Mask) -> None:
        self.clip, self.calibration, self.moving = clip, calibration, moving
        weights = _segment_weights(calibration)
        self.bones = [bone for bone in weights if moving[:, bone].any()]
        limbs = [limb for limb in calibration.body_map.limbs if {limb.upper, limb.lower} <= set(self.bones)]
        self.uppers, self.lowers = ([self.bones.index(limb.bones[place]) for limb in limbs] for place in (0, 1))
        self.weights = np.array([weights[bone] for bone in self.bones])
        groups: dict[bytes, list[int]] = {}
        for column, bone in enumerate(self.bones):
            groups.setdefault(moving[:, bone].tobytes(), []).append(column)
        self.groups = [(moving[:, self.bones[columns[0]]], columns) for columns in groups.values()]
        # Hinged as the answers will be, or an elbow that was keyed backwards would twist round at the seam.
        hinged = joint_limits.hinged(reference[:, None], np.ones(len(clip), bool), clip.fps)[:, 0]
        own = clip.rotations[:, self.bones]
        offsets = geometry.inverse(self._frames(hinged)) @ own
        before, after, fraction = bridges(trusted[:, self.bones])
        self.speeds = flip_filter.speed_limits(own, before, after, clip.fps)
        bends = joint_limits.bend_of(*self._limbs(own))
        self.least_bends = bends.min(0, initial=0, where=trusted[:, [limb.lower for limb in limbs]])
        columns = np.arange(len(self.bones))
        self.offsets = geometry.slerp(offsets[before, columns], offsets[after, columns], geometry.smoothstep(fraction))
        miss = to_body.hips_of(clip.positions, calibration.body_map) - calibration.from_body(
            standard.hips_of(reference)
        )
        before, after, fraction = bridges(trusted[:, calibration.body_map.hips])
        self.hips_offset = miss[before] + (miss[after] - miss[before]) * geometry.smoothstep(fraction)[:, None]

    def solve(self, joints: Floats) -> Clip:
        """A batch of clips from `[frame, variant, joint, 3]`."""
        clip, new = Clip.batch([self.clip] * joints.shape[1]), self.moving.any(1)
        rotations = clip.rotations[:, :, self.bones]
        first = max(int(new.argmax()) - _SEEN_BEFORE, 0)
        known = ~new[first:]
        body = flip_filter.without_noise(joint_limits.hinged(joints[first:], known, clip.fps), known, clip.fps)
        made = self._frames(body[~known]) @ self.offsets[new, None]
        rotations[new] = np.where(self.moving[new][:, None, self.bones, None, None], made, rotations[new])
        rotations[first:] = flip_filter.without_flips(rotations[first:], self.moving[first:, self.bones], self.speeds)
        for free, columns in self.groups:
            rotations[:, :, columns] = seams.smooth_rotations(rotations[:, :, columns], free, clip.fps)
        # Smoothing carries a limb that straightens fast at a seam on, past straight.
        made = rotations[new]
        turns = joint_limits.back_to_straight(*self._limbs(made), self.least_bends)
        made[:, :, self.lowers] = turns @ made[:, :, self.lowers]
        rotations[new] = made
        clip = clip.posed(dict(zip(self.bones, np.moveaxis(rotations, 2, 0), strict=True)))
        body_map = self.calibration.body_map
        free, present = self.moving[:, body_map.hips], to_body.hips_of(clip.positions, body_map)
        wanted = self.calibration.from_body(standard.hips_of(joints)) + self.hips_offset[:, None]
        hips = seams.smooth_points(np.where(free[:, None, None], wanted, present), free, clip.fps)
        return clip.shifted(body_map.hips, hips - present)

    def _limbs(self, rotations: Floats) -> tuple[Floats, Floats]:
        """The upper and the lower segments."""
        alignments = self.calibration.alignments[self.bones]
        upper, lower = (rotations[..., bones, :, :] @ alignments[bones] for bones in (self.uppers, self.lowers))
        return upper, lower

    def _frames(self, joints: Floats) -> Floats:
        segments = standard.segments_of(joints)
        frames = segments[..., self.weights.argmax(1), :, :]
        for column in np.flatnonzero(self.weights.max(1) < 1):
            used = np.flatnonzero(self.weights[column])
            blend = np.einsum("s,...sij->...ij", self.weights[column, used], segments[..., used, :, :])
            frames[..., column, :, :] = geometry.frame(blend[..., 1], blend[..., 0])
        return frames if self.calibration.upright[1, 1] == 1 else self.calibration.upright.T @ frames


def _segment_weights(calibration: Calibration) -> dict[int, Floats]:
    """For each bone that the body drives, how much it follows each segment."""
    body_map, only = calibration.body_map, np.eye(standard.SEGMENTS)
    weights = {body_map.hips: only[PELVIS], body_map.pelvis: only[PELVIS], body_map.head: only[HEAD]}
    middles = (calibration.spine_edges[1:] + calibration.spine_edges[:-1]) / 2
    for bone, middle in zip(body_map.spine, middles, strict=True):
        weights[bone] = np.interp(middle, [-0.1, 0.24, 0.74], [1, 0, 0]) * only[PELVIS]
        weights[bone] += np.interp(middle, [-0.1, 0.24, 0.74], [0, 1, 0]) * only[WAIST]
        weights[bone] += np.interp(middle, [-0.1, 0.24, 0.74], [0, 0, 1]) * only[CHEST]
    weights |= dict.fromkeys(body_map.neck, only[NECK])
    weights |= {bone: row for bone, row in zip(body_map.collars, only[COLLARS], strict=True) if bone is not None}
    for index, limb in enumerate(body_map.limbs):
        weights |= {limb.upper: only[UPPERS][index], limb.lower: only[LOWERS][index]}
        weights[limb.end] = only[EXTREMITIES][index]
    return weights
