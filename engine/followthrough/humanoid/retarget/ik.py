"""Two-bone inverse kinematics on a rig's own limb."""

import numpy as np

from ...core import Floats, geometry
from ...core.clip import Clip
from ...core.geometry import dot, length, rotate, unit
from .to_body import Calibration


def span_of(clip: Clip, calibration: Calibration, index: int) -> tuple[Floats, Floats, Floats]:
    """For each frame: where a limb starts, where it ends, and its length when straight."""
    limb = calibration.body_map.limbs[index]
    base, middle, end = (clip.positions[..., bone, :] for bone in (limb.upper, limb.lower, limb.end))
    return base, end, length(middle - base) + length(end - middle)


def reach(clip: Clip, calibration: Calibration, index: int, target: Floats, as_bent: bool = False) -> dict[int, Floats]:
    """World rotations that take a limb's end as near as it gets to `target[frame, 3]`, and leave it unturned.

    A limb that is bent sideways or backwards only comes near by its hinge. With `as_bent` it bends in the
    plane that it is in, which closes the last millimetres.
    """
    limb = calibration.body_map.limbs[index]
    base, middle, end = (clip.positions[..., bone, :] for bone in (limb.upper, limb.lower, limb.end))
    upper, lower = middle - base, end - middle
    hinge = (clip.rotations[..., limb.upper, :, :] @ calibration.alignments[limb.upper])[..., 0]
    hinge = geometry.frame(upper, 1e-6 * hinge + geometry.cross(unit(upper), unit(lower)) if as_bent else hinge)[..., 0]

    # Turning the lower bone by an angle about the hinge makes upper . lower = size * cos(angle + bend).
    along, across = dot(upper, lower), dot(hinge, geometry.cross(upper, lower))
    size, bend = np.hypot(along, across), np.arctan2(across, along)
    wanted = (dot(target - base, target - base) - dot(upper, upper) - dot(lower, lower)) / 2
    new_bend = np.arccos(np.clip(wanted / np.maximum(size, 1e-30), -0.96, 1))
    # An overstretched limb has no nearby solution on its proper side, so it is eased over.
    effort = geometry.smoothstep(length(target - end) / (0.01 * calibration.scale))
    new_bend = np.where(bend < 0, np.maximum(new_bend * (2 * effort - 1), bend), new_bend)
    flex = geometry.from_vector(hinge * ((new_bend - bend) * (effort > 0))[..., None])
    aim = geometry.swing(unit(upper + rotate(flex, lower)), target - base)
    return {
        limb.upper: aim @ clip.rotations[..., limb.upper, :, :],
        limb.lower: aim @ flex @ clip.rotations[..., limb.lower, :, :],
        limb.end: clip.rotations[..., limb.end, :, :],
    }
