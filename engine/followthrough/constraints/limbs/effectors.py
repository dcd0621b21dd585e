"""Make pins exact: lead the root to them, and put the limbs on them by inverse kinematics."""

import numpy as np

from ...core import Floats, geometry
from ...core.body_map import LEGS, Part
from ...core.clip import Clip
from ...core.geometry import GROUND, length
from ...core.timing import eased_between
from ...humanoid.retarget import ik
from ...humanoid.retarget.excerpt import Excerpt
from ...humanoid.standard import BASES, ENDS, LOWER_LENGTHS, UPPER_LENGTHS, J
from ...postprocess.rig.seams import smooth_points
from .pins import Effector

_EASE = 0.3  # Seconds in which a correction fades outside the pin's range.
_MOST_PULL = 0.35  # Metres that the hips may be drawn towards a pin. More would drag the feet.
_GIVE = 0.06  # Metres before an arm is straight at which it starts to hold the body back. All at once is a jolt.
_MOST_LEAN = 0.7  # Radians.
_TOLERANCE = 0.002  # Metres.
_OVERSTRETCH = (0.02, 0.18)  # Metres beyond a limb's length, from which the root is led a little, and wholly.
_STANCE = (0.25, 0.4)  # Metres along the ground from a hip to its pinned foot, and from a shoulder to its hand.


def route_near(effectors: list[Effector], body: Floats, excerpt: Excerpt) -> tuple[Floats, float] | None:
    """A route for the root, `[frame, 3]`, if the model's `body[frame, joint, 3]` walks away from a pin.

    Few captured clips stop for a pin, so the model can miss that it must. It does follow a route.
    The number says how far the route is needed, up to 1. It rises gradually, so that a dragged pin makes no jump.
    """
    shift, free = np.zeros((len(body), 3)), excerpt.free[:, Part.ROOT]
    needs = [0.0]
    for pin in effectors:
        line = body[:, ENDS[pin.limb]] - body[:, BASES[pin.limb]] - shift
        beyond = length(line)[pin.frames].max() - UPPER_LENGTHS[pin.limb] - LOWER_LENGTHS[pin.limb]
        if free[pin.frames].all() and (need := float(np.interp(beyond, _OVERSTRETCH, (0, 1)))):
            needs.append(need)
            stance, distance = _STANCE[pin.limb not in LEGS], length(line * GROUND)
            pull = geometry.unit(line * GROUND) * (distance - stance * np.tanh(distance / stance))[:, None]
            # The body gets there gradually, and afterwards goes on from where it stood.
            shift += eased_between(need / max(needs) * pull * pin.frames[:, None], pin.frames | ~free)
    if not shift.any():
        return None
    return smooth_points((body[:, J.PELVIS] + shift) * GROUND, free, excerpt.clip.fps), max(needs)


def bring_in_reach(effectors: list[Effector], clip: Clip, excerpt: Excerpt) -> Clip:
    """Draw the hips towards pins that are too far, or lean the spine where the hips are locked."""
    hips, free = clip.skeleton.body.hips, excerpt.free
    start = clip.positions[:, hips]
    for number, pin in enumerate(4 * effectors):
        give = _GIVE * excerpt.calibration.scale * (number < len(effectors) and pin.limb not in LEGS)
        if not (shortfall := _shortfall(pin, clip, give))[pin.frames].any():
            continue
        if free[pin.frames, Part.ROOT].all():
            clip = clip.shifted(hips, pin.faded(shortfall, free[:, Part.ROOT], _EASE * clip.fps))
        elif pin.limb not in LEGS and free[pin.frames, Part.TORSO].all():
            spine = clip.skeleton.body.spine[0]
            lever = ik.span_of(clip, pin.limb)[0] - clip.positions[:, spine]
            turn = geometry.to_vector(geometry.swing(lever, lever + 1.3 * shortfall))
            turn = geometry.unit(turn) * np.minimum(length(turn), _MOST_LEAN / 4)[:, None]
            turn = pin.faded(turn, free[:, Part.TORSO], _EASE * clip.fps)
            clip = clip.posed({spine: geometry.from_vector(turn) @ clip.rotations[:, spine]})
    for pin in effectors:
        pin.refuse(length(clip.positions[:, hips] - start) > _MOST_PULL * excerpt.calibration.scale)
    return clip


def enforce(effectors: list[Effector], clip: Clip, excerpt: Excerpt) -> Clip:
    """Put each pinned limb on its target, or refuse."""
    calibration, limbs = excerpt.calibration, clip.skeleton.body.limbs
    for pin in effectors:
        bone, free = limbs[pin.limb].end, excerpt.free[:, pin.limb]
        goal = clip.positions[:, bone] + pin.faded(pin.target - clip.positions[:, bone], free, _EASE * clip.fps)
        goal = smooth_points(goal, free & ~pin.frames, clip.fps)  # A pin's ends are seams too.
        clip = clip.posed(ik.two_bone(clip, calibration, pin.limb, goal))
        rotations = ik.two_bone(clip, calibration, pin.limb, goal, as_bent=True)
        if pin.source is not None and pin.limb in LEGS:
            turn = geometry.to_vector(excerpt.clip.rotations[pin.source, bone] @ geometry.inverse(rotations[bone]))
            rotations[bone] = geometry.from_vector(pin.faded(turn, free, _EASE * clip.fps)) @ rotations[bone]
        clip = clip.posed(rotations)
    for pin in effectors:
        pin.refuse(length(pin.target - clip.positions[:, limbs[pin.limb].end]) > _TOLERANCE * calibration.scale)
    return clip


def _shortfall(pin: Effector, clip: Clip, give: float) -> Floats:
    """`[frame, 3]`: how far the limb's base must move for the pin to be in reach. It sets in gradually over `give`."""
    base, end, straight = ik.span_of(clip, pin.limb)
    line = pin.target - base
    comfortable = np.maximum(0.995 * straight, length(end - base))
    beyond = length(line) - comfortable
    return geometry.unit(line) * geometry.rounded_ramp(beyond, give * (beyond[pin.frames].max() > 0))[:, None]
