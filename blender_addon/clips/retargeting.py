"""Put a source's motion on a rig: as a result to offer, or as an action of its own."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np
from bpy.types import Action, Object, Scene

from followthrough.core.errors import FollowthroughError
from followthrough.request import Result
from followthrough.retargeting.figure import Figure
from followthrough.retargeting.transfer import transfer

from ..data import dependencies, rigs, stretching
from ..data.progress import Progress, Work, as_part
from ..read import request, stand_ins
from ..read.request import Prepared
from ..rig import floor, sampling
from ..rig.sampling import Take
from ..settings.tasks import TaskSettings
from ..write.pending import storage
from . import actions
from .keying import keys_for
from .sources import Source, placement_of

_POSES = 24  # Of the rig's own motion, which show its hinges and its floor. Plain curves are quick, so they give more.


def retargeted(scene: Scene, rig: Object, model: Figure, frame: int) -> Work[tuple[TaskSettings, Prepared, Result]]:
    """`frame` is the scene's at which the motion begins."""
    first = stretching.key_frame(scene, frame)
    start, end = (stretching.scene_frame(scene, at) for at in (first - 1, first + len(model.clip) - 1))
    settings = TaskSettings("retarget", min(start, frame - 1), max(end, frame), variants=1)
    read = yield from request.prepare(scene, rig, settings)
    clip, before = read.request.clip, read.settings.start - read.first_frame
    with stand_ins.as_animated(rig) as source:
        take = _own_poses(scene, source, read)
    poses = take.clip(read.controls.graph, clip.fps, take.space())
    known = clip.take(slice(before, before + 1)).then(floor.carried(poses, read.to_floor[[before] * len(poses)]))
    target = Figure.of(known, read.to_floor[before] @ placement_of(take), read.request.skin)
    with closing(transfer(model, replace(target, has_hinges=read.needs_blender))) as work:
        try:
            while True:
                yield Progress("Retargeting", next(work))
        except StopIteration as done:
            made, turned = done.value
    made = clip.take(slice(before + 1)).then(made.cut_or_held(len(clip) - before - 1))
    keyed = (np.arange(len(made)) > before)[:, None] & turned
    return (
        settings,
        read,
        Result((made,), keyed, keyed & (np.arange(len(turned)) == clip.skeleton.body.hips), numbers=(0,)),
    )


def as_action(scene: Scene, rig: Object, model: Figure, name: str) -> Work[tuple[Action, list[str]]]:
    """It starts at frame 1. The rig and what it plays do not change."""
    with _at_ease(rig) as copy:
        _, read, result = yield from retargeted(scene, copy, model, stretching.scene_frame(scene, 1))
        result, solution, shares = yield from keys_for(scene, copy, read, result)
        if len(shares) > 1:
            raise FollowthroughError(
                f"Some controls of '{rig.name}' are objects, whose keys one action cannot hold. Retarget one at a time."
            )
        return actions.new_action(name, rig, shares[copy], 1), solution.notes


def all_actions(scene: Scene, rig: Object, source: Source, label: Callable[[Action], str]) -> Work[list[str]]:
    """Returns a line for each action. A bad one does not stop the rest, and those that are done stay after Esc."""
    lines = []
    for at, action in enumerate(source.actions):
        try:
            model = yield from as_part(source.figure(action, sampling.fps_of(scene)), at, len(source.actions))
            name = f"{label(action)} ({rig.name})"
            made, notes = yield from as_part(as_action(scene, rig, model, name), at, len(source.actions))
            lines.append(
                " ".join([f"{label(action)}: {len(model.clip)} frames in '{made.name}'.", *source.notes, *notes])
            )
        except FollowthroughError as error:
            lines.append(f"{label(action)}: not retargeted. {error}")
    return lines


def _own_poses(scene: Scene, rig: Object, read: Prepared) -> Take:
    first, last = rigs.animated_range(rig, rigs.playing_curves(rig)) or (read.settings.start,) * 2
    first, count = round(first) if np.isfinite(first) else 0, _POSES if read.needs_blender else 25 * _POSES
    frames = range(first, round(min(last + 1, first + count)))
    return sampling.sample(scene, rig, read.controls.graph, [read.settings.start, *frames])


@contextmanager
def _at_ease(rig: Object) -> Iterator[Object]:
    """A stand-in that holds the rig's present pose and plays nothing. A rest pose that does not stand needs that."""
    with dependencies.stand_in(rig) as copy:
        storage.clear(copy)
        if animation := copy.animation_data:
            animation.use_tweak_mode = animation.use_nla = False
            animation.action = None
        yield copy
