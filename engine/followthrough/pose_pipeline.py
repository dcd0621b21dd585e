"""Pose: the network guesses a body for the handles, and the solver makes it exact."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .acting.catalogue import Catalogue
from .acting.poses import Poses
from .analysis.floor import lowest_point
from .analysis.obstacles import Obstacles
from .controls.prompt import Act, PromptPart
from .core import Floats, Mask, geometry
from .core.body_map import ARMS, LEGS, Part
from .core.clip import Clip
from .core.geometry import GROUND, Y, about_axis, from_vector, inverse, length, ramp, to_vector
from .humanoid import standard
from .humanoid.retarget.cache import Cache
from .humanoid.retarget.excerpt import Excerpt
from .humanoid.retarget.to_body import hips_of, hips_on_ground, read_joints
from .humanoid.standard import CHEST, COLLARS, EXTREMITIES, HEAD, LOWERS, NECK, PELVIS, UPPERS, WAIST
from .humanoid.volume import Volume
from .ik.limbs import reaching, spans
from .ik.report import Report
from .ik.solver import Solver
from .ik.targets import GazeTarget, Goal, PinTarget, Targets
from .planning.pins import with_pins
from .planning.plan import floor_of
from .planning.staging import Staging
from .planning.targets import gaze_target, pin_target, waypoint_goal
from .posing import network
from .posing.network import HANDLES, HIPS, handles_of
from .posing.start import prompted
from .request import Controls, Request, Result

_REACHES = np.array([0.75, 0.75, 0.85, 0.85, 0.6, 0.15])  # Metres from the hips, beyond which the body goes along.
_STEPPING = (0.14, 0.36)  # Metres. A free foot stays until the guess has it this far away.
_DOWN = 0.22  # Metres over the floor.
_SHRUG = 0.5  # Radians by which a collarbone turns to help its arm.
_FREE_ARM = 0.25  # Its share of the guess. In the captures, both arms often do the same.
_OWN_STYLE = (0.03, 0.16)  # Metres that the joints move on average, over which the first pose's style fades.


@dataclass(frozen=True)
class _Body:
    """One pose, as the rig has it and on the standard body. The rig's is aligned."""

    rig: Clip
    joints: Floats

    @property
    def handles(self) -> Floats:
        body = self.rig.skeleton.body
        return np.concatenate([self.rig.positions[0, body.ends], hips_of(self.rig.positions, body)])

    def moved(self, angle: float, shift: Floats) -> "_Body":
        turn, centre = about_axis(1, np.array(angle)), self.handles[HIPS]
        shift = shift + centre - turn @ centre
        return _Body(self.rig.moved(turn, shift), self.joints @ turn.T + shift)


def posed(request: Request, catalogue: Callable[[], Catalogue], cache: Cache) -> Result:
    controls, plan, first_frame = request.controls, request.task.plan(request.clip), request.first_frame
    clip, free = plan.clip, plan.free[:, None].repeat(len(Part), 1)
    excerpt = cache.call(Excerpt.of, clip, free, plan.strength, 0)
    calibration = excerpt.calibration
    volume = cache.call(Volume.of, clip.skeleton, calibration.alignments, calibration.shoulders, request.skin)
    floor = cache.call(floor_of, excerpt.aligned, excerpt.is_own, volume, None)
    level, own = float(floor.levels[0, 0]), _Body(excerpt.aligned.take(slice(-1, None)), excerpt.joints[-1])
    staging = Staging.of(controls.seats[:1], (), excerpt, volume, Obstacles.of(None, level, volume), first_frame)

    # 1. The prompt gives the first pose, and the handles say what is wanted of it.
    pins = [_now(pin_target(pin, excerpt, first_frame), pin.target is None, own) for pin in controls.pins]
    goals = [waypoint_goal(one, excerpt, first_frame) for one in controls.waypoints]
    goals = [
        Goal(one.name, one.frames[-1:], *(None if of is None else of[-1:] for of in (one.places, one.headings)))
        for one in goals
    ]
    gazes = [gaze_target(one, excerpt, first_frame) for one in controls.gazes]
    gazes = [GazeTarget(one.name, one.frames[-1:], one.places[-1:]) for one in gazes]
    parts = [*(PromptPart("", 0, 0, Act("sit down")) for _ in staging.sittings), *controls.prompt]
    start = _prompted(own, parts, catalogue(), excerpt, volume, level) if parts else own
    wanted, hips = np.full((HANDLES, 3), np.nan), np.full(3, np.nan)
    for goal, waypoint in zip(goals, controls.waypoints, strict=True):
        (place,), (heading,) = hips_on_ground(start.rig)
        if waypoint.has_height and waypoint.place is not None:
            hips = calibration.to_body(np.reshape(waypoint.place, (-1, 3))[-1])
        elif goal.places is not None:
            start = start.moved(0, goal.places[0] - place)
            hips = np.where(Y, np.nan, start.handles[HIPS])
        start = start if goal.headings is None else start.moved(goal.headings[0] - heading, np.zeros(3))
    for sitting in staging.sittings:
        start = start.moved(
            sitting.shape.heading - hips_on_ground(start.rig)[1][0], (sitting.hips - start.handles[HIPS]) * GROUND
        )
        wanted[:2], hips = sitting.ankles, sitting.hips
    wanted[HIPS] = hips
    for pin in pins:
        wanted[pin.limb] = np.nan if pin.places is None else pin.places[0]
    held = np.isfinite(wanted).all(1)

    # 2. The network's guesses go on the rig. A free foot stays where it is, or else steps.
    numbers = range(controls.first_variant, controls.first_variant + controls.variants)
    made = numbers[:1] if request.only_first else numbers
    start = _near(start, wanted, held)
    joints = _guessed(
        start, wanted, held, level + _standard_floor(start, volume), controls, made, "pose_guess" not in controls.skip
    )
    batch = _on_rig(start, joints, calibration.spine_edges)
    batch, targets = _standing(_shoulders_along(batch, wanted, held), start, wanted, held, volume, level)

    # 3. The solver meets the handles.
    targets = replace(targets, floor=floor, gazes=tuple(gazes), hips=np.tile(hips, (1, len(made), 1)))
    targets = with_pins(targets, batch, pins)
    batch = cache.call(Solver.of, excerpt.aligned, excerpt.is_own, volume).solve(batch, targets)
    report = Report(
        free[-1:], first_frame + request.task.end, volume, pins, goals, gazes, None, "", staging.obstacles, {}
    )
    report.check(batch, targets, made, np.zeros((1, len(made)), bool))
    variants = tuple(clip.take(slice(-1)).then(one) for one in calibration.unaligned(batch).variants())
    return Result(variants, *excerpt.changes(), tuple(report.notes(len(made))), numbers=tuple(numbers))


def _now(pin: PinTarget, stays: bool, own: _Body) -> PinTarget:
    """In the one frame. Without a target it holds what the body has there."""
    bone, is_new = own.rig.skeleton.body.ends[pin.limb], np.ones(1, bool)
    places = own.rig.positions[:, bone] if stays or pin.places is None else pin.places[-1:]
    turns = own.rig.rotations[:, bone] if stays or pin.turns is None else pin.turns[-1:]
    is_still = bool(length(places[0] - own.rig.positions[0, bone]) < 0.002)
    return replace(pin, frames=is_new, holds=is_new, places=places, turns=turns, source=0, stays=is_still)


def _standard_floor(body: _Body, volume: Volume) -> float:
    """How far the standard body's floor is above the rig's."""
    return float(lowest_point(body.joints) - volume.clearance(body.rig)[0])


def _prompted(
    own: _Body, parts: list[PromptPart], catalogue: Catalogue, excerpt: Excerpt, volume: Volume, level: float
) -> _Body:
    poses = Poses.of(own.joints[None])
    heading = float(poses.headings()[0])
    made, moves_legs = prompted(poses.placed(-heading, poses.hips), parts, catalogue)
    joints = made.placed(heading, made.hips).joints()
    (rig,) = _on_rig(own, joints, excerpt.calibration.spine_edges).variants()
    height = float(lowest_point(joints)[0])
    if not moves_legs:
        return _Body(rig, joints[0])
    body = rig.skeleton.body
    rise = level + height * (height > 0.05) - volume.clearance(rig)[0]
    # A body that is down rests on its knees, its seat or its back, and its feet come to the floor.
    hulls = volume.seat | volume.hulls
    bearing = [bone for bone in (body.pelvis, *body.spine, *(leg.lower for leg in body.limbs[:2])) if bone in hulls]
    lowest = replace(volume, hulls=hulls).heights(rig, bearing).min() + rise - level
    rise -= lowest * (lowest < _DOWN)
    rig = rig.moved(np.eye(3), rise * Y)
    soles = volume.heights(rig, body.ends[:2]) - level
    ankles = rig.positions[:, body.ends[:2]] - (soles * (soles < _DOWN / 2))[..., None] * Y
    rig = reaching(rig, LEGS, ankles, turns=rig.rotations[:, body.ends[:2]])
    return _Body(rig, read_joints(excerpt.calibration.unaligned(rig), excerpt.calibration)[0])


def _near(start: _Body, wanted: Floats, held: Mask) -> _Body:
    """The first pose, taken along as far as it must go."""
    lines = (wanted - start.handles[HIPS])[held] * GROUND
    shift = (lines - geometry.capped(lines, _REACHES[held])).sum(0) / max(held.sum(), 1)
    return start.moved(0, shift) if shift.any() else start


def _guessed(
    start: _Body, wanted: Floats, held: Mask, floor: float, controls: Controls, numbers: range, guesses: bool
) -> Floats:
    """`[variant, joint, 3]`. The network's error for the first pose is taken off, so a small drag changes little."""
    own, on_rig = handles_of(start.joints), start.handles
    if not guesses:
        return np.tile(start.joints, (len(numbers), 1, 1))
    # Arms and trunks of other lengths reach other heights.
    upper = start.rig.positions[0, [limb.upper for limb in start.rig.skeleton.body.limbs[2:]]].mean(0)
    trunks = [
        length(top - base) + standard.LEG_LENGTH
        for top, base in ((start.joints[standard.BASES[2:]].mean(0), own[HIPS]), (upper, on_rig[HIPS]))
    ]
    scales = np.array([1, 1, *[trunks[0] / trunks[1]] * 3, 1])[:, None]
    moves = np.where(held[:, None], wanted - on_rig, 0)
    shared = moves[[0, 1, HIPS]].sum(0) / max(held[[0, 1, HIPS]].sum(), 1) * GROUND
    moves = (shared + (moves - shared) * scales) * held[:, None]
    turn = standard.heading_of(start.joints)
    before, after = network.guesses((np.array([own, own + moves]) - floor * Y) @ turn, held) @ turn.T + floor * Y
    heads = [0, *1 + np.random.default_rng(controls.seed).permutation(network.HEADS - 1)]
    mixes = np.zeros((len(numbers), network.HEADS))
    for mix, number in zip(mixes, numbers, strict=True):
        mix[
            heads[number]
            if number < len(heads)
            else np.random.default_rng((controls.seed, number)).choice(heads[1:], 2, replace=False)
        ] = 1
    mixes = mixes / mixes.sum(1, keepdims=True)
    guess = Poses.of(after[0] + 2.5 * controls.variety * (np.tensordot(mixes, after, 1) - after[0]))
    first, error = Poses.of(start.joints[None]), Poses.of(before[:1])
    change = length(after[0] - before[0] - (after[0, 0] - before[0, 0]) * GROUND).mean()
    share = 1 - ramp(change, *_OWN_STYLE)
    turns = guess.turns @ from_vector(share * to_vector(inverse(error.turns) @ first.turns))
    segments = standard.segments_of(Poses(turns, guess.hips).joints())
    hanging = standard.heading_of(after[0]) @ standard.heading_of(before[0]).T @ standard.segments_of(start.joints)
    for arm in (arm for arm in ARMS if not held[arm]):
        rows = [group.start + arm for group in (UPPERS, LOWERS, EXTREMITIES)]
        # The whole arm turns as its upper bone does, so that the elbow stays on its hinge.
        turn = geometry.slerp(np.broadcast_to(hanging[rows[0]], segments[:, 0].shape), segments[:, rows[0]], _FREE_ARM)
        segments[:, rows] = (turn @ hanging[rows[0]].T)[:, None] @ hanging[rows]
    return standard.pose(segments, guess.hips + share * (first.hips - error.hips))


def _on_rig(start: _Body, joints: Floats, spine_edges: Floats) -> Clip:
    """A batch in which each bone has turned as its segment has, so that its own twist stays."""
    changes = standard.segments_of(joints) @ inverse(standard.segments_of(start.joints))
    batch, body = Clip.batch([start.rig] * len(joints)), start.rig.skeleton.body
    turns = dict.fromkeys((body.hips, body.pelvis), changes[:, PELVIS]) | dict.fromkeys(body.neck, changes[:, NECK])
    for bone, end in zip(body.spine, spine_edges[1:], strict=True):
        turns[bone] = geometry.slerp(changes[:, WAIST], changes[:, CHEST], float(ramp(end, 0.4, 0.9)))
    turns |= {bone: changes[:, COLLARS][:, at] for at, bone in enumerate(body.collars) if bone is not None}
    for at, limb in enumerate(body.limbs):  # The captures do not show how hands turn.
        groups = UPPERS, LOWERS, EXTREMITIES if at < 2 else LOWERS
        turns |= {bone: changes[:, group][:, at] for bone, group in zip(limb.bones, groups, strict=True)}
    turns[body.head] = changes[:, HEAD]
    batch = batch.posed({bone: turn @ batch.rotations[:, :, bone] for bone, turn in turns.items()})
    wanted = start.handles[HIPS] + standard.hips_of(joints - start.joints)
    return batch.shifted(body.hips, wanted - hips_of(batch.positions, body))


def _shoulders_along(batch: Clip, wanted: Floats, held: Mask) -> Clip:
    """A shoulder goes towards a handle that its straight arm would not reach, once the head is at its own."""
    body, reaches = batch.skeleton.body, 0.99 * spans(batch)[1]
    turns: dict[int, Floats] = {}
    shift = wanted[Part.HEAD] - batch.positions[:, :, body.head] if held[Part.HEAD] else 0
    for arm, collar in zip(ARMS, body.collars, strict=True):
        if held[arm] and collar is not None:
            upper = body.limbs[arm].upper
            shoulder = batch.positions[:, :, upper]
            line, lever = wanted[arm] - shift - shoulder, shoulder - batch.positions[:, :, collar]
            short = line - geometry.capped(line, reaches[..., arm])
            turn = from_vector(geometry.capped(to_vector(geometry.swing(lever, lever + short)), _SHRUG))
            turns |= {collar: turn @ batch.rotations[:, :, collar], upper: batch.rotations[:, :, upper]}
    return batch.posed(turns) if turns else batch


def _standing(
    batch: Clip, start: _Body, wanted: Floats, held: Mask, volume: Volume, level: float
) -> tuple[Clip, Targets]:
    """With the targets of its feet. One that is near the floor is on it."""
    body = batch.skeleton.body
    feet = body.ends[:2]
    if held[HIPS]:
        batch = batch.shifted(body.hips, wanted[HIPS] - hips_of(batch.positions, body))
    targets = Targets.of(batch, np.ones((1, len(batch.skeleton.bones)), bool))
    places, turns, own = targets.places[0, :, :2], targets.turns[0, :, :2], start.rig.rotations[0, feet]
    stood = volume.heights(start.rig, feet)[0] - level
    goes = np.where(held[:2], 1, ramp(length(places - start.handles[:2]), *_STEPPING))
    # A foot that was flat stays so while it is low.
    rises = np.where(held[:2], wanted[:2, 1], places[..., 1]) - start.handles[:2, 1]
    flat = about_axis(1, geometry.bearing((turns @ inverse(own))[..., 2])) @ own
    turns[:] = geometry.slerp(flat, turns, ramp(np.abs(rises) + np.maximum(stood - 0.03, 0), 0.03, 0.12))
    turns[:] = geometry.slerp(np.broadcast_to(own, turns.shape), turns, goes)
    soles = places[..., 1] + np.stack([volume.drop(foot, turns[:, leg]) for leg, foot in enumerate(feet)], 1) - level
    places[..., 1] -= soles * (1 - ramp(soles, 0.05, 0.15))
    places[:] = np.where(held[:2, None], wanted[:2], start.handles[:2] + goes[..., None] * (places - start.handles[:2]))
    soles = stood + goes * (soles - stood)
    targets.planted[0, :, :2], targets.clearances[0] = (soles < 0.1) | held[:2], np.maximum(soles, 0)
    return batch, targets
