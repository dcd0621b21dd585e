"""Vary: a whole motion is known, and one that departs from it is wanted."""

from dataclasses import dataclass

from ..core.clip import Clip
from .task import Plan, Task, check_strength, frames_between


@dataclass(frozen=True)
class Vary(Task):
    strength: float = 0.8

    def plan(self, clip: Clip) -> Plan:
        check_strength(self.strength)
        return Plan(clip, frames_between(len(clip), self.start, self.end), self.strength)
