"""Where the body stands to reach a pin."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...analysis.obstacles import Obstacles
from ...analysis.surface import line_through
from ...core import Floats, geometry
from ...core.body_map import ARMS, Part
from ...core.geometry import GROUND, X, Z, about_axis, bearing, length, ramp, unit
from ...humanoid import standard
from ...humanoid.retarget.excerpt import Excerpt
from ...humanoid.retarget.to_body import hips_of
from ...ik.limbs import spans
from ...ik.targets import Goal, PinTarget
from .detours import place_beside

_STEP = 0.25  # Metres beyond its reach from which the body goes all the way to where a pin is at ease.


@dataclass(frozen=True)
class PinReach:
    """From where the body can get to a pin without a step."""

    places: Floats
    """`[frame, 3]`: the pin, on the ground."""
    side: float
    """Metres to the left from the hips to the limb's root."""
    radius: float
    """Metres along the ground from that root."""

    @classmethod
    def of(cls, pin: PinTarget, places: Floats, excerpt: Excerpt) -> "PinReach":
        pose = excerpt.aligned.take(np.array([excerpt.free[:, pin.limb].argmax() - 1]))
        body, (points,) = pose.skeleton.body, pose.positions
        hips, feet = hips_of(points, body), points[body.ends[:2], 1].min()
        root = body.head if pin.limb == Part.HEAD else body.limbs[pin.limb].upper
        trunk = float(length(points[root] - hips))
        rise = places[pin.holds, 1].max() - max(feet + standard.LEG_LENGTH, hips[1]) - trunk
        if pin.limb == Part.HEAD:
            return cls(places * GROUND, 0, trunk * float(np.clip(0.3 - rise, 0.3, 0.8)))
        straight, width = spans(pose)[1][0, pin.limb], length(points[root] - points[body.limbs[pin.limb ^ 1].upper])
        radius = 0.5 * straight
        if pin.limb in ARMS:  # It leans a little for a low pin, and must stand under a high one.
            radius = np.sqrt(max((0.9 * straight) ** 2 - max(rise, 0) ** 2, 0.02)) + 0.25 * trunk * (rise < 0.1)
        return cls(places * GROUND, float(width / 2 * (1 - 2 * (pin.limb % 2))), float(radius))

    def lines(self, places: Floats, headings: Floats) -> Floats:
        """From the limb's root to the pin, for hips that are over `places[frame, ..., 3]`."""
        return (
            self.places.T[:, *[None] * (places.ndim - 2)] - (places + about_axis(1, headings)[..., 0] * self.side).T
        ).T


def stop_for(
    pins: Sequence[PinTarget], places: Floats, headings: Floats, excerpt: Excerpt, obstacles: Obstacles | None
) -> Goal | None:
    """A waypoint for the first of these pins and those beside it, if hips that move so would be out of their reach."""
    pin, frames = pins[0], pins[0].holds & excerpt.free[:, Part.ROOT]
    if not frames.any():
        return None
    first = int(frames.argmax())
    if pin.places is None:  # A hand can rest on something while the body passes.
        travel = length(places[frames] - places[first]).max()
        return Goal(pin.name, frames, None, None) if travel > 0.3 * (pin.limb in ARMS) + 0.02 else None
    together = [(one, one.places) for one in pins if one.places is not None and one.holds[first:][frames[first:]].any()]
    reaches = [PinReach.of(one, own, excerpt) for one, own in together]
    beyond = max(
        length(reach.lines(places, headings))[one.holds & frames].max() - reach.radius
        for reach, (one, _) in zip(reaches, together, strict=True)
    )
    if beyond <= 0:
        return None
    start = first - 1 - int(excerpt.free[first - 1 :: -1, Part.ROOT].argmin())
    if (
        length(excerpt.aligned.positions[start, excerpt.clip.skeleton.body.ends[pin.limb]] - pin.places[start]) < 0.02
        and first - start < excerpt.clip.fps
    ):
        return Goal(
            pin.name, frames, places[start] + reaches[0].places - reaches[0].places[start], None
        )  # It is held already.
    way = np.mean([reach.places[first] for reach in reaches], 0) - places[start]
    turn = geometry.wrapped(bearing(way) - headings[first])
    # A hand reaches ahead, so the body turns to it. For a foot or the head it turns only if it has to walk there.
    need, near = ramp(np.array(beyond), 0, _STEP), (0.2, 0.5) if pin.limb in ARMS else (0.9, 1.3)
    heading = headings[first] + turn * need * ramp(length(way), *near)
    ahead = unit(way) if pin.limb not in ARMS else about_axis(1, heading) @ Z
    left = about_axis(1, heading) @ X
    at_ease = np.mean(
        [reach.places - left * reach.side - ahead * min(0.65 * reach.radius, length(way)) for reach in reaches], 0
    )
    stop = places + (at_ease - places) * need
    if obstacles and pin.limb in ARMS:
        centre, side = (
            np.mean([reach.places[first] for reach in reaches], 0),
            np.mean([reach.side for reach in reaches]),
        )
        level = obstacles.ground.trace(line_through(np.array([places[start], stop[first]]), 0.1)[0], obstacles.level)[
            0
        ][-1]
        if ((free := place_beside(obstacles, stop[first], centre, places[start], level)) != stop[first]).any():
            stop, heading = np.tile(free, (len(frames), 1)), bearing(centre - free) - side / length(centre - free)
    return Goal(pin.name, frames, stop, np.full(len(frames), heading))
