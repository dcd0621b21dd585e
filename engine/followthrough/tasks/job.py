"""A request on its way: as timelines for the model, and from each answer back to a clip."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..constraints import path, pins
from ..core import Floats, Mask
from ..core.clip import Clip
from ..core.errors import FollowthroughError
from ..humanoid import ground
from ..humanoid.parts import LEGS, PART_OF_JOINT, Part, held_by
from ..humanoid.retarget import to_body
from ..humanoid.retarget.continuity import unbroken_end, unbroken_start
from ..humanoid.retarget.to_body import Calibration
from ..humanoid.retarget.to_rig import Solver
from ..humanoid.standard import FPS
from ..models.sampling.conditioning import Route, Timeline, make_timeline
from ..models.sampling.window import FUTURE
from ..postprocess.body import motion_matching
from ..postprocess.rig.planting import plant_feet
from ..request import Controls, Request

_BATCH_FRAMES = 1500  # Of all the variants that are solved in one go: more is no quicker, and takes memory.


class Job:
    def __init__(self, request: Request, controls: Controls) -> None:
        self.request, self.controls = request, controls
        self.span, self.calibration = _context(request)
        self.clip = request.clip.take(self.span)
        self.free = _free_parts(request, controls)[self.span]
        self.moving = _moving_bones(self.clip, self.calibration, self.free)
        joints, known = to_body.read_joints(self.clip, self.calibration), ~self.free[:, PART_OF_JOINT]

        self.route = None
        if controls.path is not None:
            if controls.locks:
                raise FollowthroughError(
                    "A lock holds the root, so it cannot follow a path. Remove the locks or the path."
                )
            line = self.calibration.to_body(controls.path)
            self.route = path.plan_route(line, joints, self.free[:, Part.ROOT], self.clip.fps)
        vary = request.strength is not None
        original = make_timeline(joints, known, self.free, self.clip.fps, None, vary)
        reference = original.restore(original.joints, len(self.clip))
        self.solver = Solver(self.clip, self.calibration, reference, self.moving, ~self.moving | vary)

        self.holds: list[pins.Hold] = []
        self.notes: list[str] = []
        for pin in controls.pins:
            first = self.span.start
            target = pin.target[self.span] if pin.target is not None and pin.target.ndim == 2 else pin.target
            pin = replace(pin, start=pin.start - first, end=pin.end - first, target=target)
            hold, notes = pins.plan_hold(pin, self.clip, self.calibration, self.free, request.first_frame + first)
            pins.ask_for(hold, self.clip, self.calibration, joints, known)
            self.holds.append(hold)
            self.notes += notes
        self._joints, self._known, self._vary = joints, known, vary
        self.timeline = self._along(self.route) if self.holds or self.route is not None else original

    def led_to_pins(self, body: Floats) -> Timeline:
        """With a route for the root, if this first answer strays from a pin."""
        joints = self.timeline.restore(body, len(self.clip))
        route = pins.route_near(self.holds, joints, self.free[:, Part.ROOT], self.clip.fps)
        return self.timeline if route is None else self._along(Route(route, np.zeros(len(route))))

    @property
    def is_undirected(self) -> bool:
        """Whether nothing but its past says what the body does."""
        return bool(self.request.free[-1] and not self.controls.locks and not self.holds and self.route is None)

    def echoes(self) -> list[motion_matching.Echo]:
        first = int(self.request.free.argmax())
        past = self.request.clip.take(slice(max(first - round(motion_matching.MEMORY * self.clip.fps), 0), first))
        to_body.check_finite(past.skeleton.name, past.positions, past.rotations)
        joints = to_body.read_joints(past, self.calibration)
        return motion_matching.find_echoes(joints[unbroken_start(joints, len(joints) - 1) :], self.clip.fps)

    def echoing(self, chosen: motion_matching.Echo) -> Timeline:
        joints, known, new = self._joints.copy(), self._known.copy(), self.free[:, Part.ROOT]
        joints[new], kept = chosen.repeated(joints[~new][-1], int(new.sum()), self.clip.fps)
        known[new] = kept[:, None]
        return make_timeline(joints, known, self.free, self.clip.fps, None, vary=False)

    def new_frames(self, body: Floats) -> Floats:
        """An answer to `timeline`, in the frames that were asked for."""
        return self.timeline.restore(body, len(self.clip))[self.free.any(1)]

    def _along(self, route: Route | None) -> Timeline:
        return make_timeline(self._joints, self._known, self.free, self.clip.fps, route, self._vary)

    def written(self) -> tuple[Mask, Mask]:
        """A `Result`'s `keyed` and `moved`."""
        keyed = np.zeros(self.request.clip.positions.shape[:2], bool)
        keyed[self.span] = self.moving
        return keyed, keyed & (np.arange(keyed.shape[1]) == self.calibration.body_map.hips)

    def finish(self, answers: Sequence[tuple[Timeline, Floats]]) -> Iterator[Clip | FollowthroughError]:
        """Each answer as a clip, or else why it cannot reach a pin."""
        count, whole = len(self.clip), self.request.clip
        past = self.request.past or whole.take(slice(0))
        before = past.then(whole.take(slice(len(past), self.span.start)))
        new, after = slice(len(before) - self.span.start, None), whole.take(slice(self.span.stop, None))
        size = max(_BATCH_FRAMES // count, 1)
        for batch in (answers[first : first + size] for first in range(0, len(answers), size)):
            clips = self.solver.solve(np.stack([timeline.restore(body, count) for timeline, body in batch], 1))
            refusals: dict[int, FollowthroughError] = {}
            if self.holds or self.route is not None:
                clips = _each(clips, self._led, refusals)
            if self.controls.plant_feet and self.free[:, LEGS].any():
                belts = np.stack([timeline.treadmill for timeline, _ in batch], 1)
                clips = plant_feet(
                    clips, self.calibration, self.free[:, LEGS], self.timeline.at_clip_frames(belts, count)
                )
            if self.holds:
                clips = _each(
                    clips, lambda clip: pins.enforce(self.holds, clip, self.clip, self.calibration, self.free), refusals
                )
            for number, clip in enumerate(clips.variants()):
                yield refusals.get(number) or before.then(clip.take(new), after)

    def _led(self, clip: Clip) -> Clip:
        """Along the route, and within reach of the pins."""
        calibration, hips = self.calibration, self.calibration.body_map.hips
        if self.route is not None:
            places = calibration.to_body(clip.positions[:, hips])
            clip = clip.shifted(
                hips, calibration.from_body(path.pull_to_route(places, self.route, self.free[:, Part.ROOT], clip.fps))
            )
        return pins.bring_in_reach(self.holds, clip, calibration, self.free) if self.holds else clip


def _each(batch: Clip, change: Callable[[Clip], Clip], refusals: dict[int, FollowthroughError]) -> Clip:
    clips = batch.variants()
    for number, clip in enumerate(clips):
        try:
            clips[number] = change(clip)
        except FollowthroughError as refusal:
            refusals.setdefault(number, refusal)
    return Clip.batch(clips)


def _context(request: Request) -> tuple[slice, Calibration]:
    """The frames that matter to a request, and the rig's measures in them."""
    clip = request.clip
    first, last = np.flatnonzero(request.free)[[0, -1]].tolist()
    start = max(first - 1 - round(ground.FLOOR_MEMORY * clip.fps / FPS), 0)
    stop = min(last + 2 + round(FUTURE * clip.fps / FPS), len(clip))
    real = ~request.free[start:stop] | (request.strength is not None)
    calibration = to_body.calibrate(clip.take(np.flatnonzero(real) + start))
    to_body.check_finite(clip.skeleton.name, clip.positions[start:stop], clip.rotations[start:stop])
    if stop > last + 1:
        stop = last + 2 + unbroken_end(to_body.read_joints(clip.take(slice(last + 1, stop)), calibration), 0)
    start += unbroken_start(to_body.read_joints(clip.take(slice(start, first)), calibration), first - 1 - start)
    return slice(start, stop), calibration


def _free_parts(request: Request, controls: Controls) -> Mask:
    """`[frame, part]`."""
    free = np.repeat(request.free[:, None], len(Part), axis=1)
    held = held_by(map(Part, controls.locks))
    if len(held) == len(Part):
        raise FollowthroughError("The locks hold the whole body, so nothing can change. Unlock a limb or the head.")
    free[: None if controls.locked_until is None else max(controls.locked_until + 1, 0), list(held)] = False
    return free


def _moving_bones(clip: Clip, calibration: Calibration, free: Mask) -> Mask:
    """`[frame, bone]`. Whatever carries a held bone is held too, whichever part it belongs to."""
    moving = np.zeros(clip.positions.shape[:2], bool)
    for part in Part:
        moving[:, calibration.body_map.bones_of(part)] = free[:, part, None]
    for part in Part:
        for bone in calibration.body_map.bones_of(part):
            moving[:, clip.skeleton.lineage(bone)] &= free[:, part, None]
    return moving
