"""The shape of a rig's soles, and when they stand. Everything is in the standard body's space."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ...core import Floats, Mask, geometry
from ...core.clip import Clip
from ...core.geometry import GROUND, Y, cross, dot, length, rotate, unit
from ...core.timing import runs
from ...humanoid import gait, ground, standard
from ...humanoid.retarget.to_body import Calibration, hips_of

_HEEL, _TOE, _HALF_WIDTH = -0.06, 0.2, 0.04  # Metres from a human ankle.
_SAMPLES = 7  # Along each side of a sole.
_SAME_PLACE = 0.08  # Metres. A foot that is put down so near has not taken a step.
_STILL = 0.3  # Metres a second.
_BRIEFEST = 0.07  # Seconds of a stance.
_MOST_DRIFT = 0.15  # Metres between the floor and a foot that is meant to stand on it.
_MOST_SLIDE = 0.15  # Metres that a standing foot may slide before that counts as a step.
_SWING_SECONDS = 0.36  # The least that a step takes, where the stances beside it can spare the time.


@dataclass(frozen=True)
class Foot:
    bone: int
    axes: Floats
    """`[3, 3]`: the sole's left, up and forward, in the bone's space."""
    heel: float
    toe: float
    depth: float
    half_width: float
    """All four in metres from the ankle."""
    rounding: Floats = field(default_factory=lambda: np.zeros(_SAMPLES))
    """How far the sole curves up from that depth, at even places from the heel to the toe."""

    @classmethod
    def of(cls, clip: Clip, calibration: Calibration, leg: int, skin: Floats | None) -> "Foot":
        """Measured on the skin, if the rest pose stands and the skin has a foot there."""
        skeleton, body = clip.skeleton, clip.skeleton.body
        rest, limb = skeleton.rest_positions, body.limbs[leg]
        trunk = skeleton.rest_rotations[body.pelvis] @ calibration.alignments[body.pelvis]
        if skin is not None and unit(rest[limb.upper] - rest[limb.end]) @ trunk[:, 1] > 0.9:
            metre = length(np.diff(rest[list(limb.bones)], axis=0)).sum() / standard.LEG_LENGTH
            own = length(skin - rest[limb.end]) <= length(skin - rest[body.limbs[1 - leg].end])
            points = (skin[own] - rest[limb.end]) @ trunk / metre
            points = points[points[:, 1] < 0]
            if len(points) > 3 and points[:, 2].max() > 0.05:
                front = points[points[:, 2] > 0.7 * points[:, 2].max()].mean(0)
                splay = geometry.about_axis(1, np.clip(np.arctan2(front[0], front[2]), -0.5, 0.5))
                low, high = (points @ splay).min(0), (points @ splay).max(0)
                axes = skeleton.rest_rotations[limb.end].T @ trunk @ splay
                heel, width = min(low[2], _HEEL), high[0] - low[0]
                rounding = _lower_hull(points @ splay, np.linspace(heel, high[2], _SAMPLES)) - low[1]
                return cls(limb.end, axes, heel, high[2], -low[1], width / 2, rounding)
        axes = calibration.alignments[limb.end] * [1, -1, -1]
        return cls(limb.end, axes, _HEEL, _TOE, ground.FOOT_CLEARANCES[0], _HALF_WIDTH)

    def as_it_stands(self, flat: Clip, calibration: Calibration, real: Mask) -> "Foot":
        """Without a skin, only the way that a foot stands on the floor at zero shows how thick it is."""
        track = self.track(flat, calibration)
        stands = real & (length(track.slips) * flat.fps < _STILL) & (np.abs(track.heights) < _SAME_PLACE)
        if stands.sum() < _SWING_SECONDS * flat.fps / 2:
            return self
        return replace(self, depth=self.depth + float(np.percentile(track.heights[stands], 30)))

    def outline(self, margin: float = 0) -> Floats:
        """`[point, 3]`: the two sides of the sole from heel to toe, in the foot's own axes."""
        along = np.repeat(np.linspace(self.heel - margin, self.toe + margin, _SAMPLES), 2)
        across = np.tile([-self.half_width, self.half_width], _SAMPLES)
        return np.stack([across, np.repeat(self.rounding, 2) - self.depth, along], 1)

    def keel(self, back: float, front: float) -> Floats:
        """`[point, 3]`: the middle line of the sole, as far as it lies between these distances from the ankle."""
        places = np.linspace(self.heel, self.toe, _SAMPLES)
        along = np.clip(places, back, front)
        return np.stack([0 * along, np.interp(along, places, self.rounding) - self.depth, along], 1)

    @property
    def pivots(self) -> Floats:
        """`[3, 3]`: the heel, the ball and the tip of the toes."""
        return np.array([[0, -self.depth, along] for along in (self.heel, 0.62 * self.toe, self.toe)])

    def track(self, clip: Clip, calibration: Calibration) -> "FootTrack":
        turns = calibration.upright @ clip.rotations[:, self.bone] @ self.axes
        return FootTrack(self, calibration.to_body(clip.positions[:, self.bone]), turns)


@dataclass(frozen=True)
class FootTrack:
    foot: Foot
    ankles: Floats
    turns: Floats
    """`[frame, 3]`, and `[frame, 3, 3]` of the foot's own axes."""

    def placed(self, points: Floats) -> Floats:
        """`[frame, point, 3]` from points in the foot's own axes."""
        return self.ankles[:, None] + rotate(self.turns[:, None], points)

    @property
    def pitches(self) -> Floats:
        """`[frame]`: radians by which the toes point down."""
        return np.arctan2(-self.turns[:, 1, 2], dot(self.turns[..., 2], unit(cross(self.turns[..., 0], Y))))

    @cached_property
    def heights(self) -> Floats:
        """`[frame]`: of the heel or the ball, whichever is lower. Toes bend, so they do not count."""
        return self.placed(self.foot.pivots[:2])[..., 1].min(1)

    @cached_property
    def slips(self) -> Floats:
        """`[frame, 3]`: the step along the ground of whichever part of the sole moves least."""
        points = self.placed(self.foot.pivots)
        steps = np.gradient(points, axis=0) * GROUND
        return steps[np.arange(len(steps)), length(steps).argmin(1)]

    def stances(self, floor: Floats, pace: Floats, fps: float) -> list[slice]:
        """The stretches in which the foot stands in one place on a flat floor."""
        stands = gait.contact(self.heights - floor, length(self.slips) * fps, pace) > 0.5
        slid, swing = np.cumsum(self.slips, axis=0), round(_SWING_SECONDS * fps)
        for lifted in runs(~stands):
            if lifted.start and lifted.stop < len(stands) and (self.heights - floor)[lifted].max() < _SAME_PLACE:
                stands[lifted] = length(slid[lifted.stop] - slid[lifted.start - 1]) < _SAME_PLACE
        for stance in runs(stands):
            start = stance.start
            while (far := np.flatnonzero(length(slid[start : stance.stop] - slid[start]) > _MOST_SLIDE)).size:
                stands[start + far[0] : start + far[0] + swing] = False
                start = min(start + far[0] + swing, len(stands) - 1)
        found = [run for run in runs(stands) if run.stop - run.start > _BRIEFEST * fps or run.stop == len(stands)]
        for at in range(1, len(found)):
            before, after = found[at - 1 : at + 1]
            lack = max(swing - (after.start - before.stop), 0)
            early = min((lack + 1) // 2, (before.stop - before.start) // 4)
            late = min(lack // 2, (after.stop - after.start) // 4)
            found[at - 1 : at + 1] = slice(before.start, before.stop - early), slice(after.start + late, after.stop)
        return found


def stances(tracks: list[FootTrack], pace: Floats, fps: float) -> Mask:
    """`[foot, frame]`: where each stands. A walk has no flight, so its stances are lengthened until they meet."""
    speeds, reach = [length(track.slips) * fps for track in tracks], round(_SWING_SECONDS * fps)
    slower = np.where(speeds[0] < speeds[1], tracks[0].heights, tracks[1].heights)
    # The model's walk can drift off its floor, so the floor is taken to be where the slower foot comes down.
    floor = np.lib.stride_tricks.sliding_window_view(np.pad(slower, reach, "edge"), 2 * reach + 1).min(1)
    floor = np.clip(floor, -_MOST_DRIFT, _MOST_DRIFT)
    stands = np.zeros((2, len(pace)), bool)
    for leg, track in enumerate(tracks):
        for stance in track.stances(floor, np.maximum(pace, speeds[1 - leg] / 2), fps):
            stands[leg, stance] = True
    lowest = np.minimum(*(track.heights for track in tracks))
    for gap in runs(~stands.any(0)):
        is_walk = (lowest - floor)[gap].max() < _SAME_PLACE and pace[gap].mean() < gait.RUNNING
        if is_walk and gap.start and gap.stop - gap.start < _SWING_SECONDS * fps:
            middle = (gap.start + gap.stop + 1) // 2 if gap.stop < len(pace) else gap.stop
            if gap.stop == len(pace) or not (stands[:, gap.start - 1] & stands[:, gap.stop]).any():
                stands[:, gap.start : middle] = stands[:, gap.start - 1, None]
                stands[:, middle : gap.stop] = stands[:, gap.stop : gap.stop + 1]
    return stands


def without_tilt(track: FootTrack, hips: Floats, share: Floats, fps: float) -> FootTrack:
    """A walking foot is flat as the hips pass over it. The model can take a tilt in the past for the rig's build."""
    passing = (length((hips - track.ankles) * GROUND) < _MOST_SLIDE) & (share > 0.99)
    passing &= length(np.gradient(hips, axis=0)) * fps > np.maximum(gait.WALKING, 2 * length(track.slips) * fps)
    tilts = share * (np.median(track.pitches[passing]) if passing.any() else 0)
    return FootTrack(
        track.foot, track.ankles, geometry.from_vector(-track.turns[..., 0] * tilts[:, None]) @ track.turns
    )


def _lower_hull(points: Floats, along: Floats) -> Floats:
    """The height of the convex underside of `points` at some places along Z."""
    slopes = np.linspace(-1, 1, 21)[:, None]
    return ((points[:, 1] - slopes * points[:, 2]).min(1, keepdims=True) + slopes * along).max(0)


def hips_track(clip: Clip, calibration: Calibration) -> Floats:
    return calibration.to_body(hips_of(clip.positions, clip.skeleton.body))
