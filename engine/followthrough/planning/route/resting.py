"""The pose in which the body waits at a waypoint. Told only that the root stops, a model freezes in mid-stride."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...analysis.floor import floor_height, lowest_point
from ...core import Floats, Mask, geometry
from ...core.body_map import Part
from ...core.geometry import GROUND, Y, length
from ...core.timing import distance_to, runs
from ...humanoid import standard
from ...humanoid.retarget.continuity import FLOOR_SECONDS
from ...humanoid.retarget.excerpt import Excerpt
from ...humanoid.standard import ENDS, EXTREMITIES, LOWERS, UPPERS, J
from ...ik.targets import PinTarget
from ...models.sampling.conditioning import PlannedRoute

_STILL = 0.01  # Metres and radians a second.
_EASY_TURN = 3.0  # Radians a second.
_SHORT_MOVE = 1.8  # Seconds. The model sees the end of such a move from its start.
_SETTLING, _REST, _BESIDE_PIN = 0.2, 0.1, 0.8  # Seconds.
_UPRIGHT, _AIRBORNE, _STANDING = (
    0.7,
    0.15,
    0.1,
)  # Metres: a pelvis and a jump over the floor, and a standing foot's play.
_KNEE_BEND, _SPREAD = 0.1, 0.03  # Radians of each thigh.


def with_rests(route: PlannedRoute, pins: Sequence[PinTarget], excerpt: Excerpt) -> PlannedRoute:
    """With a standing pose where the body comes to rest after a move, and where it sets off again."""
    fps, free = excerpt.clip.fps, excerpt.free[:, Part.ROOT]
    first = int(free.argmax())
    pose = excerpt.cache.call(_standing_pose, excerpt.joints[max(first - round(FLOOR_SECONDS * fps), 0) : first])
    if pose is None or excerpt.strength is not None:
        return route
    steps = length(np.diff(np.column_stack([route.points, route.headings]), axis=0))
    is_still: Mask = route.frames & np.append(False, steps * fps < _STILL)
    rests, margin = np.zeros_like(free), round(_SETTLING * fps)
    for wait in runs(is_still):
        goes_on = wait.stop < len(free)
        first, last = wait.start + margin, wait.stop - 1 - margin * goes_on
        # Beside a key, that key says how the body stands.
        if first <= last and free[wait.start - 1] and (not goes_on or free[wait.stop]):
            span = max(round(_REST * fps), 1)
            rests[first : min(first + span, last) + 1] = rests[max(last - span, first) : last + 1] = True
    for pin in (pin for pin in pins if pin.places is not None and pin.holds.any()):
        rests &= distance_to(pin.holds) > _BESIDE_PIN * fps
    turning = np.diff(route.turns, prepend=0)
    for move in runs(free & ~is_still):
        # Between two poses a model makes its own turning steps, so it is not spared the turn.
        is_plain = move.stop - move.start < _SHORT_MOVE * fps and not route.stops[move][margin : -margin - 1].any()
        is_easy = abs(turning[move].sum()) * fps < _EASY_TURN * (move.stop - move.start)
        if is_plain and is_easy and rests[move.stop : move.stop + margin + 1].any():
            turning[move] = 0
    return replace(route, turns=np.cumsum(turning), rests=rests, rest_pose=pose)


def _standing_pose(past: Floats) -> Floats | None:
    """The past's mean pose, over the origin and facing +Z. None for a body that is not on its feet."""
    lowest = lowest_point(past)
    floor = floor_height(lowest)
    if past[-1, J.PELVIS, 1] - floor < _UPRIGHT or lowest[-1] - floor > _AIRBORNE:
        return None
    local = (past - past[:, :1] * GROUND) @ geometry.frame(Y, past[:, J.L_HIP] - past[:, J.R_HIP])
    segments, feet = standard.segments_of(local.mean(0)), local[:, ENDS[:2]]
    apart = np.abs(feet[-1, 0] - feet[-1, 1])
    if length(feet - feet[-1]).max() > _STANDING or apart[1] > _STANDING / 2 or apart[2] > 3 * _STANDING:
        plain = standard.segments_of(standard.standing())
        spread = geometry.about_axis(2, np.array([_SPREAD, -_SPREAD]))
        for group, bend in ((UPPERS, -_KNEE_BEND), (LOWERS, _KNEE_BEND), (EXTREMITIES, 0.0)):
            segments[group][:2] = spread @ geometry.about_axis(0, np.array(bend)) @ plain[group][:2]
    pose = standard.pose(segments, np.zeros(3))
    return pose - pose[J.PELVIS] * GROUND + (floor - lowest_point(pose)) * Y
