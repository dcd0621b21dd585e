"""A limb in closed form: the knee or elbow turns on its hinge, and the whole limb swings to its goal."""

from collections.abc import Sequence

import numpy as np

from ..core import Floats, Mask, geometry
from ..core.body_map import LEGS
from ..core.clip import Clip
from ..core.geometry import dot, length, rotate, unit
from ..humanoid.joint_limits import FOLDED, Limits, bend_about, hinges_of, limb_lines
from .least_squares import without_pops


def spans(clip: Clip) -> tuple[Floats, Floats]:
    """`[..., limb]`: how far each limb reaches as it is now, and when it is straight."""
    _, upper, lower = limb_lines(clip)
    return length(upper + lower), length(upper) + length(lower)


def span_at(clip: Clip, bends: Floats) -> Floats:
    first, second = map(length, limb_lines(clip)[1:])
    return np.sqrt(first**2 + second**2 + 2 * first * second * np.cos(bends))


def easy_reach(clip: Clip) -> Floats:
    """`[..., limb]`. A limb that straightens by only a share of what is left does not snap."""
    present, straight = spans(clip)
    return present + 0.8 * (straight - present)


def drawn_in(clip: Clip, ankles: Floats) -> Floats:
    """Goals `[..., leg, 3]`, eased into the legs' easy reach."""
    bases, present = limb_lines(clip)[0][..., :2, :], spans(clip)[0][..., :2]
    room, extra = np.maximum(easy_reach(clip)[..., :2] - present, 1e-9), length(ankles - bases) - present
    return bases + unit(ankles - bases) * (present + np.minimum(extra, room * np.tanh(np.abs(extra) / room)))[..., None]


def reaching(
    clip: Clip,
    limbs: Sequence[int],
    goals: Floats,
    swivels: Floats | None = None,
    turns: Floats | None = None,
    limits: Limits | None = None,
    yields: Mask | None = None,
) -> Clip:
    """An aligned clip with some limbs ending as near as they get to `goals[..., limb, 3]`.

    `swivels` turn a limb about the line to its goal. A hand or foot gets its `turns`, or else follows its parent.
    Where a limb `yields`, it leaves its goal rather than bend more abruptly than its `limits` allow.
    """
    limbs = list(limbs)
    lines = limb_lines(clip)
    base, upper, lower, hinge = (part.take(limbs, -2) for part in (*lines, hinges_of(clip, lines[1])))
    uppers, lowers, ends = np.array([clip.skeleton.body.limbs[limb].bones for limb in limbs]).T

    # Turning the lower bone about the hinge makes upper . lower = size * cos(bend).
    bend, line = bend_about(hinge, upper, lower), goals - base
    size = np.hypot(dot(upper, lower), dot(hinge, geometry.cross(upper, lower)))
    cosine = (dot(line, line) - dot(upper, upper) - dot(lower, lower)) / np.maximum(2 * size, 1e-30)
    wanted = np.minimum(
        np.arccos(np.clip(cosine, -1, 1)), limits.bends[1, limbs] if limits else np.maximum(bend, FOLDED)
    )
    # An overstretched limb has no nearby solution on its proper side, so it is eased over.
    effort = geometry.ramp(length(line - upper - lower), 0, 0.01)
    wanted = np.where(bend < -1e-6, np.maximum(wanted * (2 * effort - 1), bend), wanted)
    if limits and yields is not None:
        least = np.where(yields, limits.bends[0, limbs], -np.inf)
        wanted = without_pops(np.maximum(wanted, least)[..., None], limits.pops[limbs], yields)[..., 0]
        wanted = np.maximum(wanted, least)
    flex = geometry.from_vector(hinge * (wanted - bend)[..., None])
    flexed = upper + rotate(flex, lower)
    aim = geometry.swing(flexed, line)
    if legs := [at for at, limb in enumerate(limbs) if limb in LEGS]:
        # A foot that is close to its hip may swing far round it, and the knee must still point as it did.
        new, old = (geometry.frame(one.take(legs, -2), hinge.take(legs, -2)) for one in (line, flexed))
        aim[..., legs, :, :] = new @ geometry.inverse(old)
    if swivels is not None and swivels.any():
        aim = geometry.from_vector(unit(line) * swivels[..., None]) @ aim
    turned = [(uppers, aim @ clip.rotations.take(uppers, -3)), (lowers, aim @ flex @ clip.rotations.take(lowers, -3))]
    turned += [] if turns is None else [(ends, turns)]
    return clip.posed({bone: own[..., at, :, :] for bones, own in turned for at, bone in enumerate(bones.tolist())})
