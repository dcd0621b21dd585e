"""Switch: the past and another action are known, and a transition from one to the other is wanted."""

from dataclasses import dataclass

import numpy as np

from ..analysis.standing import facing, floor_under
from ..core import Floats, geometry
from ..core.clip import Clip
from ..core.errors import FollowthroughError
from ..core.geometry import GROUND
from ..core.timing import bridges
from ..humanoid.retarget import to_body
from ..humanoid.retarget.continuity import FLOOR_SECONDS, unbroken_end, unbroken_start, without_steps
from ..humanoid.volume import Volume
from .task import Plan, Task, changes_after, frames_between

MAX_ACTION_SECONDS = 600


@dataclass(frozen=True)
class Switch(Task):
    target: Clip | None = None
    """The action, which starts after `end`. A single pose is held for half a second, so that the body comes to rest."""

    forward: Floats | None = None
    target_forward: Floats | None = None
    """The rig's forward axis at `start`, and at the start of the action."""

    ends_on_pose = False

    def plan(self, clip: Clip) -> Plan:
        assert self.target is not None
        keyed = clip.take(slice(self.start + 1))
        past, length = without_steps(keyed, self.start), self.end - self.start
        target = self.target.held(round(clip.fps / 2)) if len(self.target) == 1 else self.target
        joined = past.held(length).then(_placed_after(past, target, length, (self.forward, self.target_forward)))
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


def _placed_after(past: Clip, target: Clip, length: int, forwards: tuple[Floats | None, ...]) -> Clip:
    """The target, turned and moved to where the body would be after `length` frames of transition."""
    calibration = to_body.calibrate(past.then(target))
    leaving, arriving = (to_body.read_joints(clip, calibration) for clip in (past, target))
    memory, moment = round(FLOOR_SECONDS * past.fps), max(round(past.fps / 2), 1)
    leaving = leaving[unbroken_start(leaving, len(past) - 1) :][-memory:]
    arriving = arriving[: unbroken_end(arriving, 0) + 1][:memory]

    axes = [None if way is None else float(geometry.bearing(calibration.upright @ way)) for way in forwards]
    angle = facing(leaving[-moment:], axes[0]) - facing(arriving[: 2 * moment], axes[1])
    turn = geometry.about_axis(1, np.array(angle))
    velocities = _velocity(leaving[-moment // 2 - 1 :]) + turn @ _velocity(arriving[: moment // 2 + 1])
    shift = (leaving[-1, 0] + velocities / 2 * (length + 1) - turn @ arriving[0, 0]) * GROUND
    # Most actions of a rig share a floor, so the target keeps its height unless its floor is surely another.
    volume = Volume.of(past.skeleton, calibration.alignments, calibration.shoulders)
    here, doubt = floor_under(past.take(slice(-len(leaving), None)), calibration, volume)
    there, other_doubt = floor_under(target.take(slice(len(arriving))), calibration, volume)
    shift[1] = here - there if abs(here - there) > doubt + other_doubt else 0
    moved = target.moved(calibration.upright.T @ turn @ calibration.upright, calibration.from_body(shift))
    return past.take(slice(-1, None)).with_body_of(moved)


def _velocity(joints: Floats) -> Floats:
    return (joints[-1, 0] - joints[0, 0]) * GROUND / max(len(joints) - 1, 1)
