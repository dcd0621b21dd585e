"""The room that a body takes, from its skin or else from its proportions. Clips are aligned, so lengths are metres."""

from dataclasses import dataclass, field

import numpy as np

from ..core import Floats, Ints, geometry
from ..core.clip import Clip, Skeleton
from ..core.geometry import Y, dot, length, rotate, unit
from . import standard

FOOT_CLEARANCES = (0.07, 0.03)
"""The heights of a standing ankle and toe, where there is no skin to show them."""
_LIMB_RADIUS = 0.04
_HEAD, _TRUNK = 0.25, np.array([0.3, 0.38, 0.19])  # Radii, as shares of the width of the shoulders.


def _spread_directions(count: int) -> Floats:
    """A Fibonacci sphere."""
    heights, angles = np.linspace(-1, 1, count), np.arange(count) * np.pi * (3 - np.sqrt(5))
    return np.stack([np.cos(angles), 0 * angles, np.sin(angles)], 1) * np.sqrt(1 - heights**2)[:, None] + np.outer(
        heights, Y
    )


_DIRECTIONS = _spread_directions(128)
_THIGH = np.concatenate(
    [(0.085 - along / 12) * _spread_directions(24) + along * Y for along in (0, 0.1, 0.2, 0.3, 0.4)]
)


@dataclass(frozen=True)
class Toes:
    """The skin of one foot's toes, which are not among the body's bones."""

    points: Floats
    """`[point, 3]`, at rest."""
    played: Floats | None = None
    """`[frame, point, 3]` over the clip, if it is known how they turn against the foot."""
    bends: bool = False
    """Whether they will be bent on the floor afterwards."""

    def seen_from(self, origin: Floats, axes: Floats) -> "Toes":
        return Toes(
            (self.points - origin) @ axes, None if self.played is None else (self.played - origin) @ axes, self.bends
        )


@dataclass(frozen=True)
class Skin:
    """In the space of the skeleton's rest pose."""

    points: Floats
    bones: Ints
    """`[point, 3]`, and the bone of the body that carries each."""
    toes: tuple[Toes, ...]


@dataclass(frozen=True)
class Ellipsoid:
    bone: int
    centre: Floats
    radii: Floats
    """Both in the bone's space."""

    def distances(self, clip: Clip, points: Floats) -> tuple[Floats, Floats]:
        """For `points[..., point, 3]` of a clip: their places if this is a unit sphere, and their lengths."""
        local = (points - clip.positions[..., self.bone, None, :]) @ clip.rotations[..., self.bone, :, :]
        scaled = (local - self.centre) / self.radii
        return scaled, length(scaled)


@dataclass(frozen=True)
class Volume:
    hulls: dict[int, Floats]
    """For the body's bones, the outermost points that each carries, `[point, 3]` in its own space."""
    solids: tuple[Ellipsoid, ...]
    """The head and the parts of the trunk. A trunk is wider than it is deep, so a capsule would not fit."""
    feet: tuple[Floats, ...] | None
    """All the skin of each foot with its toes, in its own space."""
    toes: tuple[Toes, ...] = ()
    """In each foot's space."""
    height: float = standard.HEIGHT
    seat: dict[int, Floats] = field(default_factory=dict)
    """As `hulls`, but points all over the waist, the pelvis and the thighs."""

    @classmethod
    def of(cls, skeleton: Skeleton, alignments: Floats, shoulders: float, skin: Skin | None = None) -> "Volume":
        """`alignments` and `shoulders` are those of the rig's `Calibration`."""
        body, rest = skeleton.body, skeleton.rest_positions
        metre = length(np.diff(rest[list(body.limbs[0].bones)], axis=0)).sum() / standard.LEG_LENGTH
        head = _HEAD * max(shoulders, 0.3)
        points, trunk = _by_proportions(skeleton, head), dict.fromkeys([body.head, body.pelvis, *body.spine])
        solids = {bone: Ellipsoid(bone, np.zeros(3), _TRUNK * max(shoulders, 0.1)) for bone in trunk}
        solids[body.head] = Ellipsoid(body.head, head / 2 * Y, np.full(3, head))
        seat = {body.spine[0]: 0.08 * _DIRECTIONS} | {leg.upper: _THIGH for leg in body.limbs[:2]}
        to_hips = (rest[[leg.upper for leg in body.limbs[:2]]].mean(0) - rest[body.pelvis]) / metre
        seat[body.pelvis] = to_hips @ (skeleton.rest_rotations @ alignments)[body.pelvis] + 0.1 * _DIRECTIONS
        if skin is None:
            return cls({bone: outermost(own) for bone, own in points.items()}, tuple(solids.values()), None, seat=seat)

        # The far half of a shin or a forearm meets the floor when the foot or the hand does, so it counts as theirs.
        bones = np.where(skin.bones == body.hips, body.pelvis, skin.bones)
        for limb in body.limbs:
            is_far = dot(skin.points - (rest[limb.lower] + rest[limb.end]) / 2, rest[limb.end] - rest[limb.lower]) > 0
            bones[(bones == limb.lower) & is_far] = limb.end
        axes = skeleton.rest_rotations @ alignments
        local = rotate(geometry.inverse(axes)[bones], skin.points - rest[bones]) / metre
        for bone in body.bones:
            if len(own := local[bones == bone]) > 3:
                points[bone] = own
                if bone in seat:
                    seat[bone] = np.concatenate([outermost(own), own[:: len(own) // 60 + 1]])
                if bone in trunk:
                    low, high = np.quantile(own, (0, 1) if bone == body.head else (0.01, 0.99), axis=0)
                    # The parts of the trunk overlap, so that there is no gap between them.
                    radii = np.maximum((high - low) / 2, _LIMB_RADIUS) * [1, 1 if bone == body.head else 1.4, 1]
                    solids[bone] = Ellipsoid(bone, (low + high) / 2, radii)
        toes = tuple(
            one.seen_from(rest[bone], axes[bone] / metre) for one, bone in zip(skin.toes, body.ends, strict=False)
        )
        feet = tuple(
            np.concatenate([local[bones == bone], one.points]) for one, bone in zip(toes, body.ends, strict=False)
        )
        hulls = {bone: outermost(own) for bone, own in points.items()}
        height = max(
            np.ptp(skin.points @ unit(rest[body.head] - rest[body.ends[:2]].mean(0))) / metre, standard.HEIGHT * 0.9
        )
        return cls(hulls, tuple(solids.values()), feet if min(map(len, feet)) > 3 else None, toes, height, seat)

    def furthest(self, bone: int, rotations: Floats, directions: Floats) -> Floats:
        """`[..., direction, 3]`: from a bone's joint to its furthest points, if it has these rotations."""
        hull = self.hulls[bone]
        return hull[rotate(hull, directions @ rotations).argmax(-1)] @ geometry.inverse(rotations)

    def drop(self, bone: int, rotations: Floats) -> Floats:
        """The height of its lowest point against its joint."""
        return rotate(self.hulls[bone], rotations[..., 1, :]).min(-1)

    def heights(self, clip: Clip, bones: list[int]) -> Floats:
        """`[..., bone]`: that of each one's lowest point."""
        drops = [self.drop(bone, clip.rotations[..., bone, :, :]) for bone in bones]
        return clip.positions[..., bones, 1] + np.stack(drops, -1)

    def toe_drops(self, turns: Floats, frames: slice) -> Floats:
        """For feet that have `turns[frame, variant, foot, 3, 3]` in these frames: toe height against the ankle."""
        drops = np.zeros(turns.shape[:3])
        for leg, toes in enumerate(self.toes):
            if len(toes.points) and not toes.bends:
                points = (
                    toes.points[None]
                    if toes.played is None
                    else toes.played.take(range(frames.start, frames.stop), 0, mode="clip")
                )
                drops[..., leg] = (turns[:, :, leg, 1] @ geometry.inverse(points)).min(2)
        return drops

    def clearance(self, clip: Clip) -> Floats:
        """The height of the floor if the body touched it. Soles say that best, since other skin gives way."""
        feet = clip.skeleton.body.ends[:2]
        soles = self.heights(clip, feet).min(-1)
        others = [bone for bone in self.hulls if bone not in feet and self.may_reach(clip, bone, soles)]
        return np.minimum(soles, self.heights(clip, others).min(-1) + _LIMB_RADIUS) if others else soles

    def may_reach(self, clip: Clip, bone: int, level: Floats | float) -> bool:
        """A quick test whether a bone can ever be lower than this."""
        return bool((clip.positions[..., bone, 1] - level).min() < length(self.hulls[bone]).max())


def _by_proportions(skeleton: Skeleton, head: float) -> dict[int, Floats]:
    """Spheres around the joints. `head` is the radius of the largest."""
    body = skeleton.body
    points = {bone: _LIMB_RADIUS * _DIRECTIONS for limb in body.limbs for bone in limb.bones}
    points[body.head] = head * (_DIRECTIONS + Y / 2)
    for leg in body.limbs[:2]:
        heel, toe = np.multiply.outer(FOOT_CLEARANCES, _DIRECTIONS)
        points[leg.end] = np.concatenate([heel, toe + standard.TIP_OFFSETS[0]])
    return points


def outermost(points: Floats) -> Floats:
    """Those of `points[point, 3]` that stick out furthest in some direction."""
    return points[np.unique(rotate(points, _DIRECTIONS).argmax(1))]
