"""Run a request on a BVH file's channels, in chunks of bones and frames, so that memory stays bounded.

The pipeline gets the frames near the range, and the body with as many further bones as fit one chunk. That is usually
all of them. The model moves no others, so they follow the task's plan, or go on in step with the body.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .. import pipeline
from ..bvh import Bvh
from ..bvh.rows import Rows
from ..core import Floats, Ints, geometry
from ..core.clip import Clip
from ..humanoid.finding import slots
from ..humanoid.finding.skeleton import HumanoidSkeleton, pick_bones
from ..humanoid.retarget.continuity import PAST_SECONDS
from ..humanoid.retarget.excerpt import Excerpt
from ..ik.secondary import carry_on
from ..models.backends.runtime import Model
from ..request import Controls, Request, Result, check_size
from ..tasks import Switch, Task
from ..tasks.locks import free_parts

CHUNK_POSES = 500_000
"""Frames times bones. A task holds about ten copies of a chunk, at 96 bytes a pose."""
_FEWEST_BONES = 8  # Beside the body's, in a chunk.
_SECONDS_AFTER = 2.5
_ACTION_SECONDS = 10  # Of the action that a switch leads to, the pipeline gets this much. The rest follows rigidly.
_POSES = 4  # In which the body is looked for.


@dataclass(frozen=True)
class Recording:
    """A file's header, and its frames."""

    header: Bvh
    rows: Rows

    def part(self, frames: Ints, bones: list[int] | None = None) -> Bvh:
        header, columns = self.header.with_bones(range(len(self.header.channels)) if bones is None else bones)
        return replace(header, values=self.rows.take(frames, columns))

    def length_at(self, fps: float) -> int:
        return int((len(self.rows) - 1 + 1e-9) * fps / self.header.fps) + 1

    def clip_at(self, fps: float, frames: Ints, bones: list[int] | None = None) -> Clip:
        """These frames of the motion at another frame rate."""
        if fps == self.header.fps:
            return self.part(frames, bones).clip()
        times = frames * self.header.fps / fps
        pairs = np.minimum(times.astype(int)[:, None] + [0, 1], len(self.rows) - 1)
        return replace(self.part(pairs.ravel(), bones).clip().between(2 * np.arange(len(times)) + times % 1), fps=fps)


def first_frame(task: Task, fps: float) -> int:
    """The first of the file's frames that the pipeline gets."""
    return max(task.start - round(PAST_SECONDS * fps), 0)


def run(
    model: Model,
    recording: Recording,
    corrections: slots.Picks,
    task: Task,
    action: Recording | None,
    controls: Controls,
    progress: Callable[[float], None],
) -> tuple[list[Rows], tuple[str, ...]]:
    """The whole file's frames for each variant, and the notes. `controls` count from `first_frame`."""
    fps, first, count = recording.header.fps, first_frame(task, recording.header.fps), len(recording.rows)
    near = np.arange(first, min(task.end + 1 + round(_SECONDS_AFTER * fps), count))
    action_length = action.length_at(fps) if action else 0
    opening = np.arange(min(action_length, round(_ACTION_SECONDS * fps)))
    task, bone_count = task.shifted(-first), len(recording.header.channels)
    check_size(max(len(near), task.end + action_length), bone_count, controls.variants)
    seen = recording.part(near[np.linspace(len(near) - 1, 0, _POSES, endpoint=False).astype(int)]).clip()
    picks = pick_bones(seen.skeleton, seen.positions, geometry.Z, corrections)

    def prepare(bones: list[int]) -> tuple[Request, Callable[[Clip], Floats], Callable[[Floats], Clip]]:
        """The request for these bones, and the ways from a clip to their channels and back."""
        part = recording.part(near, bones)
        clip = part.clip()
        humanoid, own = HumanoidSkeleton.of(clip.skeleton, picks, whole=True), task
        if action:
            own = Switch(task.start, task.end, humanoid.reduce(action.clip_at(fps, opening, bones)))
        return (
            Request(own, humanoid.reduce(clip), controls, first),
            lambda made: part.with_clip(humanoid.expand(made)).values,
            lambda values: humanoid.reduce(replace(part, values=values).clip()),
        )

    variants: list[Floats] = []
    body = HumanoidSkeleton.of(seen.skeleton, picks, whole=False)
    main, *others = _bone_chunks(body, CHUNK_POSES // max(len(near), task.end + len(opening)))
    (request, to_values, _), done = prepare(main), recording.header.with_bones(main)[1]

    def keep(one: Result) -> None:
        values = to_values(one.variants[0])
        variants.append(np.empty((len(values), recording.header.values.shape[1])))
        variants[-1][:, done] = values

    notes = pipeline.run(model, request, progress, deliver=keep).notes
    for bones in others:
        request, to_values, to_clip = prepare(bones)
        plan, columns = request.task.plan(request.clip), recording.header.with_bones(bones)[1]
        planned = plan.past.then(plan.clip.take(slice(len(plan.past), None))) if plan.past else plan.clip
        values, is_new = to_values(planned.take(slice(len(variants[0])))), ~np.isin(columns, done)
        for variant in variants:
            variant[:, columns[is_new]] = values[:, is_new]
        if plan.free[-1].any() and np.ptp(values[:, is_new], axis=0).any():
            free = free_parts(plan.free, controls.locks, controls.locked_until)
            excerpt = Excerpt.of(plan.clip, free, plan.strength, _SECONDS_AFTER)
            for variant in variants:
                made = to_clip(variant[:, columns])
                (carried,) = carry_on(Clip.batch([made.take(excerpt.span)]), excerpt).variants()
                variant[:, columns[is_new]] = to_values(made.with_frames(excerpt.span, carried))[:, is_new]

    def after(values: Floats) -> Rows:
        if action:
            return _rest_of_action(replace(recording.header, values=values[-1:]), picks, action, len(opening))
        return recording.rows.between(first + len(values), count)

    return [recording.rows.between(0, first) + Rows((values,)) + after(values) for values in variants], notes


def _bone_chunks(body: HumanoidSkeleton, size: int) -> list[list[int]]:
    """Each has the body's bones, some others, and all their ancestors."""
    source = body.source
    core = {ancestor for bone in body.bones for ancestor in source.lineage(bone)}
    others, size = sorted(set(range(len(source.bones))) - core), max(size - len(core), _FEWEST_BONES)
    groups = [others[at : at + size] for at in range(0, max(len(others), 1), size)]
    return [sorted(core.union(*map(source.lineage, group))) for group in groups]


def _rest_of_action(last: Bvh, picks: slots.Picks, action: Recording, start: int) -> Rows:
    """The action from frame `start` on, placed as its frame before that is in `last`, which has one frame."""
    humanoid, pieces = HumanoidSkeleton.of(last.clip().skeleton, picks, whole=True), []
    placed, hips = humanoid.reduce(last.clip()), humanoid.skeleton.body.hips
    own = humanoid.reduce(action.clip_at(last.fps, np.array([start - 1])))
    turn = placed.rotations[0, hips] @ own.rotations[0, hips].T
    shift = placed.positions[0, hips] - turn @ own.positions[0, hips]
    stop, size = action.length_at(last.fps), CHUNK_POSES // len(last.channels) + 1
    for at in range(start, stop, size):
        chunk = humanoid.reduce(action.clip_at(last.fps, np.arange(at - 1, min(at + size, stop))))
        values = last.with_clip(humanoid.expand(placed.with_body_of(chunk.moved(turn, shift)))).values
        pieces.append(values[1:])
        last = replace(last, values=values[-1:])
    return Rows(tuple(pieces))
