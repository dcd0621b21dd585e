"""Examples for the proposal network."""

from dataclasses import dataclass

import numpy as np

from ...analysis.tumbling import tumbles_unasked
from ...core import Floats, Ints
from ...core.geometry import length
from ...models.inputs.proposals import LAGS, Pasts
from ...models.settings import Spec
from .augmentation import augment
from .poses import TURNOVER, in_root_space, on_floor
from .takes import Kind, Takes, anchor_count

STRIDE = 2
"""Every so many frames of a future are judged."""
_PER_TAKE = 8
_KINDS = {Kind.PLAIN: 0.75, Kind.LOOP: 0.05, Kind.TUMBLE: 0.06, Kind.STYLISED: 0.14}
_SHORT_PAST_SHARE, _KEYED_PAST_SHARE = 0.25, 0.05
# An action that ends slower than this, in metres a second, is taken to stay in its last pose. Those frames count less.
_RESTING, _REST_WEIGHT = 0.25, 0.2


@dataclass(frozen=True)
class Futures:
    pasts: Pasts
    since: Ints
    """`[frame]`: the judged frames after the last known one, from 0."""
    joints: Floats
    weights: Floats
    """`[past, frame, joint, 3]`, and `[past, frame]` how much each counts."""


def future_examples(takes: Takes, random: np.random.Generator, size: int, step: int, spec: Spec) -> Futures:
    kinds = random.choice(list(_KINDS), -(-size // _PER_TAKE), p=list(_KINDS.values()))
    chosen = [takes.draw(random, TURNOVER * step, Kind(kind)) for kind in kinds]
    counts = np.repeat([len(take.joints) for take in chosen], _PER_TAKE)[:, None]
    anchors = random.integers(anchor_count(counts, spec))
    lengths = np.where(random.random(counts.shape) < _SHORT_PAST_SHARE, random.integers(-3, 24, counts.shape), LAGS[-1])
    lags, since = np.minimum(LAGS, np.clip(lengths, 0, anchors)), np.arange(0, spec.future + 1, STRIDE)
    joints = on_floor(chosen, np.minimum(np.hstack([anchors - lags, anchors + since]), counts - 1))
    for row in np.flatnonzero((random.random(len(joints)) < _KEYED_PAST_SHARE) & (lags[:, -1] >= spec.past)):
        take, is_recent = chosen[row // _PER_TAKE], spec.past > LAGS
        recent = augment.keyed(take.joints[anchors[row, 0] - spec.anchor : anchors[row, 0] + 1], random)
        joints[row, : is_recent.sum()] = recent[-1 - LAGS[is_recent]] + (joints[row, 0] - recent[-1])
    joints = in_root_space(joints, 0, random)
    is_known = np.zeros(joints.shape, bool)
    is_known[:, : len(LAGS)] = lags[..., None, None] < spec.past
    rests = np.repeat([length(take.joints[-1] - take.joints[-2]).mean() * spec.fps for take in chosen], _PER_TAKE)
    weights = np.where(anchors + since < counts, 1, _REST_WEIGHT * (rests[:, None] < _RESTING))
    weights *= ~tumbles_unasked(joints, is_known)[:, None]
    return Futures(Pasts(joints[:, : len(LAGS)], lags), since, joints[:, len(LAGS) :], weights)
