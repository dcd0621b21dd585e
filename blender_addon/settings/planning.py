"""What the panel's settings plan for the next press."""

from functools import lru_cache
from pathlib import Path

import bpy
from bpy.types import Scene

from followthrough.acting.reading import Reading, read, read_pose
from followthrough.core.errors import FollowthroughError
from followthrough.models.file import SHIPPED, read_model

from ..data import rigs, stretching
from .tasks import TASKS, TaskSettings


def planned_start(scene: Scene) -> int:
    """For a task with a length. Looking at variants moves the playhead, so another try starts where they do."""
    rig = rigs.active_rig(bpy.context)
    kind = TASKS.get(rig.followthrough.task) if rig and rig.followthrough.count else None
    return rig.followthrough.start if rig and kind and kind.length else scene.frame_current


def planned_range(scene: Scene, task: str = "") -> tuple[int, int]:
    """From the last frame that the next press keeps, to the last that it reaches."""
    settings = scene.followthrough
    if TASKS[task or settings.task].is_pose:
        rig = rigs.active_rig(bpy.context)
        handles = [pin.start for pin in rigs.pins_of(rig) if pin.is_handle] if rig else []
        return (frame := next(iter(handles), scene.frame_current)) - 1, frame
    if length := TASKS[settings.task].length:
        return (start := planned_start(scene)), min(start + getattr(settings, length), 2**31 - 1)
    return settings.start, settings.end


def planned_reading(scene: Scene) -> Reading:
    """Of the panel's prompt. One that the press would refuse has no parts, and the reason as its note."""
    settings = scene.followthrough
    try:
        return reading_for(scene, settings, *planned_range(scene)) if TASKS[settings.task].takes_prompt else Reading()
    except FollowthroughError as error:
        return Reading(notes=(str(error),))


def reading_for(scene: Scene, settings: TaskSettings, start: int, end: int) -> Reading:
    """The panel's own settings will do too."""
    if not settings.prompt.strip():
        return Reading()
    fps = scene.render.fps / scene.render.fps_base
    reader = read_pose if TASKS[settings.task].is_pose else read
    return reader(settings.prompt, start, end, fps, *own_words(settings))


def own_words(settings: TaskSettings) -> tuple[bytes, bool]:
    """The chosen model's own actions, and whether it has learnt captions."""
    if (model := model_of(settings.model, settings.weights)) in SHIPPED:
        return b"", False
    return _own_words(model, Path(model).is_file() and Path(model).stat().st_mtime_ns)


@lru_cache(2)
def _own_words(path: str, changed: int) -> tuple[bytes, bool]:
    stored = read_model(path)
    return stored.actions, stored.settings.has_captions


def frames_read(scene: Scene, settings: TaskSettings) -> tuple[float, float]:
    """The first and last of the keys' frames that a press may read."""
    fps, kind = stretching.key_rate(scene), settings.kind
    start, end = (stretching.key_time(scene, frame) for frame in (settings.start, settings.end))
    return start - kind.seconds_before * fps - 1, end + kind.seconds_after * fps * kind.rejoins + 1


def model_of(model: str, weights: str) -> str:
    """A shipped model's name, or a file."""
    if model != "OWN":
        return model.lower()
    if not weights:
        raise FollowthroughError("No model file is chosen. Choose one under Model, or use a shipped model.")
    return str(Path(bpy.path.abspath(weights)).absolute())
