"""Secondary motion: bones that the model does not move go on in step with the body, and toes bend on the floor."""

from dataclasses import dataclass

import numpy as np

from ...core import Floats, Ints, geometry
from ...core.clip import Clip
from ...core.geometry import length, rotate
from ...core.timing import blurred, resample
from ..volume import Skin
from .to_body import Calibration

_SHORTEST, _COMPARED = 0.25, 0.4  # Seconds.
_RATE = 30  # The most frames a second at which the phase is followed.
_STILL, _ONE_WAY = 1e-3, 0.6  # A bone that ends a round this share of its range from its start does not repeat.
_PACES, _PACE_COSTS = np.array([1, 2, 0]), np.array([0, 0.25, 0.25])
_TOE_SHARE, _MOST_BEND, _BEND_SECONDS = 0.5, np.radians(65), 0.15


@dataclass(frozen=True)
class Round:
    """The last round of some bones' numbers, `[frame, number]`, closed into a loop that starts at the present."""

    values: Floats
    repeats: Ints
    """The numbers that move and come back. The others are to stay as they are."""
    poses: Floats
    """The body meanwhile."""

    @classmethod
    def of(cls, past: Clip, values: Floats, bones: Ints) -> "Round | None":
        """`bones[number]` says which numbers belong together."""
        shortest = max(round(_SHORTEST * past.fps), 2)
        if len(past) < shortest + 2 or not values.size or np.ptp(values, axis=0).max() < _STILL:
            return None
        # A cycle may leave out its last frame, which would be the one before its first.
        poses, values = (np.concatenate([2 * one[:1] - one[1:2], one]) for one in (_poses(past), values))
        lag = _period([poses, values], shortest, round(_COMPARED * past.fps))
        last, gap = values[-1 - lag :], values[-1] - values[-1 - lag]
        ranges, gaps = (np.sqrt(np.bincount(bones, part**2))[bones] for part in (np.ptp(last, axis=0), gap))
        repeats = np.flatnonzero((ranges > _STILL) & (gaps < _ONE_WAY * ranges))
        closed = last + gap * np.linspace(1, 0, lag + 1)[:, None]
        return cls(closed[:-1, repeats], repeats, poses[-1 - lag : -1]) if len(repeats) else None

    def beside(self, variants: Clip) -> Floats:
        """`[frame, variant, number]` for a batch of clips that begins at the present."""
        count, period, step = len(variants), len(self.values), max(round(variants.fps / _RATE), 1)
        samples = max(round(period / step), 2)
        own, wanted = resample(self.poses, np.arange(samples) * period / samples), _poses(variants)
        times = np.arange(0, count - 1 + period / samples, period / samples)
        wanted = resample(wanted, times)
        squares = (wanted**2).sum(-1)[..., None] + (own**2).sum(-1) - 2 * wanted @ own.T
        # A body that does something else matches no phase, and the bones then keep their own pace.
        costs = squares / (own.var(0).sum() + squares.min(-1, keepdims=True) * 4 + 1e-4)
        phases = blurred(_phases(costs) * period / samples, 1.5, keep_slope=True)
        phases = resample(phases, np.arange(count) * samples / period) % period
        loop = self.values[np.arange(-1, period + 2) % period]
        return resample(loop, phases.ravel() + 1).reshape(*phases.shape, -1)


def _poses(clip: Clip) -> Floats:
    """`[frame, ..., number]`: the limbs' joints as the pelvis sees them, in leg lengths."""
    body = clip.skeleton.body
    joints = clip.positions[..., [bone for limb in body.limbs for bone in limb.bones], :]
    leg = length(np.diff(joints[0, ..., :3, :], axis=-2)).sum(-1).mean()
    local = (joints - joints[..., :1, :]) @ clip.rotations[..., body.pelvis, :, :] / leg
    return local.reshape(*local.shape[:-2], -1)


def _period(tracks: list[Floats], shortest: int, compared: int) -> int:
    """The lag at which the last frames of all the tracks were most nearly seen before."""
    count = len(tracks[0])
    ages = np.arange(min(max(compared, 2), count))
    earlier, misses = count - 1 - ages[:, None] - np.arange(count), np.zeros(count)
    for track in tracks:
        states = np.hstack([track, 3 * np.gradient(track, axis=0)])
        recent = states[-1 - ages]
        distances = np.sqrt(np.maximum((recent**2).sum(1)[:, None] + (states**2).sum(1) - 2 * recent @ states.T, 0))
        by_lag = (np.take_along_axis(distances, np.maximum(earlier, 0), 1) * (earlier >= 0)).sum(0)
        misses += by_lag / (earlier >= 0).sum(0) / (distances.mean() + 1e-3)
    # Only a dip is a match, because slow motion is always most like the frames just before.
    costs = misses + (misses > np.roll(misses, 1)) + (misses > np.append(misses[1:], np.inf))
    return shortest + int((costs + np.linspace(0, 0.05, count))[shortest:].argmin())


def _phases(costs: Floats) -> Floats:
    """`[frame, variant]`: the cheapest way on through `costs[frame, variant, phase]`, from phase 0."""
    count, variants, period = costs.shape
    onward, to_go = (np.arange(period)[:, None] + _PACES) % period, costs[-1]
    paces = np.zeros(costs.shape, int)
    for frame in range(count - 2, -1, -1):
        ways = to_go[:, onward] + _PACE_COSTS
        paces[frame], to_go = _PACES[ways.argmin(-1)], costs[frame] + ways.min(-1)
    phases = np.zeros((count, variants), int)
    for frame in range(1, count):
        phases[frame] = phases[frame - 1] + paces[frame - 1, np.arange(variants), phases[frame - 1] % period]
    return phases * 1.0


@dataclass(frozen=True)
class Toe:
    leg: int
    offset: Floats
    rest: Floats
    """Its joint and its rest rotation in its foot's space, in the clip's unit."""

    def is_ahead(self, calibration: Calibration) -> bool:
        """A heel or a helper is a foot's child too."""
        return bool(self.offset @ self._forward(calibration) > 0.04 * calibration.scale)

    def bent(
        self,
        past: Clip,
        earlier: Floats,
        variants: Clip,
        turns: Floats,
        calibration: Calibration,
        skin: Skin | None = None,
    ) -> Floats:
        """`turns[frame, variant, 3, 3]` in the foot's space, raised where the tip would be under the floor.

        `earlier` are the past's turns. The variants begin at its last frame.
        """
        foot, up, forward = past.skeleton.body.limbs[self.leg].end, calibration.upright[1], self._forward(calibration)
        known, balls = (
            (clip.positions[..., foot, :] + rotate(clip.rotations[..., foot, :, :], self.offset)) @ up
            for clip in (past, variants)
        )
        # The floor is where the ball of the foot is lowest nearby, which also holds on stairs.
        reach, now = max(round(0.4 * past.fps), 1), len(past) - 1
        heights = np.concatenate([np.repeat(known[:-1, None], balls.shape[1], 1), balls])
        padded = np.pad(heights, ((reach, reach), (0, 0)), "edge")
        lifts = heights - np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1, 0).min(-1)
        size = self._size(past, skin, forward)
        allowed = np.arcsin(np.minimum(lifts / (size or _TOE_SHARE * (self.offset @ forward)), 1))
        feet = variants.rotations[..., foot, :, :]
        before, pointing = (
            rotate(one @ self.rest.T, forward) for one in (past.rotations[:, foot] @ earlier, feet @ turns)
        )
        # What the animator has let a toe do is right, however it seems: a rest pose may have its heel raised.
        # A skin shows the toes' real length, and a dip is then too deep unless they have it most of the time.
        dips = np.arcsin(np.clip(-before @ up, -1, 1)) - allowed[: now + 1, 0]
        usual = np.quantile(dips, 0.95 if np.ptp(earlier, axis=0).max() > _STILL and not size else 0.5)
        angles = np.clip(np.arcsin(np.clip(-pointing @ up, -1, 1)) - allowed[now:] - max(usual, 0), 0, _MOST_BEND)
        angles *= geometry.smoothstep(np.arange(len(angles)) / (_BEND_SECONDS * past.fps))[:, None]
        # A toe has one hinge, and a foot that lies on its side or on its instep does not bend it.
        hinge = -calibration.alignments[foot, :, 0]
        lifting = geometry.cross(rotate(feet, hinge), pointing) @ up
        return geometry.from_vector(hinge * (angles * geometry.ramp(lifting, 0, 0.3))[..., None]) @ turns

    def _size(self, past: Clip, skin: Skin | None, forward: Floats) -> float:
        """From the joint to the tip of the skin, in the clip's unit. Zero if there is none."""
        if skin is None or not len(points := skin.toes[self.leg].points):
            return 0.0
        skeleton, bones = past.skeleton, list(past.skeleton.body.limbs[self.leg].bones)
        rests, poses = (
            length(np.diff(at[bones], axis=0)).sum() for at in (skeleton.rest_positions, past.positions[-1])
        )
        local = (points - skeleton.rest_positions[bones[2]]) @ skeleton.rest_rotations[bones[2]] * poses / rests
        return max(float(((local - self.offset) @ forward).max()), 0.0)

    def _forward(self, calibration: Calibration) -> Floats:
        return -calibration.alignments[calibration.body_map.limbs[self.leg].end, :, 2]
