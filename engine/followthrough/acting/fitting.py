"""Fit the generator. Like performances of an action are aligned in time, and their mean and differences are kept."""

from collections.abc import Sequence

import numpy as np

from ..analysis.posture import posture_of
from ..core import Floats
from ..core.geometry import GROUND, length
from ..core.timing import blurred, resample
from ..humanoid import standard
from ..humanoid.standard import ENDS, MIDDLES, J
from .catalogue import Parts
from .generator import Primitive, basis, channels_of
from .loops import FPS
from .poses import Poses

_ALIKE = 0.13  # Metres between the elbows, knees, hands and feet of two aligned performances that can be mixed.
_SINES = 0.6  # For each frame, which keeps movement of up to 7 Hz.
_OTHERS, _SPREAD = 0.25, 0.3  # The other performances' share of the mean, and the spread of each one's share.


def primitives_of(examples: Sequence[Poses], is_loop: bool, parts: Parts) -> tuple[Primitive, ...]:
    """Each example leads one primitive, in which it counts most."""
    found = []
    for lead in examples:
        own = channels_of(lead)
        others = [_aligned(other, lead, is_loop, parts) for other in examples if other is not lead]
        differences = [other - own for other in others if other is not None]
        mean = own + _OTHERS * np.mean(differences, 0) if differences else own
        rows = basis(np.linspace(0, 1, len(own)), 2 + min(max(round(_SINES * len(own)), 14), len(own) - 2))
        tracks = np.array([mean, *(_SPREAD * one for one in differences)])
        ends = tracks[:, [0, -1]]
        weights = np.concatenate([ends, np.linalg.pinv(rows[:, 2:]) @ (tracks - rows[:, :2] @ ends)], 1)
        joints = lead.joints()
        postures = posture_of(joints[0]), posture_of(joints[-1])
        found.append(
            Primitive(weights, (len(own) - 1) / FPS, is_loop, _beats(joints, parts) if is_loop else 1, *postures)
        )
    return tuple(found)


def _acting(joints: Floats, parts: Parts) -> Floats:
    """`[frame, joint, 3]`: the joints that show the action."""
    if parts == Parts.BODY:
        return (joints - joints[:, :1] * GROUND)[:, [*ENDS, *MIDDLES, J.HEAD]]
    seen = (joints - joints[:, [J.THORAX]]) @ standard.heading_of(joints)
    if parts == Parts.HEAD:
        return 4 * (seen[:, [J.FACE]] - seen[:, [J.NECK]])
    return seen[:, [J.R_WRIST, J.R_ELBOW] if parts == Parts.ARM else ENDS[2:] + MIDDLES[2:]]


def _aligned(other: Poses, lead: Poses, is_loop: bool, parts: Parts) -> Floats | None:
    """Its channels in the lead's frames, by dynamic time warping. None if it is another way to do the action."""
    channels, own, wanted = channels_of(other), _acting(other.joints(), parts), _acting(lead.joints(), parts)
    if is_loop:
        rounds, travel = 2 + 2 * len(lead) // len(other), np.append(0 * channels[0, 3:], other.hips[-1] - other.hips[0])
        channels = np.concatenate([channels[:-1] + number * travel for number in range(rounds)])
        own = np.tile(own[:-1], (rounds, 1, 1))
    costs = length(wanted[:, None] - own).mean(2)
    totals, steps = np.where(is_loop or np.arange(len(own)) == 0, costs[0], np.inf), np.zeros(costs.shape, int)
    for frame in range(1, len(wanted)):
        choices = np.array([np.pad(totals, (step, 0), constant_values=np.inf)[: len(own)] for step in range(4)])
        choices += np.array([0.04, 0, 0.02, 0.06])[:, None]  # Metres that a pause or a skip must gain.
        steps[frame], totals = choices.argmin(0), choices.min(0) + costs[frame]
    path = [int(totals.argmin()) if is_loop else len(own) - 1]
    if totals[path[0]] > _ALIKE * len(wanted):
        return None
    for frame in range(len(wanted) - 1, 0, -1):
        path.append(path[-1] - steps[frame, path[-1]])
    channels = resample(channels, blurred(np.array(path[::-1], float), 2, keep_slope=True))
    channels[:, -3:] -= (channels[0, -3:] - lead.hips[0]) * GROUND
    if is_loop:
        gap = channels[-1] - channels[0]
        gap[-3:] -= gap[-3:] * GROUND * (length(lead.hips[-1] - lead.hips[0]) > 0.01)
        if length(own[path[0]] - own[path[-1]]).mean() > _ALIKE / 2:
            return None
        channels -= np.outer(np.linspace(0, 1, len(channels)), gap)
    return channels


def _beats(joints: Floats, parts: Parts) -> int:
    """The strongest rhythm in a loop. A gait has two steps to each of those."""
    acting = _acting(joints, parts)[:-1]
    power = (np.abs(np.fft.rfft(acting, axis=0)) ** 2).sum((1, 2))
    is_gait = parts == Parts.BODY and length(joints[-1, 0] - joints[0, 0]) > 0.05
    return int((power * np.arange(len(power)) ** (0.5 if is_gait else 1.5)).argmax() or 1) * (1 + bool(is_gait))
