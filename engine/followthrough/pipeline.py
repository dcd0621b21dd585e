"""The one path from a request to its variants. The panel, the command line and the measures all take it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from .acting.catalogue import catalogue_with
from .analysis.obstacles import Obstacles
from .controls.ground import Ground
from .controls.path import Travel
from .core import Floats
from .core.errors import FollowthroughError
from .humanoid.retarget.cache import Cache
from .humanoid.retarget.excerpt import Excerpt
from .humanoid.retarget.to_rig import Retargeter
from .humanoid.volume import Volume
from .ik.report import Report
from .ik.secondary import carry_on
from .ik.solver import Solver
from .models.backends.runtime import Model
from .models.sampling.conditioning import Conditioning, own_motion
from .models.sampling.directions import Directions
from .models.sampling.rolling import Completion, complete
from .models.sampling.variants import Answer, VariantSampler
from .models.settings import Spec
from .planning.carrying import with_carrying_arms
from .planning.direction import Direction, with_upper_bodies
from .planning.plan import MotionPlan, floor_of
from .planning.staging import Staging
from .planning.targets import gaze_target, pin_target, waypoint_goal
from .planning.terrain import Terrain
from .pose_pipeline import posed
from .request import Controls, Request, Result, check_size
from .steps import Steps
from .tasks import Pose, locks
from .tasks.task import Plan

_BATCH_FRAMES = 1500  # Summed over the variants that are retargeted together. More is no quicker, and takes memory.
_TO_WAYPOINTS = 0.7  # The share of the variety on the way to a waypoint. With all of it, some variants duck or hop.
# Above a strength of 0.6 the noised motion no longer holds the model back, so the variety grows in its place.
_BY_STRENGTH = ((0.6, 0.8, 1.0), (0.75, 1.0, 1.4))
_SAMPLING = 0.7  # Its share of the progress.


def run(
    model: Model,
    request: Request,
    progress: Callable[[float], None] = lambda share: None,
    completion: Completion = complete,
    deliver: Callable[[Result], None] | None = None,
    cache: Cache | None = None,
) -> Result:
    """`progress` is called between steps, and may raise to cancel. Another `completion` stands in for the network.

    `deliver` gets each variant as soon as it is made, and the result then holds none, which saves their memory.
    A `cache` spares a request the stages in which it does not differ from the one before.
    """
    controls, spec = request.controls, model.settings.spec
    check_size(max(len(request.clip), request.task.last_frame), len(request.clip.skeleton.bones), controls.variants)
    steps, cache = Steps.without(controls.skip), cache or Cache()
    if isinstance(request.task, Pose):
        return _delivered(posed(request, partial(catalogue_with, model.actions), cache), deliver)

    # 1. The task says what is known and what is wanted.
    plan = cache.call(type(request.task).plan, request.task, request.clip)
    notes = _check_model(model, plan, controls)
    free = locks.free_parts(plan.free, controls.locks, controls.locked_until)
    if not free.any():
        return _as_planned(plan, controls, deliver)

    # 2. The frames around the wanted ones are retargeted to the standard body, on a flat floor.
    plain = cache.call(Excerpt.of, plan.clip, free, plan.strength, spec.future / spec.fps)
    excerpt = cache.call(_guided, plain, plan, spec)
    volume = cache.call(
        Volume.of, plan.clip.skeleton, excerpt.calibration.alignments, excerpt.calibration.shoulders, request.skin
    )
    terrain = None
    if controls.ground:
        is_steered = controls.path is not None or bool(
            controls.waypoints or controls.pins or controls.seats or controls.props
        )
        terrain = cache.call(_terrain, controls.ground, plain, volume, is_steered, plan, spec)

    # 3. The controls become targets, and the root gets a route to them.
    catalogue, obstacles = partial(catalogue_with, model.actions), _obstacles(excerpt, terrain, volume)
    staging = Staging.of(controls.seats, controls.props, excerpt, volume, obstacles, request.first_frame)
    (prompt, displaced), direction, remarks = (
        staging.prompt(controls.prompt, controls.pins, catalogue),
        None,
        list[str](),
    )
    if prompt:
        flat, has_captions = terrain.flat if terrain else excerpt, model.settings.has_captions
        direction = Direction.of(prompt, controls.like, flat, catalogue(), has_captions)
        direction = replace(direction, forward=controls.forward)
    directions = Directions(direction.cues if direction else (), controls.like, keeps_course=terrain is not None)
    motion = MotionPlan.of(
        staging,
        terrain,
        directions,
        [pin_target(pin, excerpt, request.first_frame) for pin in controls.pins],
        [waypoint_goal(waypoint, excerpt, request.first_frame) for waypoint in controls.waypoints],
        [gaze_target(gaze, excerpt, request.first_frame) for gaze in controls.gazes],
        _in_space(controls.path, excerpt),
    )

    # 4. The model makes the variants, window by window.
    numbers = range(controls.first_variant, controls.first_variant + controls.variants)
    numbers = numbers if "noise" in spec.inputs else range(1)
    sampler = VariantSampler(
        lambda given, noise: completion(model, given, noise, steps.window, lambda done: progress(_SAMPLING * done)),
        controls.seed,
        _variety(controls, plan, directions),
        numbers[:1] if request.only_first else numbers,
    )
    given = motion.conditioning(spec)
    unprompted = partial(_unprompted, motion, given, sampler, steps)
    if direction:
        given, remarks = direction.conditioned(given, sampler.noise(), unprompted)
    elif not controls.like:
        given = with_upper_bodies(given, motion.flat, sampler.noise(), catalogue, unprompted)
    answers = _answers(given, sampler, steps, motion.flat)

    # 5. They are retargeted to the rig, get their footsteps, and are solved.
    retargeter = cache.call(_retargeter, motion.flat, spec, steps)
    solver = cache.call(_solver, excerpt, volume, "joint_limits" not in controls.skip)
    report = _report(motion, request)
    (keyed, moved), variants = plan.changes or excerpt.changes(), []
    gestures = direction.gestures if direction else np.zeros_like(excerpt.free)
    is_sent = bool(controls.waypoints) or controls.path is not None
    sets_off = not (controls.like or direction.frees_arms) if direction else is_sent and not controls.like
    size = max(_BATCH_FRAMES // len(excerpt.clip), 1)
    for first in range(0, len(answers), size):
        progress(_SAMPLING + (1 - _SAMPLING) * first / len(answers))
        some = answers[first : first + size]
        batch = excerpt.calibration.aligned(retargeter.to_rig(np.stack([one.on_clip_frames() for one in some], 1)))
        if sets_off:
            batch = with_carrying_arms(batch, excerpt, {pin.limb for pin in motion.pins})
        batch, targets, off_ground = motion.targets(batch, some, plan.between_keys, controls.skip, gestures)
        batch = solver.solve(batch, targets)
        report.check(batch, targets, sampler.numbers[first : first + size], off_ground)

        # 6. They go back into the whole clip.
        batch = excerpt.with_new_frames(excerpt.calibration.unaligned(batch))
        batch = batch if "secondary_bones" in controls.skip else carry_on(batch, excerpt)
        if controls.props:
            batch, fingers = motion.staging.with_fingers(batch)
            keyed = keyed | fingers[: len(keyed)]
        for clip in batch.variants():
            variants.append(excerpt.put_back(clip, plan.past).take(slice(len(keyed))))
            if deliver:
                deliver(Result((variants.pop(),), keyed, moved))
    notes, replaced_by = [*report.notes(len(answers)), *notes, *displaced, *remarks], answers[0].replaced_by
    names = tuple(given.performed[number].name if number in given.performed else "" for number in sampler.numbers)
    result = Result(tuple(variants), keyed, moved, tuple(notes), replaced_by)
    return replace(result, numbers=tuple(numbers), names=names, mended=plan.mended)


def _answers(given: Conditioning, sampler: VariantSampler, steps: Steps, excerpt: Excerpt) -> list[Answer]:
    answers = sampler.sample(given)
    for step in steps.variants:
        answers = step(answers, sampler, excerpt)
    return answers


def _unprompted(motion: MotionPlan, given: Conditioning, sampler: VariantSampler, steps: Steps) -> Floats:
    """The joints that a prompt's gestures go over: those that are varied, or else the likeliest, in `given`'s terms."""
    if given.strength is not None and motion.routing.route is None:
        return given.guide
    plain = motion.conditioning(given.spec, is_prompted=False)
    (answer,) = _answers(plain, replace(sampler, numbers=range(1)), steps, motion.flat)
    return answer.joints + (given.shift - answer.conditioning.shift)[:, None]


def _guided(excerpt: Excerpt, plan: Plan, spec: Spec) -> Excerpt:
    return plan.guide(excerpt) if plan.guide and "guide" in spec.inputs else excerpt


def _terrain(ground: Ground, excerpt: Excerpt, volume: Volume, is_steered: bool, plan: Plan, spec: Spec) -> Terrain:
    terrain = Terrain.of(ground, excerpt, volume, is_steered)
    return replace(terrain, flat=_guided(terrain.flat, plan, spec))


def _obstacles(excerpt: Excerpt, terrain: Terrain | None, volume: Volume) -> Obstacles:
    if terrain:
        return Obstacles.of(terrain.surface, float(terrain.levels[excerpt.free.any(1).argmax() - 1, 2]), volume)
    floor = excerpt.cache.call(floor_of, excerpt.aligned, excerpt.is_own, volume, None)
    return Obstacles.of(None, float(floor.levels[0, 0]), volume)


def _as_planned(plan: Plan, controls: Controls, deliver: Callable[[Result], None] | None) -> Result:
    """The task has left nothing to the model."""
    assert plan.changes
    numbers = tuple(range(controls.first_variant, controls.first_variant + controls.variants))
    return _delivered(Result((plan.clip,) * len(numbers), *plan.changes, numbers=numbers, mended=plan.mended), deliver)


def _delivered(result: Result, deliver: Callable[[Result], None] | None) -> Result:
    if not deliver:
        return result
    for variant in result.variants:
        deliver(Result((variant,), result.keyed, result.moved))
    return replace(result, variants=())


def _variety(controls: Controls, plan: Plan, directions: Directions) -> float:
    share = 1.0 if plan.strength is None else float(np.interp(plan.strength, *_BY_STRENGTH))
    return controls.variety * share * (_TO_WAYPOINTS if controls.waypoints and not directions.say_what_happens else 1)


def _retargeter(excerpt: Excerpt, spec: Spec, steps: Steps) -> Retargeter:
    return Retargeter(excerpt, own_motion(excerpt, spec), steps.body, steps.pose)


def _solver(excerpt: Excerpt, volume: Volume, keeps_limits: bool) -> Solver:
    return Solver.of(excerpt.aligned, ~excerpt.free.any(1) | excerpt.is_real, volume, keeps_limits)


def _report(motion: MotionPlan, request: Request) -> Report:
    excerpt, ground, routing = motion.excerpt, request.controls.ground, motion.routing
    sittings, obstacles = motion.staging.sittings, motion.staging.obstacles.with_seats([])
    goals = [*motion.waypoints, *(sitting.asked for sitting in sittings)]
    reasons = routing.reasons | {sitting.name: sitting.reason for sitting in sittings if sitting.reason}
    asked = motion.pins, goals, motion.gazes, routing.line, ground.name if ground else "", obstacles
    return Report(excerpt.free, request.first_frame + excerpt.span.start, motion.volume, *asked, reasons)


def _in_space(path: Floats | Travel | None, excerpt: Excerpt) -> Floats | Travel | None:
    """Points of two coordinates lie on the ground, and only the motion shows which axis is up."""
    if path is None or isinstance(path, Travel) or path.shape[1] == 3:
        return path
    return np.insert(path, np.abs(excerpt.calibration.upright[1]).argmax(), 0, axis=1)


def _check_model(model: Model, plan: Plan, controls: Controls) -> list[str]:
    """Refuse what the model has no input for. Returns notes on what it can do only in part."""
    needs = {
        "make further variants": ("noise", controls.first_variant > 0),
        "lead to a pose, or vary a motion": ("mask", plan.free.any() and not plan.free[-1].any()),
        "honour locks": ("mask", bool(controls.locks)),
        "honour pins": ("mask", bool(controls.pins or controls.props)),
        "follow a path": ("mask", controls.path is not None),
        "walk to a waypoint": ("mask", bool(controls.waypoints)),
    }
    inputs, name = model.settings.spec.inputs, f"The {type(model.settings.architecture).__name__} model"
    for what, (needed, asked) in needs.items():
        if asked and needed not in inputs:
            raise FollowthroughError(
                f"{name} only carries motion on, with one answer: it cannot {what}. Choose Wavelet or DCT."
            )
    for what, needed, given in (
        ("follow a prompt", "guide", controls.prompt),
        ("sit on a seat", "guide", controls.seats),
        ("move like another action", "memory", controls.like),
    ):
        if given and needed not in inputs:
            raise FollowthroughError(f"This model was not trained to {what}. Choose the shipped Wavelet model.")
    return [f"{name} gives one answer, so there is one variant."] * ("noise" not in inputs and controls.variants > 1)
