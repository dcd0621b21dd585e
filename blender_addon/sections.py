"""Clean Up's press. A long take is read, mended and solved a section at a time, and written once."""

import math
from collections import defaultdict
from dataclasses import replace
from functools import partial

import bpy
import numpy as np
from bpy.types import Object, Scene

from followthrough.cleaning.damage import Damage, summary
from followthrough.core.clip import Clip
from followthrough.request import Controls, Request, Result
from followthrough.tasks import CleanUp

from .clips.keying import keys_for
from .data import compat, rigs, stretching
from .data.channels import Channels
from .data.progress import Work, as_part
from .read import origins, request, stand_ins
from .read.origins import Origin
from .read.request import Prepared
from .rig import floor
from .session import Press, answer_to, offer, writing
from .settings.tasks import TaskSettings
from .solve.probing import effects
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


def clean_up(scene: Scene, rig: Object, settings: TaskSettings, blocks: bool) -> Work[list[str]]:
    fps, task = scene.render.fps / scene.render.fps_base, CleanUp(settings.start, settings.end)
    stretching.check_frames(settings.start, settings.end)
    task.check(fps)
    sections = [replace(settings, start=one.start, end=one.end) for one in task.sections(fps, _BONES)]
    first, notes = stretching.key_frame(scene, settings.start), []
    marks = np.zeros((stretching.key_frame(scene, settings.end) + 1 - first, len(Damage), 2), bool)
    keys: dict[int, list[Channels]] = defaultdict(list)
    press = yield from Press.of(scene, rig, sections[0])
    press.settings = settings
    for at in range(len(sections)):
        read, part = press.prepared, partial(as_part, at=at, count=len(sections))
        assert isinstance(read.request.task, CleanUp)
        asked = replace(read.request, task=replace(read.request.task, goes_on=at + 1 < len(sections)))
        result = yield from part(press.answered(asked, blocks))
        rig = press.rig(scene := bpy.context.scene)
        result, solution, shares = yield from part(keys_for(scene, rig, read, result))
        if solution.spare and len(sections) > 1:  # Each section must have the same channels.
            shares[rig] = shares[rig].with_shared(solution.spare)
        for member, channels in shares.items():
            keys[member.session_uid].append(replace(channels, values=channels.values.astype(np.float32)))
        assert result.mended is not None
        frames = np.arange(read.settings.start + 1, read.settings.end)
        marks[frames - first] = result.mended[frames - read.first_frame]
        notes += [*read.notes, *result.notes, *solution.notes]
        if at + 1 < len(sections):
            press.prepared = _led_by((yield from part(request.prepare(scene, rig, sections[at + 1]))), read, result)
    joined = {member: Channels.in_turn(parts) for at, parts in keys.items() if (member := rigs.by_id(at))}
    keys.clear()
    with writing(scene, rig, *joined):
        offered = offer(scene, rig, settings, joined, 0)
    notes = offered + (list(dict.fromkeys(notes)) or pose_warnings(scene, rig, read.controls, result, read.first_frame))
    effects.store(rig, read.controls.effects)
    origins.store(rig, [Origin(number, settings.variety, None) for number in result.numbers])
    mended.store(rig, marks[..., 0], first)
    rig.followthrough.notes = "\n".join([summary(marks, first), *notes])
    return notes


def cleaned(clip: Clip) -> Work[tuple[Clip, str]]:
    """A whole motion that is on no rig yet, and the note. Its frames count from 1."""
    if len(clip) <= CleanUp.shortest:
        return clip, ""
    sections = CleanUp(0, len(clip) - 1, includes_ends=True).sections(clip.fps, len(clip.skeleton.bones))
    made, marks, lead = clip.take(np.arange(len(clip))), np.zeros((len(clip), len(Damage), 2), bool), None
    for at, section in enumerate(sections):
        first, stop = section.context(clip.fps)
        asked = Request(
            replace(section.shifted(-first), lead=lead), clip.take(slice(first, stop)), Controls(variants=1)
        )
        result = yield from as_part(answer_to(asked, False), at, len(sections))
        assert result.mended is not None
        frames = np.arange(section.start + bool(at), section.end + 1)
        own = result.variants[0].take(frames - first - result.skipped)
        made.rotations[frames], made.positions[frames] = own.rotations, own.positions
        marks[frames] = result.mended[frames - first]
        lead = made.take(np.arange(sections[at + 1].start, section.end)) if section.goes_on else None
    return made, summary(marks, 1)


def _led_by(read: Prepared, last: Prepared, result: Result) -> Prepared:
    """A section that goes on from the `result` of the `last` one."""
    frames = np.arange(read.settings.start, last.settings.end)
    lead, task = result.variants[0].take(frames - last.first_frame - result.skipped), read.request.task
    assert isinstance(task, CleanUp)
    task = replace(task, lead=floor.carried(lead, read.to_floor[frames - read.first_frame]))
    return replace(read, request=replace(read.request, task=task))
