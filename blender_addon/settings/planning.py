"""What the panel's settings plan for the next press."""

from bpy.types import Scene

from followthrough.constraints.prompt.parts import PromptPart, split
from followthrough.core.errors import FollowthroughError

from .tasks import TASKS


def planned_range(scene: Scene) -> tuple[int, int]:
    """From the last frame that the next press keeps, to the last that it reaches."""
    settings = scene.followthrough
    if length := TASKS[settings.task].length:
        return scene.frame_current, scene.frame_current + getattr(settings, length)
    return settings.start, settings.end


def prompt_parts(scene: Scene) -> tuple[PromptPart, ...]:
    """There are none for a prompt that the press would refuse."""
    settings = scene.followthrough
    try:
        parts, _ = split(settings.prompt, *planned_range(scene), scene.render.fps / scene.render.fps_base)
    except FollowthroughError:
        return ()
    return parts if TASKS[settings.task].is_directed else ()
