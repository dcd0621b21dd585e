"""Single poses out of takes. Joints are `[example, pose, joint, 3]`."""

import numpy as np

from ...analysis.floor import floor_height
from ...core import Floats, Ints, geometry
from ...humanoid.root_space import RootSpace
from .takes import Take

TURNOVER = 3
"""Batches are large, so the takes in use are replaced this many times as fast."""


def on_floor(takes: list[Take], frames: Ints) -> Floats:
    """The poses at `frames[example, pose]`, over a floor at zero. Each take serves as many examples as the others."""
    return np.concatenate(
        [
            take.joints[own] - np.float32(floor_height(take.lowest)) * geometry.Y.astype(np.float32)
            for take, own in zip(takes, np.split(frames, len(takes)), strict=True)
        ]
    )


def in_root_space(joints: Floats, pose: int, random: np.random.Generator) -> Floats:
    """As seen from one of the poses, and a little off the floor, because the product finds it only roughly."""
    joints = RootSpace.of(joints[:, pose]).enter(joints)
    joints[..., 1] += random.normal(0, 0.012, (len(joints), 1, 1)).astype(np.float32)
    return joints
