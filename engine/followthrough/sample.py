"""A sample character and its walk, made by formula: metres, Y up, facing +Z."""

from itertools import product

import numpy as np

from .core import Floats, geometry
from .core.clip import Clip, Skeleton
from .core.geometry import X, about_axis, smoothstep
from .humanoid.finding.skeleton import humanoid

_THIGH, _SHIN, _ANKLE_HEIGHT = 0.42, 0.43, 0.075
_BALL, _HEEL = np.array([0, -0.05, 0.125]), np.array([0, -_ANKLE_HEIGHT, -0.05])
_CYCLE_SECONDS, _STRIDE, _STANCE = 1.125, 1.25, 0.6

# Name, parent and offset from the parent. The right side mirrors the left.
_TRUNK = (
    ("Hips", "", (0, 1.0, 0)),
    ("Spine", "Hips", (0, 0.09, 0)),
    ("Chest", "Spine", (0, 0.13, 0)),
    ("UpperChest", "Chest", (0, 0.13, 0)),
    ("Neck", "UpperChest", (0, 0.13, 0)),
    ("Head", "Neck", (0, 0.09, 0)),
)
_ARM = (
    ("{}Shoulder", "UpperChest", (0.04, 0.08, 0)),
    ("{}UpperArm", "{}Shoulder", (0.14, 0, 0)),
    ("{}LowerArm", "{}UpperArm", (0.28, 0, 0)),
    ("{}Hand", "{}LowerArm", (0.24, 0, 0)),
    ("{}Fingers", "{}Hand", (0.09, 0, 0)),
)
_LEG = (
    ("{}UpperLeg", "Hips", (0.09, -0.075, 0)),
    ("{}LowerLeg", "{}UpperLeg", (0, -_THIGH, 0)),
    ("{}Foot", "{}LowerLeg", (0, -_SHIN, 0)),
    ("{}Toes", "{}Foot", tuple(_BALL)),
)
_SIDES = (("Left", 1), ("Right", -1))


def skeleton() -> Skeleton:
    rows = [(name, parent, np.array(offset, float)) for name, parent, offset in _TRUNK]
    for limb, (side, sign) in product((_ARM, _LEG), _SIDES):
        rows += [(name.format(side), parent.format(side), np.multiply(to, [sign, 1, 1])) for name, parent, to in limb]
    names = tuple(name for name, _, _ in rows)
    rest: dict[str, Floats] = {}
    for name, parent, offset in rows:
        rest[name] = rest.get(parent, 0) + offset
    parents = tuple(names.index(parent) if parent else -1 for _, parent, _ in rows)
    return Skeleton("Sample", names, parents, np.tile(np.eye(3), (len(names), 1, 1)), np.array(list(rest.values())))


def walk(frames: int, fps: float = 24) -> Clip:
    rig = skeleton()
    index = rig.bones.index
    cycles = np.arange(frames) / fps / _CYCLE_SECONDS
    angle = 2 * np.pi * cycles
    still = Clip(rig, rig.rest_rotations[None], rig.rest_positions[None], fps).held(frames - 1)
    hips = np.stack([0.018 * np.sin(angle), -0.04 - 0.018 * np.cos(2 * angle - 0.35), _STRIDE * cycles], axis=1)
    trunk = {
        index("Hips"): about_axis(1, -0.08 * np.cos(angle)) @ about_axis(2, 0.04 * np.sin(angle + 0.6)),
        index("Chest"): about_axis(0, 0.05 + 0 * angle),
        index("UpperChest"): about_axis(1, 0.06 * np.cos(angle)) @ about_axis(0, 0.06 + 0 * angle),
        index("Head"): about_axis(0, 0.03 + 0 * angle),
    }
    clip = still.shifted(0, hips).posed(trunk)
    limbs = {}
    for side, sign in _SIDES:
        swing = sign * np.cos(angle - 0.2)
        upper = about_axis(0, 0.08 + 0.3 * swing) @ about_axis(2, -sign * 1.42 + 0 * angle)
        limbs[index(side + "UpperArm")] = upper
        limbs[index(side + "LowerArm")] = upper @ about_axis(1, -sign * (0.5 - 0.18 * swing))
        limbs[index(side + "Fingers")] = limbs[index(side + "LowerArm")] @ about_axis(2, -sign * (0.5 + 0.1 * swing))
        ankle, foot = _step(cycles + (sign < 0) / 2)
        ankle += [sign * 0.075, 0, -_STRIDE * (sign < 0) / 2]
        thigh, shin = _bend_leg(ankle - clip.positions[:, index(side + "UpperLeg")])
        limbs |= {index(side + "UpperLeg"): thigh, index(side + "LowerLeg"): shin, index(side + "Foot"): foot}
    return humanoid(clip.posed(limbs))


def _step(cycles: Floats) -> tuple[Floats, Floats]:
    """The ankle's position and the foot's rotation. The heel strikes at each whole cycle."""
    phase = cycles % 1
    air = np.clip((phase - _STANCE) / (1 - _STANCE), 0, 1)
    keys, pitches = [0, 0.12, 0.36, 0.64, 1], [-0.25, 0, 0, 0.85, -0.25]
    position = np.interp(phase, keys, np.arange(len(keys)))
    pitch = np.interp(np.floor(position) + smoothstep(position % 1), np.arange(len(keys)), pitches)
    foot = about_axis(0, pitch)
    pivot = np.where(pitch[:, None] > 0, _BALL, _HEEL)
    forward = _STRIDE * (np.floor(cycles) + smoothstep(air) + 0.24)
    flat = np.stack([0 * air, _ANKLE_HEIGHT + 0.045 * np.sin(np.pi * air) ** 2, forward], axis=1)
    return flat + pivot - geometry.rotate(foot, pivot), foot


def _bend_leg(line: Floats) -> tuple[Floats, Floats]:
    span = np.minimum(geometry.length(line), 0.998 * (_THIGH + _SHIN))
    at_hip = np.arccos((_THIGH**2 + span**2 - _SHIN**2) / (2 * _THIGH * span))
    at_ankle = np.arccos((_SHIN**2 + span**2 - _THIGH**2) / (2 * _SHIN * span))
    aim = geometry.frame(-line, X)
    return aim @ about_axis(0, -at_hip), aim @ about_axis(0, at_ankle)
