"""The data blocks that a press follows: its path, its ground, and the actions that it moves like or switches to."""

from dataclasses import asdict, replace
from typing import Any

import bpy
from bpy.types import ID, Action, Object, Scene

from followthrough.core.errors import FollowthroughError

from ..data import rigs
from .tasks import INPUTS, TaskSettings

_DELETED = -1


def find(settings: TaskSettings, name: str) -> Any:
    """An input's data block, or None. A script gives only a name, for which a mesh goes before a collection."""
    data, wanted = bpy.data, getattr(settings, name)
    kinds = {"path": [data.objects], "ground": [data.objects, data.collections]}.get(name, [data.actions])
    if (uid := dict(settings.chosen).get(name)) is not None:
        return next((one for kind in kinds for one in kind if one.session_uid == uid), None)
    named = [one for kind in kinds if wanted and (one := kind.get(wanted))]
    if len(named) > 1 and (named[0].find_armature() or not (named[0].type == "MESH" or named[0].instance_collection)):
        return named[1]
    return named[0] if named else None


def found(settings: TaskSettings) -> dict[str, ID | None]:
    """The inputs that were asked for. None stands for one that was deleted. An unknown name is left to be refused."""
    blocks = {name: find(settings, name) for name in INPUTS if getattr(settings, name)}
    return {name: block for name, block in blocks.items() if block or name in dict(settings.chosen)}


def bound(settings: TaskSettings, blocks: dict[str, ID | None]) -> TaskSettings:
    names: dict[str, Any] = {name: block.name for name, block in blocks.items() if block}
    chosen = dict(settings.chosen) | {name: block.session_uid if block else _DELETED for name, block in blocks.items()}
    return replace(settings, chosen=tuple(chosen.items()), **names)


def in_scene(scene: Scene, settings: TaskSettings) -> tuple[TaskSettings, list[str]]:
    """Without the inputs that were deleted, and with a note for each."""
    blocks = found(settings)
    gone = [name for name, block in blocks.items() if not is_there(scene, block)]
    if "action" in gone:
        raise FollowthroughError(f"The action '{settings.action}' was deleted. Accept or Discard these variants.")
    notes = [
        f"The {INPUTS[name]}, '{getattr(settings, name)}', was deleted or is not in the scene, so it is not used."
        for name in gone
    ]
    cleared: dict[str, Any] = dict.fromkeys(gone, "")
    return replace(bound(settings, {**blocks, **dict.fromkeys(gone)}), **cleared), notes


def is_there(scene: Scene, block: ID | None) -> bool:
    return isinstance(block, Action) or (block is not None and rigs.is_in(scene, block))


def plain(settings: TaskSettings) -> dict[str, Any]:
    """What is stored as text."""
    return {name: value for name, value in asdict(settings).items() if name != "chosen"}


def store(rig: Object, settings: TaskSettings) -> None:
    state = rig.followthrough
    state.task, state.start = settings.task, settings.start
    for name in INPUTS:
        setattr(state, f"input_{name}", find(settings, name))


def load(rig: Object, stored: dict[str, Any]) -> TaskSettings:
    blocks = {name: getattr(rig.followthrough, f"input_{name}") for name in INPUTS if stored.get(name)}
    values: dict[str, Any] = stored | {name: tuple(stored[name]) for name in ("lock", "margins") if name in stored}
    return bound(TaskSettings(**values), blocks)
