"""What the panel's settings plan for the next press."""

import bpy
from bpy.types import Scene

from followthrough.controls.prompt import PromptPart, split
from followthrough.core.errors import FollowthroughError

from ..data import rigs, stretching
from .tasks import TASKS, TaskSettings


def planned_start(scene: Scene) -> int:
    """For a task with a length. Looking at variants moves the playhead, so another try starts where they do."""
    rig = rigs.active_rig(bpy.context)
    kind = TASKS.get(rig.followthrough.task) if rig and rig.followthrough.count else None
    return rig.followthrough.start if rig and kind and kind.length else scene.frame_current


def planned_range(scene: Scene) -> tuple[int, int]:
    """From the last frame that the next press keeps, to the last that it reaches."""
    settings = scene.followthrough
    if length := TASKS[settings.task].length:
        return (start := planned_start(scene)), min(start + getattr(settings, length), 2**31 - 1)
    return settings.start, settings.end


def prompt_parts(scene: Scene) -> tuple[PromptPart, ...]:
    """There are none for a prompt that the press would refuse."""
    settings = scene.followthrough
    try:
        parts, _ = split(settings.prompt, *planned_range(scene), scene.render.fps / scene.render.fps_base)
    except FollowthroughError:
        return ()
    return parts if TASKS[settings.task].is_directed else ()


def frames_read(scene: Scene, settings: TaskSettings) -> tuple[float, float]:
    """The first and last of the keys' frames that a press may read."""
    fps, kind = stretching.key_rate(scene), settings.kind
    start, end = (stretching.key_time(scene, frame) for frame in (settings.start, settings.end))
    return start - kind.seconds_before * fps - 1, end + kind.seconds_after * fps * kind.rejoins + 1
