"""Landing: whether a prediction from the middle of a jump comes down. `docs/measures.md` defines it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...analysis.floor import floor_height, lowest_point
from ...core import Floats
from ...core.clip import Clip
from ...core.geometry import length, unit
from ...humanoid import standard
from ...humanoid.retarget.continuity import FLOOR_SECONDS
from ...humanoid.retarget.to_body import Calibration, calibrate, read_joints
from ...humanoid.standard import HEIGHT, J
from ...request import Controls, Request
from ...tasks import Predict
from .keyed import period_of
from .measures import VARIANTS, Row, Runner, Scores, Summary, worst

_LATER_SECONDS = (1.25, 2.0)
# Metres of the standard body.
_AIRBORNE, _LOWEST_JUMP, _HIGHEST_FLOOR = 0.05 * HEIGHT, 0.1 * HEIGHT, 0.04 * HEIGHT
_RESTING_WITHIN, _RESTING_SECONDS = 0.02, 0.25
_FEET = standard.ENDS[:2] + standard.TIPS[:2]


@dataclass(frozen=True)
class Landing:
    """A clip up to an airborne frame."""

    name: str
    past: Clip
    calibration: Calibration
    floor: float
    """In metres of the standard body."""

    @classmethod
    def cases(cls, name: str, clip: Clip) -> Iterator["Landing"]:
        calibration = calibrate(clip)
        for frames, floor in jumps(read_joints(clip, calibration), clip.fps, bool(period_of(clip))):
            yield from (cls(name, clip.take(slice(frame + 1)), calibration, floor) for frame in frames)

    def score(self, run: Runner, controls: Controls) -> Row:
        frame = len(self.past) - 1
        start, end = (frame + round(seconds * self.past.fps) for seconds in _LATER_SECONDS)
        result = run(Request(Predict(frame, end), self.past, replace(controls, variants=VARIANTS)))
        later = (read_joints(variant.take(slice(start, None)), self.calibration) for variant in result.variants)
        heights = [float(lowest_point(joints).min() - self.floor) / HEIGHT for joints in later]
        return {"frame": frame, "highest": max(heights), "lowest": min(heights)}

    @staticmethod
    def summary(scores: Scores) -> Summary:
        by_clip = dict(sorted(scores, key=lambda score: score[1]["highest"]))
        highest = [(f"{name}, frame {row['frame']}", row["highest"]) for name, row in by_clip.items()]
        figures = {
            "Landing, worst": max(value for _, value in highest),
            # Falling through the floor must not pass for landing.
            "Landing, deepest under the floor": max(0.0, *(-row["lowest"] for _, row in scores)),
        }
        return Summary(figures, (worst("The worst clips for Landing", highest),))


def jumps(joints: Floats, fps: float, is_cycle: bool) -> list[tuple[range, float]]:
    """The airborne frames of each jump or flip, and the height of the floor from which it started."""
    lowest, longest = lowest_point(joints), round(FLOOR_SECONDS * fps)
    if is_cycle and np.mean(lowest > _AIRBORNE + min(lowest.min(), 0)) > 2 / 3:
        return []  # It swims, flies or rides, even if a foot dips to the floor.
    start, found = 1, []
    while start < len(joints):
        floor, stop = floor_height(lowest[max(start - longest, 0) : start]), start
        if lowest[0] <= 0:
            floor = max(floor, lowest[0])  # Keyed feet can push through the floor on which they stood.
        while stop < len(joints) and lowest[stop] > floor + _AIRBORNE:
            stop += 1
        if 0 < stop - start <= longest and _is_jump(joints[start - 1 : stop], floor, fps):
            found.append((range(start, stop), floor))
        start = stop + 1
    return [] if is_cycle and len(found) > 1 else found  # A run leaves the floor twice in a round.


def _is_jump(joints: Floats, floor: float, fps: float) -> bool:
    """`joints` begin with the last frame on the floor."""
    takeoff, flight = joints[0], joints[1:]
    hips = standard.hips_of(joints)
    from_the_floor = floor < _HIGHEST_FLOOR and lowest_point(takeoff) <= floor + _AIRBORNE
    # Someone who sits or lies on something can lift their feet too.
    from_the_feet = unit(hips[0] - takeoff[_FEET].mean(0))[1] > 0.5 or takeoff[J.PELVIS, 1] > floor + 0.4 * HEIGHT
    # A game's jump often only draws up the legs, and leaves the rise of the hips to the game.
    hips_up = hips[1:, 1].max() > hips[0, 1] + _AIRBORNE or hips[1:, 1].min() > floor + 0.4 * HEIGHT
    high = lowest_point(flight).max() > floor + _LOWEST_JUMP
    return bool(from_the_floor and from_the_feet and hips_up and high and not _rests_a_foot(flight, fps))


def _rests_a_foot(joints: Floats, fps: float) -> bool:
    """A foot that stays in one place above the floor stands on a step or a ladder."""
    count = max(round(_RESTING_SECONDS * fps), 2) + 1
    if len(joints) < count:
        return False
    spreads = np.ptp(sliding_window_view(joints[:, _FEET], count, axis=0), axis=-1)
    return bool(length(spreads).min() < _RESTING_WITHIN)
