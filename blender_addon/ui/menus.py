"""The operators in Blender's menus, which also puts them in its search."""

from contextlib import ExitStack

import bpy
from bpy.types import Context, Menu

from ..settings.tasks import TASKS


class Tasks(Menu):
    bl_idname, bl_label = "FOLLOWTHROUGH_MT_tasks", "Followthrough"

    def draw(self, context: Context) -> None:
        layout = self.layout
        layout.operator_context = "INVOKE_DEFAULT"  # So that they take the panel's settings, and do not block.
        for task in TASKS:
            layout.operator(f"followthrough.{task}")
        layout.separator()
        for name in ("add_waypoint", "add_gaze"):
            layout.operator(f"followthrough.{name}")
        layout.separator()
        layout.operator("followthrough.step_variant", text="Next Variant").by = 1
        layout.operator("followthrough.step_variant", text="Previous Variant").by = -1
        for name in ("flip_before", "more_variants", "refresh", "accept", "discard"):
            layout.operator(f"followthrough.{name}")


def register(cleanup: ExitStack) -> None:
    for menu, draw in (
        (bpy.types.VIEW3D_MT_pose, _tasks),
        (bpy.types.VIEW3D_MT_object_animation, _tasks),
        (bpy.types.VIEW3D_MT_add, _sample),
    ):
        menu.append(draw)
        cleanup.callback(menu.remove, draw)


def _tasks(menu: Menu, context: Context) -> None:
    menu.layout.separator()
    menu.layout.menu(Tasks.bl_idname)


def _sample(menu: Menu, context: Context) -> None:
    menu.layout.operator("followthrough.add_sample", text="Sample Character", icon="OUTLINER_OB_ARMATURE")


CLASSES = (Tasks,)
