"""Guide each variant with its own performance of a prompt, or of an upper body."""

from dataclasses import replace

import numpy as np

from ...core.geometry import ramp, softly_capped
from ...core.timing import distance_to
from ...humanoid.parts import PART_OF_JOINT
from ...humanoid.standard import JOINTS
from ..sampling.window import Sampled, Window

_NOISE_SHARE = 0.35  # The performances differ already, and a gesture is to move no more than it needs.
_LEEWAY, _BESIDE_KNOWN = 0.03, 0.3  # Metres, and seconds.


def add_performance(window: Window) -> Window:
    conditioning, spec = window.conditioning, window.conditioning.spec
    found = [conditioning.performed.get(number) for number in window.noise.variants]
    if not any(found):
        return window
    guide, trust = window.guide()
    guide, trust = np.broadcast_to(guide, window.joints.shape).copy(), np.atleast_3d(trust) * np.ones(JOINTS)
    joints, frames = window.joints.copy(), window.anchor + np.arange(spec.frames - spec.anchor)
    for row, own in enumerate(found):
        if own:
            inside = np.minimum(frames, len(own.joints) - 1)
            guide[row, : spec.anchor], guide[row, spec.anchor :] = joints[row, : spec.anchor], own.joints[inside]
            trust[row, spec.anchor :] = own.trust[inside] * np.clip(1 - (frames - inside) / 12, 0, 1)[:, None]
            if conditioning.noise_time < 1:  # Vary starts from this motion with noise on it.
                joints[row] = np.where(window.known, joints[row], guide[row])
    sizes = window.noise.sizes * [_NOISE_SHARE if own else 1 for own in found]
    return replace(window, joints=joints, own_guide=(guide, trust), noise=replace(window.noise, sizes=sizes))


def keep_accents(made: Sampled, window: Window) -> Sampled:
    """The model rounds off quick and rare moves, such as a kick. It may stray only a little from a performance."""
    conditioning, anchor = window.conditioning, window.conditioning.spec.anchor
    rows = [row for row, number in enumerate(window.noise.variants) if number in conditioning.performed]
    if not (rows and window.own_guide):
        return made
    guide, trust = (one[rows] for one in window.own_guide)
    misses, fps = guide - made.joints[rows], conditioning.spec.fps
    misses[:, :, 1:] -= misses[:, :, :1]
    # A key, a lock or a pin comes first, in the whole part that it holds.
    held = window.known.any(2) @ np.equal.outer(PART_OF_JOINT, PART_OF_JOINT)
    held[:, 0] |= window.known[:, :, 1].any(1)
    held[:anchor], held[anchor] = False, True
    free = ramp(distance_to(held), 0, _BESIDE_KNOWN * fps) * (np.arange(len(held)) > anchor)[:, None]
    excess = (misses - softly_capped(misses, _LEEWAY)) * (trust**2 * free)[..., None]
    excess[:, :, 1:] += excess[:, :, :1]
    joints = made.joints.copy()
    joints[rows] += excess
    return made._replace(joints=joints)
