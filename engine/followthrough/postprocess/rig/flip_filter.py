"""Keep bones from flipping over.

Where the model is unsure it averages its guesses, and the body shrinks or stretches. A hand, a foot
and the pelvis are so short that their directions are then mere noise.
"""

import numpy as np

from ...core import Floats, Mask, geometry
from ...core.geometry import angle_between, dot, inverse, length, ramp, rotate, smoothstep, unit
from ...core.timing import blurred, bridges, distance_to
from ...humanoid import standard
from ...humanoid.retarget.to_rig import Poses, Retargeter
from ...humanoid.standard import (
    BASES,
    ENDS,
    HINGE_OFFSETS,
    HINGES,
    LOWER_LENGTHS,
    MIDDLES,
    PELVIS_OFFSET,
    TIP_OFFSETS,
    TIPS,
    J,
)

_NEUTRAL, _TIP_LENGTHS = unit(TIP_OFFSETS), length(TIP_OFFSETS)
_END_ERRORS, _PELVIS_ERRORS = (0.3, 0.7), (0.15, 0.4)  # Errors of length, as shares, from trusted to ignored.
_DOUBT_SECONDS = 0.08
_LEAST_AHEAD = 0.35  # The cosine of a hand's or foot's furthest bend.
_FASTEST = np.radians(900)  # Radians a second.


def ignore_shrunken(joints: Floats, known: Mask, fps: float) -> Floats:
    """Where its length is wrong, a hand keeps its known bend, and a foot or the pelvis takes its neutral pose."""
    result = joints.copy()
    result[:, :, TIPS], result[:, :, J.PELVIS] = _tips(joints, known, fps), _pelvis(joints, known, fps)
    return result


def limit_speeds(poses: Poses, rig: Retargeter) -> Poses:
    """No bone turns faster than a quick body's, unless the animator's poses show or need that."""
    (before, after, _), own, bones = bridges(rig.real), rig.rotations, np.arange(len(rig.bones))
    needed = angle_between(own[before, bones], own[after, bones]) / np.maximum(after - before, 1)
    seen = angle_between(own[1:], own[:-1]) * (rig.real[1:] & rig.real[:-1])
    most = np.maximum(np.maximum(1.2 * seen.max(0), 2 * needed.max(0)), _FASTEST / rig.clip.fps)
    rotations, moving = poses.rotations[rig.first :], rig.moving[rig.first :]
    for turns, free in ((rotations, moving), (rotations[::-1], moving[::-1])):
        too_fast = (angle_between(turns[1:], turns[:-1]) > most + 1e-6).any(1)
        if not too_fast.any():
            break
        sudden, lagging = (too_fast & free[1:]).any(1), False
        for frame in range(1, len(turns)):
            if lagging or sudden[frame - 1]:
                step = geometry.to_vector(turns[frame] @ inverse(turns[frame - 1]))
                fast = (length(step) > most) & free[frame]
                turns[frame][fast] = geometry.from_vector((unit(step) * most[:, None])[fast]) @ turns[frame - 1][fast]
                lagging = bool(fast.any())
    return poses


def _tips(joints: Floats, known: Mask, fps: float) -> Floats:
    middles, ends = joints[:, :, MIDDLES], joints[:, :, ENDS]
    hinges = (joints[:, :, HINGES] - middles) / HINGE_OFFSETS[:, None]
    _, lowers = standard.limb_segments(middles - joints[:, :, BASES], ends - middles, hinges)
    tips = rotate(inverse(lowers), joints[:, :, TIPS] - ends)
    errors = np.maximum(np.abs(length(tips) - _TIP_LENGTHS), np.abs(length(ends - middles) - LOWER_LENGTHS) / 2)
    tips = unit(tips)
    ahead = dot(tips, _NEUTRAL)
    overbent = smoothstep((ahead[known].min(0, initial=_LEAST_AHEAD) - ahead) / _LEAST_AHEAD)
    doubt = spread(np.maximum(ramp(errors / _TIP_LENGTHS, *_END_ERRORS), overbent), known, fps)
    before, after, fraction = bridges(known)
    usual = tips[before] + (tips[after] - tips[before]) * fraction[:, None, None, None]
    usual[:, :, :2] = _NEUTRAL[:2]
    return ends + rotate(lowers, unit(tips + (usual - tips) * doubt[..., None])) * _TIP_LENGTHS[:, None]


def _trunk(body: Floats) -> Floats:
    rise, left = body[..., J.SPINE, :] - standard.hips_of(body), body[..., J.L_HIP, :] - body[..., J.R_HIP, :]
    return geometry.frame(rise, left)


_NEUTRAL_PELVIS = PELVIS_OFFSET @ _trunk(standard.standing())


def _pelvis(joints: Floats, known: Mask, fps: float) -> Floats:
    hips, own = standard.hips_of(joints), joints[:, :, J.PELVIS]
    doubt = spread(ramp(np.abs(length(own - hips) / length(PELVIS_OFFSET) - 1), *_PELVIS_ERRORS), known, fps)
    neutral = hips + rotate(_trunk(joints), _NEUTRAL_PELVIS)
    return own + (neutral - own) * doubt[..., None]


def spread(doubt: Floats, known: Mask, fps: float) -> Floats:
    """Widen a weight from 0 to 1 over the frames nearby, but not into the known ones."""
    if not doubt.any():
        return doubt
    frames = _DOUBT_SECONDS * fps
    return (np.minimum(1.6 * blurred(doubt, frames), 1).T * smoothstep(distance_to(known) / (2 * frames))).T
