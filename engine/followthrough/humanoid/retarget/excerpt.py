"""The frames of a clip that matter to a request, retargeted to the standard body."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...core import Floats, Mask
from ...core.body_map import Part
from ...core.clip import Clip, Skeleton
from ..parts import PART_OF_JOINT
from .cache import Cache
from .continuity import FLOOR_SECONDS, PAST_SECONDS, unbroken_end, unbroken_start
from .to_body import Calibration, calibrate, check_finite, read_joints


@dataclass(frozen=True)
class Excerpt:
    """Arrays are at the clip's frame rate, and cover the frames in `span`."""

    whole: Clip
    span: slice
    clip: Clip
    calibration: Calibration
    free: Mask
    """`[frame, part]`: where new motion is wanted."""
    joints: Floats
    known: Mask
    """Both `[frame, joint, 3]`. The mask keeps this shape all the way to the model."""
    strength: float | None
    """How far to depart from the joints that are not known. None ignores them."""
    is_real: bool
    """Whether the clip has usable motion in the free frames too."""
    trust: Floats
    """`[frame]`: from 0 to 1, how far the joints that are not known serve as a guide."""
    is_finished: bool = False
    """Whether that guide is finished animation, which every variant is to keep."""
    cache: Cache = field(default_factory=Cache, compare=False)
    """Shared with the excerpts that are made from this one."""

    @classmethod
    def of(cls, whole: Clip, free: Mask, strength: float | None, seconds_after: float) -> "Excerpt":
        new = free.any(1)
        first, last = np.flatnonzero(new)[[0, -1]].tolist()
        start = max(first - 1 - round(FLOOR_SECONDS * whole.fps), 0)
        stop = min(last + 2 + round(seconds_after * whole.fps), len(whole))
        real = ~new[start:stop] | (strength is not None)
        calibration = calibrate(whole.take(np.flatnonzero(real) + start))
        check_finite(whole.skeleton.name, whole.positions[start:stop], whole.rotations[start:stop])
        joints = read_joints(whole.take(slice(start, stop)), calibration)
        begin = unbroken_start(joints, first - 1 - start)
        end = unbroken_end(joints, last + 1 - start) + 1 if stop > last + 1 else len(joints)
        span = slice(start + begin, start + end)
        known = np.repeat(~free[span, PART_OF_JOINT, None], 3, axis=2)
        clip, joints, trust = whole.take(span), joints[begin:end], np.zeros(end - begin)
        return cls(whole, span, clip, calibration, free[span], joints, known, strength, strength is not None, trust)

    @cached_property
    def moving(self) -> Mask:
        """`[frame, bone]`: where a bone gets new motion. A bone that carries a locked one is locked too."""
        return self.cache.call(_moving, self.clip.skeleton, self.free)

    @cached_property
    def aligned(self) -> Clip:
        """The clip in metres, with Y up, and with the axes of the standard body's segments."""
        return self.cache.call(Calibration.aligned, self.calibration, self.clip)

    @property
    def is_own(self) -> Mask:
        """`[frame]`: the animator's finished poses, which are the known ones and those of a motion that is varied."""
        return ~self.free.any(1) | (self.strength is not None)

    @property
    def has_locks(self) -> bool:
        return bool((self.free.any(1) != self.free.all(1)).any())

    @cached_property
    def long_past(self) -> Floats:
        """`[frame, joint, 3]`: several seconds of unbroken motion before the new frames, if the clip has them."""
        first = self.span.start + int(self.free.any(1).argmax())
        return self.cache.call(_past_before, self.whole, first, self.calibration)

    def changes(self) -> tuple[Mask, Mask]:
        """`[frame, bone]` over the whole clip: where a bone gets a new rotation, and where a new offset."""
        keyed = np.zeros(self.whole.positions.shape[:2], bool)
        keyed[self.span] = self.moving
        return keyed, keyed & (np.arange(keyed.shape[1]) == self.clip.skeleton.body.hips)

    def with_whole(self, whole: Clip) -> "Excerpt":
        """The same frames of another motion of the rig."""
        clip = whole.take(self.span)
        return replace(self, whole=whole, clip=clip, joints=read_joints(clip, self.calibration), cache=Cache())

    def with_new_frames(self, batch: Clip) -> Clip:
        """A batch whose other frames are the clip's own, with no error of rounding."""
        known, own = ~self.free.any(1), self.whole.take(self.span)
        batch.rotations[known], batch.positions[known] = (
            own.rotations[known, None],
            own.positions[known, None],
        )
        return batch

    def put_back(self, variant: Clip, past: Clip | None) -> Clip:
        """The whole clip with a variant of the excerpt in it. `past` replaces its first frames."""
        past = past or self.whole.take(slice(0))
        before, after = self.whole.take(slice(len(past), self.span.start)), self.whole.take(slice(self.span.stop, None))
        return past.then(before, variant.take(slice(max(len(past) - self.span.start, 0), None)), after)


def _moving(skeleton: Skeleton, free: Mask) -> Mask:
    moving = np.zeros((len(free), len(skeleton.bones)), bool)
    for part in Part:
        moving[:, skeleton.body.bones_of(part)] = free[:, part, None]
    for part in Part:
        for bone in skeleton.body.bones_of(part):
            moving[:, skeleton.lineage(bone)] &= free[:, part, None]
    return moving


def _past_before(whole: Clip, first: int, calibration: Calibration) -> Floats:
    past = whole.take(slice(max(first - round(PAST_SECONDS * whole.fps), 0), first))
    check_finite(past.skeleton.name, past.positions, past.rotations)
    joints = read_joints(past, calibration)
    return joints[unbroken_start(joints, len(joints) - 1) :]
