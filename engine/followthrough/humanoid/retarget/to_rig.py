"""Put the standard body's motion back on a skeleton.

Each bone keeps the offset that it has from its segment at the known frames. That needs no T-pose
and no bone axes, and new motion meets the known frames by construction.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...core import Floats, Mask, geometry
from ...core.clip import Clip
from ...core.timing import bridges, eased_between
from .. import standard
from ..standard import CHEST, COLLARS, EXTREMITIES, HEAD, LOWERS, NECK, PELVIS, UPPERS, WAIST
from .excerpt import Excerpt
from .to_body import Calibration, hips_of

_SEEN_BEFORE = 4  # How many known frames the steps get before the new ones, to see how the body really moves.


class Poses(NamedTuple):
    """In the rig's world."""

    rotations: Floats
    """`[frame, variant, bone, 3, 3]`, of a retargeter's `bones`."""
    hips: Floats
    """`[frame, variant, 3]`: the point between the thighs."""


BodyStep = Callable[[Floats, Mask, float], Floats]
"""Takes `joints[frame, variant, joint, 3]`, which frames are known, and the frame rate."""
PoseStep = Callable[[Poses, "Retargeter"], Poses]


class Retargeter:
    """Serves any number of variants of one excerpt. `own` is its own motion on the body, `[frame, joint, 3]`."""

    def __init__(
        self, excerpt: Excerpt, own: Floats, body_steps: Sequence[BodyStep], pose_steps: Sequence[PoseStep]
    ) -> None:
        self.clip, self.calibration = clip, calibration = excerpt.clip, excerpt.calibration
        self._body_steps, self._pose_steps = body_steps, pose_steps
        weights = _segment_weights(calibration)
        self.bones = [bone for bone in weights if excerpt.moving[:, bone].any()]
        self._weights = np.array([weights[bone] for bone in self.bones])
        self.moving, self.hips_move = excerpt.moving[:, self.bones], excerpt.moving[:, clip.skeleton.body.hips]
        self.first = max(int(self.moving.any(1).argmax()) - _SEEN_BEFORE, 0)
        self.rotations = clip.rotations[:, self.bones]
        self.real = ~self.moving | excerpt.is_real
        """`[frame, bone]`: where `rotations` is the animator's motion, and not just what filled the gap."""

        # The own motion goes through the same steps. Otherwise an elbow keyed backwards would twist at the seam.
        frames = self._frames(self._processed(own[:, None], np.ones(len(clip), bool))[:, 0])
        offsets, columns = geometry.inverse(frames) @ self.rotations, np.arange(len(self.bones))
        before, after, fraction = bridges(self.real)
        self._offsets = geometry.slerp(offsets[before, columns], offsets[after, columns], geometry.smoothstep(fraction))
        self._hips = hips_of(clip.positions, clip.skeleton.body)
        miss = self._hips - calibration.from_body(standard.hips_of(own))
        self._hips_offset = eased_between(miss, ~self.hips_move | excerpt.is_real)

    def to_rig(self, joints: Floats) -> Clip:
        """A batch of clips from `[frame, variant, joint, 3]`."""
        clip, new = Clip.batch([self.clip] * joints.shape[1]), self.moving.any(1)
        body = self._processed(joints[self.first :], ~new[self.first :])[new[self.first :]]
        rotations, made = clip.rotations[:, :, self.bones], self._frames(body) @ self._offsets[new, None]
        rotations[new] = np.where(self.moving[new][:, None, :, None, None], made, rotations[new])
        hips = self.calibration.from_body(standard.hips_of(joints)) + self._hips_offset[:, None]
        poses = Poses(rotations, np.where(self.hips_move[:, None, None], hips, self._hips[:, None]))
        for step in self._pose_steps:
            poses = step(poses, self)
        span = slice(self.first, int(np.flatnonzero(new)[-1]) + 1)
        part = clip.take(span).posed(dict(zip(self.bones, np.moveaxis(poses.rotations[span], 2, 0), strict=True)))
        shift = (poses.hips[span] - hips_of(part.positions, clip.skeleton.body)) * self.hips_move[span, None, None]
        part = part.shifted(clip.skeleton.body.hips, shift)
        clip.rotations[span], clip.positions[span] = part.rotations, part.positions
        return clip

    def _processed(self, joints: Floats, known: Mask) -> Floats:
        for step in self._body_steps:
            joints = step(joints, known, self.clip.fps)
        return joints

    def _frames(self, joints: Floats) -> Floats:
        """The rotation that the body gives each bone, before the bone's own offset."""
        segments, upright = standard.segments_of(joints), self.calibration.upright
        frames = segments[..., self._weights.argmax(1), :, :]
        columns = np.flatnonzero(self._weights.max(1) < 1)
        used = np.flatnonzero(self._weights[columns].any(0))
        blend = np.einsum("bs,...sij->...bij", self._weights[columns][:, used], segments[..., used, :, :])
        frames[..., columns, :, :] = geometry.frame(blend[..., 1], blend[..., 0])
        return frames if upright[1, 1] == 1 else upright.T @ frames


def _segment_weights(calibration: Calibration) -> dict[int, Floats]:
    """For each bone that the body drives, how much it follows each segment."""
    body_map, only, edges = calibration.body_map, np.eye(standard.SEGMENTS), calibration.spine_edges
    weights = {body_map.hips: only[PELVIS], body_map.pelvis: only[PELVIS], body_map.head: only[HEAD]}
    for bone, middle in zip(body_map.spine, (edges[1:] + edges[:-1]) / 2, strict=True):
        shares = [np.interp(middle, [-0.1, 0.24, 0.74], row) for row in np.eye(3)]
        weights[bone] = shares @ only[[PELVIS, WAIST, CHEST]]
    weights |= dict.fromkeys(body_map.neck, only[NECK])
    weights |= {bone: row for bone, row in zip(body_map.collars, only[COLLARS], strict=True) if bone is not None}
    for index, limb in enumerate(body_map.limbs):
        weights |= {limb.upper: only[UPPERS][index], limb.lower: only[LOWERS][index]}
        weights[limb.end] = only[EXTREMITIES][index]
    return weights
