"""The ground's part in one request: flatten what is known, and afterwards fit each variant's footsteps to it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..analysis.contacts import stances
from ..analysis.surface import STEP, Surface, line_through
from ..controls.ground import Ground
from ..core import Floats, Mask
from ..core.body_map import LEGS
from ..core.clip import Clip
from ..core.errors import FollowthroughError
from ..core.geometry import GROUND, Y, length
from ..humanoid.retarget.continuity import PAST_SECONDS
from ..humanoid.retarget.excerpt import Excerpt
from ..humanoid.retarget.to_body import check_finite, hips_of
from ..humanoid.volume import Volume
from ..ik.targets import Floor, PinTarget
from .footsteps import Feet
from .ground.feet import Foot, FootTrack
from .ground.fitting import Fitting
from .ground.flattening import flatten, with_floors

_GLIDING = 0.2  # Metres a second.


@dataclass(frozen=True)
class Terrain:
    surface: Surface
    feet: list[Foot]
    real: Excerpt
    flat: Excerpt
    levels: Floats
    """`[frame, 3]`: the ground's height for the left foot, the right foot and the hips, in metres."""
    shortening: Floats
    sets_pace: bool

    @classmethod
    def of(cls, ground: Ground, excerpt: Excerpt, volume: Volume, is_steered: bool) -> "Terrain":
        """`is_steered` if a path, a waypoint or a pin says where the body goes."""
        _check(ground)
        whole, calibration, fps = excerpt.whole, excerpt.calibration, excerpt.clip.fps
        start = excerpt.span.start + int(excerpt.free.any(1).argmax()) - 1
        span = slice(min(max(start - round(PAST_SECONDS * fps), 0), excerpt.span.start), excerpt.span.stop)
        check_finite(whole.skeleton.name, whole.positions[span], whole.rotations[span])
        clip, earlier = calibration.aligned(whole.take(span)), excerpt.span.start - span.start
        real = np.pad(~excerpt.free | excerpt.is_real, ((earlier, 0), (0, 0)), constant_values=True)
        sets_pace = bool(excerpt.free[-1].all()) and not (is_steered or excerpt.has_locks)

        feet = [Foot.of(clip.skeleton, calibration, volume, leg) for leg in LEGS]
        surface = Surface(calibration.to_body(ground.vertices.astype(float)), ground.triangles)
        nearby = surface.near(hips_of(clip.positions, clip.skeleton.body), 1.5)
        nearby = with_floors(nearby, [foot.track(clip) for foot in feet], real.all(1), start - span.start, fps)
        flat, levels = flatten(clip, feet, nearby, real, sets_pace or (excerpt.is_real and not is_steered))
        feet = feet if volume.feet else [foot.as_it_stands(flat, real.all(1)) for foot in feet]
        flattened = excerpt.with_whole(whole.with_frames(span, calibration.unaligned(flat)))
        return cls(
            replace(surface, floors=nearby.floors),
            feet,
            excerpt,
            flattened,
            levels[earlier:],
            hips_of(clip.positions - flat.positions, clip.skeleton.body)[earlier:] * GROUND,
            sets_pace,
        )

    def flat_pin(self, pin: PinTarget) -> PinTarget:
        """The pin, lowered by the height of the ground that a walk to its target ends on."""
        if pin.places is None or not pin.holds.any():
            return pin
        start, (first, last) = int(self.real.free.any(1).argmax()) - 1, np.flatnonzero(pin.holds)[[0, -1]]
        origin = hips_of(self.real.aligned.positions[start], self.real.clip.skeleton.body)
        line, index = line_through(np.concatenate([origin[None], pin.places[first : last + 1]]))
        traced = self.surface.near(line, 0.1).trace(line, self.levels[start, 2])[0]
        levels = np.interp(np.clip(np.arange(len(pin.holds)), first, last) - first + 1, index, traced)
        if pin.limb in LEGS:
            beneath = self.surface.near(pin.places, 0.1).under(pin.places, pin.places[:, 1] - STEP, pin.places[:, 1])[0]
            levels = np.where(np.isnan(beneath), levels, beneath)
        return replace(pin, places=pin.places - levels[:, None] * Y)

    def fit(
        self, batch: Clip, feet: Feet, floor: Floor, pins: Sequence[PinTarget], keeps_route: bool
    ) -> tuple[Clip, Feet, Mask, Floor, Mask]:
        """From the flat floor to the ground: the body, its feet, their stances, the floor and `Fitted.off_ground`."""
        real, body, pinned = self.real.aligned, batch.skeleton.body, np.full((len(batch), 2, 3), np.nan)
        for pin in pins:
            if pin.limb in LEGS and pin.places is not None:
                pinned[pin.holds, pin.limb] = pin.places[pin.holds]
        fitting = Fitting(
            real,
            self.shortening,
            self.feet,
            self.real.free,
            self.levels,
            pinned,
            self.sets_pace,
            keeps_route,
            bool(pins),
        )
        # Shortened steps take the body off the place that it has on the flat floor.
        hips, stands = hips_of(batch.positions, body), stances(feet.contacts, batch.fps)
        surface = self.surface.near(hips, 2 + np.ptp(hips, axis=0).max() / 2)
        glides, fitted = length(np.gradient(feet.treadmill, axis=0)) * batch.fps > _GLIDING, []
        for at, flat in enumerate(batch.variants()):
            tracks = [
                FootTrack(foot, feet.ankles[:, at, leg], feet.turns[:, at, leg] @ foot.axes)
                for leg, foot in enumerate(self.feet)
            ]
            fitted.append(fitting.fit(flat, tracks, stands[:, at] & ~glides[:, at, None], surface))
        shifts, stands, levels, off_ground = (
            np.stack([getattr(one, name) for one in fitted], 1) for name in ("shifts", "stands", "levels", "off_ground")
        )
        ankles = np.stack([np.stack([track.ankles for track in one.tracks], 1) for one in fitted], 1)
        turns = np.stack([np.stack([track.turns @ track.foot.axes.T for track in one.tracks], 1) for one in fitted], 1)
        batch = batch.shifted(body.hips, shifts)
        for leg in LEGS:  # Flattening has bent the legs of the known frames too.
            kept = np.outer(
                ~self.real.moving[:, body.ends[leg]],
                np.isin(range(len(batch.skeleton.bones)), batch.skeleton.family(body.limbs[leg].upper)),
            )
            np.copyto(batch.rotations, real.rotations[:, None], where=kept[:, None, :, None, None])
            np.copyto(batch.positions, real.positions[:, None], where=kept[:, None, :, None])
        return (
            batch,
            replace(feet, ankles=ankles, turns=turns),
            stands,
            floor.on(surface, levels, hips + shifts),
            off_ground,
        )


def _check(ground: Ground) -> None:
    if not len(ground.vertices):
        raise FollowthroughError(f"The ground '{ground.name}' has no faces. Choose a mesh that has some.")
    if not np.isfinite(ground.vertices).all():
        raise FollowthroughError(f"The ground '{ground.name}' has vertices that are not numbers. Repair its mesh.")
