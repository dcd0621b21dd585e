"""The gap network: a small MLP that bends the fill between two known poses into the likeliest motion.

It sees one gap as one vector, so it learns from many times more examples a second than TransLinear does.
TransLinear then corrects this better fill, for the guide, the memory, the text and each variant's noise.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core import Floats, Ints, Mask
from ...core.geometry import inverse
from ...core.timing import neighbours
from ...humanoid.root_space import RootSpace
from ...humanoid.standard import JOINTS
from ..file import ModelFile
from .features import FADES, Fill, hermite, to_channels

Weights = Mapping[str, Any]
"""NumPy arrays or PyTorch tensors, by the names of `shapes`."""
BEFORE, AFTER = np.array([1, 2, 4, 8]), np.array([1, 4])
"""It also sees the nearest known poses that are at least so many frames before and after the gap."""
_SIDES = len(BEFORE) + len(AFTER)
_BLOCKS, WAVES, _FREQUENCIES = 3, 10, 6
_FEATURES = (2 + _SIDES) * 3 * JOINTS + 2 * _SIDES + 2 * _FREQUENCIES


def shapes(width: int, features: int = _FEATURES, channels: int = 3 * JOINTS) -> dict[str, tuple[int, ...]]:
    """The shape of each weight. A width of 0 means that there is no network."""
    every: dict[str, tuple[int, ...]] = {"embed": (width, features), "output": (WAVES * channels, width)}
    for block in range(_BLOCKS):
        every |= {f"{name}{block}": (width, width) for name in ("gate", "value", "merge")}
    return every if width else {}


def stored_weights(stored: ModelFile) -> dict[str, Floats]:
    wanted = shapes(getattr(stored.settings.architecture, "gap_width", 0))
    if any(np.shape(stored.weights.get(f"gaps.{name}", ())) != shape for name, shape in wanted.items()):
        raise stored.damaged()
    return {name: stored.weights[f"gaps.{name}"].astype(np.float32) for name in wanted}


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


def bend(weights: Weights, features: Any, waves: Any) -> Any:
    """`[gap, frame, channel]`: the difference from the plain fill. The same lines run in NumPy and in PyTorch."""
    state = features @ weights["embed"].T
    for block in range(_BLOCKS):
        level = state / ((state * state).mean(-1)[:, None] + 1e-6) ** 0.5
        gate, value = (level @ weights[f"{name}{block}"].T for name in ("gate", "value"))
        state = state + (gate * (gate > 0) * value) @ weights[f"merge{block}"].T
    return waves @ (state @ weights["output"].T).reshape(len(state), WAVES, -1)


def with_gaps_bent(fill: Fill, known: Mask, weights: Weights) -> Fill:
    """Only a gap in which nothing at all is known is bent. `known` is `[batch, frame, joint, 3]`."""
    whole, count = known.all((2, 3)), known.shape[1]
    (before, after), counts = neighbours(whole, 1), known.any((2, 3)).cumsum(1)
    rows, starts = np.nonzero(whole[:, :-1] & ~whole[:, 1:] & (after[:, 1:] < count))
    ends = after[rows, starts + 1]
    is_empty = (counts[rows, ends] - counts[rows, starts] == 1) & (starts >= fill.spec.anchor)
    if not (weights and is_empty.any()):
        return fill
    rows, starts, ends = (values[is_empty, None] for values in (rows, starts, ends))
    earlier = np.maximum(before[rows, np.maximum(starts - BEFORE, 0)], after[rows, 0])
    later = np.minimum(after[rows, np.minimum(ends + AFTER, count - 1)], before[rows, -1])
    poses = fill.joints[rows, np.hstack([starts, ends, earlier, later])]
    space, spans = RootSpace.of(poses[:, 0]), (ends - starts)[:, 0]
    gaps = Gaps(space.enter(poses), spans, np.hstack([starts - earlier, later - ends]))
    since: Ints = np.arange(1, spans.max())
    moves = bend(weights, gaps.features(), gaps.waves(since[None])).reshape(len(spans), -1, JOINTS, 3)
    moves[:, :, 1:] += moves[:, :, :1]
    gap, frame = np.nonzero(since < spans[:, None])
    joints = fill.joints.copy()
    joints[rows[gap, 0], starts[gap, 0] + since[frame]] += moves[gap, frame] @ inverse(space.headings)[gap]
    return replace(fill, joints=joints)
