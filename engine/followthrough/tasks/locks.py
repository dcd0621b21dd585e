"""Locks: parts of the body that keep their motion."""

from collections.abc import Iterable

import numpy as np

from ..core import Mask
from ..core.body_map import Part
from ..core.errors import FollowthroughError
from ..humanoid.parts import held_by


def free_parts(frames: Mask, locks: Iterable[int], until: int | None) -> Mask:
    """`[frame, part]`: the wanted frames, less the parts that are locked up to the frame `until`."""
    free = np.broadcast_to(frames.reshape(len(frames), -1), (len(frames), len(Part))).copy()
    held = held_by(map(Part, locks))
    if len(held) == len(Part):
        raise FollowthroughError("The locks hold the whole body, so nothing can change. Unlock a limb or the head.")
    free[: None if until is None else max(until + 1, 0), list(held)] = False
    return free
