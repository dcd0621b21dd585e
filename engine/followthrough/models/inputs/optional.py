"""The optional inputs: guide, memory, text and goals. Training and sampling both make them here. Zeros mean none."""

import numpy as np

from ...analysis.floor import floor_height, lowest_point
from ...core import Floats, Ints
from ...core.geometry import GROUND, length
from ...core.timing import neighbours
from ...humanoid import standard
from ..settings import Spec
from . import text
from .features import Fill, to_channels

MEMORY_POSES, MEMORY_SIZE, GOAL_SIZE = 24, 9 * standard.JOINTS + 2, 8
_VELOCITY_SECONDS, _LATER_SECONDS, _SHORTEST_MEMORY = 1 / 12, 0.5, 0.9
_GUIDE_FADE, _GOAL_FADE = 8.0, 12.0  # Frames.


def shapes(spec: Spec) -> dict[str, tuple[int, ...]]:
    """The network's optional arguments that this spec has, each with its shape after the batch."""
    every: dict[str, dict[str, tuple[int, ...]]] = {
        "guide": {"guide": (spec.frames, spec.channels), "trust": (spec.frames, standard.JOINTS)},
        "memory": {"memory": (MEMORY_POSES, MEMORY_SIZE)},
        "text": {"text": (text.SIZE,)},
        "goals": {"goals": (spec.frames, GOAL_SIZE)},
    }
    return {name: shape for kind in spec.inputs for name, shape in every.get(kind, {}).items()}


def with_zeros(given: dict[str, Floats], spec: Spec, batch: int = 1) -> dict[str, Floats]:
    """Exactly the optional arguments that the spec has."""
    return {name: given.get(name, np.zeros((batch, *shape), np.float32)) for name, shape in shapes(spec).items()}


def guide_features(fill: Fill, guide: Floats, trust: Floats) -> dict[str, Floats]:
    """`guide` is like the fill's joints, and `trust` is `[batch, frame, joint]`."""
    # The guide may miss the last known pose, so it is led there.
    anchor = fill.spec.anchor
    fade = np.exp(-np.maximum(np.arange(fill.spec.frames) - anchor, 0) / _GUIDE_FADE).astype(np.float32)
    guide = guide + (fill.joints - guide)[:, anchor, None] * fade[:, None, None]
    trust = trust * (fill.gain[..., 1] > 0)
    return {"guide": fill.difference(guide) * (trust > 0).repeat(3, 2), "trust": trust}


def memory_frames(count: int, fps: float) -> Ints | None:
    """`[pose, 3]`: evenly spread frames, each with one just after it and one later. None if the motion is too short."""
    lags = np.array([0, max(round(_VELOCITY_SECONDS * fps), 1), max(round(_LATER_SECONDS * fps), 1)])
    if count < max(_SHORTEST_MEMORY * fps, lags[-1] + 1):
        return None
    return np.linspace(0, count - 1 - lags[-1], MEMORY_POSES).round().astype(int)[:, None] + lags


def memory_features(joints: Floats, is_reference: Floats) -> Floats:
    """From `[batch, pose, 3, joint, 3]` at `memory_frames`: each pose, how it moves, and what it leads to.

    `is_reference[batch]` is 1 for another action whose manner is wanted, and 0 for the rig's own past.
    """
    floors = [floor_height(lowest) for lowest in lowest_point(joints[:, :, 0])]
    origins = joints[:, :, :1, :1] * GROUND + np.multiply.outer(floors, [0, 1, 0])[:, None, None, None]
    local = (joints - origins) @ standard.heading_of(joints[:, :, :1])
    pose, soon, later = (to_channels(local[:, :, at]) for at in range(3))
    flags = np.ones((*pose.shape[:2], 2), np.float32)
    flags[..., 1] = is_reference[:, None]
    return np.concatenate([4 * pose, 12 * (soon - pose), 3 * (later - pose), flags], axis=2)


def goal_features(facing: Floats, gaze: Floats) -> Floats:
    """From unit vectors `[batch, frame, 3]`, which are zero in frames without a goal.

    Each frame gets the next goal, and how near in time that is.
    """
    features = []
    for goal in (facing, gaze):
        frames, after = np.arange(goal.shape[1]), neighbours(length(goal) > 0.5, 1)[1]
        ahead = np.take_along_axis(np.pad(goal, ((0, 0), (0, 1), (0, 0))), after[..., None], 1)
        features += [2 * ahead, (2 * np.exp((frames - after) / _GOAL_FADE) * (after < len(frames)))[..., None]]
    return np.concatenate(features, axis=2, dtype=np.float32)
