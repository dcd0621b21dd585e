"""Vary: a whole motion is known, and one that departs from it is wanted."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..core.clip import Clip
from . import guides
from .task import Plan, Task, check_strength, frames_between

_TRUST_BY_STRENGTH = ((0.8, 1.0), (1.0, 0.4))


@dataclass(frozen=True)
class Vary(Task):
    strength: float = 0.8

    def plan(self, clip: Clip) -> Plan:
        check_strength(self.strength)
        guide = partial(guides.finished, trust=float(np.interp(self.strength, *_TRUST_BY_STRENGTH)))
        return Plan(clip, frames_between(len(clip), self.start, self.end), self.strength, guide=guide)
