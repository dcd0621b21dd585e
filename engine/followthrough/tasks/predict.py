"""Predict: the past is known, and what follows is wanted."""

import numpy as np

from ..core.clip import Clip
from ..humanoid.retarget.continuity import without_steps
from . import guides
from .task import Plan, Task


class Predict(Task):
    ends_on_pose = False

    def plan(self, clip: Clip) -> Plan:
        clip = clip.cut_or_held(self.end + 1)
        free = np.arange(len(clip)) > self.start
        return Plan(
            without_steps(clip, self.start), free, past=clip.take(slice(self.start + 1)), guide=guides.last_round
        )
