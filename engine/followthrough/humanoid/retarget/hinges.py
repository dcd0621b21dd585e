"""Read the model's knees and elbows as hinges. It gives only points, and unsure ones bend a limb in any plane."""

import numpy as np

from ...core import Floats, Mask, geometry
from ...core.geometry import cross, dot, length, ramp, unit
from ...core.timing import blurred
from ..joint_limits import FOLDED, SIDES, TWISTS, excess_twist, twist_about
from ..standard import BASES, ENDS, HINGE_OFFSETS, HINGES, LOWER_LENGTHS, MIDDLES, TIPS, UPPER_LENGTHS, J, hips_of
from .flip_filter import spread

_BACKWARDS, _SIDEWAYS = np.radians(2), np.radians(8)
_SURE_BEND = (np.radians(25), np.radians(50))  # Over this range of bends, a limb's plane takes over from its marker.
_TWIST_SPEED = np.radians(600)  # Radians a second.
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
    flat = ramp(bend, bend[known].max(0, initial=FOLDED), np.pi + 1e-6)
    sure = (ramp(bend, *_SURE_BEND) * (1 - flat))[..., None]
    hinge = geometry.frame(upper, (1 - sure) * marker + sure * unit(plane))[..., 0]
    hinge = _limit_twist(_with_knees_forward(hinge, upper, joints, known), upper, known, _TWIST_SPEED / fps)
    forward = cross(hinge, upper)
    flex, side = (bend * dot(unit(cross(plane, upper)), axis) for axis in (forward, hinge))
    flex = np.maximum(flex, flex[known].min(0, initial=-_BACKWARDS))
    flex[~known] += ((bend - flex) * ramp(bend, *_FAR_BEND))[~known]
    flex = np.minimum(flex, flex[known].max(0, initial=FOLDED))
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


def _with_knees_forward(hinge: Floats, upper: Floats, joints: Floats, known: Mask) -> Floats:
    """A leg that bends backwards looks like one whose thigh is turned round, which no hip allows."""
    pelvis = geometry.frame(joints[:, :, J.SPINE] - hips_of(joints), joints[:, :, J.L_HIP] - joints[:, :, J.R_HIP])
    twists = twist_about(upper, hinge, pelvis[:, :, None])
    limits = np.minimum(twists[known].min(0), TWISTS[0]), np.maximum(twists[known].max(0), TWISTS[1])
    turn = (excess_twist(twists, np.array(limits)) * SIDES * [1, 1, 0, 0])[..., None]
    return hinge * np.cos(turn) - cross(upper, hinge) * np.sin(turn)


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
