"""Keep knees and elbows to what a hinge can do. An unsure model bends them backwards, or flips them over."""

import numpy as np

from ...core import Floats, Mask, geometry
from ...core.geometry import cross, dot, length, ramp, unit
from ...core.timing import blurred
from ...humanoid.retarget.to_rig import Poses, Retargeter
from ...humanoid.standard import BASES, ENDS, HINGE_OFFSETS, HINGES, LOWER_LENGTHS, MIDDLES, TIPS, UPPER_LENGTHS
from .flip_filter import spread

_BACKWARDS, _SIDEWAYS = np.radians(2), np.radians(8)
_SURE_BEND = (np.radians(25), np.radians(50))  # Over this range of bends, a limb's plane takes over from its marker.
_TWIST_SPEED = np.radians(600)  # Radians a second.
_FOLDED = np.radians(155)
_FAR_BEND = (np.radians(50), np.radians(120))  # Over this range, a bend in any direction comes to count as forward.
_SHRUNK, _SHRUNK_SECONDS = (0.15, 0.4), 0.1  # The bend is smoothed where a bone's length is off by this share.


def limit_hinges(joints: Floats, known: Mask, fps: float) -> Floats:
    """`joints[frame, variant, joint, 3]`. A limb may bend as far as it does in the `known` frames."""
    middles = joints[:, :, MIDDLES]
    line, lower = middles - joints[:, :, BASES], joints[:, :, ENDS] - middles
    upper = unit(line)
    plane = cross(upper, unit(lower))
    bend = np.arctan2(length(plane), dot(upper, unit(lower)))
    marker = unit((joints[:, :, HINGES] - middles) / HINGE_OFFSETS[:, None])
    # The plane of a limb that is folded flat says as little as that of a straight one.
    flat = ramp(bend, bend[known].max(0, initial=_FOLDED), np.pi + 1e-6)
    sure = (ramp(bend, *_SURE_BEND) * (1 - flat))[..., None]
    hinge = geometry.frame(upper, (1 - sure) * marker + sure * unit(plane))[..., 0]
    hinge = _limit_twist(hinge, upper, known, _TWIST_SPEED / fps)
    forward = cross(hinge, upper)
    flex, side = (bend * dot(unit(cross(plane, upper)), axis) for axis in (forward, hinge))
    flex = np.maximum(flex, flex[known].min(0, initial=-_BACKWARDS))
    flex[~known] += ((bend - flex) * ramp(bend, *_FAR_BEND))[~known]
    flex = np.minimum(flex, flex[known].max(0, initial=_FOLDED))
    amiss = np.abs(length(line) / UPPER_LENGTHS - 1) + np.abs(length(lower) / LOWER_LENGTHS - 1)
    flex += (blurred(flex, _SHRUNK_SECONDS * fps) - flex) * spread(ramp(amiss, *_SHRUNK), known, fps)
    most = np.abs(side[known]).max(0, initial=_SIDEWAYS)
    away = forward * flex[..., None] + hinge * (np.clip(side, -most, most) * (1 - flat))[..., None]
    angle = length(away)[..., None]
    shift = (upper * np.cos(angle) + unit(away) * np.sin(angle)) * length(lower)[..., None] - lower
    result = joints.copy()
    result[:, :, ENDS + TIPS] += np.concatenate([shift, shift], axis=2)
    result[:, :, HINGES] = middles + hinge * HINGE_OFFSETS[:, None]
    return result


def bend_of(upper: Floats, lower: Floats) -> Floats:
    """The angle between a limb's two segments, `[..., 3, 3]`. It is negative if the limb bends backwards."""
    angle = np.arctan2(dot(lower[..., 1], upper[..., 2]), dot(lower[..., 1], upper[..., 1]))
    return np.where(angle < -_FAR_BEND[1], angle + 2 * np.pi, angle)


def stop_at_straight(poses: Poses, rig: Retargeter) -> Poses:
    """Smoothing a seam can carry a limb that straightens fast on, past straight. It is bent back."""
    limbs = [limb for limb in rig.clip.skeleton.body.limbs if {limb.upper, limb.lower} <= set(rig.bones)]
    uppers, lowers = ([rig.bones.index(limb.bones[place]) for limb in limbs] for place in (0, 1))
    alignments, new = rig.calibration.alignments[rig.bones], np.flatnonzero(rig.moving.any(1))

    def segments(rotations: Floats) -> list[Floats]:
        return [rotations[..., bones, :, :] @ alignments[bones] for bones in (uppers, lowers)]

    least = bend_of(*segments(rig.rotations)).min(0, initial=0, where=rig.real[:, lowers])
    upper, lower = segments(poses.rotations[new[0] : new[-1] + 1])
    excess = (least - bend_of(upper, lower)) * rig.moving[new[0] : new[-1] + 1].any(1)[:, None, None]
    frames, variants, which = beyond = np.nonzero(excess > 0)
    bent = new[0] + frames, variants, np.array(lowers, int)[which]
    poses.rotations[bent] = (
        geometry.from_vector(upper[..., 0][beyond] * excess[beyond][:, None]) @ poses.rotations[bent]
    )
    return poses


def _limit_twist(hinge: Floats, upper: Floats, known: Mask, most: float) -> Floats:
    """Each frame's hinge, turned about its limb by no more than `most` from the frame before."""

    def twist(before: Floats, frames: int | slice) -> Floats:
        return np.arctan2(dot(cross(hinge[frames], before), upper[frames]), dot(hinge[frames], before))

    sudden = (np.abs(twist(hinge[:-1], slice(1, None))) > most).any((1, 2)) & ~known[1:]
    lagging = False
    for frame in range(1, len(hinge)):
        if sudden[frame - 1] or (lagging and not known[frame]):
            lag = twist(hinge[frame - 1], frame)
            lag = (lag - np.clip(lag, -most, most))[..., None]
            hinge[frame] = hinge[frame] * np.cos(lag) + cross(upper[frame], hinge[frame]) * np.sin(lag)
            lagging = bool(lag.any())
    return hinge
