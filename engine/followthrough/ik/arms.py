"""The arms' terms. The unknowns of each are a shift of the hand, and a swivel of the elbow."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..core import Floats, geometry
from ..core.body_map import ARMS
from ..core.clip import Clip
from ..core.geometry import Y, cross, dot, inverse, length, rotate, unit
from ..humanoid.joint_limits import SIDES, Limits, limb_lines, twists_of
from ..humanoid.volume import Ellipsoid, Volume
from . import limbs
from .least_squares import EXACT, SOFT, STRONG, Term, broken, minimise
from .targets import Targets

_SPREADS, _SECONDS = np.tile([0.15, 0.15, 0.15, 0.7], 2), 0.12  # Metres and radians.
_FINGERS = 0.03  # Metres by which curled fingers are lower than the flat hand of a rest pose.


def palms(clip: Clip, volume: Volume) -> Floats:
    """`[..., 4, 3]`: the wrist and the middle of the left hand, then those of the right."""
    hands = clip.skeleton.body.ends[2:4]
    wrists = clip.positions.take(hands, -2)
    middles = wrists + clip.rotations[..., 1].take(hands, -2) * [
        [min(volume.hulls[hand][:, 1].max() / 2, volume.height / 20)] for hand in hands
    ]
    return np.stack([wrists, middles], -2).reshape(*wrists.shape[:-2], 4, 3)


def solids_for(own: Clip, volume: Volume) -> tuple[Ellipsoid, ...]:
    """Where a hand's joint may not go. That leaves it all the room that the animator's `own` poses take."""
    thickness = min(np.ptp(volume.hulls[own.skeleton.body.ends[2]], axis=0).min() / 2, volume.height / 30)
    points, solids = palms(own, volume), [replace(one, radii=one.radii + thickness) for one in volume.solids]
    return tuple(
        replace(one, radii=one.radii * np.clip(one.distances(own, points)[1].min(), 0.05, 1)) for one in solids
    )


@dataclass
class Arms:
    """One solve. `start` is the motion that the result stays near."""

    start: Clip
    targets: Targets
    volume: Volume
    solids: tuple[Ellipsoid, ...]
    limits: Limits

    def __post_init__(self) -> None:
        self.bases, self.straight = limb_lines(self.start)[0][:, :, 2:], limbs.spans(self.start)[1][..., 2:]
        self.wrists = self.start.positions.take(self.start.skeleton.body.ends[2:4], 2)
        self.twists = self.limits.twists[:, 2:]
        self.pinned, self.free = self.targets.pinned[..., 2:4], self.targets.free[..., 2:4]

    def solved(self) -> tuple[Floats, Floats]:
        """The wrists' goals, and the swivels."""
        found, frames = np.zeros((*self.free.shape[:2], len(_SPREADS))), _SECONDS * self.start.fps
        (some,) = np.nonzero(np.ones(found.shape[1]) if self.pinned.any() else broken(self._terms(found)))
        if len(some):
            own = replace(self, start=self.start.some_variants(some), targets=self.targets.some_variants(some))
            frames *= 1 + 0.5 * bool(self.pinned.any())
            free = own.free.repeat(4, 2)
            found[:, some] = minimise(found[:, some], lambda one: list(own._terms(one)), np.add, _SPREADS, free, frames)
        goals, swivels = self._goals(found)
        return np.where(self.pinned[..., None], self.targets.places[:, :, 2:4], goals), swivels

    def _goals(self, unknowns: Floats) -> tuple[Floats, Floats]:
        unknowns = unknowns.reshape(*self.free.shape, 4)
        return self.wrists + unknowns[..., :3], unknowns[..., 3]

    def _terms(self, unknowns: Floats) -> Iterator[Term]:
        (goals, swivels), floor, body = self._goals(unknowns), self.targets.floor, self.start.skeleton.body
        clip = limbs.reaching(self.start, ARMS, goals, swivels) if unknowns.any() else self.start
        lines, loose = goals - self.bases, self.free & ~self.pinned
        yield Term(length(lines) - self.straight, lambda: _of_hands(unit(lines)), STRONG, loose, True, 0.005)
        if self.pinned.any():
            places = self.bases + geometry.capped(self.targets.places[:, :, 2:4] - self.bases, self.straight)
            errors, rows = (goals - places).reshape(*goals.shape[:2], 6), np.eye(8)[[0, 1, 2, 4, 5, 6]]
            yield Term(errors, lambda: rows, EXACT, self.pinned.repeat(3, 2), is_linear=True)
        if floor:
            hands, uppers, lowers = (
                np.stack([floor.depth_of(clip, self.volume, body.limbs[arm].bones[at])[0] for arm in ARMS], 2)
                for at in (2, 0, 1)
            )
            yield Term(hands, lambda: _of_hands(-Y + 0 * goals), STRONG / 4, loose, True, 0.004)
            elbows = np.maximum(
                lowers, np.where(clip.rotations[:, :, [body.limbs[arm].upper for arm in ARMS], 1, 1] < 0, uppers, -1)
            )
            yield Term(elbows, lambda: -_of_elbows(clip), SOFT, self.free, True, 0.008)
        for room_under in self.targets.seats:
            own = body.ends[2:4]
            skins = (
                self.volume.hulls[hand] @ inverse(clip.rotations[:, :, hand]) + clip.positions[:, :, hand, None]
                for hand in own
            )
            depths = np.minimum(_FINGERS - np.stack(list(map(room_under, skins)), 2), 0.15)
            yield Term(depths, lambda: _of_hands(-Y + 0 * goals), STRONG / 8, loose, True, 0.006)
        if self.solids:
            off, gradients = twists_of(clip)[..., 2:] - self.twists.mean(0), np.zeros((*goals.shape[:3], 8))
            gradients[:, :, [0, 1], [3, 7]] = (
                np.sign(off) * SIDES[2:] * dot(unit(limb_lines(clip)[1][:, :, 2:]), unit(lines))
            )
            yield Term(np.abs(off) - np.ptp(self.twists, axis=0) / 2, lambda: gradients, 100, self.free, True, 0.2)
            points = palms(clip, self.volume)
            for solids in (self.solids[:1], self.solids[1:]):
                yield self._outside(clip, points, solids, loose.repeat(2, 2))

    def _outside(self, clip: Clip, points: Floats, solids: tuple[Ellipsoid, ...], applies: np.ndarray) -> Term:
        """Each point leaves the solid that it is deepest in."""
        found = [one.distances(clip, points) for one in solids]
        depths = np.array([(1 - far) * one.radii.min() for one, (_, far) in zip(solids, found, strict=True)])

        def gradients() -> Floats:
            # A hand that is deep inside leaves by the front and by its own side, so it does not jump across the centre.
            side, total = np.array([[1, 0, 1], [1, 0, 1], [-1, 0, 1], [-1, 0, 1]]), np.zeros(points.shape)
            for one, (scaled, far), depth in zip(solids, found, depths, strict=True):
                way = unit((scaled + side * np.maximum(1 - far, 0)[..., None]) / one.radii)
                share = np.exp((depth - depths.max(0)) / 0.02)
                total += rotate(clip.rotations[:, :, one.bone, None], way) * share[..., None]
            return _of_hands(-unit(total))

        return Term(depths.max(0), gradients, SOFT * 4, applies, True, 0.008)


def _of_hands(directions: Floats) -> Floats:
    """The gradients of distances along `[frame, variant, row, 3]`. The first half of the rows are the left hand's."""
    gradients, half = np.zeros((*directions.shape[:3], 8)), directions.shape[2] // 2
    gradients[:, :, :half, :3], gradients[:, :, half:, 4:7] = directions[:, :, :half], directions[:, :, half:]
    return gradients


def _of_elbows(clip: Clip) -> Floats:
    """The gradients of the elbows' heights."""
    _, upper, lower = (lines[:, :, 2:] for lines in limb_lines(clip))
    line, span = unit(upper + lower), length(upper + lower)
    along = dot(upper, line)
    out = upper - line * along[..., None]
    # The elbow swings with the line to the hand, and comes in as the arm straightens.
    swinging = (along[..., None] * (Y - line * line[..., 1:2]) - out * line[..., 1:2]) / span[..., None]
    straightening = line[..., 1] / 2 - out[..., 1] * along / (2 * dot(out, out) + 0.01)
    gradients = _of_hands(swinging + line * straightening[..., None])
    gradients[:, :, [0, 1], [3, 7]] = cross(line, upper)[..., 1]
    return gradients
