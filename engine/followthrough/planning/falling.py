"""Bring a prediction that starts in the air down to the floor.

The model sees half a second, and captures hold few high jumps and fewer flips. It lands an ordinary jump, and that is
kept. Where it does not, the flight is made by rule, and the model goes on from the landing.
Joints are `[model frame, joint, 3]`, in a conditioning's terms.
"""

from dataclasses import replace

import numpy as np

from ..analysis.flight import (
    CLEAR,
    GRAVITY,
    LOW,
    Flight,
    centre_of_mass,
    clearance,
    find_flight,
    has_landed,
    true_clearance,
    uprightness,
)
from ..core import Floats, geometry
from ..core.body_map import LEGS
from ..core.geometry import GROUND, X, Y, about_axis, cross, from_vector, inverse, length, smoothstep, to_vector, unit
from ..humanoid import standard
from ..humanoid.retarget.continuity import FLOOR_SECONDS
from ..humanoid.retarget.excerpt import Excerpt
from ..humanoid.retarget.to_body import read_joints
from ..humanoid.standard import ENDS, TIPS, J
from ..models.sampling.conditioning import Conditioning
from ..models.sampling.variants import Answer, VariantSampler

_TOE = 0.03  # Metres from the floor to a standing foot's lowest bone.
_EARLY, _LATE, _SLACK = 0.6, 1.25, 0.12  # When the model may land: shares of the parabola's time, and seconds more.
_UPSIDE_DOWN = -0.3  # The trunk's rise over its length.
_POSE_SECONDS = 0.25  # The least time in which the body takes its landing pose.
_LIMB_SECONDS = 0.08  # For which limbs go on as they went.
_TURNING = 7.0  # Radians a second that may be added to bring the feet down. A fast spin allows more.
_KNEE_BEND = 0.3  # Radians of each thigh and shin from the vertical, at touchdown.
_GIVE_SECONDS, _DEEPEST, _LONGEST_LEAN = 0.07, 0.35, 0.4  # How the legs take the impact. The last two are in metres.
_LANDING_SECONDS = 0.15
_LIMB_SEGMENTS = (standard.UPPERS, standard.LOWERS, standard.EXTREMITIES)


def land(answers: list[Answer], sampler: VariantSampler, excerpt: Excerpt) -> list[Answer]:
    new = excerpt.free.any(1)
    # A later key says where the body goes, and a lock or a pin may be what holds it up.
    if not new[-1] or excerpt.has_locks:
        return answers
    flight = _flight_before(excerpt, int(new.argmax()))
    if flight is None:
        return answers
    given = answers[0].conditioning
    if answers[0].replaced_by:
        given = Conditioning.of(excerpt, given.spec)
    if given.known[given.first :, ENDS].any():
        return answers

    lift = -(flight.floor + given.shift[0, 1]) * Y
    given = replace(given, joints=given.joints + lift, shift=given.shift + lift, trust=0 * given.trust)
    last = given.joints[[max(given.first - 2, 0), given.first - 1]]
    fall, touchdown = _fall(last, flight, given.spec.fps, len(given.joints) - given.first)
    rows = [row for row, answer in enumerate(answers) if not _lands(answer, flight, given.first, fall, touchdown)]
    answers = list(answers)
    if rows:
        landed = _after(fall, given, sampler, [sampler.numbers[row] for row in rows])
        for row, answer in zip(rows, landed, strict=True):
            answers[row] = replace(answer, replaced_by="falling")
    return [replace(answer, floor=flight.floor) for answer in answers]


def _flight_before(excerpt: Excerpt, first: int) -> Flight | None:
    fps, start, zero = excerpt.clip.fps, excerpt.span.start, _zero_plane(excerpt, first - 1)
    if first > 1 or start < 2:
        return find_flight(excerpt.joints[:first], fps, zero)
    # A takeoff within one frame looks like a cut, so the excerpt leaves out the floor. The step is not taken for speed.
    past = excerpt.whole.take(slice(max(start - round(FLOOR_SECONDS * fps), 0), start + 1))
    flight = find_flight(read_joints(past, excerpt.calibration), fps, zero)
    return flight and replace(flight, gravity=GRAVITY)


def _zero_plane(excerpt: Excerpt, frame: int) -> float:
    """The standard body's floor when the rig's feet stand on the zero plane. A cartoon's ankles are far above it."""
    skeleton, calibration = excerpt.clip.skeleton, excerpt.calibration
    foot = skeleton.family(skeleton.body.limbs[0].end)
    up = excerpt.clip.rotations[frame, foot[0]] @ calibration.alignments[foot[0]] @ -Y
    rises = (excerpt.clip.positions[frame, foot[0]] - excerpt.clip.positions[frame, foot]) @ up / calibration.scale
    return max(float(rises.max()) - standard.TIP_OFFSETS[0, 1] - _TOE, 0)


def _lands(answer: Answer, flight: Flight, first: int, fall: Floats, touchdown: int) -> bool:
    """Whether it comes down at about the frame `touchdown` of the new ones, and is not left upside down."""
    heights = true_clearance(answer.joints[first:]) - answer.conditioning.shift[0, 1] - flight.floor
    fps = answer.conditioning.spec.fps
    slack = _SLACK * fps
    down = int(np.append(has_landed(heights, fps), True).argmax())
    if down == len(heights):
        return False  # It ends in the air, where only the parabola can be trusted.
    soonest = _EARLY * touchdown - slack if clearance(fall).max() > LOW else 0
    on_time = soonest <= down <= _LATE * touchdown + slack
    later = uprightness(answer.joints[first + down :])[round(2 * slack) :]
    return on_time and not (later < _UPSIDE_DOWN).any()


def _after(fall: Floats, given: Conditioning, sampler: VariantSampler, numbers: list[int]) -> list[Answer]:
    """The variants that go on from a fall."""
    joints, known = given.joints.copy(), given.known.copy()
    frames = slice(given.first, given.first + len(fall))
    joints[frames], known[frames] = fall, True
    given = replace(given, joints=joints, known=known)
    return [Answer(given, joints, number=n) for n in numbers] if known.all() else sampler.sample(given, numbers)


def _fall(last: Floats, flight: Flight, fps: int, most: int) -> tuple[Floats, int]:
    """At most so many frames after the `last` two, over a floor at zero, and the index of the touchdown."""
    before, centre = centre_of_mass(last)
    gravity = flight.gravity / fps**2
    velocity = centre - before - gravity / 2 * Y
    drop = max(float(centre[1]) - _height_of_centre(_landing_pose()), min(float(clearance(last[1])), CLEAR), 0.0)
    duration = (velocity[1] + np.sqrt(velocity[1] ** 2 + 2 * gravity * drop)) / gravity
    poses, settled = _poses(last, duration, fps, most)
    times = np.arange(1, len(poses) + 1)
    path = centre + np.outer(times, velocity) - np.outer(gravity / 2 * times**2, Y)
    joints = poses + (path - centre_of_mass(poses))[:, None]
    heights = clearance(joints)
    touchdown = int(np.append(heights <= 0, True).argmax())
    if touchdown < len(joints):
        above = max(heights[touchdown - 1] if touchdown else clearance(last[1]), 0)
        since = times[touchdown:] - touchdown - above / max(above - heights[touchdown], 1e-9)
        impact = velocity - gravity * (touchdown + 1) * Y
        joints[touchdown:] = _absorbed(joints[touchdown:], since, impact, fps)
    return joints[: min(max(touchdown + round(_LANDING_SECONDS * fps), settled), most)], touchdown


def _poses(last: Floats, duration: float, fps: int, most: int) -> tuple[Floats, int]:
    """From the `last` two poses, the body spins on and takes its landing pose. Also the frames that this needs."""
    segments = standard.segments_of(last)
    trunks = geometry.frame(last[:, J.THORAX] - standard.hips_of(last), last[:, J.L_HIP] - last[:, J.R_HIP])
    spin, local = to_vector(trunks[1] @ trunks[0].T), inverse(trunks)[:, None] @ segments

    def spun(share: Floats, frames: float) -> Floats:
        # The spin slows down as the body opens, and has stopped when it lands.
        return from_vector(np.multiply.outer((share - share**3 / 3) * frames, spin)) @ trunks[1]

    frames = max(duration, _POSE_SECONDS * fps)
    up = spun(np.array(1.0), frames)[:, 1]
    # A body that has no time to bring its feet down lies down.
    turn = to_vector(geometry.swing(up, Y))
    if length(turn) > (_TURNING / fps + length(spin) / 3) * frames:
        turn = to_vector(geometry.swing(up, unit(up * GROUND + 0.1 * cross(spin, up) * GROUND + 1e-3 * X)))
    # The landing pose reaches a little lower than the present one, so some more frames are made than can be needed.
    times = np.arange(1, min(np.ceil(frames + fps), most + fps) + 1)
    share = np.minimum(times / frames, 1)
    trunk = from_vector(np.outer(smoothstep(share), turn)) @ spun(share, frames)
    going = _LIMB_SECONDS * fps * -np.expm1(-times / (_LIMB_SECONDS * fps))
    moving = from_vector(np.multiply.outer(going, to_vector(local[1] @ inverse(local[0])))) @ local[1]
    # The arms keep half of their pose.
    goal, arms = _landing_pose(), [group.start + arm for group in _LIMB_SEGMENTS for arm in (2, 3)]
    goal[arms] = geometry.slerp(goal[arms], moving[-1, arms], 0.5)
    local = geometry.slerp(moving, goal, smoothstep(share)[:, None])
    return standard.pose(trunk[:, None] @ local, np.zeros((len(times), 3))), int(np.ceil(frames))


def _landing_pose() -> Floats:
    """`[segment, 3, 3]`: upright, on flat feet, with the knees a little bent."""
    segments = standard.segments_of(standard.standing())
    for group, bend in ((standard.UPPERS, -_KNEE_BEND), (standard.LOWERS, _KNEE_BEND)):
        segments[group][:2] = about_axis(0, np.array(bend)) @ segments[group][:2]
    return segments


def _height_of_centre(segments: Floats) -> float:
    joints = standard.pose(segments, np.zeros(3))
    return float(centre_of_mass(joints)[1] - clearance(joints))


def _absorbed(joints: Floats, since: Floats, impact: Floats, fps: int) -> Floats:
    """Frames from touchdown on, in which the legs give. `since` counts frames, and `impact` is in metres a frame."""

    def braked(speed: float, seconds: float, furthest: float) -> Floats:
        distance = max(min(speed * seconds * fps, furthest), 1e-9)
        return distance * -np.expm1(-since * speed / distance)

    feet, along = ENDS[:2] + TIPS[:2], impact * GROUND
    standing = joints - np.outer(since, along)[:, None] - np.outer(clearance(joints), Y)[:, None]
    sink = braked(max(-impact[1], 0), _GIVE_SECONDS, _DEEPEST) * geometry.ramp(uprightness(joints), 0.3, 0.8)
    lean = np.outer(braked(float(length(along)), 3 * _GIVE_SECONDS, 2 * _LONGEST_LEAN), unit(along))
    result = standing + (lean - np.outer(sink, Y))[:, None]
    # The feet stay where they came down, for as long as the legs reach.
    slide = unit(lean) * np.maximum(length(lean) - np.minimum(_LONGEST_LEAN, 2 * sink), 0)[:, None]
    result[:, feet] = standing[:, feet] + slide[:, None]
    for leg in LEGS:
        result = standard.bent_limb(result, leg)
    return result - np.outer(np.minimum(clearance(result), 0), Y)[:, None]
