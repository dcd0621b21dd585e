"""What the solver is to meet. Clips are aligned and arrays cover an excerpt's frames, so lengths are metres."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np

from ..analysis.surface import DROP, STEP, Surface
from ..core import Floats, Ints, Mask
from ..core.body_map import LEGS, Part
from ..core.clip import Clip
from ..core.geometry import GROUND, length, wrapped
from ..humanoid.volume import Volume

NEAR, ALIGNED = 0.1, np.radians(20)
"""Metres and radians within which a waypoint is met."""
GIVE = 0.012
"""Metres by which skin may sink into the floor."""
_DOWNWARDS = np.array([[0, -1, 0], [1, -1, 0], [-1, -1, 0], [0, -1, 1], [0, -1, -1]])  # Where a slope may touch first.


@dataclass(frozen=True)
class PinTarget:
    name: str
    """How a note begins."""
    limb: Part
    frames: Mask
    """Those that were asked for."""
    holds: Mask
    """Those of them that the limb has the time to get to."""
    places: Floats | None
    turns: Floats | None
    """Where these are None, each variant keeps what it has in the frame `source`."""
    source: int
    has_rotation: bool
    stays: bool = False
    """Whether it only keeps a limb where the animator has put it."""

    @property
    def keeps_turn(self) -> bool:
        """A foot that stays must not roll into the floor either."""
        return self.has_rotation or (self.limb in LEGS and (self.stays or self.places is None))


@dataclass(frozen=True)
class Goal:
    """A waypoint, on the ground."""

    name: str
    frames: Mask
    places: Floats | None
    headings: Floats | None
    """`[frame]`: radians about Y from +Z."""

    def misses(self, places: Floats, headings: Floats) -> Mask:
        """`[frame]`: where hips that move so do not meet it."""
        is_far = self.places is not None and length(places - self.places) > NEAR
        is_turned = self.headings is not None and np.abs(wrapped(headings - self.headings)) > ALIGNED
        return self.frames & (is_far | is_turned)


@dataclass(frozen=True)
class GazeTarget:
    name: str
    frames: Mask
    places: Floats


@dataclass(frozen=True)
class Floor:
    levels: Floats
    """`[frame, variant]`: its height under the hips."""
    depths: dict[int, float]
    """How far each bone may go into it."""
    surface: Surface | None = None
    """None is level everywhere."""
    tops: Floats | None = None
    """`[frame, variant]`: the surface near the body is no higher."""

    @classmethod
    def of(cls, own: Clip, volume: Volume, height: float) -> "Floor":
        """A bone may go as low as the animator's `own` poses put it, or its twin on the other side."""
        depths = dict(zip(volume.hulls, height - volume.heights(own, list(volume.hulls)).min(0), strict=True))
        limbs = own.skeleton.body.limbs
        for left, right in zip(limbs[0].bones + limbs[2].bones, limbs[1].bones + limbs[3].bones, strict=True):
            depths[left] = depths[right] = max(depths[left], depths[right])
        return cls(np.array([[height]]), {bone: max(depth, GIVE) for bone, depth in depths.items()})

    def on(self, surface: Surface, levels: Floats, hips: Floats) -> "Floor":
        """On a ground that has these `levels` under `hips[frame, variant, 3]`."""
        around = hips[:, :, None] + np.multiply.outer([0.5, 1.2], _DOWNWARDS * GROUND).reshape(-1, 3)
        tops = np.nan_to_num(surface.under(around, levels[..., None], hips[..., 1:2] + STEP)[0], nan=-np.inf).max(2)
        return replace(self, levels=levels + self.levels, surface=surface, tops=np.maximum(tops, levels) + STEP / 4)

    def under(self, points: Floats, joints: Floats) -> Floats:
        """Its height at `points[frame, variant, point, 3]` around some joints. A roof over those is no floor."""
        levels = self.levels[..., None]
        if self.surface is None:
            return levels
        heights = self.surface.under(points, levels - 2 * DROP, np.maximum(levels + STEP, joints[..., 1:2]))[0]
        return np.where(np.isnan(heights), levels, heights)

    def depth_of(self, clip: Clip, volume: Volume, bone: int) -> tuple[Floats, Floats]:
        """`[frame, variant]`: how much too deep a bone is, and its deepest point."""
        joint = clip.positions[:, :, bone]
        if not volume.may_reach(clip, bone, self.levels if self.tops is None else self.tops):
            return np.full(joint.shape[:2], -1.0), joint
        directions = _DOWNWARDS[: 1 if self.surface is None else None]
        points = joint[:, :, None] + volume.furthest(bone, clip.rotations[:, :, bone], directions)
        # A thigh may stand under a table's top.
        is_thigh = any(bone == leg.upper for leg in clip.skeleton.body.limbs[:2])
        depths = self.under(points, points.min(2) if is_thigh else joint) - points[..., 1] - self.depths[bone]
        return depths.max(2), np.take_along_axis(points, depths.argmax(2)[..., None, None], 2)[:, :, 0]


@dataclass(frozen=True)
class Targets:
    """Arrays are `[frame, variant, ...]`. Their next axis is the `Part`: the feet, the hands, and then the head."""

    places: Floats
    turns: Floats
    """A foot always goes to these. A hand or the head does so only where it is pinned, or turned."""
    clearances: Floats
    """For each foot there: the room under its sole."""
    planted: Mask
    """Where the body must keep the place in reach."""
    pinned: Mask
    turned: Mask
    free: Mask
    """For every part, where it may change."""
    routed: Mask
    """`[frame, variant]`: where the hips are to keep their place on the ground and their heading."""
    hips: Floats
    """`[frame, variant, 3]`: where they must be, or NaN."""
    floor: Floor | None = None
    gazes: tuple[GazeTarget, ...] = ()
    seats: tuple[Callable[[Floats], Floats], ...] = ()
    """Each gives the least height of `points[..., point, 3]` over a seat."""

    @classmethod
    def of(cls, batch: Clip, moving: Mask) -> "Targets":
        """Those that a batch meets as it is. `moving` is `[frame, bone]`."""
        body, shape = batch.skeleton.body, batch.positions.shape[:2]
        free = moving[:, [*(limb.upper for limb in body.limbs), body.head, body.spine[0], body.hips]]
        planted, pinned, turned = np.zeros((3, *shape, len(body.ends)), bool)
        places, turns = batch.positions.take(body.ends, 2), batch.rotations.take(body.ends, 2)
        return cls(
            places,
            turns,
            np.full((*shape, 2), np.inf),
            planted,
            pinned,
            turned,
            free[:, None].repeat(shape[1], 1),
            np.zeros(shape, bool),
            np.full((*shape, 3), np.nan),
        )

    def take(self, frames: slice) -> "Targets":
        gazes = tuple(GazeTarget(one.name, one.frames[frames], one.places[frames]) for one in self.gazes)
        return replace(self._part(frames, slice(None)), gazes=gazes)

    def some_variants(self, numbers: Ints) -> "Targets":
        return self._part(slice(None), numbers)

    def _part(self, *index: slice | Ints) -> "Targets":
        if (floor := self.floor) and floor.tops is not None:
            floor = replace(floor, levels=floor.levels[index], tops=floor.tops[index])
        return replace(self, floor=floor, **{one.name: getattr(self, one.name)[index] for one in fields(self)[:-3]})
