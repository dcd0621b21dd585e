"""Take the kink out of the places where new motion meets known frames.

The model matches velocities only as well as it guesses, at its own frame rate and on its own
joints. What is left shows on the rig as one frame of outsized acceleration.
"""

from collections.abc import Callable

import numpy as np

from ...core import Floats, Mask, geometry
from ...core.timing import runs
from .to_rig import Poses, Retargeter

_SECONDS = 0.3


def smooth_seams(poses: Poses, rig: Retargeter) -> Poses:
    masks: dict[bytes, list[int]] = {}
    for bone, free in enumerate(rig.moving.T):
        masks.setdefault(free.tobytes(), []).append(bone)
    rotations = poses.rotations
    for bones in masks.values():
        free = rig.moving[rig.first :, bones[0]]
        rotations[rig.first :, :, bones] = _smooth_rotations(rotations[rig.first :, :, bones], free, rig.clip.fps)
    return Poses(rotations, smooth_points(poses.hips, rig.hips_move, rig.clip.fps))


def smooth_points(points: Floats, free: Mask, fps: float) -> Floats:
    """`points[frame, ..., 3]`, changed only in the `free` frames."""
    return _smooth(points, free, fps, np.subtract, np.add)


def _smooth_rotations(rotations: Floats, free: Mask, fps: float) -> Floats:
    return _smooth(
        rotations,
        free,
        fps,
        lambda after, before: geometry.to_vector(after @ geometry.inverse(before)),
        lambda turn, rotation: geometry.from_vector(turn) @ rotation,
    )


def _smooth(
    values: Floats,
    free: Mask,
    fps: float,
    difference: Callable[[Floats, Floats], Floats],
    apply: Callable[[Floats, Floats], Floats],
) -> Floats:
    """Give each seam the mean acceleration of the frames beside it."""
    values = values.copy()
    sides: dict[int, list[tuple[int, Floats]]] = {}
    for gap in runs(free):
        bump = _bump(min(gap.stop - gap.start + 1, max(round(_SECONDS * fps), 3)))
        sides.setdefault(gap.start - 1, []).append((1, bump))
        sides.setdefault(gap.stop, []).append((-1, bump))
    for seam, bumps in sides.items():
        if not 2 <= seam < len(values) - 2:
            continue
        before, at, after = np.diff(difference(values[seam - 1 : seam + 3], values[seam - 2 : seam + 2]), axis=0)
        # A bump of (1, b, ...) adds 1 to the seam's acceleration and b - 2 to its neighbour's.
        size = ((before + after) / 2 - at) / sum(2 - bump[1:2].sum() / 2 for _, bump in bumps)
        for direction, bump in bumps:
            frames = seam + direction * np.arange(1, len(bump) + 1)
            values[frames] = apply(np.multiply.outer(bump, size), values[frames])
    return values


def _bump(width: int) -> Floats:
    """For the frames after a seam: it leaves with a slope of 1, and is gone after `width` frames."""
    frames = np.arange(1, width)
    shape = frames * (1 - frames / width) ** 3
    return shape / shape[0]
