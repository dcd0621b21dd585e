"""A pin as the model is told it, and as the solver gets it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..analysis.floor import lowest_point
from ..core import Floats
from ..core.body_map import ARMS, LEGS, Part
from ..core.clip import Clip
from ..core.geometry import GROUND, Y, capped, length, ramp
from ..core.timing import distance_to, eased_between
from ..humanoid import standard
from ..humanoid.retarget.excerpt import Excerpt
from ..humanoid.retarget.to_body import hips_of
from ..humanoid.standard import BASES, ENDS, HINGES, MIDDLES, TIPS
from ..ik.limbs import spans
from ..ik.targets import PinTarget, Targets

_LEAD = 0.7  # Seconds in which a limb goes over from its old motion to the pin.


def with_pin(excerpt: Excerpt, pin: PinTarget, course: Floats) -> Excerpt:
    """The excerpt with a pinned wrist or ankle known, as near to its place as hips over `course[frame, 3]` reach."""
    if pin.places is None or pin.limb == Part.HEAD or not pin.holds.any():
        return excerpt
    limb, frames, free = pin.limb, pin.holds, excerpt.free[:, pin.limb]
    joints, known, end, tip = excerpt.joints.copy(), excerpt.known.copy(), ENDS[limb], TIPS[limb]
    places = _on_standard_body(pin.places, limb, excerpt, course)
    # Vary also stays near the values that are not known, so they must lead to the pin and not jump to it.
    fixed = frames | ~free | (distance_to(frames) >= _LEAD * excerpt.clip.fps)
    shift = eased_between((places - joints[:, end]) * frames[:, None], fixed)
    joints[:, [end, tip]] += shift[:, None]
    joints[:, [MIDDLES[limb], HINGES[limb]]] += shift[:, None] / 2
    led = shift.any(1)
    joints[led] = standard.with_limb_length(joints[led], limb)
    known[frames, end] = True
    if pin.stays:
        joints[frames, tip], known[frames, tip] = (
            joints[frames, end] + np.diff(excerpt.joints[pin.source, [end, tip]], axis=0),
            True,
        )
    return replace(excerpt, joints=joints, known=known)


def _on_standard_body(places: Floats, limb: Part, excerpt: Excerpt, course: Floats) -> Floats:
    """The place that is as easy to reach for the standard body. Its legs are as long as the rig's, but not its arms."""
    source = int(excerpt.free[:, limb].argmax()) - 1
    pose, joints = excerpt.aligned.take(np.array([source])), excerpt.joints[source]
    own, floor, ratio = pose.positions[0, pose.skeleton.body.ends[limb]], lowest_point(joints), 1.0
    rises = places[:, 1] - own[1]
    if limb in ARMS:
        arm, shoulder = (
            standard.UPPER_LENGTHS[limb] + standard.LOWER_LENGTHS[limb],
            pose.positions[0, pose.skeleton.body.limbs[limb].upper, 1],
        )
        ratio = arm / spans(pose)[1][0, limb]
        # A low pin needs as deep a bend, so the floor stays where it is.
        hanging, standard_hanging = (
            max(shoulder - arm / ratio, floor + 0.1),
            max(joints[BASES[limb], 1] - arm, floor + 0.1),
        )
        heights = (
            [floor - 9, floor, hanging, hanging + 9],
            [floor - 9, floor, standard_hanging, standard_hanging + 9 * ratio],
        )
        rises = np.interp(places[:, 1], *heights) - np.interp(own[1], *heights)
    way = course - course[source]
    level = capped((joints[ENDS[limb]] - course[source] + (places - own - way) * ratio) * GROUND, 0.85)
    lowest, highest = (
        np.minimum(floor + 0.07, excerpt.joints[:, ENDS[limb], 1]),
        np.maximum(excerpt.joints[:, 0, 1], floor + 1) + (limb in ARMS),
    )
    return course + level + np.clip(joints[ENDS[limb], 1] + rises, lowest, highest)[:, None] * Y


def with_pins(targets: Targets, batch: Clip, pins: Sequence[PinTarget]) -> Targets:
    """Each pin is drawn in to where the body can stretch. One that starts later interrupts an earlier one."""
    body, hips = batch.skeleton.body, hips_of(batch.positions, batch.skeleton.body)
    places, turns, planted, pinned, turned = (
        one.copy() for one in (targets.places, targets.turns, targets.planted, targets.pinned, targets.turned)
    )
    for pin in sorted((pin for pin in pins if pin.holds.any()), key=lambda pin: pin.holds.argmax()):
        at, is_head = np.s_[pin.holds, :, pin.limb], pin.limb == Part.HEAD
        wanted = targets.places[pin.source, :, pin.limb] if pin.places is None else pin.places[:, None]
        if targets.floor and pin.places is not None:
            wanted = np.broadcast_to(wanted, hips.shape)
            level = targets.floor.under(wanted[:, :, None], wanted)[..., 0] - targets.floor.depths[body.ends[pin.limb]]
            wanted = wanted + np.maximum(level - wanted[..., 1], 0)[..., None] * Y
        trunk = length(batch.positions[:, :, body.head if is_head else body.limbs[pin.limb].upper] - hips)
        furthest = trunk + (0 if is_head else spans(batch)[1][..., pin.limb])
        # The hips can go anywhere between a squat and a stand.
        height = hips[..., 1] - targets.places[:, :, :2, 1].min(2)
        room = np.array(
            [np.minimum((0.6 if pin.limb in LEGS else 0.25) - height, 0), np.maximum(standard.LEG_LENGTH - height, 0)]
        )
        centre = hips + np.clip((wanted - hips)[..., 1], *room * targets.free[..., Part.ROOT])[..., None] * Y
        furthest += 0.1 * targets.free[..., Part.ROOT]
        # A body does not strain for what it clearly cannot get.
        slack = ramp(length(wanted - centre) - furthest, 0.05, 0.4) * (0.3 if is_head else 0.6) * trunk
        places[at] = (centre + capped(wanted - centre, furthest - slack))[pin.holds]
        planted[at] = pinned[at] = True
        turned[at] = pin.keeps_turn
        if turned[at].any():
            turns[at] = targets.turns[pin.source, :, pin.limb] if pin.turns is None else pin.turns[pin.holds, None]
    return replace(targets, places=places, turns=turns, planted=planted, pinned=pinned, turned=turned)
