"""Make the feet step where a route would glide or spin the body on them.

A standing foot keeps its place and its heading, and catches up while it swings. Where the model lifts no foot in
time, as in a turn on the spot, a step is added.
"""

from collections.abc import Sequence

import numpy as np

from ...core import Floats, Mask, geometry
from ...core.body_map import LEGS
from ...core.clip import Clip
from ...core.geometry import GROUND, length
from ...core.timing import blurred, distance_to, eased_between, neighbours, runs
from ...humanoid import ground
from ...humanoid.retarget import ik
from ...humanoid.retarget.excerpt import Excerpt
from ...models.sampling.conditioning import treadmill_steps
from ...postprocess.rig.floor.planting import soles
from ..limbs.pins import Effector
from .waypoints import bearing, hips_on_ground, wrapped

_LOW, _UPRIGHT = 0.05, 0.55  # Metres over the floor: the most for a standing sole, and the least for hips that step.
_SWINGING, _GLIDING = 0.35, 1.0  # Metres a second: by which a swinging foot is the faster one, and the fastest glide.
_SHORTEST_SWING, _STEP_SECONDS, _LOOK_AHEAD = 0.12, 0.38, 0.7
_LIFT, _SWAY = 0.08, 0.025  # Metres that a step lifts the foot, and shifts the hips over the other one.
_SWING_HEIGHT = 0.07  # Metres.
_CLEAR = 0.7  # The share of the lift from which the foot moves. Lower down, planting would hold it back.
_DRIFT, _TWIST = 0.12, 0.45  # Metres and radians that a standing foot may lag before it must step.
_MOST_DRIFT, _MOST_TWIST, _MOST_DROP = 0.3, 0.9, 0.06
_KNEE_SHARE = 0.7  # Of a foot's turn.


def with_steps(clip: Clip, routed: Mask, pins: Sequence[Effector], excerpt: Excerpt) -> Clip:
    """Only the gaps that have `routed` frames change."""
    calibration, fps, free = excerpt.calibration, clip.fps, np.zeros_like(routed)
    for gap in runs(excerpt.free[:, LEGS].all(1) & excerpt.moving[:, clip.skeleton.body.hips]):
        free[gap] = routed[gap].any()
    real, ankles = ~excerpt.free.any(1), [limb.end for limb in clip.skeleton.body.limbs[:2]]
    steps = treadmill_steps(excerpt.joints, real | (excerpt.strength is not None), free, fps, excerpt.cache)
    treadmill = np.cumsum(steps, axis=0)
    points = soles(clip, calibration) + treadmill[:, None, None]
    floor = ground.floor_height(points[real, ..., 1].min((1, 2)))
    sideways = (calibration.upright @ clip.rotations[:, ankles] @ calibration.alignments[ankles])[..., 0]
    spin = wrapped(_steps(bearing(sideways))) * (length(sideways * GROUND) > 0.5)
    hips = calibration.to_body(clip.positions[:, clip.skeleton.body.hips]) + treadmill

    is_upright = hips[:, 1] - floor > _UPRIGHT
    heights = points[..., 1].min(2) - floor
    stands = _standing(heights, length(_slip(points)) * fps, hips, fps) & is_upright[:, None]
    stands &= free[:, None]
    may_step = stands.copy()
    for pin in pins:
        if pin.limb in LEGS:
            may_step[:, pin.limb] &= ~pin.frames
    headings = hips_on_ground(clip, calibration)[1]
    lifts = _added_steps(_slip(points), spin, stands, may_step, headings, fps)

    turns, shifts = np.zeros((len(clip), 2)), np.zeros((len(clip), 2, 3))
    for leg in LEGS:
        masks = stands[:, leg], lifts[:, leg] > _CLEAR, free
        turns[:, leg] = _limited(_lag(spin[:, leg, None], *masks), _MOST_TWIST)[:, 0]
        heel, toe = points[:, leg, 0], points[:, leg, 1]
        toe = heel + geometry.rotate(geometry.about_axis(1, turns[:, leg]), toe - heel)
        shifts[:, leg] = _limited(_lag(_slip(np.stack([heel, toe], 1)), *masks), _MOST_DRIFT)
        swings = ~stands[:, leg] & free & is_upright
        shifts[:, leg, 1] = _LIFT * lifts[:, leg] + _clearance(heights[:, leg], points[:, leg, 0], swings)
    sway = geometry.about_axis(1, headings)[..., 0] * blurred(lifts @ [-_SWAY, _SWAY], 0.08 * fps)[:, None]
    return _posed(clip, turns, shifts, sway, free, excerpt)


def _steps(track: Floats) -> Floats:
    return track - np.concatenate([track[:1], track[:-1]])


def _slip(points: Floats) -> Floats:
    """From `[frame, ..., 2, 3]`, the step of the heel or the toe. A foot rolls over the slower one."""
    steps = _steps(points) * GROUND
    return np.take_along_axis(steps, length(steps).argmin(-1)[..., None, None], -2)[..., 0, :]


def _standing(heights: Floats, speeds: Floats, hips: Floats, fps: float) -> Mask:
    """`[frame, foot]`. A gliding foot moves too, so it is judged against the other one."""
    pace = length(_steps(hips) * GROUND)[:, None] * fps
    stands = (heights < _LOW) & (speeds - speeds[:, ::-1] < _SWINGING) & (speeds < np.maximum(_GLIDING, pace / 2))
    for column in stands.T:
        for swing in runs(~column):
            column[swing] = swing.stop - swing.start < _SHORTEST_SWING * fps
    return stands


def _added_steps(slip: Floats, spin: Floats, stands: Mask, may_step: Mask, headings: Floats, fps: float) -> Floats:
    """`[frame, foot]`: from 0 to 1, how far a foot is lifted for a step that the model did not make."""
    drift = np.cumsum(np.concatenate([slip / _DRIFT, spin[..., None] / _TWIST], axis=2), axis=0)
    count, ahead = max(round(_STEP_SECONDS * fps), 2), round(_LOOK_AHEAD * fps)
    lifts, landed, frame = np.zeros(stands.shape), np.zeros(2, int), 1
    # A step needs the foot free to go, and the other one standing, until it is over.
    frames, next_lifted = np.arange(len(stands))[:, None], neighbours(~stands)[1]
    can_step = (next_lifted[:, ::-1] >= frames + count) & (neighbours(~may_step)[1] > frames + count)
    last_lifted, options = neighbours(~stands)[0], can_step.tolist()
    while frame + count < len(stands):
        if not any(options[frame]):
            frame += 1
            continue
        urges = np.zeros(2)
        for leg in LEGS:
            if options[frame][leg]:
                until = min(next_lifted[frame, leg], frame + ahead) - 1
                now, soon = drift[[frame, until], leg] - drift[max(landed[leg], last_lifted[frame, leg]), leg]
                # The foot on the side to which the body goes or turns leads, or the legs would cross.
                leftwards = soon[0] * np.cos(headings[frame]) - soon[2] * np.sin(headings[frame]) + soon[3]
                if length(now) > 0.15 and length(soon) > 1:
                    urges[leg] = length(now) + 0.2 * (leftwards * (1 - 2 * leg) > 0)
        if urges.any():
            foot = urges.argmax()
            lifts[frame : frame + count, foot] = np.sin(np.pi * np.arange(1, count + 1) / (count + 1)) ** 1.3
            frame = landed[foot] = frame + count
        else:
            frame += 1
    return lifts


def _clearance(heights: Floats, places: Floats, swings: Mask) -> Floats:
    """`[frame]`: the metres by which to lift a foot that the model drags through its swing."""
    lifts = np.zeros(len(heights))
    for swing in runs(swings):
        arc = np.sin(np.pi * np.linspace(0, 1, swing.stop - swing.start + 2)[1:-1])
        way = length((places[swing.stop - 1] - places[swing.start]) * GROUND)
        lifts[swing] = arc * max(min(_SWING_HEIGHT, way / 2) - heights[swing].max(), 0)
    return lifts


def _lag(slip: Floats, stands: Mask, lifted: Mask, free: Mask) -> Floats:
    """`[frame, :]`: what to add to a foot's track so that it does not slip while it stands."""
    drift = np.cumsum(slip * stands[:, None], axis=0)
    rests, planted = drift.copy(), stands & ~lifted
    for stance in runs(planted):
        # A foot stands where the body has it for most of the time, or else where a known frame has it.
        first = None if free[stance.start - 1] else drift[stance.start - 1]
        last = None if stance.stop == len(free) or free[stance.stop] else drift[stance.stop]
        ends = [end for end in (first, last) if end is not None] or [_median(drift[stance])]
        count = stance.stop - stance.start
        rests[stance] = ends[0] + (ends[-1] - ends[0]) * (np.arange(1, count + 1) / (count + 1))[:, None]
    return eased_between(rests, planted | ~free) - drift


def _median(values: Floats) -> Floats:
    """Over the first axis. `np.median` takes ten times as long for so few values."""
    ordered = np.sort(values, 0)
    return (ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def _limited(vectors: Floats, most: float) -> Floats:
    return vectors / ((1 + (length(vectors) / most) ** 6) ** (1 / 6))[:, None]


def _posed(clip: Clip, turns: Floats, shifts: Floats, sway: Floats, free: Mask, excerpt: Excerpt) -> Clip:
    """Turn and shift each foot. The hips sway, and sink as far as the legs need."""
    calibration, body = excerpt.calibration, clip.skeleton.body
    goals, drop = [], np.zeros(len(clip))
    for leg in LEGS:
        base, end, straight = ik.span_of(clip, leg)
        goals.append(end + calibration.from_body(shifts[:, leg]))
        line, reach = calibration.to_body(base - goals[leg]) + sway, np.maximum(length(end - base), 0.99 * straight)
        height = np.sqrt(np.maximum((reach / calibration.scale) ** 2 - length(line * GROUND) ** 2, 0))
        drop = np.maximum(drop, np.minimum(line[:, 1] - height, _MOST_DROP))
    shift = sway - np.outer(1.5 * blurred(drop, 0.1 * clip.fps), geometry.Y)
    ease = geometry.smoothstep(distance_to(~free) / (_STEP_SECONDS * clip.fps))
    clip = clip.shifted(body.hips, calibration.from_body(shift * ease[:, None]))
    turned: dict[int, Floats] = {}
    for leg in LEGS:
        limb, about = body.limbs[leg], np.outer(turns[:, leg], calibration.upright[1])
        knee, foot = geometry.from_vector(np.array([_KNEE_SHARE * about, about]))
        turned |= {limb.upper: knee @ clip.rotations[:, limb.upper], limb.end: foot @ clip.rotations[:, limb.end]}
    clip = clip.posed(turned)
    return clip.posed(ik.two_bones(clip, calibration, LEGS, np.stack(goals, 1)))
