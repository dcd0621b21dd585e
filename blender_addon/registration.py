"""Add the extension to Blender, and take it away again."""

from contextlib import ExitStack

import bpy

from . import body_map, commands, export, overrides, preferences, properties, tasks
from .interface import menus, overlay, panel
from .operating import ENGINE

_REGISTERED = ExitStack()


def register() -> None:
    for module in (body_map, properties, preferences, tasks, commands, export, panel, menus):
        for kind in module.CLASSES:
            bpy.utils.register_class(kind)
            _REGISTERED.callback(bpy.utils.unregister_class, kind)
    bpy.types.Scene.followthrough = bpy.props.PointerProperty(type=properties.SceneSettings)
    bpy.types.Object.followthrough = bpy.props.PointerProperty(
        type=properties.RigState, override={"LIBRARY_OVERRIDABLE"}
    )
    for owner in (bpy.types.Scene, bpy.types.Object):
        _REGISTERED.callback(delattr, owner, "followthrough")
    for take_away in (menus.show(), overlay.show(), overrides.watch(), ENGINE.stop):
        _REGISTERED.callback(take_away)


def unregister() -> None:
    _REGISTERED.close()
