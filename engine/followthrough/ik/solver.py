"""The one solve that ends every task. It alone bends the limbs, moves the hips to reach, and enforces the floor.

The trunk and then the arms are least-squares problems over all frames. Each limb follows in closed form.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..core import Floats, Mask, geometry
from ..core.clip import Clip
from ..core.geometry import GROUND, Y, cross, dot, from_vector, inverse, to_vector, unit
from ..humanoid.joint_limits import SIDES, Limits, bends_of, excess_twist, limb_lines, no_faster, twists_of
from ..humanoid.retarget.seams import smooth_points
from ..humanoid.volume import Ellipsoid, Volume
from .arms import Arms, solids_for
from .least_squares import faded, without_pops
from .limbs import reaching
from .targets import Targets
from .trunk import Trunk

_LIMBS = range(4)
_KNEE_SHARE = 0.7  # Of a foot's turn about its leg.
_TURN_SECONDS = 0.18


@dataclass(frozen=True)
class Solver:
    """For one rig, with the room that the animator's own motion takes. Clips are aligned."""

    volume: Volume
    limits: Limits
    solids: tuple[Ellipsoid, ...]
    keeps_limits: bool = True

    @classmethod
    def of(cls, clip: Clip, real: Mask, volume: Volume, keeps_limits: bool = True) -> "Solver":
        """`real[frame]` is where the clip has the animator's motion."""
        solids = solids_for(clip.take(np.flatnonzero(real)), volume) if keeps_limits else ()
        limits = Limits.of(clip, real)
        return cls(
            volume,
            limits if keeps_limits else replace(limits, squat=np.pi, spine=np.pi, neck=np.pi),
            solids,
            keeps_limits,
        )

    def solve(self, batch: Clip, targets: Targets) -> Clip:
        """The motion nearest to a batch of variants that meets the targets, as far as a body can."""
        new = np.flatnonzero(targets.free.any((1, 2)))
        span = slice(max(new[0] - 2, 0), new[-1] + 3)
        start, targets = batch.take(span), targets.take(span)
        clip = Trunk(start, targets, self.volume, self.limits).solved()
        wrists, swivels = Arms(clip, targets, self.volume, self.solids, self.limits).solved()

        feet = targets.turns[:, :, :2]
        turning = to_vector(feet @ inverse(start.rotations.take(start.skeleton.body.ends[:2], 2)))
        goals = np.concatenate([targets.places[:, :, :2], wrists], 2)
        lines = unit(goals - limb_lines(clip)[0])
        swivels = np.concatenate([_KNEE_SHARE * dot(turning, lines[:, :, :2]), swivels], 2)
        clip = self._with_limbs(clip, goals, swivels, targets)
        return batch.with_frames(span, self._with_ends(clip, targets))

    def _with_limbs(self, clip: Clip, goals: Floats, swivels: Floats, targets: Targets) -> Clip:
        free = targets.free[..., :4]
        goals = np.where(free[..., None], goals, clip.positions.take(clip.skeleton.body.ends[:4], 2))
        if not self.keeps_limits:
            return reaching(clip, _LIMBS, goals, swivels * free)
        yields = free & ~targets.pinned[..., :4]
        for variant, limb in np.argwhere(targets.pinned[..., :4].any(0)):  # A pin's ends are seams too.
            goals[:, variant, limb] = smooth_points(goals[:, variant, limb], yields[:, variant, limb], clip.fps)
        goals = without_pops(goals, self.limits.jolts, yields)
        clip = reaching(clip, _LIMBS, goals, swivels * free, limits=self.limits, yields=yields)
        base, upper, lower = limb_lines(clip)
        # Neither of those may push a sole far into the floor.
        sinking = (
            (targets.places[:, :, :2] - (base + upper + lower)[:, :, :2])[..., 1]
            - targets.clearances
            - 0.004 * self.volume.height
        )
        lifts = np.pad(np.maximum(sinking, 0), ((0, 0), (0, 0), (0, 2))) * yields
        # A straight leg may turn out as it likes, as in a kick to the side.
        is_bent = geometry.ramp(bends_of(clip), 0.05, 0.4) * free * [1, 1, 0, 0]
        excess = excess_twist(twists_of(clip), self.limits.twists) * is_bent
        if np.abs(excess).max() > 1e-3 or lifts.any():
            clip = reaching(clip, _LIMBS, base + upper + lower + lifts[..., None] * Y, -SIDES * excess)
        # A knee or an elbow can still whip round while its limb's end is calm.
        base, upper, lower = limb_lines(clip)
        line, shift = unit(upper + lower), without_pops(base + upper, self.limits.jolts, free) - base - upper
        if not shift.any():
            return clip
        out = cross(line, upper)
        return reaching(
            clip, _LIMBS, base + upper + lower, np.arctan2(dot(out, shift), dot(out, out + cross(line, shift)) + 1e-3)
        )

    def _with_ends(self, clip: Clip, targets: Targets) -> Clip:
        """Feet take their turns and hands follow their forearms, except where a pin or the floor turns them."""
        ends, rotations = clip.skeleton.body.ends, {}
        for limb in _LIMBS:
            pinned, turned, free = (mask[..., limb] for mask in (targets.pinned, targets.turned, targets.free))
            own = clip.rotations[:, :, ends[limb]]
            if limb < 2:
                own = rotations[ends[limb]] = np.where(free[..., None, None], targets.turns[:, :, limb], own)
            if pinned.any():
                wanted = np.where(
                    turned[..., None, None], targets.turns[:, :, limb], self._tilted(clip, ends[limb], own, targets)
                )
                turn = _unwrapped(to_vector(wanted @ inverse(own)) * pinned[..., None])
                rotations[ends[limb]] = from_vector(faded(turn, pinned, free, _TURN_SECONDS * clip.fps)) @ own
        bones = np.array([limb.bones for limb in clip.skeleton.body.limbs])
        turns = clip.rotations[:, :, bones]
        for limb in _LIMBS:
            turns[:, :, limb, 2] = rotations.get(ends[limb], turns[:, :, limb, 2])
        if self.keeps_limits:
            turns = no_faster(turns, self.limits.speeds, (targets.free[..., :5] & ~targets.pinned)[..., :4])
        return clip.posed({int(bones[at]): turns[:, :, at[0], at[1]] for at in np.ndindex(bones.shape)})

    def _tilted(self, clip: Clip, bone: int, turns: Floats, targets: Targets) -> Floats:
        """A hand or a foot cannot rise from its pin, so it turns out of the floor."""
        joint, floor = clip.positions[:, :, bone], targets.floor
        if floor is None:
            return turns
        hull, ends = self.volume.hulls[bone], clip.skeleton.body.ends
        if self.volume.toes and bone in ends[:2]:
            hull = np.concatenate([hull, self.volume.toes[ends.index(bone)].points])
        level = floor.under(joint[:, :, None], joint)[..., 0] - floor.depths[bone] / 2 - joint[..., 1]
        ahead = unit(cross(clip.rotations[:, :, clip.skeleton.body.pelvis, :, 0], Y))
        for _ in range(6):
            points = hull @ inverse(turns)
            depths = np.maximum(level[..., None] - points[..., 1], 0)
            shares = depths / np.maximum(depths.sum(2, keepdims=True), 1e-9)
            lever = (points * shares[..., None]).sum(2) * GROUND + 0.01 * ahead
            angles = (depths * shares).sum(2) / (dot(lever, lever) + 0.003)
            turns = from_vector(cross(lever, Y) * angles[..., None]) @ turns
        return turns


def _unwrapped(turns: Floats) -> Floats:
    """Rotation vectors `[frame, ..., 3]` that go on past half a turn, and do not jump to the other side."""
    angles = geometry.length(turns)
    flips = (dot(turns[1:], turns[:-1]) < -4).cumsum(0) % 2
    return turns - 2 * np.pi * unit(turns) * (np.insert(flips, 0, 0, 0) * (angles > 0))[..., None]
