"""Clean Up: a capture is known, but some of it is wrong. The model makes only what tracking has lost."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..cleaning.damage import Damage
from ..cleaning.dropouts import jumps
from ..cleaning.mending import finite, mended
from ..cleaning.tracks import Tracks
from ..core import geometry
from ..core.body_map import Part
from ..core.clip import Clip
from ..core.errors import FollowthroughError
from ..humanoid.retarget.to_body import calibrate
from .locks import free_parts
from .task import Plan, Task, check_strength

CONTEXT_SECONDS = 4.0
"""How much motion on either side of a range helps to judge it."""
_SECTION_POSES, _SECTION_SECONDS, _FADE_SECONDS = 150_000, (8, 30), 0.15
_FULL = 0.8  # The strength that mends all that was found. More takes the tremor to be larger than it measures.


@dataclass(frozen=True)
class CleanUp(Task):
    strength: float = _FULL
    lock: tuple[str, ...] = ()
    """The names of `Part`s."""
    includes_ends: bool = False
    """Whether `start` and `end` are mended too, where they are the clip's first and last frames."""
    lead: Clip | None = None
    """The section before this one, from `start` on, which this one fades in from."""
    goes_on: bool = False
    """Whether another section follows."""
    has_margins: tuple[bool, bool] = (False, False)
    """Whether the clip's first and last frames only hold the pose of the take's."""

    longest_seconds = 3600

    def sections(self, fps: float, bones: int) -> list[Self]:
        """Ranges that are short enough for one request. Each overlaps the next, which overrides it after its start."""
        seconds = np.clip(_SECTION_POSES / bones / fps - 2 * CONTEXT_SECONDS, *_SECTION_SECONDS)
        count = max(round((self.end - self.start) / (seconds * fps)), 1)
        starts = np.linspace(self.start, self.end, count, endpoint=False).astype(int).tolist()
        ends = [*(start + 2 * _fade(fps) + 1 for start in starts[1:]), self.end]
        return [
            replace(self, start=start, end=end, goes_on=end < self.end) for start, end in zip(starts, ends, strict=True)
        ]

    def context(self, fps: float) -> tuple[int, int]:
        """The first frame that a request for it needs, and the one after its last."""
        return max(self.start - round(CONTEXT_SECONDS * fps), 0), self.end + 1 + round(CONTEXT_SECONDS * fps)

    def plan(self, clip: Clip) -> Plan:
        check_strength(self.strength)
        body, (free,) = clip.skeleton.body, free_parts(np.ones(1, bool), (Part[name] for name in self.lock), None)
        carried = np.isin(np.arange(len(clip.skeleton.bones)), clip.skeleton.family(body.hips))
        clip, is_lost = finite(clip)
        if is_lost.all():
            raise FollowthroughError(f"No pose of '{clip.skeleton.name}' is all numbers. Check its keys, or its file.")
        calibration, own, is_open = calibrate(clip), Tracks.of(clip), carried.copy()
        for part in (part for part in Part if not free[part]):
            is_open[body.bones_of(part)] = False
            if part < Part.TORSO:
                is_open[clip.skeleton.family(body.bones_of(part)[0])] = False
        for bone in np.flatnonzero(carried & ~is_open):
            is_open[clip.skeleton.lineage(bone)] = False
        frames, fade, last = np.arange(len(clip)), _fade(clip.fps), len(clip) - 1
        # Beyond a whole take's ends a rig only holds its pose, which is no part of the capture.
        take = frames[self.has_margins[0] : len(clip) - self.has_margins[1]]
        whole, boost = (frames - take[0]).clip(0, len(take) - 1), 1 + max(self.strength - _FULL, 0) / (1 - _FULL)
        found = mended(own.with_frames(take), is_lost[take], calibration, free, is_open, boost)
        made, base = self._joined(own, Tracks.of(found.clip.take(whole)), bool(found.marks[:, Damage.ROOT].any())), own
        # What was lost is not worth blending with.
        share = np.maximum(min(self.strength / _FULL, 1), found.marks[whole, Damage.LOST] * (self.strength > 0))
        made = own.towards(made, share[:, None] * is_open)
        result = made.with_frames(take)
        result = replace(result, clip=result.posed())
        left = mended(result, np.zeros(len(take), bool), calibration, free, is_open, None).marks
        left[1:, Damage.LOST] |= jumps(result, calibration.scale)

        inside = (frames > self.start) & (frames < self.end)
        inside[[0, -1]] |= self.includes_ends & np.array([self.start == 0, self.end == last])
        # A range that ends within the take fades into it.
        rising, falling = (frames - self.start) / fade + (self.start == 0), (self.end - frames) / fade
        shares = geometry.smoothstep(np.minimum(rising, falling + (self.end == last))) * inside
        if self.lead:
            lead = self.lead.take(slice(fade + 1))
            base = Tracks.of(clip.with_frames(slice(self.start, self.start + len(lead)), lead))
        keyed = inside[:, None] & is_open
        changes = keyed, keyed & (np.arange(len(is_open)) == body.hips)
        gaps = found.gaps[whole] & (shares == 1)[:, None] & (self.strength > _FULL / 2)
        marks = np.stack([found.marks[whole], left[whole]], 2) & inside[:, None, None]
        return Plan(base.towards(made, shares[:, None]).posed(), gaps, changes=changes, mended=marks)

    def _joined(self, own: Tracks, made: Tracks, moves_root: bool) -> Tracks:
        """A root that was solved anew starts where the motion before the range ends, and leads to any after it."""
        hips, last = own.clip.skeleton.body.hips, len(own.clip) - 1
        misses = own.offsets[:, hips] - made.offsets[:, hips]
        first = misses[self.start] * (moves_root and self.start > 0)
        if self.lead:
            first = self.lead.positions[0, hips] - made.offsets[self.start, hips]
        final = misses[self.end] * moves_root if self.end < last and not self.goes_on else first
        shares = np.clip((np.arange(last + 1) - self.start) / (self.end - self.start), 0, 1)
        return made.with_root(np.eye(3), first + np.outer(shares, final - first))


def _fade(fps: float) -> int:
    return max(round(_FADE_SECONDS * fps), 1)
