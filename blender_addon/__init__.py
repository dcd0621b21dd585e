"""Followthrough's Blender side, and its registration. To follow a press, start at `session.py`."""

from contextlib import ExitStack

import bpy

from .data import compat
from .live import watcher
from .operators import body_map, clips, live, models, prompt, scene, tasks, variants
from .session import ENGINE
from .settings import properties
from .ui import menus, overlay, panel, preferences

_OPERATORS = (tasks, clips, variants, live, scene, body_map, models, prompt)
_CLEANUP = ExitStack()


def register() -> None:
    for module in (properties, preferences, *_OPERATORS, panel, menus):
        for kind in module.CLASSES:
            bpy.utils.register_class(kind)
            _CLEANUP.callback(bpy.utils.unregister_class, kind)
    bpy.types.Scene.followthrough = bpy.props.PointerProperty(type=properties.SceneSettings)
    bpy.types.Object.followthrough = bpy.props.PointerProperty(type=properties.RigState, override=properties.OVERRIDE)
    for owner in (bpy.types.Scene, bpy.types.Object):
        _CLEANUP.callback(delattr, owner, "followthrough")
    bpy.types.Action.followthrough_variants = bpy.props.CollectionProperty(type=properties.Record)
    bpy.types.Action.followthrough_exports = bpy.props.StringProperty()
    for name in ("followthrough_variants", "followthrough_exports"):
        _CLEANUP.callback(delattr, bpy.types.Action, name)
    bpy.types.WindowManager.followthrough_progress = bpy.props.FloatProperty()
    _CLEANUP.callback(delattr, bpy.types.WindowManager, "followthrough_progress")
    for module in (menus, overlay, compat, watcher):
        module.register(_CLEANUP)
    _CLEANUP.callback(ENGINE.stop)


def unregister() -> None:
    _CLEANUP.close()
