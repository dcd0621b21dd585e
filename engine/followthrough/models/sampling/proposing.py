"""Guide each variant of an open future with one of the proposal network's answers."""

from dataclasses import replace

import numpy as np

from ...core import Floats
from ...core.geometry import length
from ..inputs import proposals
from .conditioning import SURE
from .window import Window

_ASTRAY = 0.3  # Metres.


def with_proposals(window: Window) -> Window:
    """A variant without noise follows head 0, unless the past is a cycle. Each other one has a head of its own.

    The trained heads cover the likely futures best, so the first seed's first variants take those. All others draw a
    new one. They get theirs only in the first window, and only if the root is free. Otherwise only their noise differs.
    """
    conditioning, spec, noise = window.conditioning, window.conditioning.spec, window.noise
    if not (window.model.proposals and conditioning.is_open and conditioning.noise_time == 1):
        return window
    numbers, is_cycle = np.array(noise.numbers), conditioning.trust[-1] > SURE
    shares = np.minimum(noise.sizes, 1) * window.fans_out
    if not len(rows := np.flatnonzero((shares > 0) | ((noise.sizes == 0) & ~is_cycle))):
        return window
    # These rows have one past: either this is the first window, or none of them has any noise.
    poses, lags = proposals.last_poses(window.made[rows[:1], : window.anchor + 1])
    is_drawn = (shares[rows] > 0) & ((numbers[rows] >= proposals.COUNT) | bool(noise.seed))
    weights = proposals.drawn_heads(
        window.model.proposals, [noise.shared(number) for number in numbers[rows][is_drawn]]
    )
    (heads,) = proposals.propose(weights, poses, lags, spec.future)
    guide, trust = window.guide()
    new = np.s_[rows, spec.anchor :]
    if not is_cycle:
        guide[new], trust[new] = heads[_first_head(heads[: proposals.COUNT], window, rows[0])], 1
    dealt = np.where(is_drawn, proposals.COUNT - 1 + is_drawn.cumsum(), numbers[rows] % proposals.COUNT)
    guide[new] += shares[rows, None, None, None] * (heads[dealt] - guide[new])
    trust[new] = np.minimum(trust[new] + shares[rows, None], 1)
    sizes = noise.sizes - (1 - window.model.settings.guidance.fan_noise) * shares
    return replace(window, own_guide=(guide, trust), noise=replace(noise, sizes=sizes))


def _first_head(heads: Floats, window: Window, row: int) -> int:
    """Head 0, unless the root has a goal and another head comes much nearer to it."""
    anchor = window.conditioning.spec.anchor
    goals = np.flatnonzero(window.known[anchor:, 0, 0])
    misses = length(heads[:, goals, 0, ::2] - window.joints[row, anchor + goals, 0, ::2]).max(1)
    return 0 if misses[0] < misses.min() + _ASTRAY else int(misses.argmin())
