"""The operators in Blender's menus, which also puts them in its search."""

from collections.abc import Callable
from contextlib import ExitStack

import bpy
from bpy.types import Context, Menu

from ..properties import TASKS


class Tasks(Menu):
    bl_idname, bl_label = "FOLLOWTHROUGH_MT_tasks", "Followthrough"

    def draw(self, context: Context) -> None:
        layout = self.layout
        layout.operator_context = "INVOKE_DEFAULT"  # So that they take the panel's settings, and do not block.
        for task, *_ in TASKS:
            layout.operator(f"followthrough.{task}")
        layout.separator()
        layout.operator("followthrough.step_variant", text="Next Variant").by = 1
        layout.operator("followthrough.step_variant", text="Previous Variant").by = -1
        for name in ("more_variants", "accept", "discard"):
            layout.operator(f"followthrough.{name}")


def show() -> Callable[[], None]:
    """Returns the function that takes them away again."""
    entries, menus = ExitStack(), bpy.types
    for menu, draw in (
        (menus.VIEW3D_MT_pose, _tasks),
        (menus.VIEW3D_MT_object_animation, _tasks),
        (menus.VIEW3D_MT_add, _sample),
    ):
        menu.append(draw)
        entries.callback(menu.remove, draw)
    return entries.close


def _tasks(menu: Menu, context: Context) -> None:
    menu.layout.separator()
    menu.layout.menu(Tasks.bl_idname)


def _sample(menu: Menu, context: Context) -> None:
    menu.layout.operator("followthrough.add_sample", text="Sample Character", icon="OUTLINER_OB_ARMATURE")


CLASSES = (Tasks,)
