"""Two-bone inverse kinematics."""

from collections.abc import Sequence

import numpy as np

from ...core import Floats, geometry
from ...core.clip import Clip
from ...core.geometry import cross, dot, length, rotate, unit
from ..standard import BASES, ENDS, HINGE_OFFSETS, HINGES, LOWER_LENGTHS, MIDDLES, UPPER_LENGTHS
from .to_body import Calibration

_SHORTENED = (0.02, 0.08)  # Metres that a limb lacks, from too few to matter to enough to bend it anew.
_STRAIGHT = 1e-6  # Radians. A joint limit leaves a limb exactly straight, and rounding must not decide how it bends.


def span_of(clip: Clip, index: int) -> tuple[Floats, Floats, Floats]:
    """For each frame: where a limb starts, where it ends, and its length when straight."""
    limb = clip.skeleton.body.limbs[index]
    base, middle, end = (clip.positions[..., bone, :] for bone in (limb.upper, limb.lower, limb.end))
    return base, end, length(middle - base) + length(end - middle)


def short_of_straight(clip: Clip, index: int, target: Floats) -> Floats:
    """The target, drawn in. Straightening only a share of the way that is left keeps a knee from snapping."""
    base, end, straight = span_of(clip, index)
    present = length(end - base)
    room, extra = np.maximum(0.8 * (straight - present), 1e-9 * straight), length(target - base) - present
    extra = np.where(extra > 0, room * np.tanh(extra / room), extra)
    return base + unit(target - base) * (present + extra)[..., None]


def two_bone(
    clip: Clip, calibration: Calibration, index: int, target: Floats, as_bent: bool = False
) -> dict[int, Floats]:
    """World rotations that take a limb's end as near as it gets to `target[frame, 3]`, and leave it unturned.

    A limb that is bent sideways or backwards only comes near by its hinge. With `as_bent` it bends in the
    plane that it is in, which closes the last millimetres.
    """
    return two_bones(clip, calibration, [index], target[..., None, :], as_bent)


def two_bones(
    clip: Clip, calibration: Calibration, indices: Sequence[int], target: Floats, as_bent: bool = False
) -> dict[int, Floats]:
    """`two_bone` for several limbs at once, with `target[frame, limb, 3]`."""
    limbs = [clip.skeleton.body.limbs[index] for index in indices]
    uppers, lowers, ends = np.array([(limb.upper, limb.lower, limb.end) for limb in limbs]).T
    base, middle, end = (clip.positions.take(bones, -2) for bones in (uppers, lowers, ends))
    upper, lower, upper_turns = middle - base, end - middle, clip.rotations.take(uppers, -3)
    hinge = rotate(upper_turns, calibration.alignments[uppers, :, 0])
    hinge = geometry.frame(upper, 1e-6 * hinge + geometry.cross(unit(upper), unit(lower)) if as_bent else hinge)[..., 0]

    # Turning the lower bone by an angle about the hinge makes upper . lower = size * cos(angle + bend).
    along, across = dot(upper, lower), dot(hinge, geometry.cross(upper, lower))
    size, bend = np.hypot(along, across), np.arctan2(across, along)
    wanted = (dot(target - base, target - base) - dot(upper, upper) - dot(lower, lower)) / 2
    new_bend = np.arccos(np.clip(wanted / np.maximum(size, 1e-30), -0.96, 1))
    # An overstretched limb has no nearby solution on its proper side, so it is eased over.
    effort = geometry.smoothstep(length(target - end) / (0.01 * calibration.scale))
    new_bend = np.where(bend < -_STRAIGHT, np.maximum(new_bend * (2 * effort - 1), bend), new_bend)
    flex = geometry.from_vector(hinge * ((new_bend - bend) * (effort > 0))[..., None])
    aim = geometry.swing(unit(upper + rotate(flex, lower)), target - base)
    turned = (aim @ upper_turns, aim @ flex @ clip.rotations.take(lowers, -3), clip.rotations.take(ends, -3))
    return {
        bone: rotations[..., at, :, :]
        for bones, rotations in zip((uppers, lowers, ends), turned, strict=True)
        for at, bone in enumerate(bones.tolist())
    }


def with_limb_length(joints: Floats, limb: int) -> Floats:
    """The standard body's `joints[..., joint, 3]`, with a limb that is too short bent to its true length."""
    base, middle, end, marker = (joints[..., group[limb], :] for group in (BASES, MIDDLES, ENDS, HINGES))
    upper, lower = UPPER_LENGTHS[limb], LOWER_LENGTHS[limb]
    lack = np.maximum(upper - length(middle - base), 0) + np.maximum(lower - length(end - middle), 0)
    line, span = unit(end - base), np.clip(length(end - base), 0.3 * upper, upper + lower)[..., None]
    along = (upper**2 - lower**2 + span**2) / (2 * span)
    hinge = unit((marker - middle) / HINGE_OFFSETS[limb])
    outward = unit(cross(line, cross(middle - base, line) + 0.05 * hinge))
    bent = base + line * along + outward * np.sqrt(np.maximum(upper**2 - along**2, 0))
    shift = (bent - middle) * geometry.ramp(lack, *_SHORTENED)[..., None]
    result = joints.copy()
    result[..., [MIDDLES[limb], HINGES[limb]], :] += shift[..., None, :]
    return result
