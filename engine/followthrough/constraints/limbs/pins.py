"""Pins: where a hand or foot must be, and what the model is told of that."""

from dataclasses import dataclass, replace

import numpy as np

from ...core import Floats, Mask
from ...core.body_map import Part
from ...core.errors import FollowthroughError
from ...core.geometry import length
from ...core.timing import distance_to, eased_between, runs
from ...humanoid.retarget.excerpt import Excerpt
from ...humanoid.retarget.ik import with_limb_length
from ...humanoid.standard import ENDS, HINGES, MIDDLES, TIPS

PIN_LIMBS = {
    "LEFT_HAND": Part.LEFT_ARM,
    "RIGHT_HAND": Part.RIGHT_ARM,
    "LEFT_FOOT": Part.LEFT_LEG,
    "RIGHT_FOOT": Part.RIGHT_LEG,
}
_ACCELERATION, _TOP_SPEED = 3.0, 2.0  # Of a limb on its way to or from a pin, in metres and seconds.
_TOUCHING = 0.02  # Metres. A limb that is nearer to its pin needs no time to travel.
_LEAD = 0.7  # Seconds in which a limb goes over from its old motion to the pin.


@dataclass(frozen=True)
class Pin:
    """Holds a hand or foot from `start` to `end`, both included."""

    limb: int
    """The limb's `Part`."""
    start: int
    end: int
    target: Floats | None = None
    """`[frame, 3]` over the whole clip, or `[3]`. None holds the place that the limb has at `start`."""


@dataclass(frozen=True)
class Effector:
    """A pin as a target for each frame of an excerpt."""

    limb: Part
    frames: Mask
    target: Floats
    source: int | None
    """For a limb that is held in place, the frame whose pose it keeps."""
    first_frame: int
    """What the user calls the excerpt's first frame."""
    note: str = ""

    @classmethod
    def of(cls, pin: Pin, excerpt: Excerpt, first_frame: int) -> "Effector":
        """The pin starts later or ends sooner where the limb needs time to travel."""
        clip, scale, limb, span = excerpt.clip, excerpt.calibration.scale, Part(pin.limb), excerpt.span
        frames, free = np.arange(span.start, span.stop), excerpt.free[:, limb]
        places = clip.positions[:, clip.skeleton.body.limbs[limb].end]
        source = int(np.clip(pin.start - span.start, 0, len(clip) - 1)) if pin.target is None else None
        if source and free[source] and not free[source - 1]:
            source -= 1
        target = places[source] if pin.target is None else pin.target[span] if pin.target.ndim == 2 else pin.target
        target = np.broadcast_to(target, places.shape)
        asked = cls(limb, (frames >= pin.start) & (frames <= pin.end) & free, target, source, first_frame + span.start)
        if not free.any():
            raise FollowthroughError(f"The {asked.name} is both pinned and locked. Remove the pin or the lock.")
        if not asked.frames.any():
            raise FollowthroughError(
                f"The pin on the {asked.name}, frames {pin.start + first_frame} to {pin.end + first_frame}, "
                "covers none of the new frames. Change its range, or remove it."
            )
        in_time = asked.frames.copy()
        for gap in runs(free):
            for known in {gap.start - 1, gap.stop} - {len(clip)}:
                distance = length(places[known] - target[gap]) / scale
                touching = length(places[known] - target[known]) < _TOUCHING * scale
                seconds = np.abs(frames[gap] - frames[known]) / clip.fps
                in_time[gap] &= touching | (distance <= np.minimum(_ACCELERATION * seconds**2, _TOP_SPEED * seconds))
        asked.refuse(asked.frames & ~in_time.any())
        first, last = frames[in_time][[0, -1]] + first_frame
        note = f"The {asked.name} needs time to travel, so its pin holds from frame {first} to {last}."
        return replace(asked, frames=in_time, note=note if (in_time != asked.frames).any() else "")

    @property
    def name(self) -> str:
        return next(name for name, limb in PIN_LIMBS.items() if limb == self.limb).lower().replace("_", " ")

    def refuse(self, failed: Mask) -> None:
        if (frames := np.flatnonzero(self.frames & failed)).size:
            raise FollowthroughError(
                f"The pin on the {self.name} is out of reach at frame {frames[0] + self.first_frame}. "
                "Move it nearer, change its range, or unlock more of the body."
            )

    def faded(self, correction: Floats, free: Mask, frames: float) -> Floats:
        """`correction[frame, 3]` in the pin's range. It fades within so many frames, or by a frame that is not free."""
        fixed = self.frames | ~free | (distance_to(self.frames) >= frames)
        return eased_between(correction * self.frames[:, None], fixed)


def with_pin(excerpt: Excerpt, effector: Effector) -> Excerpt:
    """The excerpt with the pinned joints in their place, and known."""
    limb, frames, clip = effector.limb, effector.frames, excerpt.clip
    joints, known, end, tip = excerpt.joints.copy(), excerpt.known.copy(), ENDS[limb], TIPS[limb]
    source = int(known[:, end, 0].argmin()) - 1 if effector.source is None else effector.source
    # The body's limbs are not as long as the rig's, so the pin is carried over as a displacement.
    start = clip.positions[source, clip.skeleton.body.limbs[limb].end]
    travel = excerpt.calibration.to_body(effector.target[frames] - start)
    # Vary also stays near the values that are not known, so they must lead to the pin and not jump to it.
    shift = np.zeros((len(joints), 3))
    shift[frames] = joints[source, end] + travel - joints[frames, end]
    shift = effector.faded(shift, excerpt.free[:, limb], _LEAD * clip.fps)
    joints[:, [end, tip]] += shift[:, None]
    joints[:, [MIDDLES[limb], HINGES[limb]]] += shift[:, None] / 2
    led = shift.any(1)
    joints[led] = with_limb_length(joints[led], limb)
    for joint in (end,) if effector.source is None else (end, tip):
        joints[frames, joint] = joints[source, joint] + travel
        known[frames, joint] = True
    return replace(excerpt, joints=joints, known=known)
