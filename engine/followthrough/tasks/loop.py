"""Loop: a range is known, and a last part that leads into its own beginning is wanted."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..core import Floats, geometry
from ..core.clip import Clip
from ..core.timing import blurred
from ..humanoid import standard
from ..humanoid.retarget import to_body
from . import guides
from .task import Plan, Task, changes_after, frames_between

_MISSES = (0.06, 0.16)  # Metres between the first pose and the last.
_SWAY, _OFF_ROOT = np.radians(17), 0.25  # The most that hips swing in a stride, and metres.


@dataclass(frozen=True)
class Loop(Task):
    in_place: bool = False
    home: Floats | None = None
    """The place of the rig's root. A loop in place that is far from it is moved there, with its first frame."""

    shortest = 6

    def plan(self, clip: Clip) -> Plan:
        """The plan's clip goes on after `end` with the start of the next cycle."""
        start, end, calibration = self.start, self.end, to_body.calibrate(clip)
        cycle, hips = clip.take(slice(end + 1)), calibration.body_map.hips
        ends = to_body.read_joints(clip.take(np.array([start, end])), calibration)
        angle = float(geometry.wrapped(np.diff(geometry.bearing(standard.heading_of(ends)[..., 2]))[0]))
        keeps_turn = abs(angle) > _SWAY and _is_steady(clip.take(slice(start, end + 1)), calibration)
        turn = geometry.from_vector(calibration.upright[1] * angle * keeps_turn)

        def level(way: Floats) -> Floats:
            return calibration.from_body(calibration.to_body(way) * geometry.GROUND)

        travel, begins = level(clip.positions[end, hips] - clip.positions[start, hips]), start + 1
        if self.in_place:
            shares = ((np.arange(end + 1) - start) / (end - start))[:, None]
            cycle, travel = (
                cycle.shifted(hips, -travel * shares - self._bow(clip, level, travel, shares) * keeps_turn),
                np.zeros(3),
            )
            away = np.zeros(3) if self.home is None or not start else level(self.home - clip.positions[start, hips])
            if geometry.length(away) > _OFF_ROOT * calibration.scale:
                cycle, begins = cycle.shifted(hips, np.tile(away, (len(cycle), 1))), start
        again, place = cycle.take(slice(start, min(end, start + round(2 * clip.fps)))), cycle.positions[start, hips]
        again = cycle.take(slice(end, None)).with_body_of(again.moved(turn, place + travel - turn @ place))
        kept = self.last_kept(clip.fps)

        # Bones that the model does not move, such as fingers, are eased into their starting pose.
        (rotations, offsets), (first_rotations, first_offsets) = cycle.local(), again.take(slice(1)).local()
        eased = geometry.smoothstep((np.arange(end + 1) - kept) / (end - kept))[:, None, None]
        miss = geometry.to_vector(geometry.inverse(rotations[end]) @ first_rotations)
        rotations = rotations @ geometry.from_vector(miss * eased)
        offsets = offsets + (first_offsets - offsets[end]) * eased
        joined = Clip.from_local(clip.skeleton, rotations[:end], offsets[:end], clip.fps).then(again)

        free = frames_between(len(joined), kept, end)
        changes = changes_after(begins - 1, clip, joined.take(slice(end + 1)), free[: end + 1])
        turned, moved = map(np.logical_or.accumulate, changes)
        # A range that nearly loops keeps its eased motion. Easing a larger miss would slide the feet.
        last, first = to_body.read_joints(cycle.take(slice(end, None)).then(again.take(slice(1))), calibration)
        trust = 1 - float(geometry.ramp(geometry.length(first - last).mean(), *_MISSES))
        guide = partial(guides.finished, trust=trust) if trust else None
        return Plan(joined, free, past=clip.take(slice(begins)), changes=(turned, moved), guide=guide)

    def _bow(self, clip: Clip, level: Callable[[Floats], Floats], travel: Floats, shares: Floats) -> Floats:
        """How far a curved way lies beside the straight one."""
        way = clip.positions[self.start : self.end + 1, clip.skeleton.body.hips]
        beside = blurred(level(way - way[0]) - travel * shares[self.start :], 0.3 * clip.fps, keep_slope=True)
        return np.concatenate([np.zeros((self.start, 3)), beside])

    def last_kept(self, fps: float) -> int:
        """The last frame that the model does not make anew."""
        return self.end - max(min(round(0.6 * (self.end - self.start)), round(1.25 * fps)), 3)


def _is_steady(clip: Clip, calibration: to_body.Calibration) -> bool:
    """Whether the feet go round with the body. A twist or a fall only leaves it facing elsewhere."""
    aligned = calibration.aligned(clip.take(np.array([0, len(clip) - 1])))
    feet = geometry.bearing(aligned.rotations[:, clip.skeleton.body.ends[:2], :, 0].sum(1))
    is_upright = aligned.rotations[:, clip.skeleton.body.pelvis, 1, 1].min() > 0.6
    return bool(is_upright and abs(geometry.wrapped(feet[1] - feet[0])) > _SWAY / 2)
