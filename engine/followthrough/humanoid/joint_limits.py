"""How far and how abruptly a human's joints turn. Rotations are those of segments, so X is a limb's hinge."""

from dataclasses import dataclass

import numpy as np

from ..core import Floats, Mask, geometry
from ..core.clip import Clip
from ..core.geometry import X, dot, inverse, length, rotate, unit
from ..core.timing import at_frames, bridges

FOLDED = np.radians(155)
TWISTS = np.radians([[-60, -60, -65, -65], [50, 50, 135, 135]])
"""The least and the most of a thigh's or an upper arm's twist. Fewer than one captured pose in a hundred is beyond."""
_SQUAT, _SPINE, _NECK = np.radians([145, 75, 85])
_POP = np.radians(400)  # Radians a second by which a bend's speed may change in a frame, beyond the animator's own.
_FASTEST = np.radians(900)  # Radians a second.
_JOLT = 2.6  # Metres a second by which the speed of a hand or a foot may.
# The middle of each limb's range. Its twist is undefined only in the opposite direction, where no limb can point.
_NEUTRAL = geometry.frame(
    np.array([[0.2, -1, 0.6], [-0.2, -1, 0.6], [0.8, -0.6, 0.6], [-0.8, -0.6, 0.6]]), np.array([X, X, -X, -X])
)
SIDES = np.array([1, -1, 1, -1])


@dataclass(frozen=True)
class Limits:
    """A human's, widened to what the animator's own keys show. Arrays end with the limb."""

    bends: Floats
    twists: Floats
    """Each has the least and the most."""
    pops: Floats
    jolts: Floats
    """The largest second differences of a bend, and of the place of a hand or foot."""
    speeds: Floats
    """`[limb, 3]`: the most that each of its bones turns in a frame."""
    squat: float
    """The most that a knee bends under the body."""
    spine: float
    neck: float
    """The most that the chest turns against the pelvis, and the head against the chest."""

    @classmethod
    def of(cls, clip: Clip, real: Mask) -> "Limits":
        """From the `real` frames of an aligned clip."""
        body, bends, unbroken = clip.skeleton.body, bends_of(clip), real[2:] & real[1:-1] & real[:-2]
        twists = twists_of(clip)[real]
        pelvis, chest, head = (clip.rotations[real, bone] for bone in (body.pelvis, body.spine[-1], body.head))
        jolts = length(np.diff(clip.positions[:, body.ends[:4]], 2, axis=0))[unbroken]
        return cls(
            np.array([bends[real].min(0, initial=0), bends[real].max(0, initial=FOLDED)]),
            np.array([np.minimum(twists.min(0), TWISTS[0]), np.maximum(twists.max(0), TWISTS[1])]),
            np.abs(np.diff(bends, 2, axis=0))[unbroken].max(initial=0) + np.full(4, for_a_frame(_POP, clip.fps)),
            jolts.max(0, initial=for_a_frame(_JOLT, clip.fps)),
            1.4
            * fastest_turns(clip.rotations, real[:, None].repeat(len(clip.skeleton.bones), 1), clip.fps)[
                [limb.bones for limb in body.limbs], ...
            ],
            bends[real, :2].max(initial=_SQUAT),
            geometry.angle_between(pelvis, chest).max(initial=_SPINE),
            geometry.angle_between(chest, head).max(initial=_NECK),
        )


def for_a_frame(change: float, fps: float) -> float:
    """The second difference that is such a change of speed. A frame below 24 fps is long enough for a larger one."""
    return change / fps * max(24 / fps, 1)


def limb_lines(clip: Clip) -> tuple[Floats, Floats, Floats]:
    """`[..., limb, 3]`: where each limb starts, and its two bones."""
    base, middle, end = (
        clip.positions.take(bones, -2) for bones in np.array([limb.bones for limb in clip.skeleton.body.limbs]).T
    )
    return base, middle - base, end - middle


def hinges_of(clip: Clip, upper: Floats) -> Floats:
    """`[..., limb, 3]`, square to the `upper` bones."""
    axes = clip.rotations[..., 0].take([limb.upper for limb in clip.skeleton.body.limbs], -2)
    return unit(axes - upper * (dot(axes, upper) / dot(upper, upper))[..., None])


def bend_about(hinge: Floats, upper: Floats, lower: Floats) -> Floats:
    """Radians from straight. It is negative if the limb bends backwards."""
    angle = np.arctan2(dot(hinge, geometry.cross(upper, lower)), dot(upper, lower))
    return np.where(angle < -2 * np.pi / 3, angle + 2 * np.pi, angle)


def bends_of(clip: Clip) -> Floats:
    """`[..., limb]`, for an aligned clip."""
    _, upper, lower = limb_lines(clip)
    return bend_about(hinges_of(clip, upper), upper, lower)


def twist_about(upper: Floats, hinge: Floats, parents: Floats) -> Floats:
    """`[..., limb]`: how far each hinge is turned about its upper bone, as the pelvis or the chest sees it."""
    upper, hinge = (rotate(inverse(parents), line) for line in (unit(upper), hinge))
    # The neutral hinge, swung the shortest way to the upper bone.
    halfway = _NEUTRAL[..., 1] + upper
    untwisted = _NEUTRAL[..., 0] - halfway * (dot(_NEUTRAL[..., 0], upper) / (dot(halfway, upper) + 1e-12))[..., None]
    # A knee's hinge keeps to the body's left wherever the leg points, unless that is straight sideways.
    untwisted[..., :2, :] = X + 0.15 * untwisted[..., :2, :]
    ahead = geometry.cross(untwisted, upper)
    twist = SIDES * np.arctan2(-dot(hinge, ahead), dot(hinge, geometry.cross(upper, ahead)))
    return TWISTS.mean(0) + geometry.wrapped(twist - TWISTS.mean(0))


def twists_of(clip: Clip) -> Floats:
    """`[..., limb]`. That of a leg is about the line to its foot, so it also says how far a bent knee is splayed."""
    body, (_, upper, lower) = clip.skeleton.body, limb_lines(clip)
    parents = clip.rotations.take([body.pelvis] * 2 + [body.spine[-1]] * 2, -3)
    return twist_about(upper + lower * [[1], [1], [0], [0]], hinges_of(clip, upper), parents)


def excess_twist(twist: Floats, limits: Floats) -> Floats:
    """What to take off a twist. It returns to the middle on the far side, so a limb that rolls over has no jump."""
    middle, half = limits.mean(0), np.minimum(np.ptp(limits, axis=0) / 2, np.pi - 1e-6)
    off = geometry.wrapped(twist - middle)
    return off - np.sign(off) * np.minimum(np.abs(off), half * (np.pi - np.abs(off)) / (np.pi - half))


def fastest_turns(rotations: Floats, real: Mask, fps: float) -> Floats:
    """`[bone]`: radians a frame of a quick body, or as many as the `real[frame, bone]` rotations show or need."""
    before, after, _ = bridges(real)
    needed = geometry.angle_between(at_frames(rotations, before), at_frames(rotations, after)) / np.maximum(
        after - before, 1
    )
    seen = geometry.angle_between(rotations[1:], rotations[:-1]) * (real[1:] & real[:-1])
    return np.maximum(np.maximum(1.2 * seen.max(0), 2 * needed.max(0)), _FASTEST / fps)


def no_faster(rotations: Floats, most: Floats, free: Mask) -> Floats:
    """`rotations[frame, variant, chain, bone, 3, 3]`, lagging where they would turn by more than `most[chain, bone]`.

    A chain lags as one, with each bone against its parent, so that an elbow stays on its hinge.
    """
    for turns, may_lag in ((rotations, free), (rotations[::-1], free[::-1])):
        sudden = (geometry.angle_between(turns[1:], turns[:-1]) > most + 1e-6).any(3) & may_lag[1:]
        lags = np.zeros(sudden.shape[1:], bool)
        for frame in range(1 + int(sudden.any((1, 2)).argmax()), len(turns)) if sudden.any() else ():
            if (lags := (lags & may_lag[frame]) | sudden[frame - 1]).any():
                last, wanted = turns[frame - 1][lags], turns[frame][lags]
                changes = wanted @ inverse(last)
                changes[:, 1:] = inverse(changes[:, :-1]) @ changes[:, 1:]
                steps = geometry.to_vector(changes)
                shares = (most[lags.nonzero()[1]] / np.maximum(length(steps.cumsum(1)), 1e-9)).min(1)
                changes = geometry.from_vector(steps * np.minimum(shares, 1)[:, None, None])
                for bone in range(1, changes.shape[1]):
                    changes[:, bone] = changes[:, bone - 1] @ changes[:, bone]
                turns[frame][lags] = changes @ last
                lags[lags] = shares < 1
    return rotations
