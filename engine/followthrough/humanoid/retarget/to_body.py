"""Read a skeleton's motion as motion of the standard body."""

from dataclasses import dataclass, replace

import numpy as np

from ...core import Floats, geometry
from ...core.body_map import BodyMap
from ...core.clip import Clip
from ...core.errors import FollowthroughError
from ...core.geometry import dot, inverse, length, rotate, unit
from .. import standard
from ..standard import CHEST, COLLARS, EXTREMITIES, HEAD, LOWERS, NECK, PELVIS, UPPERS, WAIST

_BEND_DIRECTIONS = np.array([-1.0, -1.0, 1.0, 1.0])  # Knees bend backwards, elbows forwards.
_PELVIS_SIZE = 0.2  # Metres. A bone that is further from the thighs only carries the body.


@dataclass(frozen=True)
class Calibration:
    """How one rig relates to the standard body."""

    body_map: BodyMap
    scale: float
    """Clip units in one metre of the standard body."""
    upright: Floats
    """`[3, 3]`: turns the clip so that Y is up."""
    alignments: Floats
    """`[bone, 3, 3]`: a bone's rotation times this is its segment's rotation."""
    spine_edges: Floats
    """Where each spine bone starts, and the last one ends, as a fraction of the spine."""
    shoulders: float
    """Metres between the upper arms."""

    def to_body(self, points: Floats) -> Floats:
        return rotate(self.upright, points) / self.scale

    def from_body(self, points: Floats) -> Floats:
        return rotate(self.upright.T, points) * self.scale

    def aligned(self, clip: Clip) -> Clip:
        """The rig's own build in metres, with Y up, and with each bone's axes those of its segment."""
        rotations = clip.rotations @ self.alignments
        if self.upright[1, 1] == 1:
            return replace(clip, rotations=rotations, positions=clip.positions / self.scale)
        return replace(clip, rotations=self.upright @ rotations, positions=self.to_body(clip.positions))

    def unaligned(self, clip: Clip) -> Clip:
        rotations = clip.rotations @ np.ascontiguousarray(inverse(self.alignments))
        if self.upright[1, 1] == 1:
            return replace(clip, rotations=rotations, positions=clip.positions * self.scale)
        return replace(clip, rotations=self.upright.T @ rotations, positions=self.from_body(clip.positions))


def calibrate(clip: Clip) -> Calibration:
    """Measure a rig from its rest pose and its motion. Bone axes and rolls do not matter."""
    name = clip.skeleton.name
    check_finite(name, clip.positions, clip.rotations)
    body_map = clip.skeleton.body
    uppers, lowers = _limb_lines(clip.positions, body_map)
    scale = float(np.median((length(uppers) + length(lowers))[:, :2])) / standard.LEG_LENGTH
    if scale < 1e-9:
        raise FollowthroughError(f"The legs of '{name}' have no length. Check that nothing is scaled to zero.")
    limbs = clip.positions[:, [limb.bones for limb in body_map.limbs]]
    upright = upright_turn(clip.positions[:, body_map.head] / scale, limbs / scale)
    spine = np.median(length(np.diff(clip.positions[:, [*body_map.spine, _top_of_spine(body_map)]], axis=1)), axis=0)
    edges = np.concatenate([[0], np.cumsum(spine + 1e-6 * scale)])
    shoulders = float(length(limbs[:, 2, 0] - limbs[:, 3, 0]).mean()) / scale
    return Calibration(body_map, scale, upright, _align(clip, body_map), edges / edges[-1], shoulders)


def check_finite(name: str, *arrays: Floats) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        raise FollowthroughError(f"The pose of '{name}' has values that are not numbers. Check its keys and drivers.")


def read_segments(clip: Clip, calibration: Calibration) -> tuple[Floats, Floats]:
    """The arguments of `standard.pose` for each frame of a clip."""
    body_map = calibration.body_map
    aligned = clip.rotations @ calibration.alignments
    segments = np.empty((len(clip), standard.SEGMENTS, 3, 3))
    segments[:, PELVIS], segments[:, HEAD] = aligned[:, body_map.pelvis], aligned[:, body_map.head]
    for segment, low in ((WAIST, 0.0), (CHEST, 0.5)):
        shares = np.diff(np.clip(calibration.spine_edges, low, low + 0.5))
        segments[:, segment] = _mean(aligned[:, body_map.spine], shares)
    if body_map.neck:
        segments[:, NECK] = _mean(aligned[:, body_map.neck], np.ones(len(body_map.neck)))
    else:
        segments[:, NECK] = _mean(segments[:, [CHEST, HEAD]], np.ones(2))
    segments[:, COLLARS] = aligned[:, [body_map.spine[-1] if bone is None else bone for bone in body_map.collars]]
    hinges = aligned[:, [limb.upper for limb in body_map.limbs]][..., 0]
    segments[:, UPPERS], segments[:, LOWERS] = standard.limb_segments(*_limb_lines(clip.positions, body_map), hinges)
    segments[:, EXTREMITIES] = aligned[:, [limb.end for limb in body_map.limbs]]
    return calibration.upright @ segments, calibration.to_body(hips_of(clip.positions, body_map))


def read_joints(clip: Clip, calibration: Calibration) -> Floats:
    """`[frame, joint, 3]`: the rig's motion on the standard body, at the clip's frame rate."""
    return standard.pose(*read_segments(clip, calibration))


def hips_of(positions: Floats, body_map: BodyMap) -> Floats:
    """The point between the thighs. Rigs put their hips bone anywhere, but agree on this."""
    return positions[..., [limb.upper for limb in body_map.limbs[:2]], :].mean(-2)


def hips_on_ground(clip: Clip) -> tuple[Floats, Floats]:
    """For each frame of an aligned clip, the place under the hips and their heading.

    An animator may mean the hips bone or the point between the thighs, so the place lies between the two.
    """
    body = clip.skeleton.body
    left = clip.positions[..., body.limbs[0].upper, :] - clip.positions[..., body.limbs[1].upper, :]
    thighs = hips_of(clip.positions, body)
    to_bone = clip.positions[..., body.pelvis, :] - thighs
    places = thighs + to_bone / 2 * (length(to_bone[:1]) < _PELVIS_SIZE)[..., None]
    return places * geometry.GROUND, geometry.bearing(geometry.cross(left, geometry.Y))


def _align(clip: Clip, body_map: BodyMap) -> Floats:
    """Take the rest pose as neutral if it stands, and else the clip's average pose."""
    skeleton = clip.skeleton
    neutral = Clip(skeleton, skeleton.rest_rotations[None], skeleton.rest_positions[None], clip.fps)
    trunk = standing_frame(skeleton.rest_positions, body_map)
    if trunk is None:
        neutral = clip
        back = clip.positions[:, _top_of_spine(body_map)] - hips_of(clip.positions, body_map)
        left, right = (clip.positions[:, limb.upper] for limb in body_map.limbs[:2])
        trunk = geometry.frame(back, left - right)
    trunk = trunk.reshape(-1, 1, 3, 3)
    to_bones = inverse(neutral.rotations)
    alignments = (to_bones @ trunk).mean(0)

    uppers, lowers, ends = ([getattr(limb, bone) for limb in body_map.limbs] for bone in ("upper", "lower", "end"))
    upper_lines, lower_lines = _limb_lines(neutral.positions, body_map)
    # How a limb does bend shows its hinge. Anatomy decides for one that is never seen bent.
    expected = geometry.cross(unit(upper_lines), trunk[..., 2] * _BEND_DIRECTIONS[:, None])
    hinges = 0.02 * rotate(to_bones[:, uppers], expected).mean(0)
    for motion in (neutral, clip):
        upper, lower = _limb_lines(motion.positions, body_map)
        planes = geometry.cross(unit(upper), unit(lower))
        hinges += rotate(inverse(motion.rotations[:, uppers]), planes * length(planes)[..., None] ** 2).mean(0)
    upper_frames = geometry.frame(upper_lines, rotate(neutral.rotations[:, uppers], hinges))
    lower_frames = geometry.frame(lower_lines, upper_frames[..., 0])
    for bones, frames in ((uppers, upper_frames), (lowers, lower_frames), (ends, lower_frames)):
        alignments[bones] = (to_bones[:, bones] @ frames).mean(0)
    return geometry.nearest_rotation(alignments)


def standing_frame(rest: Floats, body_map: BodyMap) -> Floats | None:
    """The body's left, up and forward in a rest pose, or None if that pose is no standing one."""
    hips = hips_of(rest, body_map)
    feet = rest[[limb.end for limb in body_map.limbs[:2]]].mean(0)
    bases = rest[[limb.upper for limb in body_map.limbs]]
    left, up = unit(bases[0] - bases[1]), unit(rest[body_map.head] - feet)
    straight = dot(unit(rest[body_map.head] - hips), unit(hips - feet)) > 0.7
    if not (straight and abs(dot(left, up)) < 0.3 and dot(left, unit(bases[2] - bases[3])) > 0.7):
        return None
    # A modeller's vertical is an axis; the line from feet to head leans with the character's build.
    return geometry.frame(np.round(up) if np.abs(up).max() > 0.98 else up, left)


def _limb_lines(positions: Floats, body_map: BodyMap) -> tuple[Floats, Floats]:
    points = positions[:, [limb.bones for limb in body_map.limbs]]
    return points[:, :, 1] - points[:, :, 0], points[:, :, 2] - points[:, :, 1]


def _top_of_spine(body_map: BodyMap) -> int:
    return (*body_map.neck, body_map.head)[0]


def _mean(rotations: Floats, weights: Floats) -> Floats:
    total = np.einsum("fbij,b->fij", rotations, weights)
    return geometry.frame(total[..., 1], total[..., 0])


def upright_turn(heads: Floats, limbs: Floats) -> Floats:
    """The turn that stands up a clip that was made for another up axis; usually the identity.

    `heads` is `[frame, 3]` and `limbs` `[frame, limb, 3, 3]`, in metres. A character who really lies down or crawls
    rests on the zero plane of Y, or else does not keep a foot on that of the axis that they lie along.
    """
    feet, heights = limbs[:, :2, 2], limbs[..., 1].reshape(len(limbs), -1)
    rests = heights.min() > -0.06 and heights.min(1).max() < 0.15 and heights.mean() > 0.06
    spines = geometry.unit(heads - feet.mean(1))
    if spines[:, 1].max() < 0.5 and not rests:
        for up in (geometry.Z, -geometry.Z, geometry.X, -geometry.X, -geometry.Y):
            on_plane = abs(np.median(geometry.dot(feet, up).min(1))) < 0.2
            if on_plane and np.median(geometry.dot(spines, up)) > 0.85:
                return geometry.swing(up, geometry.Y)
    return np.eye(3)
