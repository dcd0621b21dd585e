"""Keep bones from flipping over.

Where the model is unsure it averages its guesses, and the body shrinks or stretches. A hand, a foot
and the pelvis are so short that their directions are then mere noise.
"""

from collections.abc import Iterable

import numpy as np

from ...core import Floats, Mask, geometry
from ...core.geometry import dot, inverse, length, ramp, rotate, smoothstep, unit
from ...core.timing import blurred, bridges, distance_to
from .. import standard
from ..joint_limits import excess_twist, fastest_turns, no_faster
from ..standard import BASES, ENDS, HINGE_OFFSETS, HINGES, LOWER_LENGTHS, MIDDLES, PELVIS_OFFSET, TIP_OFFSETS, TIPS, J
from .to_rig import Poses, Retargeter

_NEUTRAL, _TIP_LENGTHS = unit(TIP_OFFSETS), length(TIP_OFFSETS)
_END_ERRORS, _PELVIS_ERRORS = (0.3, 0.7), (0.15, 0.4)  # Errors of length, as shares, from trusted to ignored.
_DOUBT_SECONDS = 0.08
_LEAST_AHEAD = 0.35  # The cosine of a hand's or foot's furthest bend.
_MOST_TWIST = np.radians(85)


def ignore_shrunken(joints: Floats, known: Mask, fps: float) -> Floats:
    """Where its length is wrong, a hand keeps its known bend, and a foot or the pelvis takes its neutral pose."""
    result = joints.copy()
    result[:, :, TIPS], result[:, :, J.PELVIS] = _tips(joints, known, fps), _pelvis(joints, known, fps)
    return result


def untwist(poses: Poses, rig: Retargeter) -> Poses:
    """The pelvis and the head can come out turned right round against the chest, whose direction is the surest."""
    body, alignments = rig.clip.skeleton.body, rig.calibration.alignments
    if body.spine[-1] not in rig.bones:
        return poses
    bones = [
        bone
        for bone in dict.fromkeys([body.pelvis, body.hips, *body.spine, *body.neck, body.head])
        if bone in rig.bones
    ]
    places, chest = [rig.bones.index(bone) for bone in bones], bones.index(body.spine[-1])

    def twists(rotations: Floats) -> Floats:
        segments = rotations.take(places, -3) @ alignments[bones]
        turns = inverse(segments[..., chest, None, :, :]) @ segments
        return np.arctan2(turns[..., 0, 2] - turns[..., 2, 0], turns[..., 0, 0] + turns[..., 2, 2])

    rotations, most = poses.rotations[rig.first :], np.abs(twists(rig.rotations)).max(0, initial=_MOST_TWIST)
    excess = excess_twist(twists(rotations), np.array([-most, most])) * rig.moving[rig.first :, None, places]
    if np.abs(excess).max() > 1e-6:
        rotations[:, :, places] = rotations[:, :, places] @ geometry.from_vector(
            -excess[..., None] * alignments[bones, :, 1]
        )
    return poses


def limit_speeds(poses: Poses, rig: Retargeter) -> Poses:
    """No bone turns faster than a quick body's, unless the animator's poses show or need that.

    All bones go with the chest, so that no two parts of a body that flips take opposite ways round.
    """
    body, most = rig.clip.skeleton.body, fastest_turns(rig.rotations, rig.real, rig.clip.fps)
    rotations, moving = poses.rotations[rig.first :], rig.moving[rig.first :]

    def places(bones: Iterable[int | None]) -> list[int]:
        return [rig.bones.index(bone) for bone in dict.fromkeys(bones) if bone in rig.bones]

    def limit(chains: list[list[int]]) -> None:
        bones = np.array(chains)
        limited = no_faster(rotations[:, :, bones], most[bones], moving[:, None, bones[:, -1]])
        rotations[:, :, bones] = np.where(moving[:, None, bones, None, None], limited, rotations[:, :, bones])

    for chest in places(body.spine[-1:]):
        before = rotations[:, :, chest].copy()
        limit([[chest]])
        if (before != rotations[:, :, chest]).any():
            lag = rotations[:, :, chest] @ inverse(before)
            carried = moving[:, None, :, None, None] & (np.arange(len(rig.bones)) != chest)[:, None, None]
            np.copyto(rotations, lag[:, :, None] @ rotations, where=carried)
    limbs = [chain for limb in body.limbs if (chain := places(limb.bones))]
    for chains in (limbs, [[at] for at in range(len(rig.bones)) if not any(at in chain for chain in limbs)]):
        if chains:
            limit(chains)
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
