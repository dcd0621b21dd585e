"""The one path: clip, body motion and mask, model, variants, clips."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..arrays import Floats, Mask
from ..body import ground, retarget
from ..body.parts import LEGS, PART_OF_JOINT, Part, held_by
from ..body.planting import plant_feet
from ..body.retarget import Fit
from ..body.solve import Solver
from ..body.standard import FPS, J
from ..clip import Clip
from ..errors import BackendError, FollowthroughError
from ..geometry import GROUND
from ..model.completion import Draws, complete
from ..model.runtime import Model
from ..model.settings import Haar
from ..model.window import FUTURE
from . import path, pins
from .context import unbroken_end, unbroken_start
from .request import Controls, Request, Result
from .timeline import make_timeline


def generate(
    model: Model, request: Request, controls: Controls, progress: Callable[[float], None] = lambda share: None
) -> Result:
    job = Job(request, controls)
    if isinstance(model.settings.architecture, Haar):
        job.notes += _limits_of_haar(request, controls)
    numbers = range(controls.first_variant, controls.first_variant + controls.variants)
    draws = Draws(controls.seed, numbers, np.array([2 * controls.variety * (number > 0) for number in numbers]))
    noise_time, share = _departure(request.strength)
    if job.holds and job.route is None:
        likeliest = Draws(controls.seed, range(1), np.zeros(1))
        job.lead_to_pins(complete(model, job.timeline.joints, job.timeline.known, likeliest, noise_time)[0])
    timeline = job.timeline
    bodies = complete(model, timeline.joints, timeline.known, draws, noise_time, lambda done: progress(0.7 * done))
    if not np.isfinite(bodies).all():
        raise BackendError("The model gave values that are not numbers. Choose another model, or train it longer.")
    if share < 1:
        bodies = timeline.joints + share * (bodies - timeline.joints)

    variants, notes = [], list(job.notes)
    refusals: list[FollowthroughError] = []
    for index, body in enumerate(bodies):
        progress(0.7 + 0.3 * index / len(bodies))
        try:
            variants.append(job.finish(body))
        except FollowthroughError as refusal:
            refusals.append(refusal)
    if not variants:
        raise refusals[0]
    if refusals:
        notes.append(f"{len(refusals)} of the variants could not reach a pin, and are left out.")
    return Result(tuple(variants), *job.written(), tuple(notes))


class Job:
    """A request on its way: `timeline` goes to the model, and `finish` turns each answer into a clip."""

    def __init__(self, request: Request, controls: Controls) -> None:
        self.request, self.controls = request, controls
        self.span, self.fit = _context(request)
        self.clip = request.clip.take(self.span)
        self.free = _free_parts(request, controls)[self.span]
        self.moving = _moving_bones(self.clip, self.fit, self.free)
        joints, known = retarget.read_joints(self.clip, self.fit), ~self.free[:, PART_OF_JOINT]

        self.route = None
        if controls.path is not None:
            if controls.locks:
                raise FollowthroughError(
                    "A lock holds the root, so it cannot follow a path. Remove the locks or the path."
                )
            line = self.fit.to_body(controls.path)
            self.route = path.plan_route(line, joints[:, J.PELVIS], self.free[:, Part.ROOT], self.clip.fps)
        vary = request.strength is not None
        original = make_timeline(joints, known, self.free, self.clip.fps, None, vary)
        reference = original.restore(original.joints, len(self.clip))
        self.solver = Solver(self.clip, self.fit, reference, self.moving, ~self.moving | vary)

        self.holds: list[pins.Hold] = []
        self.notes: list[str] = []
        for pin in controls.pins:
            first = self.span.start
            target = pin.target[self.span] if pin.target is not None and pin.target.ndim == 2 else pin.target
            pin = replace(pin, start=pin.start - first, end=pin.end - first, target=target)
            hold, notes = pins.plan_hold(pin, self.clip, self.fit, self.free, request.first_frame + first)
            pins.ask_for(hold, self.clip, self.fit, joints, known)
            self.holds.append(hold)
            self.notes += notes
        self._timeline_along = partial(make_timeline, joints, known, self.free, self.clip.fps, vary=vary)
        self.timeline = self._timeline_along(self.route) if self.holds or self.route is not None else original

    def lead_to_pins(self, body: Floats) -> None:
        """Give the root a route, if this first answer strays from a pin."""
        joints = self.timeline.restore(body, len(self.clip))
        route = pins.route_near(self.holds, joints, self.free[:, Part.ROOT], self.clip.fps)
        if route is not None:
            self.timeline = self._timeline_along(route)

    def written(self) -> tuple[Mask, Mask]:
        """A `Result`'s `keyed` and `moved`."""
        keyed = np.zeros(self.request.clip.positions.shape[:2], bool)
        keyed[self.span] = self.moving
        return keyed, keyed & (np.arange(keyed.shape[1]) == self.fit.body_map.hips)

    def finish(self, body: Floats) -> Clip:
        fit, hips = self.fit, self.fit.body_map.hips
        clip = self.solver.solve(self.timeline.restore(body, len(self.clip)))
        if self.route is not None:
            pull = path.pull_to_route(
                fit.to_body(clip.positions[:, hips]), self.route, self.free[:, Part.ROOT], clip.fps
            )
            clip = clip.shifted(hips, fit.from_body(pull))
        if self.holds:
            clip = pins.bring_in_reach(self.holds, clip, fit, self.free)
        if self.controls.plant_feet and self.free[:, LEGS].any():
            belt = self.timeline.at_clip_frames(self.timeline.shift * GROUND, len(clip))
            clip = plant_feet(clip, fit, self.free[:, LEGS], belt)
        if self.holds:
            clip = pins.enforce(self.holds, clip, self.clip, fit, self.free)
        whole = self.request.clip
        return whole.take(slice(self.span.start)).then(clip).then(whole.take(slice(self.span.stop, None)))


def _limits_of_haar(request: Request, controls: Controls) -> list[str]:
    """It takes no mask and no noise. Refuses what it cannot do at all, and notes the rest."""
    beyond = {
        "make further variants": controls.first_variant > 0,
        "lead to a pose, or vary a motion": not request.free[-1],
        "honour locks": bool(controls.locks),
        "honour pins": bool(controls.pins),
        "follow a path": controls.path is not None,
    }
    if what := next((what for what, asked in beyond.items() if asked), ""):
        raise FollowthroughError(
            f"The Haar model only carries motion on, with one answer: it cannot {what}. Choose Wavelet or DCT."
        )
    return ["The Haar model gives one answer, so there is one variant."] if controls.variants > 1 else []


def _departure(strength: float | None) -> tuple[float, float]:
    """How far the original is noised, and the share of the resulting change that is kept.

    The model cannot repeat a motion exactly even from little noise, so slight changes are also scaled.
    """
    return (1.0, 1.0) if strength is None else (0.5 + 0.5 * strength, min(strength / 0.6, 1))


def _context(request: Request) -> tuple[slice, Fit]:
    """The frames that matter to a request, and the rig's measures in them."""
    clip = request.clip
    first, last = np.flatnonzero(request.free)[[0, -1]].tolist()
    start = max(first - 1 - round(ground.FLOOR_MEMORY * clip.fps / FPS), 0)
    stop = min(last + 2 + round(FUTURE * clip.fps / FPS), len(clip))
    real = ~request.free[start:stop] | (request.strength is not None)
    fit = retarget.fit_body(clip.take(np.flatnonzero(real) + start))
    retarget.check_finite(clip.take(slice(start, stop)))
    if stop > last + 1:
        stop = last + 2 + unbroken_end(retarget.read_joints(clip.take(slice(last + 1, stop)), fit), 0)
    start += unbroken_start(retarget.read_joints(clip.take(slice(start, first)), fit), first - 1 - start)
    return slice(start, stop), fit


def _free_parts(request: Request, controls: Controls) -> Mask:
    """`[frame, part]`."""
    free = np.repeat(request.free[:, None], len(Part), axis=1)
    held = held_by(map(Part, controls.locks))
    if len(held) == len(Part):
        raise FollowthroughError("The locks hold the whole body, so nothing can change. Unlock a limb or the head.")
    free[: None if controls.locked_until is None else max(controls.locked_until + 1, 0), list(held)] = False
    return free


def _moving_bones(clip: Clip, fit: Fit, free: Mask) -> Mask:
    """`[frame, bone]`. Whatever carries a held bone is held too, whichever part it belongs to."""
    moving = np.zeros(clip.positions.shape[:2], bool)
    for part in Part:
        moving[:, fit.body_map.bones_of(part)] = free[:, part, None]
    for part in Part:
        for bone in fit.body_map.bones_of(part):
            moving[:, clip.skeleton.lineage(bone)] &= free[:, part, None]
    return moving
