"""Correct a frame that misses, by damped Gauss-Newton steps with derivatives that are measured in Blender.

That is slow. It serves what cannot be posed directly: curves, drivers, actions and partial influences.
"""

from dataclasses import dataclass

import numpy as np

from followthrough.core import Floats, Mask
from followthrough.core.geometry import ramp

from ...rig.sampling import LOCATION, ROTATION, SCALE
from ..controls.finding import RigControls
from ..controls.steps import Role
from .pose_errors import TOLERANCE, misses_of, turns_between
from .stage import Stage, location_axes, turn

FADES_IN = 0.4 * TOLERANCE
"""The miss from which a correction begins."""
_CLOSE, _STEPS, _STALE = 0.25 * TOLERANCE, 8, 6
_NUDGE, _LONGEST_STEP, _DAMPING = 0.004, 0.6, 0.004  # In radians or leg lengths.


@dataclass(frozen=True)
class Goal:
    """One frame of one variant, in the armature's space."""

    at: int
    to_rig: Floats
    """`[4, 4]`, from Blender's world."""
    rotations: Floats
    positions: Floats
    """Of the humanoid's bones."""
    matters: Mask
    """`[bone]`: a locked part does what its own keys say."""
    is_open: Mask
    """`[role]`: whether it gets a key in this frame."""


class Corrector:
    """For the frames of one variant in order, because neighbouring frames share their derivatives."""

    def __init__(self, stage: Stage, controls: RigControls) -> None:
        self.stage, self.controls, self.roles, self.nodes = stage, controls, controls.adjustable, stage.nodes
        body, count = controls.body, len(controls.humanoid.bones)
        self.limbs = [[*limb.bones] for limb in body.limbs]
        beyond = {bone for limb in body.limbs for bone in controls.humanoid.skeleton.family(limb.end)}
        self.trunk = [bone for bone in range(count) if not any(bone in limb for limb in (beyond, *self.limbs))]
        # Hands, feet and hips must be exact. A limb's twist counts least, since IK picks its own.
        ends = [body.hips, *(limb.end for limb in body.limbs)]
        self.weights = np.tile([1.0, 1, 1, 0.02, 0.02, 0.02], (count, 1))
        self.weights[self.trunk, 3:] = 0.06
        self.weights[ends, :3], self.weights[[*ends, body.head, body.spine[-1]], 3:] = 5, 0.25
        self.weights[body.hips, 3:] = 1  # Or a spine that cannot reach its pose would take the legs along.
        self.weights[list(controls.humanoid.tails), 3:] = 0
        searched = [role.bone for role in self.roles if not controls.is_probed or not (role.is_direct or role.scales)]
        on_curve = any(one.kind == "SPLINE_IK" for one in controls.graph.constraints)
        parts = [part for part in (self.trunk, *self.limbs) if on_curve or set(part) & set(searched)]
        self.bones = [bone for part in parts for bone in part]
        """Those that a search can help."""
        self._slopes: dict[tuple, tuple[int, Floats]] = {}

    def misses(self, goal: Goal, numbers: Floats) -> Floats:
        """`[bone]`, in heights."""
        return self._misses(goal, self._play(goal, numbers))

    def correct(self, goal: Goal, numbers: Floats) -> tuple[Floats, Floats]:
        """Better numbers, and the misses that remain."""
        start, matrices = numbers, self._play(goal, numbers)
        miss = self._misses(goal, matrices).max()
        share = float(ramp(miss, FADES_IN, TOLERANCE))  # It fades in, so that no frame stands out.
        if share:
            for parts in ([self.trunk], self.limbs):
                numbers, matrices = self._refine(goal, numbers, matrices, parts)
        if 0 < share < 1:
            same_way = np.sign(np.sum(numbers[:, ROTATION] * start[:, ROTATION], axis=1, keepdims=True))
            numbers[:, ROTATION] *= np.where([[node.mode == "QUATERNION"] for node in self.nodes], same_way, 1)
            numbers = start + (numbers - start) * share
            matrices = self._play(goal, numbers)
        return numbers, self._misses(goal, matrices)

    def _play(self, goal: Goal, numbers: Floats) -> Floats:
        return goal.to_rig @ self.stage.play(goal.at, numbers)

    def _misses(self, goal: Goal, matrices: Floats) -> Floats:
        return misses_of(self.controls, *self.stage.body(matrices), goal.rotations, goal.positions) * goal.matters

    def _residuals(self, goal: Goal, matrices: Floats) -> Floats:
        """`[bone, 6]`."""
        rotations, positions = self.stage.body(matrices)
        gaps, angles = (
            (positions - goal.positions) / self.controls.leg,
            turns_between(self.controls, rotations, goal.rotations),
        )
        return np.hstack([gaps, angles]) * self.weights * goal.matters[:, None]

    def _refine(self, goal: Goal, numbers: Floats, matrices: Floats, parts: list[list[int]]) -> tuple[Floats, Floats]:
        """The parts do not move each other, so each evaluation serves them all."""
        open_roles = [role for role, is_open in zip(self.roles, goal.is_open, strict=True) if is_open]
        axes = {
            tuple(part): [
                (role, int(axis))
                for role in open_roles
                if role.bone in part
                for axis in np.flatnonzero(role.open_axes(self.nodes))
            ]
            for part in parts
        }
        shares = {part: 1.0 for part in axes if axes[part]}
        for _ in range(_STEPS):
            misses, residuals = self._misses(goal, matrices), self._residuals(goal, matrices)
            shares = {part: share for part, share in shares.items() if misses[list(part)].max() > _CLOSE}
            if not shares:
                break
            keys = {part: (part, *axes[part]) for part in shares}
            stale = [part for part in shares if goal.at - self._slopes.get(keys[part], (-_STALE,))[0] >= _STALE]
            self._measure(goal, numbers, matrices, {part: axes[part] for part in stale})
            steps = {}
            for part, share in shares.items():
                slopes = self._slopes[keys[part]][1]
                normal = slopes.T @ slopes
                normal += np.diag(_DAMPING**2 + 1e-4 / share**4 * normal.diagonal())
                step = -np.linalg.solve(normal, slopes.T @ residuals[list(part)].ravel())
                steps[part] = step * share / max(np.abs(step).max() / _LONGEST_STEP, 1)
            tried = self._play(goal, self._stepped(numbers, matrices, axes, steps))
            after, count = self._residuals(goal, tried), len(steps)
            for part in list(shares):
                left = np.linalg.norm(after[list(part)]) / np.linalg.norm(residuals[list(part)])
                if left >= 1:
                    del steps[part]
                if left < 0.8:
                    continue
                is_wrong = misses[list(part)].max() > TOLERANCE / 2
                if is_wrong and part not in stale and shares[part] == 1 and self._slopes[keys[part]][0] < goal.at:
                    del self._slopes[keys[part]]
                elif is_wrong and left >= 1 and shares[part] > 0.1:
                    shares[part] /= 3
                elif is_wrong and left < 0.95:
                    self._slopes.pop(keys[part])
                else:
                    del shares[part]
            if steps:
                numbers = self._stepped(numbers, matrices, axes, steps)
                matrices = tried if len(steps) == count else self._play(goal, numbers)
        return numbers, matrices

    def _measure(self, goal: Goal, numbers: Floats, matrices: Floats, axes: dict[tuple, list]) -> None:
        residuals = self._residuals(goal, matrices)
        slopes = {part: np.zeros((6 * len(part), len(own))) for part, own in axes.items()}
        for column in range(max(map(len, axes.values()), default=0)):
            parts = [part for part in axes if column < len(axes[part])]
            # At the end of its range, a slider or a limited control only acts the other way.
            for nudge in (_NUDGE, -_NUDGE):
                steps = {part: np.eye(len(axes[part]))[column] * nudge for part in parts}
                changes = self._residuals(goal, self._play(goal, self._stepped(numbers, matrices, axes, steps)))
                for part in parts:
                    slopes[part][:, column] = (changes - residuals)[list(part)].ravel() / nudge
                if not (parts := [part for part in parts if np.abs(slopes[part][:, column]).max() < 1e-3]):
                    break
        self._slopes |= {(part, *axes[part]): (goal.at, slopes[part]) for part in axes}

    def _stepped(self, numbers: Floats, matrices: Floats, axes: dict[tuple, list], steps: dict) -> Floats:
        changes: dict[Role, Floats] = {}
        for part, step in steps.items():
            for (role, axis), amount in zip(axes[part], step.tolist(), strict=True):
                if amount:
                    changes.setdefault(role, np.zeros(3))[axis] = amount
        stepped = numbers.copy()
        for role, change in changes.items():
            node = self.nodes[role.node]
            if role.scales:
                stepped[role.node, SCALE] *= np.exp(change[0])
            elif role.turns:
                turn(node, stepped[role.node], change)
            else:
                size = location_axes(node, numbers[role.node], matrices[role.node]).median_scale
                stepped[role.node, LOCATION] += change * self.controls.leg / max(size, 1e-9)
        return stepped
