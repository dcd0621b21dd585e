"""Clean Up's press. A long take is read, mended and solved a section at a time, and written once."""

import math
from collections import defaultdict
from dataclasses import replace

import numpy as np
from bpy.types import Object, Scene

from followthrough.cleaning.damage import Damage, summary
from followthrough.request import Result
from followthrough.tasks import CleanUp

from .data import compat, rigs, stretching
from .data.channels import Channels
from .read import origins, request, stand_ins
from .read.origins import Origin
from .rig import floor
from .session import Press, offer, writing
from .settings.tasks import TaskSettings
from .solve.probing.pose_errors import pose_warnings
from .write.pending import mended

_BONES = 60  # A rig's poses cost as much memory as so many of the engine's bones.


def whole_take(scene: Scene, rig: Object) -> tuple[int, int]:
    """The scene's frames of the first and the last key."""
    with stand_ins.as_animated(rig) as source:
        first, last = rigs.animated_range(source, compat.curves_of(source)) or (scene.frame_start, scene.frame_end)
    if not math.isfinite(first):  # A cycle has no ends.
        return scene.frame_start, scene.frame_end
    start, end = math.ceil(first - 1e-3), math.floor(last + 1e-3)
    return stretching.scene_frame(scene, start), stretching.scene_frame(scene, end)


class SectionedPress(Press):
    def __init__(self, scene: Scene, rig: Object, settings: TaskSettings) -> None:
        fps, task = scene.render.fps / scene.render.fps_base, CleanUp(settings.start, settings.end)
        stretching.check_frames(settings.start, settings.end)
        task.check(fps)
        self._count = 0
        self._sections = [replace(settings, start=one.start, end=one.end) for one in task.sections(fps, _BONES)]
        self._first = stretching.key_frame(scene, settings.start)
        self._marks = np.zeros((stretching.key_frame(scene, settings.end) + 1 - self._first, len(Damage)), bool)
        self._keys: dict[int, list[Channels]] = defaultdict(list)
        self._notes: list[str] = []
        super().__init__(scene, rig, self._sections[0])
        self.settings = settings

    def progress(self, share: float) -> float:
        return (self._count + share) / len(self._sections)

    def finish(self, scene: Scene, result: Result) -> list[str] | None:
        read, (rig, result, solution, shares) = self.prepared, self.solved(scene, result)
        if solution.spare and len(self._sections) > 1:  # Each section must have the same channels.
            shares[rig] = shares[rig].with_shared(solution.spare)
        for member, channels in shares.items():
            self._keys[member.session_uid].append(channels)
        assert result.mended is not None
        frames = np.arange(read.settings.start + 1, read.settings.end)
        self._marks[frames - self._first] = result.mended[frames - read.first_frame]
        self._notes += [*read.notes, *result.notes, *solution.notes]
        self._count += 1
        if self._count < len(self._sections):
            self._prepare_next(scene, rig, result)
            return None
        joined = {member: Channels.in_turn(parts) for at, parts in self._keys.items() if (member := rigs.by_id(at))}
        with writing(scene, rig, *joined):
            notes = offer(scene, rig, self.settings, joined) + list(dict.fromkeys(self._notes))
        notes += [] if self._notes else pose_warnings(scene, rig, read.controls, result, read.first_frame)
        origins.store(rig, [Origin(number, self.settings.variety, None) for number in result.numbers])
        mended.store(rig, self._marks, self._first)
        rig.followthrough.notes = "\n".join([summary(self._marks, read.clip.fps), *notes])
        return notes

    def _prepare_next(self, scene: Scene, rig: Object, result: Result) -> None:
        last, read = self.prepared, request.prepare(scene, rig, self._sections[self._count])
        frames = np.arange(read.settings.start, last.settings.end)
        lead = result.variants[0].take(frames - last.first_frame - result.skipped)
        task = read.request.task
        assert isinstance(task, CleanUp)
        task = replace(task, lead=floor.carried(lead, read.to_floor[frames - read.first_frame]))
        self.prepared = replace(read, request=replace(read.request, task=task))
