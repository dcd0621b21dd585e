"""What the finished variants miss of what was asked for. Every such note comes from here."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..analysis.obstacles import Obstacles
from ..analysis.surface import line_through
from ..core import Floats, Mask, geometry
from ..core.body_map import LEGS, Part
from ..core.clip import Clip
from ..core.geometry import GROUND, dot, length, unit
from ..core.timing import distance_to, named_range, runs
from ..humanoid.retarget.to_body import hips_of, hips_on_ground
from ..humanoid.volume import Volume
from .gaze import owners_of, seconds_for
from .targets import NEAR, Floor, GazeTarget, Goal, PinTarget, Targets

_PIN_DISTANCE, _PIN_ANGLE, _GAZE_ANGLE = 0.007, np.radians(3), np.radians(10)
_WIDEST_CRACK = 0.3  # Metres. A wider one is a gap.
_TOUCHING = 0.06  # Metres from the hips to an obstacle that the body is in.
_KEPT_KEY = "a key that is kept is elsewhere. Change that key, or the range."
Miss = tuple[str, Mask, str]
"""What was asked for, the frames that miss it, and why."""


@dataclass(frozen=True)
class Report:
    free: Mask
    """`[frame, part]`."""
    first_frame: int
    """What the user calls the excerpt's first frame."""
    volume: Volume
    pins: Sequence[PinTarget]
    waypoints: Sequence[Goal]
    gazes: Sequence[GazeTarget]
    path: Floats | None
    ground: str
    obstacles: Obstacles
    reasons: dict[str, str]
    """By the name of a pin or a waypoint: why the route does not get there."""
    _texts: dict[str, str] = field(default_factory=dict)
    _variants: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))

    def check(self, batch: Clip, targets: Targets, numbers: Sequence[int], off_ground: Mask) -> None:
        """`off_ground[frame, variant]` is where the keys keep the feet from the ground."""
        buried = self._buried(batch, targets.floor) if targets.floor else np.zeros_like(off_ground)
        for at, (number, clip) in enumerate(zip(numbers, batch.variants(), strict=True)):
            misses = [*self._pins(clip), *self._route(clip), *self._gazes(clip)]
            if targets.floor and targets.floor.surface:
                misses += self._obstacles(clip, targets.floor, at)
                reason = "the keys are not on it. Put the keyed poses on the ground, or unlock the body."
                misses.append((f"The feet leave '{self.ground}'", off_ground[:, at], reason))
            if not any(frames.any() for name, frames, _ in misses if self.ground and f"'{self.ground}'" in name):
                reason = "a pin, a lock or a key holds it there. Change those, or try another variant."
                misses.append(("The body goes into the floor", buried[:, at], reason))
            for name, frames, reason in misses:
                if found := runs(frames):
                    where = named_range(found[0].start + self.first_frame, found[0].stop - 1 + self.first_frame)
                    self._texts.setdefault(name, f"at {where}{' and later' * (len(found) > 1)}: {reason}")
                    self._variants[name].append(number + 1)

    def notes(self, count: int) -> list[str]:
        """For all the `count` variants that were checked."""

        def which(numbers: list[int]) -> str:
            return (
                "" if len(numbers) == count else f"in variant{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))} "
            )

        return [f"{name} {which(self._variants[name])}{text}" for name, text in self._texts.items()]

    def _pins(self, clip: Clip) -> Iterator[Miss]:
        for pin in self.pins:
            places, turns = (track[:, clip.skeleton.body.ends[pin.limb]] for track in (clip.positions, clip.rotations))
            distances = length(places - (places[pin.source] if pin.places is None else pin.places)) * pin.frames
            angles = geometry.angle_between(turns, turns[pin.source] if pin.turns is None else pin.turns) * pin.frames
            misses = (distances > _PIN_DISTANCE) | (pin.has_rotation & (angles > _PIN_ANGLE))
            rivals = [other.holds for other in self.pins if other.limb == pin.limb and other is not pin]
            if (misses & pin.holds & np.any([*rivals, 0 * misses], 0)).any():
                reason = "another pin holds the same part. Change the range of one."
            elif (distances * pin.holds).max() > _PIN_DISTANCE:
                share = 100 * (distances * pin.holds).max() / self.volume.height
                reason = (
                    f"it is out of reach by {share:.2g}% of the height. Move it nearer, or unlock more of the body."
                )
                reason = self.reasons.get(pin.name, reason if share < 99 else "it is far out of reach. Move it nearer.")
            elif (misses & pin.holds).any():
                reason = "the neck cannot turn so far. Turn the target less, or turn the body with a waypoint."
            elif not (misses & ~self.free[:, pin.limb]).any():
                reason = "it needs time to travel. Give it more frames."
            else:
                reason = _KEPT_KEY
            yield f"{pin.name} is not met", misses, reason

    def _route(self, clip: Clip) -> Iterator[Miss]:
        if not (self.waypoints or self.path is not None):
            return
        (places, headings), free = hips_on_ground(clip), self.free[:, Part.ROOT]
        drawn = "a pin draws the hips away. Move the two nearer to each other."
        for goal in self.waypoints:
            if ((misses := goal.misses(places, headings)) & free).any():
                reason = drawn if self.pins else "it moves faster than a person can follow. Slow its target down."
            else:
                is_locked = (misses & self.free.any(1)).any()
                reason = "a lock holds the root. Remove the locks or the waypoint." if is_locked else _KEPT_KEY
            yield f"{goal.name} is not met", misses, self.reasons.get(goal.name, reason)
        if self.path is not None and self.pins:
            is_off = np.array([length(self.path - place).min() for place in places * GROUND]) > 2 * NEAR
            is_pinned = np.any([pin.holds for pin in self.pins], 0)
            yield "The path is left", is_off & free & is_pinned, drawn

    def _gazes(self, clip: Clip) -> Iterator[Miss]:
        head, free, new = clip.skeleton.body.head, self.free[:, Part.HEAD], self.free.any(1)
        for number, gaze in enumerate(self.gazes):
            owners, line = owners_of(self.gazes), unit(gaze.places - clip.positions[:, head])
            misses = gaze.frames & (dot(clip.rotations[:, head, :, 2], line) < np.cos(_GAZE_ANGLE))
            if (misses & new & ~free).any():
                reason = "the head is locked. Unlock it, or remove the gaze."
            elif (misses & ~new).any():
                reason = "a key that is kept looks elsewhere. Change that key, or the gaze's range."
            elif (misses & (owners != number)).any():
                reason = "another gaze has those frames. Change the range of one."
            elif (
                distance_to(~free | ((owners >= 0) & (owners != number)))[misses] < seconds_for(2.1) * clip.fps
            ).all():
                reason = "the head needs time to turn. Give it more frames."
            else:
                reason = (
                    "head and chest cannot turn so far or so fast. Move the target, or turn the body with a waypoint."
                )
            yield f"{gaze.name} is not met", misses, reason

    def _buried(self, batch: Clip, floor: Floor) -> Mask:
        """Only a pin can keep a part under the floor, since the solver has nothing else that is as strong."""
        depths = [np.zeros(batch.positions.shape[:2])]
        depths += [floor.depth_of(batch, self.volume, bone)[0] for bone in (self.volume.hulls if self.pins else ())]
        for pin in (pin for pin in self.pins if pin.limb < len(self.volume.toes)):
            foot, toes = batch.skeleton.body.ends[pin.limb], self.volume.toes[pin.limb].points
            points = batch.positions[:, :, foot, None] + toes @ geometry.inverse(batch.rotations[:, :, foot])
            own = (floor.under(points, batch.positions[:, :, foot]) - points[..., 1]).max(2, initial=0)
            depths.append((own - floor.depths[foot]) * pin.holds[:, None])
        return (np.max(depths, 0) > 0.012 * self.volume.height) & self.free.any(1)[:, None]

    def _obstacles(self, clip: Clip, floor: Floor, variant: int) -> Iterator[Miss]:
        assert floor.surface
        hips, (gaps, walls) = hips_of(clip.positions, clip.skeleton.body), np.zeros((2, len(clip)), bool)
        for new in runs(self.free[:, Part.ROOT] | self.free[:, LEGS].any(1)):
            line, index = line_through(hips[new.start - 1 : new.stop + 1])
            levels, is_gap = floor.surface.trace(line, floor.levels[new.start - 1, variant])
            frames = (new.start - 1 + index).round().astype(int)
            blocked = self.obstacles.room(line, levels, _TOUCHING) < _TOUCHING
            clear = int(blocked.argmax()) if blocked.any() else len(line)
            walls[frames[clear : clear + 1]] = True
            for run in runs(is_gap[:clear]):
                gaps[frames[run]] |= length(line[run.stop - 1] - line[run.start]) > _WIDEST_CRACK
        yield (
            f"There is a gap in '{self.ground}'",
            gaps,
            "the body goes on level over it. Extend the ground, or lead the body round with a path.",
        )
        yield (
            f"A wall of '{self.ground}' is in the way",
            walls,
            "there is no way round it, so the body passes through. Move the target, or open a way."
            if (self.waypoints or self.pins) and self.path is None
            else "the body passes through it. Lead the body round with a path or a waypoint.",
        )
