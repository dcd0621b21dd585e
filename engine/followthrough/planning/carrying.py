"""A hand that holds something up through the whole past keeps it up when the body starts to walk."""

import numpy as np

from ..core import geometry
from ..core.body_map import ARMS
from ..core.clip import Clip
from ..core.geometry import inverse, length, unit
from ..humanoid.retarget.excerpt import Excerpt

_STILL, _SHORTEST = 0.09, 0.4  # Metres that the hand may stray as the chest sees it, and seconds of past.
_RAISED = -0.15  # The sine of the forearm's slope. An arm that hangs or rests on a hip points further down.


def with_carrying_arms(batch: Clip, excerpt: Excerpt, spared: set[int]) -> Clip:
    """In a batch of aligned clips, such an arm goes with the chest. The `spared` parts have pins."""
    first, own, body = int(excerpt.free.any(1).argmax()), excerpt.aligned, batch.skeleton.body
    if first < _SHORTEST * own.fps or not excerpt.free[first:].all():
        return batch
    past, chest, held = own.take(slice(first)), body.spine[-1], {}
    for arm in (arm for arm in ARMS if arm not in spared):
        _, elbow, wrist = np.moveaxis(past.positions[:, body.limbs[arm].bones], 1, 0)
        seen = geometry.rotate(inverse(past.rotations[:, chest]), wrist - past.positions[:, chest])
        is_upright = past.rotations[:, chest, 1, 1].min() > 0.8
        if is_upright and unit(wrist - elbow)[:, 1].min() > _RAISED and length(seen - seen.mean(0)).max() < _STILL:
            carried = batch.rotations[first:, :, chest] @ past.rotations[-1, chest].T
            for bone in body.bones_of(arm):
                held[bone] = np.concatenate([batch.rotations[:first, :, bone], carried @ past.rotations[-1, bone]])
    return batch.posed(held) if held else batch
