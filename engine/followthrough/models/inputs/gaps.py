"""The gap network: a small MLP that bends the fill between two known poses into the likeliest motion.

It sees one gap as one vector, so it learns from many times more examples a second than TransLinear does.
TransLinear then corrects this better fill, for the guide, the memory, the text and each variant's noise.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core import Floats, Ints, Mask
from ...core.geometry import inverse
from ...core.timing import neighbours
from ...humanoid.root_space import RootSpace
from ...humanoid.standard import JOINTS, mirrored
from . import mlp
from .features import FADES, Fill, hermite, to_channels

BEFORE, AFTER = np.array([1, 2, 4, 8]), np.array([1, 4])
"""It also sees the nearest known poses that are at least so many frames before and after the gap."""
_SIDES = len(BEFORE) + len(AFTER)
WAVES, _FREQUENCIES = 10, 6
_FEATURES = (2 + _SIDES) * 3 * JOINTS + 2 * _SIDES + 2 * _FREQUENCIES


def shapes(width: int) -> mlp.Shapes:
    """A width of 0 means that there is no network."""
    return mlp.shapes(width, _FEATURES, WAVES * 3 * JOINTS) if width else {}


@dataclass(frozen=True)
class Gaps:
    """Gaps between two known poses, each in the root space of its first pose."""

    poses: Floats
    """`[gap, pose, joint, 3]`: the first, the last, those of `BEFORE` and those of `AFTER`."""
    spans: Floats
    """`[gap]`: frames from the first pose to the last."""
    lags: Floats
    """`[gap, pose]`: how many frames each of the other poses is from the gap. At 0 there is no such pose."""

    def features(self) -> Floats:
        channels, spans, lags = to_channels(self.poses), self.spans[:, None], self.lags
        nearest = channels[:, [0] * len(BEFORE) + [1] * len(AFTER)]
        speeds = (channels[:, 2:] - nearest) * (16 / np.maximum(lags, 1) ** 0.75)[..., None]
        angles = np.log(spans) * np.arange(1, _FREQUENCIES + 1) * 0.7
        parts = [3 * channels[:, 0], (channels[:, 1] - channels[:, 0]) * 18 / np.sqrt(spans), speeds]
        parts += [2.0 * (lags > 0), np.log1p(lags), 3 * np.sin(angles), 3 * np.cos(angles)]
        return np.concatenate([part.reshape(len(spans), -1) for part in parts], axis=1, dtype=np.float32)

    def waves(self, since: Floats) -> Floats:
        """`[gap, frame, wave]`: the sines that the network weights, in metres, at so many frames into each gap."""
        numbers, spans = np.arange(1, WAVES + 1), self.spans[:, None, None]
        return (np.sin(np.pi * numbers * since[..., None] / spans) * 0.002 * spans / numbers).astype(np.float32)

    def plain_fill(self, since: Floats) -> Floats:
        """`[gap, frame, channel]`: what `Fill.around` gives at those frames."""
        channels, spans = to_channels(self.poses)[:, :, None], self.spans[:, None, None]
        first, last, velocities = channels[:, 0], channels[:, 1], []
        for end, other, side in ((first, last, 0), (last, first, len(BEFORE))):
            lag, beside = self.lags[:, side, None, None], channels[:, 2 + side]
            velocities.append(np.where(lag == 1, end - beside, (other - beside) / (spans + lag)))
        return hermite(first, last, velocities[0], -velocities[1], since[..., None], spans, FADES)


def bend(weights: mlp.Weights, features: Any, waves: Any) -> Any:
    """`[gap, frame, channel]`: the difference from the plain fill."""
    return waves @ (mlp.encode(weights, features) @ weights["output"].T).reshape(len(features), WAVES, -1)


def with_gaps_bent(fill: Fill, known: Mask, weights: mlp.Weights) -> Fill:
    """Only a gap in which nothing at all is known is bent. `known` is `[batch, frame, joint, 3]`."""
    if not weights:
        return fill
    whole, count = known.all((2, 3)), known.shape[1]
    (before, after), counts = neighbours(whole, 1), known.any((2, 3)).cumsum(1)
    rows, starts = np.nonzero(whole[:, :-1] & ~whole[:, 1:] & (after[:, 1:] < count))
    ends = after[rows, starts + 1]
    is_empty = (counts[rows, ends] - counts[rows, starts] == 1) & (starts >= fill.spec.anchor)
    if not is_empty.any():
        return fill
    rows, starts, ends = (values[is_empty, None] for values in (rows, starts, ends))
    earlier = np.maximum(before[rows, np.maximum(starts - BEFORE, 0)], after[rows, 0])
    later = np.minimum(after[rows, np.minimum(ends + AFTER, count - 1)], before[rows, -1])
    poses = fill.joints[rows, np.hstack([starts, ends, earlier, later])]
    space, spans = RootSpace.of(poses[:, 0]), (ends - starts)[:, 0]
    # The mean of its answers to a gap and to the mirror image is 1% nearer the truth than either.
    poses, lags = space.enter(poses), np.hstack([starts - earlier, later - ends])
    gaps = Gaps(np.concatenate([poses, mirrored(poses)]), np.tile(spans, 2), np.tile(lags, (2, 1)))
    since: Ints = np.arange(1, spans.max())
    own, other = bend(weights, gaps.features(), gaps.waves(since[None])).reshape(2, len(spans), -1, JOINTS, 3)
    moves = (own + mirrored(other)) / 2
    moves[:, :, 1:] += moves[:, :, :1]
    gap, frame = np.nonzero(since < spans[:, None])
    joints = fill.joints.copy()
    joints[rows[gap, 0], starts[gap, 0] + since[frame]] += moves[gap, frame] @ inverse(space.headings)[gap]
    return replace(fill, joints=joints)
