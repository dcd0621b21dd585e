"""Loop: a range is known, and a last part that leads into its own beginning is wanted."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..core import geometry
from ..core.clip import Clip
from ..humanoid.retarget import to_body
from . import guides
from .task import Plan, Task, changes_after, frames_between

_MISSES = (0.06, 0.16)  # Metres between the first pose and the last.


@dataclass(frozen=True)
class Loop(Task):
    in_place: bool = False

    shortest = 6

    def plan(self, clip: Clip) -> Plan:
        """The plan's clip goes on after `end` with the start of the next cycle."""
        start, end, calibration = self.start, self.end, to_body.calibrate(clip)
        cycle, hips = clip.take(slice(end + 1)), calibration.body_map.hips
        travel = calibration.to_body(clip.positions[end, hips] - clip.positions[start, hips])
        travel = calibration.from_body(travel * geometry.GROUND)
        if self.in_place:
            cycle = cycle.shifted(hips, -travel * ((np.arange(end + 1) - start) / (end - start))[:, None])
            travel = np.zeros(3)
        again = cycle.take(slice(start, min(end, start + round(2 * clip.fps))))
        again = cycle.take(slice(end, None)).with_body_of(again.shifted(hips, np.tile(travel, (len(again), 1))))
        kept = self.last_kept(clip.fps)

        # Bones that the model does not move, such as fingers, are eased into their starting pose.
        (rotations, offsets), (first_rotations, first_offsets) = cycle.local(), again.take(slice(1)).local()
        eased = geometry.smoothstep((np.arange(end + 1) - kept) / (end - kept))[:, None, None]
        miss = geometry.to_vector(geometry.inverse(rotations[end]) @ first_rotations)
        rotations = rotations @ geometry.from_vector(miss * eased)
        offsets = offsets + (first_offsets - offsets[end]) * eased
        joined = Clip.from_local(clip.skeleton, rotations[:end], offsets[:end], clip.fps).then(again)

        free = frames_between(len(joined), kept, end)
        changes = changes_after(start, clip, joined.take(slice(end + 1)), free[: end + 1])
        turned, moved = map(np.logical_or.accumulate, changes)
        # A range that nearly loops keeps its eased motion. Easing a larger miss would slide the feet.
        last, first = to_body.read_joints(cycle.take(slice(end, None)).then(again.take(slice(1))), calibration)
        trust = 1 - float(geometry.ramp(geometry.length(first - last).mean(), *_MISSES))
        guide = partial(guides.finished, trust=trust) if trust else None
        return Plan(joined, free, past=clip.take(slice(start + 1)), changes=(turned, moved), guide=guide)

    def last_kept(self, fps: float) -> int:
        """The last frame that the model does not make anew."""
        return self.end - max(min(round(0.6 * (self.end - self.start)), round(1.25 * fps)), 3)
