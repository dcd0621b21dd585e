"""In a prediction, move the clip's other bones too. The add-on does this itself, because it sends only the body."""

import numpy as np

from ..core import Floats, geometry
from ..core.body_map import LEGS
from ..core.clip import Clip
from ..humanoid.retarget.continuity import PAST_SECONDS
from ..humanoid.retarget.excerpt import Excerpt
from ..humanoid.retarget.secondary import Round, Toe


def carry_on(clip: Clip, excerpt: Excerpt) -> Clip:
    """For a batch of clips. A bone that has motion of its own in the new frames keeps it."""
    skeleton, whole, new = clip.skeleton, excerpt.whole, excerpt.free.any(1)
    body = skeleton.body.bones
    others = [bone for bone in skeleton.family(skeleton.body.hips) if bone not in body]
    if not (others and new[-1]):
        return clip
    last = int(new.argmax()) - 1
    now = excerpt.span.start + last
    past = whole.take(slice(max(now - round(PAST_SECONDS * clip.fps), 0), now + 1))
    carriers = {above for bone in body for above in skeleton.lineage(bone)}
    later = _numbers(excerpt.clip.take(slice(last, None)), excerpt.calibration.scale)
    others = [bone for bone in others if bone not in carriers and np.ptp(later[:, bone], axis=0).max() < 1e-6]
    if not others:
        return clip

    variants = clip.take(slice(last, None))
    numbers = np.tile(later[0, others].ravel(), (*variants.positions.shape[:2], 1))
    earlier = _numbers(past, excerpt.calibration.scale)[:, others]
    if found := Round.of(past, earlier.reshape(len(past), -1), np.arange(len(others)).repeat(12)):
        numbers[1:, :, found.repeats] = found.beside(variants)[1:]
    numbers = numbers.reshape(*numbers.shape[:2], len(others), 4, 3)
    turns, offsets = geometry.frame(numbers[..., :3, 1], numbers[..., :3, 0]), numbers[..., 3, :]
    rotations, positions = variants.rotations, variants.positions
    for at, bone in enumerate(others):
        parent, offset = skeleton.parents[bone], offsets[:, :, at] * excerpt.calibration.scale
        own = _with_toe_bent(
            past, earlier[:, at, :9].reshape(-1, 3, 3), variants, bone, turns[:, :, at], offset[0, 0], excerpt
        )
        rotations[1:, :, bone] = (rotations[:, :, parent] @ own)[1:]
        positions[1:, :, bone] = (positions[:, :, parent] + geometry.rotate(rotations[:, :, parent], offset))[1:]
    return clip


def _numbers(clip: Clip, metre: float) -> Floats:
    """`[frame, bone, 12]`: each bone's matrix and offset in its parent's space."""
    rotations, offsets = clip.local()
    return np.concatenate([rotations.reshape(*offsets.shape[:2], 9), offsets / metre], 2)


def _with_toe_bent(
    past: Clip, earlier: Floats, variants: Clip, bone: int, turns: Floats, offset: Floats, excerpt: Excerpt
) -> Floats:
    skeleton = past.skeleton
    foot = skeleton.parents[bone]
    for leg in LEGS:
        if foot == skeleton.body.limbs[leg].end and excerpt.free[-1, leg]:
            toe = Toe(leg, offset, skeleton.rest_rotations[foot].T @ skeleton.rest_rotations[bone])
            if toe.is_ahead(excerpt.calibration):
                return toe.bent(past, earlier, variants, turns, excerpt.calibration)
    return turns
