"""Followthrough's Blender side: it samples rigs, asks the engine, and writes keys."""

import bpy

from . import body_map, export, operating, operators, panel, preferences, properties

_CLASSES = tuple(
    kind for module in (body_map, properties, preferences, operators, export, panel) for kind in module.CLASSES
)


def register() -> None:
    for kind in _CLASSES:
        bpy.utils.register_class(kind)
    bpy.types.Scene.followthrough = bpy.props.PointerProperty(type=properties.SceneSettings)
    bpy.types.Object.followthrough = bpy.props.PointerProperty(
        type=properties.RigState, override={"LIBRARY_OVERRIDABLE"}
    )


def unregister() -> None:
    operating.ENGINE.stop()
    del bpy.types.Object.followthrough, bpy.types.Scene.followthrough
    for kind in reversed(_CLASSES):
        bpy.utils.unregister_class(kind)
