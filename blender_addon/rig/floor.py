"""The space in which the floor stands still and the body is not stretched, as the model expects."""

import numpy as np

from followthrough.core import Floats, geometry
from followthrough.core.clip import Clip
from followthrough.core.errors import FollowthroughError

from .anatomy import rotations_of

_STILL = 1e-5


def moves(matrices: Floats) -> bool:
    """Whether `[frame, 4, 4]` changes by more than rounding."""
    return bool(np.ptp(matrices, axis=0).max() > _STILL * np.abs(matrices[:, :3]).max())


def check_placed(name: str, matrices: Floats) -> None:
    if not np.isfinite(matrices).all():
        raise FollowthroughError(f"The transform of '{name}' is not a number (NaN). Check its keys and drivers.")


def is_flattened(matrices: Floats, axes: int = 1) -> bool:
    """Whether so many axes of `[frame, 4, 4]` are ever scaled to zero."""
    return bool(((geometry.length(geometry.inverse(matrices[:, :3, :3])) < 1e-9).sum(1) >= axes).any())


def held_still(parents: Floats, frame: int) -> Floats:
    """`[frame, 4, 4]`: takes what `parents` carry to where they are at `frame`, and level if they rock. Y is up."""
    if not moves(parents):
        return np.tile(np.eye(4), (len(parents), 1, 1))
    held = parents[frame].copy()
    axes = geometry.unit(parents[:, :3, :3].swapaxes(1, 2))
    ups = axes[:, np.abs(axes[..., 1]).mean(0).argmax()]
    if np.ptp(ups[:, 1]) > _STILL:
        held[:3, :3] = geometry.swing(ups[frame] * np.sign(ups[frame, 1]), geometry.Y) @ held[:3, :3]
    return held @ np.linalg.pinv(parents)


def unstretched(matrix: Floats) -> Floats:
    """`[4, 4]`: makes the scale of `matrix` uniform, about its origin."""
    axes, scales, _ = np.linalg.svd(matrix[:3, :3])
    result = np.eye(4)
    if scales[0] > (1 + 1e-3) * scales[2] > 0:
        result[:3, :3] = axes * (np.cbrt(scales.prod()) / scales) @ axes.T
        result[:3, 3] = matrix[:3, 3] - result[:3, :3] @ matrix[:3, 3]
    return result


def transformed(matrices: Floats, points: Floats) -> Floats:
    return geometry.rotate(matrices[..., :3, :3], points) + matrices[..., :3, 3]


def carried(clip: Clip, matrices: Floats) -> Clip:
    """The clip with each frame moved by its own of `[frame, 4, 4]`."""
    if (matrices == np.eye(4)).all():
        return clip
    rotations = rotations_of(matrices[:, None, :3, :3] @ clip.rotations)
    return Clip(clip.skeleton, rotations, transformed(matrices[:, None], clip.positions), clip.fps)
