"""Vary: a whole motion is known, and one that departs from it is wanted."""

from dataclasses import dataclass

from ..core.clip import Clip
from ..core.errors import FollowthroughError
from .task import Plan, Task, frames_between


@dataclass(frozen=True)
class Vary(Task):
    strength: float = 0.8

    def plan(self, clip: Clip) -> Plan:
        if not 0 <= self.strength <= 1:
            raise FollowthroughError(f"Strength is {self.strength}. Use a value from 0 to 1.")
        return Plan(clip, frames_between(len(clip), self.start, self.end), self.strength)
