"""Lay a gesture or a manner over other motion. Only the parts that act are changed."""

from functools import lru_cache

import numpy as np

from ..core import Floats, geometry
from ..core.geometry import about_axis, from_vector, inverse, to_vector
from ..humanoid.standard import CHEST, ENDS, PELVIS, SEGMENTS, WAIST
from .catalogue import Entry, Parts
from .poses import LEFT_ARM, NECK_AND_HEAD, RIGHT_ARM, SPINE, Poses

_ARMS = LEFT_ARM + RIGHT_ARM
_HEAD_SHARE = 0.7  # Of a gesture of the arms. The rest keeps the head as the body carries it.
_UNLIKE = np.radians([20, 55])  # Over these angles from a plain walk's, a manner's arms come to replace others.
_PHASES = np.linspace(0, 1, 24, endpoint=False)


def with_gesture(body: Poses, gesture: Poses, parts: Parts, is_left: bool, shares: Floats) -> Poses:
    """`shares[frame]` fade it in and out."""
    weights, turns = np.zeros(SEGMENTS), gesture.turns.copy()
    weights[{Parts.ARM: LEFT_ARM if is_left else RIGHT_ARM, Parts.HEAD: []}.get(parts, _ARMS)] = 1
    weights[NECK_AND_HEAD] = _HEAD_SHARE if parts in (Parts.ARM, Parts.ARMS) else 1
    if parts in (Parts.UPPER, Parts.BODY):
        # The spine takes over what the performer's hips did, on top of the lean that the body has.
        hips = gesture.turns[:, PELVIS]
        hips = about_axis(1, -gesture.headings() * (parts == Parts.BODY)) @ hips
        weights[SPINE], upright = 1, about_axis(1, -body.headings()) @ body.turns[:, PELVIS]
        half = from_vector(geometry.capped(to_vector(hips) - 0.5 * to_vector(upright), 0.9) / 2)
        turns[:, WAIST], turns[:, CHEST] = half @ turns[:, WAIST], half @ turns[:, CHEST]
    else:
        # A straight arm points where the performer's did, however that chest leant. A bent one belongs to the chest.
        chest = to_vector(turns[:, PELVIS] @ turns[:, WAIST] @ turns[:, CHEST])
        for collar, upper, lower, _ in (LEFT_ARM, RIGHT_ARM):
            lean = from_vector(geometry.capped(chest, 0.9) * geometry.ramp(turns[:, lower, 1, 1], -0.2, 0.5)[:, None])
            turns[:, upper] = inverse(turns[:, collar]) @ lean @ turns[:, collar] @ turns[:, upper]
    return body.towards(turns, np.outer(shares, weights))


def with_manner(body: Poses, manner: Entry, plain: Entry, swings_arms: bool) -> Poses:
    """A manner's posture is its difference from a plain walk. Arms that only swing or hang may take its pose."""
    (offsets, pose, shares), turns = _difference(manner, plain), body.turns.copy()
    turns[:, SPINE + NECK_AND_HEAD] = offsets[SPINE + NECK_AND_HEAD] @ turns[:, SPINE + NECK_AND_HEAD]
    return Poses(turns, body.hips).towards(np.broadcast_to(pose, turns.shape), shares * swings_arms)


def tempo_of(manner: Entry, plain: Entry) -> float:
    """How much quicker a body does things in a manner, by the steps of its walk."""
    own, usual = (one.primitives[0].beats / one.primitives[0].seconds for one in (manner, plain))
    return float(np.clip((own / usual) ** 0.5, 0.75, 1.25))


def in_step(seconds: float, joints: Floats, fps: float) -> float:
    """Seconds for a loop, so that it lasts a whole number of the steps in `joints`. Without steps, its own."""
    apart = geometry.length(joints[:, ENDS[0]] - joints[:, ENDS[1]])
    if len(apart) < fps or np.ptp(apart) < 0.2:
        return seconds
    rates = np.fft.rfftfreq(16 * len(apart), 1 / fps)
    rate = rates[(np.abs(np.fft.rfft(apart - apart.mean(), 16 * len(apart))) * (rates > 0.7)).argmax()]
    return float(max(round(seconds * rate), 1) / rate) if rate else seconds


@lru_cache(64)
def _difference(manner: Entry, plain: Entry) -> tuple[Floats, Floats, Floats]:
    """By segment: the turn from the plain mean pose to the manner's, that pose, and how far each arm takes it."""
    means = []
    for entry in (manner, plain):
        turns = entry.primitives[0].mean.at(_PHASES).turns
        turns[:, WAIST] = turns[:, PELVIS] @ turns[:, WAIST]
        means.append(geometry.nearest_rotation(turns.sum(0)))
    shares, angles = np.zeros(SEGMENTS), geometry.angle_between(*means)
    for arm in (LEFT_ARM, RIGHT_ARM):
        shares[arm] = 0.2 + 0.7 * geometry.ramp(angles[arm[1:3]].max(), *_UNLIKE)
    return means[0] @ inverse(means[1]), means[0], shares
