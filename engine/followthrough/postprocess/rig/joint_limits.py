"""Keep knees and elbows to what a hinge can do. An unsure model bends them backwards, or flips them over."""

import numpy as np

from ...core import Floats, Mask, geometry
from ...core.geometry import cross, dot, length, ramp, unit
from ...core.timing import blurred
from ...humanoid.standard import BASES, ENDS, HINGE_OFFSETS, HINGES, LOWER_LENGTHS, MIDDLES, TIPS, UPPER_LENGTHS
from .flip_filter import spread

_BACKWARDS, _SIDEWAYS = np.radians(2), np.radians(8)
_SURE_BEND = (np.radians(25), np.radians(50))  # From here on, a limb's plane overrules its hinge's marker.
_TWIST_SPEED = np.radians(600)  # In a second.
_FOLDED = np.radians(155)
_FAR_BEND = (np.radians(50), np.radians(120))  # From here on, a limb is bent whichever way the model bends it.
_SHRUNK, _SHRUNK_SECONDS = (0.15, 0.4), 0.1  # The share of a bone's length that is amiss, from trusted to doubted.
_CRAMPED = (0.02, 0.08)  # Metres that a limb lacks, from too few to matter to enough to bend it anew.


def hinged(joints: Floats, known: Mask, fps: float) -> Floats:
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
    hinge = _steadied(hinge, upper, known, _TWIST_SPEED / fps)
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


def uncramped(joints: Floats, limb: int) -> Floats:
    """`joints[..., joint, 3]`. A limb that has shrunk to get to its end is bent there instead."""
    base, middle, end, marker = (joints[..., group[limb], :] for group in (BASES, MIDDLES, ENDS, HINGES))
    upper, lower = UPPER_LENGTHS[limb], LOWER_LENGTHS[limb]
    lack = np.maximum(upper - length(middle - base), 0) + np.maximum(lower - length(end - middle), 0)
    line, span = unit(end - base), np.clip(length(end - base), 0.3 * upper, upper + lower)[..., None]
    along = (upper**2 - lower**2 + span**2) / (2 * span)
    hinge = unit((marker - middle) / HINGE_OFFSETS[limb])
    outward = unit(cross(line, cross(middle - base, line) + 0.05 * hinge))
    bent = base + line * along + outward * np.sqrt(np.maximum(upper**2 - along**2, 0))
    shift = (bent - middle) * ramp(lack, *_CRAMPED)[..., None]
    result = joints.copy()
    result[..., [MIDDLES[limb], HINGES[limb]], :] += shift[..., None, :]
    return result


def bend_of(upper: Floats, lower: Floats) -> Floats:
    """The angle between a limb's two segments, `[..., 3, 3]`. It is negative if the limb bends backwards."""
    angle = np.arctan2(dot(lower[..., 1], upper[..., 2]), dot(lower[..., 1], upper[..., 1]))
    return np.where(angle < -_FAR_BEND[1], angle + 2 * np.pi, angle)


def back_to_straight(upper: Floats, lower: Floats, least: Floats) -> Floats:
    """The turn of a lower segment that leaves it bent by `least` or more."""
    return geometry.from_vector(upper[..., 0] * np.maximum(least - bend_of(upper, lower), 0)[..., None])


def _steadied(hinge: Floats, upper: Floats, known: Mask, most: float) -> Floats:
    """Each frame's hinge, turned about its limb by no more than `most` from the frame before."""

    def twist(before: Floats, frames: int | slice) -> Floats:
        return np.arctan2(dot(cross(hinge[frames], before), upper[frames]), dot(hinge[frames], before))

    sudden = (np.abs(twist(hinge[:-1], slice(1, None))) > most).any((1, 2)) & ~known[1:]
    for frame in range(1 + int(sudden.argmax()), len(hinge)) if sudden.any() else ():
        if not known[frame]:
            lag = twist(hinge[frame - 1], frame)
            lag = (lag - np.clip(lag, -most, most))[..., None]
            hinge[frame] = hinge[frame] * np.cos(lag) + cross(upper[frame], hinge[frame]) * np.sin(lag)
    return hinge
