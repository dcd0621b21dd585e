"""The ground's part in one request: flatten what is known, and fit each variant to the ground afterwards."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from ...core import Floats, Mask
from ...core.body_map import LEGS, Part
from ...core.clip import Clip
from ...core.errors import FollowthroughError
from ...core.geometry import Y, length
from ...core.timing import resample, runs
from ...humanoid.retarget.continuity import PAST_SECONDS
from ...humanoid.retarget.excerpt import Excerpt
from ...humanoid.retarget.to_body import Calibration, check_finite, read_joints
from ...models.sampling.variants import Answer
from ..applied import Constraints
from ..gaze import Gaze
from ..limbs import effectors
from ..limbs.pins import Pin
from .feet import Foot, hips_track
from .fitting import Fitting
from .flattening import flatten, with_floors
from .surface import STEP, Ground, Surface, line_through

_WIDEST_CRACK = 0.3  # Metres. A wider one is a gap.
_WALL_HEIGHTS = (STEP + 0.03, 0.9, 1.35)  # Metres over the ground at which the way must be clear.
_GLIDING = 0.2  # Metres a second.


@dataclass(frozen=True)
class Terrain:
    """Arrays cover the whole clip."""

    name: str
    surface: Surface
    calibration: Calibration
    feet: list[Foot]
    real: Clip
    flat: Clip
    levels: Floats
    """`[frame, 3]`: the ground's height for the left foot, the right foot and the hips, in metres."""
    start: int
    """The last frame before the new ones."""
    sets_pace: bool
    first_frame: int
    _notes: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, ground: Ground, excerpt: Excerpt, is_steered: bool, first_frame: int) -> "Terrain":
        """`is_steered` if a path, a waypoint or a pin says where the body goes."""
        _check(ground)
        whole, calibration, fps = excerpt.whole, excerpt.calibration, excerpt.clip.fps
        start = excerpt.span.start + int(excerpt.free.any(1).argmax()) - 1
        span = slice(min(max(start - round(PAST_SECONDS * fps), 0), excerpt.span.start), excerpt.span.stop)
        clip, earlier = whole.take(span), excerpt.span.start - span.start
        check_finite(whole.skeleton.name, clip.positions, clip.rotations)
        real = np.pad(~excerpt.free | excerpt.is_real, ((earlier, 0), (0, 0)), constant_values=True)
        sets_pace = bool(excerpt.free[-1].all()) and not (is_steered or excerpt.has_locks)

        feet = [Foot.of(clip, calibration, leg, ground.skin) for leg in LEGS]
        surface = Surface(calibration.to_body(ground.vertices.astype(float)), ground.triangles)
        nearby = surface.near(hips_track(clip, calibration), 1.5)
        nearby = with_floors(
            nearby, [foot.track(clip, calibration) for foot in feet], real.all(1), start - span.start, fps
        )
        lengthens = sets_pace or (excerpt.is_real and not is_steered)
        flat, levels = flatten(clip, calibration, feet, nearby, real, lengthens)
        feet = feet if ground.skin is not None else [foot.as_it_stands(flat, calibration, real.all(1)) for foot in feet]
        flat = whole.take(slice(span.start)).then(flat, whole.take(slice(span.stop, None)))
        levels = np.pad(levels, ((span.start, len(whole) - span.stop), (0, 0)), "edge")
        surface = replace(surface, floors=nearby.floors)
        return cls(ground.name, surface, calibration, feet, whole, flat, levels, start, sets_pace, first_frame)

    def without_notes(self) -> "Terrain":
        """For a request of its own."""
        return replace(self, _notes={})

    @property
    def notes(self) -> list[str]:
        """On what the variants that were fitted so far have met."""
        return list(self._notes.values())

    def flat_pin(self, pin: Pin) -> Pin:
        """The pin, lowered by the height of the ground that a walk to its target ends on."""
        if pin.target is None:
            return pin
        targets = self.calibration.to_body(np.broadcast_to(pin.target, (len(self.real), 3)))
        first, last = np.clip([pin.start, pin.end], 0, len(targets) - 1)
        origin = hips_track(self.real.take(np.array([self.start])), self.calibration)
        line, index = line_through(np.concatenate([origin, targets[first : last + 1]]))
        traced = self.surface.near(line, 0.1).trace(line, self.levels[self.start, 2])[0]
        levels = np.interp(np.clip(np.arange(len(targets)), first, last) - first + 1, index, traced)
        if pin.limb in LEGS:
            beneath = self.surface.near(targets, 0.1).under(targets, targets[:, 1] - STEP, targets[:, 1])[0]
            levels = np.where(np.isnan(beneath), levels, beneath)
        return replace(pin, target=self.calibration.from_body(targets - levels[:, None] * Y))

    def flat_gaze(self, gaze: Gaze) -> Gaze:
        return replace(gaze, target=gaze.target - self.calibration.from_body(self.levels[:, 2:] * Y))

    def unflattened(self, excerpt: Excerpt) -> Excerpt:
        """The same frames as an excerpt of the flattened clip, from the real one."""
        clip = self.real.take(excerpt.span)
        return replace(excerpt, whole=self.real, clip=clip, joints=read_joints(clip, excerpt.calibration))

    def fit(self, batch: Clip, constraints: Constraints, answers: list[Answer]) -> Clip:
        """A batch of variants on the ground. `constraints` are those in real space."""
        excerpt = constraints.excerpt
        pins = np.full((len(batch), 2, 3), np.nan)
        for pin in constraints.effectors:
            if pin.limb in LEGS:
                pins[pin.frames, pin.limb] = self.calibration.to_body(pin.target[pin.frames])
        fitting = Fitting(
            excerpt.clip,
            self.flat.take(excerpt.span),
            self.calibration,
            self.feet,
            excerpt.free,
            self.levels[excerpt.span],
            pins,
            self.sets_pace,
            keeps_route=constraints.route is not None,
            has_pins=bool(constraints.effectors),
        )

        def reach(clip: Clip) -> Clip:
            with suppress(FollowthroughError):  # The variant is refused when its pins are enforced.
                return effectors.bring_in_reach(constraints.effectors, clip, excerpt)
            return clip

        clips, hips = [], hips_track(batch, self.calibration)
        # Shortened steps take the body off the place that it has on the flat floor.
        surface = self.surface.near(hips, 2 + np.ptp(hips, axis=0).max() / 2)
        for flat, answer in zip(batch.variants(), answers, strict=True):
            treadmill = resample(answer.conditioning.treadmill, answer.conditioning.model_frames)
            glides = length(np.gradient(treadmill, axis=0)) * flat.fps > _GLIDING
            clip, off_ground = fitting.fit(flat, surface, glides, reach)
            clips.append(_with_known(clip, excerpt))
            self._note_obstacles(clips[-1], surface, excerpt, off_ground)
        return Clip.batch(clips)

    def _note_obstacles(self, clip: Clip, surface: Surface, excerpt: Excerpt, off_ground: int | None) -> None:
        hips, first = hips_track(clip, self.calibration), self.first_frame + excerpt.span.start
        if off_ground is not None:
            self._notes.setdefault(
                "keys",
                f"The keys are not on '{self.name}', so the feet leave it near frame {first + off_ground} to meet "
                "them. Put the keyed poses on the ground, or unlock the body.",
            )
        for gap in runs(excerpt.free[:, Part.ROOT] | excerpt.free[:, LEGS].any(1)):
            line, index = line_through(hips[gap.start - 1 : gap.stop + 1])
            levels, is_gap = surface.trace(line, self.levels[excerpt.span.start + gap.start - 1, 2])
            frames = (first + gap.start - 1 + index).round().astype(int)
            blocked: Mask = np.any([surface.crossed(line + (levels + up)[:, None] * Y) for up in _WALL_HEIGHTS], 0)
            clear = int(blocked.argmax()) if blocked.any() else len(line)
            gaps = [run for run in runs(is_gap[:clear]) if length(line[run.stop - 1] - line[run.start]) > _WIDEST_CRACK]
            if gaps:
                self._notes.setdefault(
                    "gap",
                    f"There is a gap in '{self.name}' at frame {frames[gaps[0].start]}, and the body goes on level "
                    "over it. Extend the ground, or lead the body round with a path.",
                )
            if blocked.any():
                self._notes.setdefault(
                    "wall",
                    f"A wall of '{self.name}' is in the way at frame {frames[clear]}, and the body passes through "
                    "it. Lead the body round with a path or a waypoint.",
                )


def _check(ground: Ground) -> None:
    if not len(ground.vertices):
        raise FollowthroughError(f"The ground '{ground.name}' has no faces. Choose a mesh that has some.")
    if not np.isfinite(ground.vertices).all():
        raise FollowthroughError(f"The ground '{ground.name}' has vertices that are not numbers. Repair its mesh.")


def _with_known(clip: Clip, excerpt: Excerpt) -> Clip:
    """Bones get their real keys back wherever they do not move, so that no rounding changes them."""
    rotations, (known_rotations, known_offsets) = clip.local()[0], excerpt.clip.local()
    hips = clip.skeleton.body.hips
    rotations = np.where(excerpt.moving[..., None, None], rotations, known_rotations)
    result = Clip.from_local(clip.skeleton, rotations, known_offsets, clip.fps)
    result = result.shifted(hips, (clip.positions - result.positions)[:, hips] * excerpt.moving[:, hips, None])
    known = ~excerpt.free.any(1)
    result.rotations[known], result.positions[known] = excerpt.clip.rotations[known], excerpt.clip.positions[known]
    return result
