"""Switch: the past and another action are known, and a transition from one to the other is wanted."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..analysis.flight import uprightness
from ..analysis.floor import floor_height, lowest_point
from ..core import Floats, geometry
from ..core.clip import Clip
from ..core.errors import FollowthroughError
from ..core.geometry import GROUND
from ..core.timing import bridges
from ..humanoid import standard
from ..humanoid.retarget import to_body
from ..humanoid.retarget.continuity import FLOOR_SECONDS, unbroken_end, unbroken_start, without_steps
from ..humanoid.volume import Volume
from .task import Plan, Task, changes_after, frames_between

MAX_ACTION_SECONDS = 600
_UPRIGHT = 0.7
# An upright body stands if its lowest point is steady for a moment, and its hips are too high for a seat.
_STAND_SECONDS, _STEADY, _SEATED = 0.25, 0.012, 0.6  # The last two are in metres.
# Metres by which a body's lowest point may miss its floor: when it stands, when it runs or swims, and when it lies.
_STANDING_DOUBT, _MOVING_DOUBT, _LYING_DOUBT = 0.015, 0.15, 0.3


@dataclass(frozen=True)
class Switch(Task):
    target: Clip | None = None
    """The action, which starts after `end`. A single pose is held for half a second, so that the body comes to rest."""

    ends_on_pose = False

    def plan(self, clip: Clip) -> Plan:
        assert self.target is not None
        keyed = clip.take(slice(self.start + 1))
        past, length = without_steps(keyed, self.start), self.end - self.start
        target = self.target.held(round(clip.fps / 2)) if len(self.target) == 1 else self.target
        joined = past.held(length).then(_placed_after(past, target, length))
        free = frames_between(len(joined), self.start, self.end + 1)

        # Bones that the model does not move, such as fingers, are eased from one pose to the other.
        rotations, offsets = joined.local()
        before, after, fraction = bridges(~free)
        eased = geometry.smoothstep(fraction[free])[:, None]
        rotations[free] = geometry.slerp(rotations[before[free]], rotations[after[free]], eased)
        offsets[free] += (offsets[after[free]] - offsets[free]) * eased[..., None]
        joined = Clip.from_local(clip.skeleton, rotations, offsets, clip.fps)

        turned, moved = changes_after(self.start, clip, joined, free)
        for mask in (turned, moved):
            mask[self.start + 1 :] |= mask.any(0)
        return Plan(joined, free, past=keyed, changes=(turned, moved))

    @property
    def last_frame(self) -> int:
        return self.end + len(self.target or ())


def check_action(name: str, frames: int, fps: float) -> None:
    if frames > MAX_ACTION_SECONDS * fps:
        raise FollowthroughError(f"'{name}' is over {MAX_ACTION_SECONDS // 60} minutes long. Switch to a part of it.")


def _placed_after(past: Clip, target: Clip, length: int) -> Clip:
    """The target, turned and moved to where the body would be after `length` frames of transition."""
    calibration = to_body.calibrate(past.then(target))
    leaving, arriving = (to_body.read_joints(clip, calibration) for clip in (past, target))
    memory, moment = round(FLOOR_SECONDS * past.fps), max(round(past.fps / 2), 1)
    leaving = leaving[unbroken_start(leaving, len(past) - 1) :][-memory:]
    arriving = arriving[: unbroken_end(arriving, 0) + 1][:memory]

    turn = _mean_heading(leaving[-moment:]) @ _mean_heading(arriving[:moment]).T
    velocities = _velocity(leaving[-moment // 2 - 1 :]) + turn @ _velocity(arriving[: moment // 2 + 1])
    shift = (leaving[-1, 0] + velocities / 2 * (length + 1) - turn @ arriving[0, 0]) * GROUND
    # Most actions of a rig share a floor, so the target keeps its height unless its floor is surely another.
    here, doubt = _floor(past.take(slice(-len(leaving), None)), leaving, calibration)
    there, other_doubt = _floor(target.take(slice(len(arriving))), arriving, calibration)
    shift[1] = here - there if abs(here - there) > doubt + other_doubt else 0
    moved = target.moved(calibration.upright.T @ turn @ calibration.upright, calibration.from_body(shift))
    return past.take(slice(-1, None)).with_body_of(moved)


def _floor(clip: Clip, joints: Floats, calibration: to_body.Calibration) -> tuple[float, float]:
    """The height of the floor under a clip, and by how many metres that may be wrong."""
    heights = Volume.of(clip.skeleton, calibration.alignments, calibration.shoulders).clearance(
        calibration.aligned(clip)
    )
    is_upright = uprightness(joints) > _UPRIGHT
    width = min(max(round(_STAND_SECONDS * clip.fps), 2), len(clip))
    is_tall = is_upright & (standard.hips_of(joints)[:, 1] - lowest_point(joints) > _SEATED)
    spans, talls = (sliding_window_view(track, width) for track in (heights, is_tall))
    if (stands := (np.ptp(spans, axis=1) < _STEADY) & talls.all(1)).any():
        return floor_height(spans[stands].mean(1)), _STANDING_DOUBT
    if is_upright.any():
        return float(heights[is_upright].min()), _MOVING_DOUBT
    return floor_height(heights), _LYING_DOUBT


def _mean_heading(joints: Floats) -> Floats:
    return geometry.frame(geometry.Y, standard.heading_of(joints)[..., 0].sum(0))


def _velocity(joints: Floats) -> Floats:
    return (joints[-1, 0] - joints[0, 0]) * GROUND / max(len(joints) - 1, 1)
