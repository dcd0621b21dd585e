"""Blender's IK shortens a stretchy limb as it bends. A scale on the chain's root undoes that.

The scale depends on little but how far the limb reaches. So it is measured at a few reaches and interpolated, which
leaves few frames to be corrected one by one.
"""

import numpy as np

from followthrough.core import Floats
from followthrough.core.geometry import length

from ...rig.sampling import SCALE
from ..controls.finding import RigControls
from .correction import Goal
from .stage import Stage

_BINS = 25  # Of the reach, which is 1 for a straight limb.
_STEPS, _CLOSE, _FURTHEST = 5, 1e-3, 0.5  # The last two are logarithms of lengths.


class LimbScales:
    """For the variants of one press, which share what is measured."""

    def __init__(self, stage: Stage, controls: RigControls) -> None:
        roots = {ik.chain[-1] for ik in controls.graph.constraints if ik.stretches}
        self.stage = stage
        self.limbs = [
            (row, role.node, list(controls.limb_of(role.bone).bones))
            for row, role in enumerate(controls.adjustable)
            if role.scales and role.node in roots
        ]
        self._measured: dict[int, dict[int, tuple[float, float]]] = {node: {} for _, node, _ in self.limbs}
        """By node and bin: a reach, and the logarithm of the scale for each unit of the limb's length."""

    def applied(self, goals: list[Goal], numbers: Floats) -> Floats:
        """`numbers[frame, node, 10]` with the scales. A limb whose length does not follow its scale keeps its own."""
        numbers = numbers.copy()
        for row, node, bones in self.limbs:
            if not (own := [goal for goal in goals if goal.is_open[row]]):
                continue
            joints, frames = np.array([goal.positions[bones] for goal in own]), [goal.at for goal in own]
            lengths, measured = _lengths(joints), self._measured[node]
            reaches = length(joints[:, -1] - joints[:, 0]) / lengths
            present = np.log(np.abs(numbers[frames, node, SCALE.start + 1]) / lengths)
            for at in np.argsort(-reaches).tolist():
                if (place := int(reaches[at] * _BINS)) not in measured:
                    guess = self._interpolated(node, reaches[at]) - present[at] if measured else 0.0
                    if (change := self._fitted(own[at], numbers[frames[at]], node, bones, float(guess))) is None:
                        break
                    measured[place] = reaches[at], present[at] + change
            else:
                numbers[frames, node, SCALE] *= np.exp(self._interpolated(node, reaches) - present)[:, None]
        return numbers

    def _interpolated(self, node: int, reaches: Floats) -> Floats:
        known, scales = np.array(sorted(self._measured[node].values())).T
        return np.interp(reaches, known, scales)

    def _fitted(self, goal: Goal, numbers: Floats, node: int, bones: list[int], change: float) -> float | None:
        """The logarithm of the factor that gives the limb its length in this frame, by the secant method."""
        wanted, slope, last = _lengths(goal.positions[bones]), 1.0, None
        for _ in range(_STEPS):
            tried = numbers.copy()
            tried[node, SCALE] *= np.exp(change)
            _, positions = self.stage.body(goal.to_rig @ self.stage.play(goal.at, tried))
            miss = float(np.log(_lengths(positions[bones]) / wanted))
            if last:
                slope = min(max((miss - last[1]) / (change - last[0]), 0.2), 2)
            last, change = (change, miss), change - miss / slope
            if abs(miss) < _CLOSE:
                return change
            if not abs(change) < _FURTHEST:
                break
        return None


def _lengths(joints: Floats) -> Floats:
    return length(np.diff(joints, axis=-2)).sum(-1)
