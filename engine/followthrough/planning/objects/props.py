"""How hands take a prop and carry it. The prop itself then goes with the hand. Frames are the excerpt's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core import Floats, Mask, geometry
from ...core.clip import Clip, Skeleton
from ...core.geometry import GROUND, Y, about_axis, bearing, cross, dot, inverse, length, ramp, rotate, unit
from ...core.timing import distance_to, eased_between
from ...humanoid.finding.digits import Hand
from ...humanoid.joint_limits import limb_lines
from ...humanoid.retarget.to_body import Calibration
from ...humanoid.volume import Volume
from ...ik.targets import PinTarget, Targets

CLOSING = 0.25
"""Seconds in which the fingers close or open."""
_LIFTING, _HANDING_OVER = 0.9, 0.7  # Seconds to bring a prop to the body, and to or from a pin or a gesture.
_PITCH, _MOST_CURL = 0.45, np.radians(65)


@dataclass(frozen=True)
class Grip:
    """One hand on one prop."""

    name: str
    pin: PinTarget
    """In the frames in which the hand takes it. It has none if the prop is in the hand already."""
    takes: int
    lets_go: int
    points: Floats
    """The prop's."""
    radius: float = 0.04
    """Half of the prop's width across the palm."""

    def placed(self, ahead: Floats, skeleton: Skeleton, calibration: Calibration, volume: Volume) -> "Grip":
        """With the palm on the prop's side and the thumb up. `ahead` is where the fingers point."""
        arm, centre = self.pin.limb, (self.points.min(0) + self.points.max(0)) / 2
        palm = _palm(skeleton, calibration, arm)
        axes = geometry.frame(ahead, cross(ahead, Y)) @ palm.T
        along, inward = unit(ahead), unit(cross(ahead, Y)) * (1 if arm == 2 else -1)
        hand = volume.hulls[skeleton.body.ends[arm]] @ axes.T
        size, radius = max(dot(hand, along).max(), 0.14), float(-dot(self.points - centre, inward).min())
        wrist = centre - inward * (radius + 0.12 * size) - along * 0.55 * size
        # The hand stays over whatever the prop stands on.
        wrist[1] = max(wrist[1], self.points[:, 1].min() - hand[:, 1].min())
        count = len(self.pin.holds)
        pin = replace(
            self.pin, places=np.tile(wrist, (count, 1)), turns=np.tile(axes, (count, 1, 1)), has_rotation=True
        )
        return replace(self, pin=pin, radius=radius)


def carrying(batch: Clip, targets: Targets, grips: Sequence[Grip], gestures: Mask, volume: Volume) -> Targets:
    """The hands keep their prop upright before the body, unless a pin or one of the `gestures[frame, part]` leads."""
    body, frames, fps = batch.skeleton.body, np.arange(len(batch)), batch.fps
    takes, arms = min(grip.takes for grip in grips), [grip.pin.limb for grip in grips]
    bases, uppers, lowers = (lines[:, :, arms] for lines in limb_lines(batch))
    turns = about_axis(1, bearing(cross(batch.rotations[:, :, body.spine[-1], :, 0], Y)))
    firsts = np.array([grip.takes for grip in grips]), slice(None), np.array(arms)
    wrists, own = targets.places[firsts].swapaxes(0, 1), targets.turns[firsts].swapaxes(0, 1)
    anchor = wrists.mean(1)

    # The elbows hang and the forearms point ahead.
    depth = max(one.radii[2] + one.centre[2] for one in volume.solids[1:])
    size = np.ptp(grips[0].points, axis=0)[::2].max() / 2 * (len(grips) > 1)
    ahead = max(0.95 * length(lowers[takes]).mean(), depth + size - 0.05, (depth + 0.08) * (len(grips) > 1))
    spot = bases.mean(2) + rotate(turns, np.array([0, -0.85 * length(uppers[takes]).mean(), ahead]))
    share = ramp(frames - takes, 0, _LIFTING * fps)[:, None, None]
    since = turns @ inverse(turns[takes])
    anchors = spot + (1 - share) * rotate(since, anchor - spot[takes]) + 0.06 * np.sin(np.pi * share) * Y
    anchors = anchor + (anchors - anchor) * ramp(frames - takes, 0, 0.3 * fps)[:, None, None]
    facing = geometry.wrapped(bearing(turns[takes][..., 2]) - bearing(own[..., 1].mean(1)))
    since = geometry.slerp(np.broadcast_to(np.eye(3), since.shape), since, ramp(frames - takes, 0, 0.3 * fps)[:, None])
    since = since @ about_axis(1, facing * share[..., 0] * (length(own[..., 1].mean(1) * GROUND) > 0.5))
    places = anchors[:, :, None] + rotate(since[:, :, None], wrists - anchor[:, None])
    wanted = since[:, :, None] @ own

    if len(grips) == 1 and (leads := gestures[:, arms[0]] & (frames > takes + CLOSING * fps)).any():
        share = ramp(np.minimum(distance_to(~leads), frames - takes), 0, _HANDING_OVER * fps)[:, None, None, None]
        hand = body.ends[arms[0]]
        places += share * (batch.positions[:, :, hand, None] - places)
        tilt = geometry.to_vector(geometry.swing(wanted[..., 1], batch.rotations[:, :, hand, None, :, 1]))
        wanted = geometry.from_vector(0.8 * share * tilt) @ wanted

    is_pinned = targets.pinned[:, 0, arms] & (frames > takes)[:, None]
    if is_pinned.any():
        misses = ((targets.places[:, :, arms] - places) * is_pinned[:, None, :, None]).sum(2) / np.maximum(
            is_pinned.sum(1), 1
        )[:, None, None]
        pinned = is_pinned.any(1)
        places += eased_between(misses, pinned | (frames <= takes) | (distance_to(pinned) > 1.5 * _HANDING_OVER * fps))[
            :, :, None
        ]

    new = {name: getattr(targets, name).copy() for name in ("places", "turns", "planted", "pinned", "turned")}
    for at, grip in enumerate(grips):
        holds = (frames > grip.takes) & (frames <= grip.lets_go) & targets.free[:, 0, arms[at]]
        new["places"][holds & ~is_pinned[:, at], :, arms[at]] = places[holds & ~is_pinned[:, at], :, at]
        loose = holds & ~targets.turned[:, 0, arms[at]]
        new["turns"][loose, :, arms[at]] = wanted[loose, :, at]
        for name in ("planted", "pinned", "turned"):
            new[name][holds, :, arms[at]] = True
    return replace(targets, **new)


def with_fingers(batch: Clip, grip: Grip, calibration: Calibration, new: Mask) -> tuple[Clip, list[int]]:
    """For clips that are not aligned. Also returns the bones that curl round the prop in the `new` frames."""
    skeleton, arm, frames = batch.skeleton, grip.pin.limb, np.arange(len(batch))
    hand, wrist, rest = Hand.of(skeleton, arm), skeleton.body.ends[arm], skeleton.rest_positions
    inward = skeleton.rest_rotations[wrist] @ calibration.alignments[wrist] @ _palm(skeleton, calibration, arm)[:, 0]
    inward, closing = inward * (1 if arm == 2 else -1), CLOSING * batch.fps
    shares = (ramp(frames - grip.takes, -closing, 0) * (1 - ramp(frames - grip.lets_go, 0, closing)) * new)[:, None]
    carried, curled = batch.rotations[:, :, wrist] @ skeleton.rest_rotations[wrist].T, {}
    for chain in filter(None, (hand.thumb, *hand.fingers)):
        line = np.diff(rest[[*chain[:2]] if len(chain) > 1 else [wrist, *chain]], axis=0)[0]
        joint = min(float(length(line)) / calibration.scale, 0.05) if len(chain) > 1 else 0.08
        angle = min(joint / (grip.radius + 0.01), _MOST_CURL) * (0.4 if chain is hand.thumb else 1)
        for at, bone in enumerate(chain[:3]):
            wanted = (
                carried
                @ geometry.from_vector(unit(cross(line, inward)) * angle * (at + 0.8))
                @ skeleton.rest_rotations[bone]
            )
            curled[bone] = wanted
    own = {bone: batch.rotations[:, :, bone] for bone in curled}
    turns: dict[int, Floats] = {}
    for bone in curled:  # Each blends against its parent, or a fingertip would take the short way round.
        parent = skeleton.parents[bone]
        above = batch.rotations[:, :, parent]
        local = geometry.slerp(inverse(above) @ own[bone], inverse(curled.get(parent, above)) @ curled[bone], shares)
        turns[bone] = turns.get(parent, above) @ local
    return batch.posed(turns), list(turns)


def direction_to(centre: Floats, shoulder: Floats, heading: float) -> Floats:
    """Where the fingers point as they take a prop: away from the shoulder, and a little down for a low one."""
    line = unit((centre - shoulder) * GROUND + 0.15 * about_axis(1, np.array(heading))[:, 2])
    return unit(line + Y * np.clip(centre[1] - shoulder[1] + 0.45, -_PITCH, _PITCH))


def _palm(skeleton: Skeleton, calibration: Calibration, arm: int) -> Floats:
    """In the aligned hand's space: Y along the fingers, and Z towards the thumb. Without fingers, the hand's own."""
    wrist = skeleton.body.ends[arm]
    palm = Hand.of(skeleton, arm).palm(skeleton.rest_positions, wrist)
    if palm is None:
        return np.eye(3)
    return (skeleton.rest_rotations[wrist] @ calibration.alignments[wrist]).T @ geometry.frame(palm[:, 1], -palm[:, 2])
