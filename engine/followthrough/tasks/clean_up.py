"""Clean Up: a capture is known, but some of it is wrong. The model makes only what a long freeze has lost."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..cleaning import dropouts, feet, swaps, tremor
from ..cleaning.damage import Damage
from ..cleaning.tracks import Signals, Tracks, block_size
from ..core import Mask, geometry
from ..core.body_map import Part
from ..core.clip import Clip
from ..core.timing import runs
from ..humanoid.retarget.to_body import calibrate
from .locks import free_parts
from .task import Plan, Task, check_strength

CONTEXT_SECONDS = 4.0
"""How much motion on either side of a range helps to judge it."""
_SECTION_POSES, _SECTION_SECONDS, _FADE_SECONDS = 150_000, (8, 30), 0.15
_FULL = 0.8  # The strength that mends all that was found. More takes the tremor to be larger than it measures.
_TREMBLING = (0.007, 0.013)  # Radians of tremor on the median bone, from what clean captures have to damage.
_SHORTEST_GAP = 0.25  # Seconds. A curve bridges a shorter freeze as well as the model does.


@dataclass(frozen=True)
class CleanUp(Task):
    strength: float = _FULL
    lock: tuple[str, ...] = ()
    """The names of `Part`s."""
    includes_ends: bool = False
    """Whether `start` and `end` are mended too, where they are the clip's first and last frames."""
    lead: Clip | None = None
    """The section before this one, from `start` on, which this one fades in from."""

    longest_seconds = 3600

    def sections(self, fps: float, bones: int) -> list[Self]:
        """Ranges that are short enough for one request. Each overlaps the next, which overrides it after its start."""
        seconds = np.clip(_SECTION_POSES / bones / fps - 2 * CONTEXT_SECONDS, *_SECTION_SECONDS)
        count = max(round((self.end - self.start) / (seconds * fps)), 1)
        starts = np.linspace(self.start, self.end, count, endpoint=False).astype(int).tolist()
        ends = [*(start + 2 * _fade(fps) + 1 for start in starts[1:]), self.end]
        return [replace(self, start=start, end=end) for start, end in zip(starts, ends, strict=True)]

    def plan(self, clip: Clip) -> Plan:
        check_strength(self.strength)
        body, (free,) = clip.skeleton.body, free_parts(np.ones(1, bool), (Part[name] for name in self.lock), None)
        carried = np.isin(np.arange(len(clip.skeleton.bones)), clip.skeleton.family(body.hips))
        own, is_open = Tracks.of(clip), carried.copy()
        for part in (part for part in Part if not free[part]):
            is_open[body.bones_of(part)] = False
            if part < Part.TORSO:
                is_open[clip.skeleton.family(body.bones_of(part)[0])] = False
        for bone in np.flatnonzero(carried & ~is_open):
            is_open[clip.skeleton.lineage(bone)] = False
        mended, marks, lost = _mended(own, free, is_open, 1 + max(self.strength - _FULL, 0) / (1 - _FULL))

        frames, fade = np.arange(len(clip)), _fade(clip.fps)
        inside = (frames > self.start) & (frames < self.end)
        inside[[0, -1]] |= self.includes_ends & np.array([self.start == 0, self.end == len(clip) - 1])
        # A range that ends within the take fades into it.
        rising, falling = (frames - self.start) / fade + (self.start == 0), (self.end - frames) / fade
        shares = geometry.smoothstep(np.minimum(rising, falling + (self.end == len(clip) - 1))) * inside
        made, base = own.towards(Tracks.of(mended), min(self.strength / _FULL, 1) * is_open), own
        if self.lead:
            lead = self.lead.take(slice(fade + 1))
            base = Tracks.of(clip.with_frames(slice(self.start, self.start + len(lead)), lead))
        keyed = inside[:, None] & is_open
        changes = keyed, keyed & (np.arange(len(is_open)) == body.hips)
        lost &= (shares == 1)[:, None] & (self.strength > _FULL / 2)
        marks &= inside[:, None] & (self.strength > 0)
        return Plan(base.towards(made, shares[:, None]).posed(), lost, changes=changes, mended=marks)


def _fade(fps: float) -> int:
    return max(round(_FADE_SECONDS * fps), 1)


def _mended(own: Tracks, free: Mask, is_open: Mask, boost: float) -> tuple[Clip, Mask, Mask]:
    """The clip, its marks `[frame, damage]`, and `[frame, part]` where the model is to make the motion."""
    fps, body, calibration = own.clip.fps, own.clip.skeleton.body, calibrate(own.clip)
    marks = np.zeros((len(own.clip), len(Damage)), bool)
    parts, size = [body.bones_of(part) for part in Part], block_size(fps)
    is_frozen = dropouts.frozen(own, [list(range(len(is_open))), *parts[: Part.TORSO]], calibration.scale)
    tracks, marks[:, Damage.SWAPPED] = swaps.unswapped(own, calibration, is_frozen)

    signals, bones = Signals.of(tracks, calibration.scale), body.bones
    is_wild = dropouts.wild(signals.values, tremor.tremor_of(signals.values, ~is_frozen, fps, size), fps) & ~is_frozen
    for kind, found in ((Damage.FROZEN, is_frozen), (Damage.WILD, is_wild)):
        marks[:, kind] = (found & np.append(is_open, free[Part.ROOT])).any(1)
    values = dropouts.bridged(signals.values, is_frozen | is_wild, fps)

    levels = boost * tremor.tremor_of(values, ~is_frozen, fps, size)
    overall = np.stack([np.median(levels[:, bones], 1), levels[:, -1]], 1)
    quickest = np.median(tremor.tremor_of(values[:, bones], ~is_frozen[:, bones], fps, 1), 1) if size > 1 else 0
    trembles = geometry.ramp(np.maximum((overall * [1, 3]).max(1) / np.sqrt(size), quickest), *_TREMBLING)
    marks[:, Damage.TREMOR] = trembles > 0.5
    clip = own.towards(signals.as_tracks(tremor.filtered(values, levels, fps)), is_open).posed()
    if trembles.any():
        clip = tremor.denoised(signals.as_tracks(values).posed(), clip, overall, trembles, free, calibration)
    clip, marks[:, Damage.FEET] = feet.planted(clip, trembles, free, calibration)

    lost = np.stack([is_frozen[:, part].all(1) for part in parts], 1)
    for column in lost.T:
        for run in runs(column):
            column[run] = run.stop - run.start >= _SHORTEST_GAP * fps
    return clip, marks, lost
