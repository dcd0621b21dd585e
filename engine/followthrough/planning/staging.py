"""The seats and the props of one request."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from ..acting.catalogue import Catalogue
from ..analysis.obstacles import Obstacles
from ..controls.objects import Prop, Seat
from ..controls.pins import PIN_LIMBS, Pin
from ..controls.prompt import PromptPart
from ..core import Floats, Mask
from ..core.clip import Clip
from ..core.geometry import GROUND, about_axis
from ..humanoid.retarget.excerpt import Excerpt
from ..humanoid.volume import Volume
from ..ik.targets import PinTarget, Targets
from .objects import props, seats, timing
from .objects.props import Grip
from .objects.seat_shape import SeatShape
from .objects.seats import Sitting
from .targets import pin_target, range_of


@dataclass(frozen=True)
class Staging:
    excerpt: Excerpt
    volume: Volume
    obstacles: Obstacles
    sittings: Sequence[Sitting] = ()
    grips: Sequence[Grip] = ()

    @classmethod
    def of(
        cls,
        given: Sequence[Seat],
        things: Sequence[Prop],
        excerpt: Excerpt,
        volume: Volume,
        obstacles: Obstacles,
        first_frame: int,
    ) -> "Staging":
        given, sittings = sorted(given, key=lambda seat: seat.start), list[Sitting]()
        shapes = [SeatShape.of(seat, excerpt.calibration, volume.height) for seat in given]
        obstacles = obstacles.with_seats([shape.surface for shape in shapes])
        for seat, shape in zip(given, shapes, strict=True):
            name, frames = range_of(f"The seat '{seat.mesh.name}'", seat.start, seat.end, excerpt, first_frame)
            after = max((one.times[3] for one in sittings if one.times), default=0)
            sittings.append(Sitting.of(name, frames, shape, excerpt, volume, obstacles, after))
        return cls(excerpt, volume, obstacles, sittings, [_grip(prop, excerpt, first_frame) for prop in things])

    @property
    def pins(self) -> list[PinTarget]:
        return [grip.pin for grip in self.grips if grip.pin.holds.any()]

    def prompt(
        self, parts: Sequence[PromptPart], pins: Sequence[Pin], catalogue: Callable[[], Catalogue]
    ) -> tuple[Sequence[PromptPart], list[str]]:
        """The prompt as it fits these and the pins, and notes."""
        offset, new = self.excerpt.span.start, np.flatnonzero(self.excerpt.free.any(1))
        times = [tuple(offset + frame for frame in one.times) for one in self.sittings if one.times]
        taking = [
            Pin(one.pin.limb, offset + one.takes, offset + one.takes, one.points[0])
            for one in self.grips
            if one.pin.holds.any()
        ]
        parts = timing.with_reaches(parts, [*pins, *taking], times, self.excerpt.clip.fps)
        if not (parts or times):
            return (), []
        parts = timing.with_sides(
            parts, [(one.pin.limb, offset + one.takes, offset + one.lets_go) for one in self.grips], catalogue()
        )
        return timing.with_sitting(parts, times, offset + new[0] - 1, offset + new[-1], catalogue())

    def gripping(self, places: Floats, headings: Floats) -> "Staging":
        """With each hand's place on its prop, for a body whose route has these `places[frame, 3]` and headings."""
        pose, grips = self.excerpt.aligned.positions[self.excerpt.free.any(1).argmax() - 1], []
        skeleton = self.excerpt.clip.skeleton
        shoulders = pose[[limb.upper for limb in skeleton.body.limbs[2:]]]
        for grip in self.grips:
            if grip.pin.places is not None and grip.pin.holds.any():
                sides = [5 - 2 * other.pin.limb for other in self.grips if other.name == grip.name]
                across = (
                    about_axis(1, headings[grip.takes])[:, 0] * np.mean(sides) * self.excerpt.calibration.shoulders / 2
                )
                shoulder = places[grip.takes] + across + shoulders.mean(0) * (1 - GROUND)
                ahead = props.direction_to(grip.pin.places[grip.takes], shoulder, float(headings[grip.takes]))
                grip = grip.placed(ahead, skeleton, self.excerpt.calibration, self.volume)
            grips.append(grip)
        return replace(self, grips=grips)

    def seated(self, batch: Clip, targets: Targets) -> tuple[Clip, Targets]:
        for sitting in self.sittings:
            batch, targets = seats.seated(batch, targets, sitting, self.volume)
        return batch, targets

    def carrying(self, batch: Clip, targets: Targets, gestures: Mask) -> Targets:
        for _, group in groupby(sorted(self.grips, key=lambda grip: (grip.takes, grip.name)), lambda grip: grip.name):
            own = list(group)
            is_shared = len(own) == 2 and own[0].pin.limb != own[1].pin.limb and own[1].takes < own[0].lets_go
            for some in [own] if is_shared else [[grip] for grip in own]:
                targets = props.carrying(batch, targets, some, gestures, self.volume)
        return targets

    def with_fingers(self, batch: Clip) -> tuple[Clip, Mask]:
        """For clips that are not aligned. Also returns `[frame, bone]` over the whole clip, where fingers are keyed."""
        excerpt, keyed = self.excerpt, np.zeros(self.excerpt.whole.positions.shape[:2], bool)
        for grip in self.grips:
            new = excerpt.free[:, grip.pin.limb]
            batch, bones = props.with_fingers(batch, grip, excerpt.calibration, new)
            keyed[excerpt.span, bones] = new[:, None]
        return batch, keyed


def _grip(prop: Prop, excerpt: Excerpt, first_frame: int) -> Grip:
    hand = next(name for name, limb in PIN_LIMBS.items() if limb == prop.limb).lower().replace("_", " ")
    takes, centre = prop.start - excerpt.span.start, (prop.points.min(0) + prop.points.max(0)) / 2
    key = int(excerpt.free[:, prop.limb].argmax()) - 1
    start = max(prop.start - round(props.CLOSING * excerpt.clip.fps), excerpt.span.start + key + 1)
    pin = pin_target(Pin(prop.limb, start, max(prop.start, start), centre), excerpt, first_frame)
    frames = pin.frames & (np.arange(len(pin.frames)) == takes)
    pin = replace(
        pin, name=f"The {hand}'s hold on '{prop.name}'", frames=frames, holds=(pin.holds | frames) & (takes > key)
    )
    return Grip(
        prop.name, pin, max(takes, key), prop.end - excerpt.span.start, excerpt.calibration.to_body(prop.points)
    )
