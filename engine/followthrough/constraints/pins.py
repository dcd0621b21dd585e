"""Pins: the model is asked to honour them, and inverse kinematics then makes them exact."""

from dataclasses import dataclass, replace

import numpy as np

from ..core import Floats, Mask, geometry
from ..core.clip import Clip
from ..core.errors import FollowthroughError
from ..core.geometry import GROUND, length
from ..core.timing import bridges, distance_to, runs
from ..humanoid.parts import LEGS, Part
from ..humanoid.retarget import ik
from ..humanoid.retarget.to_body import Calibration
from ..humanoid.standard import BASES, ENDS, HINGES, LOWER_LENGTHS, MIDDLES, TIPS, UPPER_LENGTHS, J
from ..postprocess.rig import joint_limits, seams
from ..request import PIN_LIMBS, Pin

_ACCELERATION, _TOP_SPEED = 3.0, 2.0  # In metres and seconds, from a known pose to a pin or back.
_TOUCHING = 0.02  # Metres: nearer than this needs no time to travel.
_EASE = 0.3  # Seconds in which a correction fades outside the pin's range.
_LEAD = 0.7  # Seconds in which the limb goes over from its old motion to the pin.
_MOST_PULL = 0.35  # Metres that the hips may be drawn towards a pin; more would drag the feet.
_MOST_LEAN = 0.7  # Radians.
_TOLERANCE = 0.002  # Metres.
_OVERSTRETCH = 0.05  # Metres beyond a limb's length from which the root must be led.
_STANCE = (0.25, 0.4)  # Metres along the ground from a hip to its pinned foot, and a shoulder to its hand.


@dataclass(frozen=True)
class Hold:
    """A pin worked out for one request. Arrays cover the whole clip."""

    limb: Part
    frames: Mask
    target: Floats
    source: int | None
    """For a limb that is held in place, the frame whose pose it keeps."""
    first_frame: int

    @property
    def name(self) -> str:
        return next(name for name, limb in PIN_LIMBS.items() if limb == self.limb).lower().replace("_", " ")


def plan_hold(pin: Pin, clip: Clip, calibration: Calibration, free: Mask, first_frame: int) -> tuple[Hold, list[str]]:
    """Also gives a note if the pin must start later or end sooner, to leave time to travel."""
    limb, frames = Part(pin.limb), np.arange(len(clip))
    places = clip.positions[:, calibration.body_map.limbs[limb].end]
    source = int(np.clip(pin.start, 0, len(clip) - 1)) if pin.target is None else None
    if source and free[source, limb] and not free[source - 1, limb]:
        source -= 1
    target = places[source] if pin.target is None else pin.target
    target = np.broadcast_to(target, places.shape)
    asked = (frames >= pin.start) & (frames <= pin.end) & free[:, limb]
    hold = Hold(limb, asked, target, source, first_frame)
    if not free[:, limb].any():
        raise FollowthroughError(f"The {hold.name} is both pinned and locked. Remove the pin or the lock.")
    if not asked.any():
        raise FollowthroughError(
            f"The pin on the {hold.name}, frames {pin.start + first_frame} to {pin.end + first_frame}, "
            "covers none of the new frames. Change its range, or remove it."
        )
    in_time = asked.copy()
    for gap in runs(free[:, limb]):
        for known in {gap.start - 1, gap.stop} - {len(clip)}:
            distance = length(places[known] - target[gap]) / calibration.scale
            touching = length(places[known] - target[known]) < _TOUCHING * calibration.scale
            seconds = np.abs(frames[gap] - known) / clip.fps
            in_time[gap] &= touching | (distance <= np.minimum(_ACCELERATION * seconds**2, _TOP_SPEED * seconds))
    _refuse(hold, asked & ~in_time.any())
    first, last = np.flatnonzero(in_time)[[0, -1]] + first_frame
    note = f"The {hold.name} needs time to travel, so its pin holds from frame {first} to {last}."
    return replace(hold, frames=in_time), [note] if (in_time != asked).any() else []


def ask_for(hold: Hold, clip: Clip, calibration: Calibration, joints: Floats, known: Mask) -> None:
    """Write a pin into the body's `joints[frame, joint, 3]` and `known[frame, joint]`."""
    end, tip = ENDS[hold.limb], TIPS[hold.limb]
    source = int(known[:, end].argmin()) - 1 if hold.source is None else hold.source
    # The body's limbs are not as long as the rig's, so the pin is carried over as a displacement.
    travel = calibration.to_body(
        hold.target[hold.frames] - clip.positions[source, calibration.body_map.limbs[hold.limb].end]
    )
    # Vary stays near the values that are not known too, so they must lead to the pin and not jump to it.
    shift = np.zeros((len(joints), 3))
    shift[hold.frames] = joints[source, end] + travel - joints[hold.frames, end]
    shift = _eased(shift, hold.frames, ~known[:, MIDDLES[hold.limb]], clip.fps, _LEAD)
    joints[:, [end, tip]] += shift[:, None]
    joints[:, [MIDDLES[hold.limb], HINGES[hold.limb]]] += shift[:, None] / 2
    led = shift.any(1)
    joints[led] = joint_limits.uncramped(joints[led], hold.limb)
    for joint in (end,) if hold.source is None else (end, tip):
        joints[hold.frames, joint] = joints[source, joint] + travel
        known[hold.frames, joint] = True


def route_near(holds: list[Hold], body: Floats, free: Mask, fps: float) -> Floats | None:
    """A route for the root, `[frame, 3]`, if the model's `body[frame, joint, 3]` walks away from a pin.

    Few captured clips stop for a pin, so the model can miss that it must. It does follow a route.
    """
    shift = np.zeros((len(body), 3))
    for hold in holds:
        line = body[:, ENDS[hold.limb]] - body[:, BASES[hold.limb]] - shift
        longest = UPPER_LENGTHS[hold.limb] + LOWER_LENGTHS[hold.limb] + _OVERSTRETCH
        if free[hold.frames].all() and (length(line)[hold.frames] > longest).any():
            stance, distance = _STANCE[hold.limb not in LEGS], length(line * GROUND)
            pull = geometry.unit(line * GROUND) * (distance - stance * np.tanh(distance / stance))[:, None]
            # The body gets there gradually, and afterwards goes on from where it stood.
            before, after, fraction = bridges(hold.frames | ~free)
            pull *= hold.frames[:, None]
            shift += pull[before] + (pull[after] - pull[before]) * geometry.smoothstep(fraction)[:, None]
    if not shift.any():
        return None
    route = (body[:, J.PELVIS] + shift) * GROUND
    return seams.smooth_points(route, free, fps)


def bring_in_reach(holds: list[Hold], clip: Clip, calibration: Calibration, free: Mask) -> Clip:
    """Draw the hips towards pins that are too far, or lean the spine where the hips are held."""
    body_map = calibration.body_map
    start = clip.positions[:, body_map.hips]
    for _ in range(4):
        for hold in holds:
            if free[hold.frames, Part.ROOT].all():
                pull = _eased(_shortfall(hold, clip, calibration), hold.frames, free[:, Part.ROOT], clip.fps)
                clip = clip.shifted(body_map.hips, pull)
            elif hold.limb not in LEGS and free[hold.frames, Part.TORSO].all():
                clip = _lean(hold, clip, calibration, free)
    pulled = length(clip.positions[:, body_map.hips] - start)
    for hold in holds:
        _refuse(hold, pulled > _MOST_PULL * calibration.scale)
    return clip


def enforce(holds: list[Hold], clip: Clip, original: Clip, calibration: Calibration, free: Mask) -> Clip:
    """Put each pinned limb on its target, or refuse."""
    body_map = calibration.body_map
    for hold in holds:
        bone = body_map.limbs[hold.limb].end
        miss = _eased(hold.target - clip.positions[:, bone], hold.frames, free[:, hold.limb], clip.fps)
        goal = clip.positions[:, bone] + miss
        clip = clip.posed(ik.reach(clip, calibration, hold.limb, goal))
        rotations = ik.reach(clip, calibration, hold.limb, goal, as_bent=True)
        if hold.source is not None and hold.limb in LEGS:
            turn = geometry.to_vector(original.rotations[hold.source, bone] @ geometry.inverse(rotations[bone]))
            turn = _eased(turn, hold.frames, free[:, hold.limb], clip.fps)
            rotations[bone] = geometry.from_vector(turn) @ rotations[bone]
        clip = clip.posed(rotations)
    for hold in holds:
        miss = length(hold.target - clip.positions[:, body_map.limbs[hold.limb].end])
        _refuse(hold, miss > _TOLERANCE * calibration.scale)
    return clip


def _refuse(hold: Hold, failed: Mask) -> None:
    if (frames := np.flatnonzero(hold.frames & failed)).size:
        raise FollowthroughError(
            f"The pin on the {hold.name} is out of reach at frame {frames[0] + hold.first_frame}. "
            "Move it nearer, change its range, or unlock more of the body."
        )


def _shortfall(hold: Hold, clip: Clip, calibration: Calibration) -> Floats:
    """`[frame, 3]`: how far the limb's base must move for the pin to be in reach."""
    base, end, straight = ik.span_of(clip, calibration, hold.limb)
    line = hold.target - base
    comfortable = np.maximum(0.995 * straight, length(end - base))
    return geometry.unit(line) * np.maximum(length(line) - comfortable, 0)[:, None]


def _lean(hold: Hold, clip: Clip, calibration: Calibration, free: Mask) -> Clip:
    spine = calibration.body_map.spine[0]
    lever = ik.span_of(clip, calibration, hold.limb)[0] - clip.positions[:, spine]
    turn = geometry.to_vector(geometry.swing(lever, lever + 1.3 * _shortfall(hold, clip, calibration)))
    turn = geometry.unit(turn) * np.minimum(length(turn), _MOST_LEAN / 4)[:, None]
    turn = _eased(turn, hold.frames, free[:, Part.TORSO], clip.fps)
    return clip.posed({spine: geometry.from_vector(turn) @ clip.rotations[:, spine]})


def _eased(correction: Floats, frames: Mask, free: Mask, fps: float, seconds: float = _EASE) -> Floats:
    """`correction[frame, 3]` in `frames`, fading outside them, and to nothing by the frames that are not free."""
    fixed = frames | ~free | (distance_to(frames) >= seconds * fps)
    before, after, fraction = bridges(fixed)
    values = correction * frames[:, None]
    return values[before] + (values[after] - values[before]) * geometry.smoothstep(fraction)[:, None]
