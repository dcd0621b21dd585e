"""What all tasks have in common. Frames are indices into the request's clip."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from ..core import Mask
from ..core.clip import Clip
from ..core.errors import FollowthroughError
from ..core.timing import check_frame
from ..humanoid.retarget.excerpt import Excerpt

MAX_SECONDS = 60
MAX_FPS = 1000


@dataclass(frozen=True)
class Plan:
    """A clip, and the frames in it that the model is to make."""

    clip: Clip
    free: Mask
    """`[frame]` or `[frame, part]`: true where the model is to make new motion. The first frame is always known."""
    strength: float | None = None
    """From 0 to 1, how far to depart from the clip's own motion in the free frames. None ignores that motion."""
    past: Clip | None = None
    """The frames with which each variant begins, if `clip` shows the model others in their place."""
    changes: tuple[Mask, Mask] | None = None
    """The result's `keyed` and `moved`, if the task changes more than the model does. The variants end with them."""
    guide: Callable[[Excerpt], Excerpt] | None = None
    """Adds a guide, for a model that takes one."""
    between_keys: bool = False
    """Whether each gap lies between two of the animator's keys, so that equal ones mean a hold."""
    mended: Mask | None = None
    """`[frame, damage, 2]`: what the task has found, and what is left of that in `clip`."""


@dataclass(frozen=True)
class Task:
    start: int
    """The last frame that stays."""
    end: int

    ends_on_pose: ClassVar[bool] = True
    """Whether `end` is a known pose that the new motion leads to. Otherwise it is the last new frame."""
    shortest: ClassVar[int] = 2
    longest_seconds: ClassVar[int] = MAX_SECONDS

    def plan(self, clip: Clip) -> Plan:
        raise NotImplementedError

    @property
    def known_frames(self) -> tuple[int, ...]:
        """The frames that the clip must have."""
        return (self.start, self.end) if self.ends_on_pose else (self.start,)

    @property
    def last_frame(self) -> int:
        return self.end

    def shifted(self, frames: int) -> Self:
        return replace(self, start=self.start + frames, end=self.end + frames)

    def check(self, fps: float) -> None:
        """Refuse a range of which nothing can be made. Call it while the frames have the user's numbers."""
        if not 1 <= fps <= MAX_FPS:
            raise FollowthroughError(f"The frame rate is {fps:g}. Use one from 1 to {MAX_FPS} frames a second.")
        start, length, most = self.start, self.end - self.start, round(self.longest_seconds * fps)
        name = f"The range {start} to {self.end}"
        if not self.ends_on_pose:
            if not 1 <= length <= most:
                raise FollowthroughError(
                    f"A length of {length} frames cannot be made. Ask for 1 to {most} ({self.longest_seconds} seconds)."
                )
        elif length < 0:
            raise FollowthroughError(f"{name} runs backwards. Swap its start and end.")
        elif length < self.shortest:
            raise FollowthroughError(
                f"{name} leaves no room for new motion. End it at frame {start + self.shortest} or later."
            )
        elif length > most:
            raise FollowthroughError(
                f"{name} is over {self.longest_seconds} seconds long. End it at frame {start + most} or sooner."
            )
        for frame in (self.start, self.end):
            check_frame(frame, "The range")


def check_strength(strength: float) -> None:
    if not 0 <= strength <= 1:
        raise FollowthroughError(f"Strength is {strength}. Use a value from 0 to 1.")


def frames_between(count: int, start: int, end: int) -> Mask:
    return (np.arange(count) > start) & (np.arange(count) < end)


def changes_after(start: int, old: Clip, new: Clip, free: Mask) -> list[Mask]:
    """`[frame, bone]`: the rotations and the offsets that the model will make, or in which `new` differs from `old`."""
    body_map = old.skeleton.body
    old = old.cut_or_held(len(new))
    (old_rotations, old_offsets), (rotations, offsets) = old.local(), new.local()
    size = np.ptp(old.positions[start], axis=0).max()
    carried = np.isin(np.arange(offsets.shape[1]), old.skeleton.family(body_map.hips))
    may_change = (np.arange(len(new)) > start)[:, None] & carried
    keyed = may_change & (np.abs(rotations - old_rotations).max((2, 3)) > 1e-5)
    moved = may_change & (np.abs(offsets - old_offsets).max(2) > 1e-5 * size)
    keyed[np.flatnonzero(free)[:, None], body_map.bones] = True
    moved[free, body_map.hips] = True
    return [keyed, moved]


@dataclass(frozen=True)
class Rewrite(Task):
    """The range of a task that needs no model, such as retargeting."""

    ends_on_pose = False
    longest_seconds = 3600


@dataclass(frozen=True)
class Pose(Task):
    """One new pose, in the frame `end`. The clip has the pose that it starts from in that frame."""

    ends_on_pose = False

    def plan(self, clip: Clip) -> Plan:
        return Plan(clip.cut_or_held(self.end + 1), np.arange(self.end + 1) == self.end, strength=1.0)
