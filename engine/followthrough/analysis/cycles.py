"""Motion that repeats. Joints are the standard body's, `[frame, joint, 3]`."""

import numpy as np

from ..core import Floats, geometry
from ..core.geometry import GROUND, length
from ..humanoid import standard
from ..humanoid.standard import ENDS, MIDDLES, J

_JOINTS = [J.PELVIS, J.HEAD, *MIDDLES, *ENDS]
_SHORTEST, _COMPARED, _BLEND = 0.3, 0.75, 0.4  # Seconds.
_VELOCITY_SECONDS = 1 / 12  # A velocity counts as the distance that it covers in this time.
_UNLIKE = 0.8  # A match that misses by this share of an average moment's miss gets no trust.
_SWAY = 0.15  # Radians. A smaller turn in one round is sway, which repeats would add up to a circle.
SHORT_SECONDS, _REPEATED_SECONDS = 4.6, 8


def next_rounds(past: Floats, count: int, fps: float) -> tuple[Floats, float] | None:
    """`count` frames that go on from the earlier moment most like the present, and a trust in them from 0 to 1.

    That moment may be the mirror image of the present, as half a stride ago is.
    """
    shortest = max(round(_SHORTEST * fps), 2)
    if len(past) < shortest + 2:
        return None
    # A cycle may leave out its last frame, which would be the one before its first.
    past = np.concatenate([2 * past[:1] - past[1:2], past])
    poses = standard.poses_of(past)
    steps = np.diff(poses, axis=0, prepend=2 * poses[:1] - poses[1:2]) * fps * _VELOCITY_SECONDS
    both = np.stack([poses, steps], 1)
    own, mirrored = (view[:, :, _JOINTS].reshape(len(past), -1) for view in (both, standard.mirrored(both)))
    ages = np.arange(min(max(round(_COMPARED * fps), 1), len(past)))
    earlier = len(past) - 1 - ages[:, None] - np.arange(len(past))
    weights = (earlier >= 0) / (1.0 + 4 * ages[:, None] / len(ages))
    misses = []
    for view in (own, mirrored):
        recent = own[-1 - ages]
        squares = (recent**2).sum(1)[:, None] + (view**2).sum(1) - 2 * recent @ view.T
        by_lag = np.take_along_axis(np.sqrt(np.maximum(squares, 0)), np.maximum(earlier, 0), 1)
        misses.append((by_lag * weights).sum(0) / weights.sum(0))
    miss = np.array(misses) / (np.median(misses[0]) + 1e-3)
    # Only a dip is a match, because slow motion is always most like the frames just before.
    dips = (miss <= np.roll(miss, 1, 1)) & (miss <= np.pad(miss[:, 1:], ((0, 0), (0, 1)), constant_values=np.inf))
    costs = np.where(dips, miss, np.inf) + np.array([[0], [0.03]]) + 0.1 * (1 - (earlier >= 0).mean(0))
    is_mirrored, lag = np.unravel_index(costs[:, shortest:].argmin(), (2, len(past) - shortest))
    lag += shortest
    if not dips[is_mirrored, lag] or miss[is_mirrored, lag] >= _UNLIKE:
        return None

    pieces, phrase = [past[-1:]], past[-1 - lag :]
    fade = 1 - geometry.smoothstep(np.arange(1, lag + 1) / min(_BLEND * fps, lag))[:, None, None]
    for _ in range(-(-count // lag)):
        last, phrase = pieces[-1][-1], standard.mirrored(phrase) if is_mirrored else phrase
        turn = standard.heading_of(last) @ standard.heading_of(phrase[0]).T
        placed = phrase - phrase[0, 0] * GROUND
        placed = (placed if geometry.angle_between(turn, np.eye(3)) < _SWAY else placed @ turn.T) + last[0] * GROUND
        pieces.append(placed[1:] + (last - placed[0]) * fade)
    return np.concatenate(pieces)[1 : count + 1], float(1 - miss[is_mirrored, lag] / _UNLIKE)


def repeated(joints: Floats, fps: float) -> Floats | None:
    """A short clip that ends in its first pose, played for several seconds. None for any other clip."""
    poses = joints - joints[:, :1] * GROUND
    if not 6 < len(joints) < SHORT_SECONDS * fps:
        return None
    step, miss = length(poses[[1, -1]] - poses[[0, -2]]).mean(1).max(), length(poses[-1] - poses[0]).mean()
    if miss > max(0.01, 1.3 * step):
        return None
    if miss > max(0.002, 0.5 * step):  # It leaves out its last frame.
        joints = np.concatenate([joints, poses[:1] + (2 * joints[-1:, :1] - joints[-2:-1, :1]) * GROUND])
    travel = (joints[-1, 0] - joints[0, 0]) * GROUND
    closed = joints + np.linspace(0, 1, len(joints))[:, None, None] * (joints[0] + travel - joints[-1])
    return np.concatenate([closed[:-1] + travel * at for at in range(1 + int(_REPEATED_SECONDS * fps / len(closed)))])
