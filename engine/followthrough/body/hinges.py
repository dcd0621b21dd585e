"""Keep knees and elbows to what a hinge can do. An unsure model bends them backwards, or flips them over."""

import numpy as np

from .. import geometry
from ..arrays import Floats, Mask
from ..geometry import cross, dot, length, unit
from .standard import BASES, ENDS, HINGE_OFFSETS, HINGES, MIDDLES, TIPS

_BACKWARDS, _SIDEWAYS = np.radians(2), np.radians(8)
_SURE_BEND = (np.radians(25), np.radians(50))  # From here on, a limb's plane overrules its hinge's marker.
_TWIST_SPEED = np.radians(600)  # In a second.


def hinged(joints: Floats, known: Mask, fps: float) -> Floats:
    """`joints[frame, variant, joint, 3]`. A limb may bend as far as it does in the `known` frames."""
    middles = joints[:, :, MIDDLES]
    upper, lower = unit(middles - joints[:, :, BASES]), joints[:, :, ENDS] - middles
    plane = cross(upper, unit(lower))
    bend, marker = (
        np.arctan2(length(plane), dot(upper, unit(lower))),
        unit((joints[:, :, HINGES] - middles) / HINGE_OFFSETS[:, None]),
    )
    sure = geometry.smoothstep((bend - _SURE_BEND[0]) / (_SURE_BEND[1] - _SURE_BEND[0]))[..., None]
    hinge = geometry.frame(upper, (1 - sure) * marker + sure * unit(plane))[..., 0]
    hinge = _steadied(hinge, upper, known, _TWIST_SPEED / fps)
    forward = cross(hinge, upper)
    flex, side = (bend * dot(unit(cross(plane, upper)), axis) for axis in (forward, hinge))
    flex = np.maximum(flex, flex[known].min(0, initial=-_BACKWARDS))
    most = np.abs(side[known]).max(0, initial=_SIDEWAYS)
    away = forward * flex[..., None] + hinge * np.clip(side, -most, most)[..., None]
    angle = length(away)[..., None]
    shift = (upper * np.cos(angle) + unit(away) * np.sin(angle)) * length(lower)[..., None] - lower
    result = joints.copy()
    result[:, :, ENDS + TIPS] += np.concatenate([shift, shift], axis=2)
    result[:, :, HINGES] = middles + hinge * HINGE_OFFSETS[:, None]
    return result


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
