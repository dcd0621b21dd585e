"""Spread the first variants of an open future evenly, where chance alone would bunch them.

Only older models have a fan; `inputs/proposals.py` does this job in newer ones. They take a direction, and learnt
opposite directions as opposite futures, such as stopping and going on. A direction of zero asks for nothing.
"""

import numpy as np

from ..core import Floats

SIZE = 3
# A pentagonal bipyramid, in an order that keeps the first few apart too.
_RING = np.array([0, 2, 4, 1, 3]) * 2 * np.pi / 5
_DIRECTIONS = np.insert(np.stack([np.cos(_RING), np.sin(_RING), 0 * _RING], axis=1), [2, 3], [[0, 0, 1], [0, 0, -1]], 0)
COUNT = len(_DIRECTIONS)


def directions(random: np.random.Generator, batch: int) -> Floats:
    """`[batch, COUNT, SIZE]`: sets of evenly spread unit vectors, each set turned at random."""
    left, _, right = np.linalg.svd(random.normal(size=(batch, SIZE, SIZE)))
    return _DIRECTIONS @ left @ right


def directed(condition: dict[str, Floats], direction: Floats) -> dict[str, Floats]:
    """The condition with a `direction[batch, SIZE]`, which the network takes at the end of the state."""
    state = condition["state"].repeat(len(direction) // len(condition["state"]), 0)
    return condition | {"state": np.concatenate([state, direction], axis=1, dtype=np.float32)}
