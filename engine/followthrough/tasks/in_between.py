"""In-between: two or more poses are known, and the motion between them is wanted."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Self

from ..core.clip import Clip
from ..core.errors import FollowthroughError
from . import guides
from .task import Plan, Task, frames_between


@dataclass(frozen=True)
class InBetween(Task):
    keys: tuple[int, ...] = ()
    """Poses that the motion passes through."""
    has_curves: bool = False
    """Whether the gaps hold the animator's own curves between those poses, and no keys that are to be replaced."""

    def plan(self, clip: Clip) -> Plan:
        free = frames_between(len(clip), self.start, self.end)
        free[[key for key in self.keys if self.start < key < self.end]] = False
        if not free.any():
            raise FollowthroughError(
                "Every frame of the range is a key, so there is no gap to fill. Turn Keep Keys off."
            )
        return Plan(clip, free, guide=partial(guides.curves, are_own=self.has_curves), between_keys=True)

    @property
    def known_frames(self) -> tuple[int, ...]:
        return self.start, *self.keys, self.end

    def shifted(self, frames: int) -> Self:
        return replace(super().shifted(frames), keys=tuple(key + frames for key in self.keys))
