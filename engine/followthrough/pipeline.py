"""The one path from a request to its variants. The panel, the command line and the measures all take it."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from .constraints import locks
from .constraints.applied import Constraints
from .constraints.gaze import Gaze
from .constraints.ground.terrain import Terrain
from .constraints.limbs.pins import Pin
from .constraints.prompt.cues import cues_for
from .constraints.root.path import Travel
from .core import Floats
from .core.clip import Clip
from .core.errors import FollowthroughError
from .humanoid.retarget.cache import Cache
from .humanoid.retarget.excerpt import Excerpt
from .humanoid.retarget.to_rig import Retargeter
from .models.backends.runtime import Model
from .models.sampling.conditioning import own_motion
from .models.sampling.directions import Directions
from .models.sampling.rolling import Completion, complete
from .models.sampling.variants import VariantSampler
from .models.settings import Spec
from .postprocess.steps import Steps
from .request import Controls, Request, Result, check_size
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

    # 1. The task says what is known and what is wanted.
    plan = cache.call(type(request.task).plan, request.task, request.clip)
    notes = _check_model(model, plan, controls)
    free = locks.free_parts(plan.free, controls.locks, controls.locked_until)
    if not free.any():
        return _as_planned(plan, controls, deliver)

    # 2. The frames around the wanted ones are retargeted to the standard body, on a flat floor.
    excerpt = cache.call(Excerpt.of, plan.clip, free, plan.strength, spec.future / spec.fps)
    terrain = None
    if controls.ground:
        is_steered = controls.path is not None or bool(controls.waypoints or controls.pins)
        terrain = cache.call(Terrain.of, controls.ground, excerpt, is_steered, request.first_frame).without_notes()
        excerpt = cache.call(Excerpt.of, terrain.flat, free, plan.strength, spec.future / spec.fps, slot="flat")

    # 3. A guide, pins, the path and directions add to what is known, and all of it is put in the model's terms.
    excerpt = cache.call(plan.guide, excerpt, slot="guide") if plan.guide and "guide" in spec.inputs else excerpt
    cues, remarks = cues_for(controls.prompt, excerpt)
    directions, notes = Directions(cues, controls.like, keeps_course=terrain is not None), notes + remarks
    constraints, in_scene = _constraints(request, excerpt, directions, terrain)
    conditioning = constraints.conditioning(spec)
    retargeter = cache.call(_retargeter, excerpt, spec, steps)
    if plan.between_keys and not directions.say_what_happens:
        excerpt = replace(excerpt, may_hold=constraints.undisturbed())

    # 4. The model makes the variants, window by window.
    numbers = range(controls.first_variant, controls.first_variant + controls.variants)
    sampler = VariantSampler(
        lambda given, noise: completion(model, given, noise, steps.window, lambda done: progress(_SAMPLING * done)),
        controls.seed,
        _variety(controls, plan, directions),
        numbers if "noise" in spec.inputs else range(1),
    )
    answers = constraints.sample(conditioning, sampler)
    for step in steps.variants:
        answers = step(answers, sampler, excerpt)

    # 5. The variants are retargeted to the rig, with post-processing at each level on the way.
    keyed, moved = plan.changes or excerpt.changes()
    variants: list[Clip] = []
    kept: list[int] = []
    refused: list[FollowthroughError] = []
    size = max(_BATCH_FRAMES // len(excerpt.clip), 1)
    for first in range(0, len(answers), size):
        progress(_SAMPLING + (1 - _SAMPLING) * first / len(answers))
        batch = answers[first : first + size]
        rigs = retargeter.to_rig(np.stack([answer.on_clip_frames() for answer in batch], 1))
        rigs, refusals = constraints.lead(rigs)
        for finish in steps.rig:
            rigs = finish(rigs, excerpt, batch)

        # 6. They are fitted to the ground, and go back into the whole clip.
        rigs = terrain.fit(rigs, in_scene, batch) if terrain else rigs
        for number, clip in zip(sampler.numbers[first:], in_scene.enforce(rigs, refusals), strict=False):
            if isinstance(clip, FollowthroughError):
                refused.append(clip.with_traceback(None))  # Its traceback would keep the variant's arrays alive.
                continue
            variants.append(in_scene.excerpt.put_back(clip, plan.past).take(slice(len(keyed))))
            kept.append(number)
            if deliver:
                deliver(Result((variants.pop(),), keyed, moved))
    if len(refused) == len(answers):
        raise refused[0]
    if refused:
        notes.append(f"{len(refused)} of the variants could not reach a pin, and are left out.")
    notes = [*in_scene.notes, *notes, *(terrain.notes if terrain else ())]
    replaced_by = answers[0].replaced_by
    return Result(tuple(variants), keyed, moved, tuple(notes), replaced_by, numbers=tuple(kept), mended=plan.mended)


def _as_planned(plan: Plan, controls: Controls, deliver: Callable[[Result], None] | None) -> Result:
    """The task has left nothing to the model."""
    assert plan.changes
    numbers = tuple(range(controls.first_variant, controls.first_variant + controls.variants))
    if deliver:
        for _ in numbers:
            deliver(Result((plan.clip,), *plan.changes))
    return Result(() if deliver else (plan.clip,) * len(numbers), *plan.changes, numbers=numbers, mended=plan.mended)


def _variety(controls: Controls, plan: Plan, directions: Directions) -> float:
    share = 1.0 if plan.strength is None else float(np.interp(plan.strength, *_BY_STRENGTH))
    return controls.variety * share * (_TO_WAYPOINTS if controls.waypoints and not directions.say_what_happens else 1)


def _retargeter(excerpt: Excerpt, spec: Spec, steps: Steps) -> Retargeter:
    return Retargeter(excerpt, own_motion(excerpt, spec), steps.body, steps.pose)


def _constraints(
    request: Request, excerpt: Excerpt, directions: Directions, terrain: Terrain | None
) -> tuple[Constraints, Constraints]:
    """The constraints on the flat floor that the model sees, and in the scene. Without a ground they are the same."""
    controls, path = request.controls, _in_space(request.controls.path, excerpt)

    def of(excerpt: Excerpt, pins: Iterable[Pin], gazes: Iterable[Gaze]) -> Constraints:
        return Constraints.of(excerpt, pins, path, controls.waypoints, gazes, directions, request.first_frame)

    if terrain is None:
        constraints = of(excerpt, controls.pins, controls.gazes)
        return constraints, constraints
    flat = of(excerpt, tuple(map(terrain.flat_pin, controls.pins)), tuple(map(terrain.flat_gaze, controls.gazes)))
    return flat, of(terrain.unflattened(excerpt), controls.pins, controls.gazes)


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
        "honour pins": ("mask", bool(controls.pins)),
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
        ("follow a prompt", "text", controls.prompt),
        ("move like another action", "memory", controls.like),
    ):
        if given and needed not in inputs:
            raise FollowthroughError(f"This model was not trained to {what}. Choose the shipped Wavelet model.")
    return [f"{name} gives one answer, so there is one variant."] * ("noise" not in inputs and controls.variants > 1)
