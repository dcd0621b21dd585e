"""Export actions to train a model on, and test the back end that runs it."""

from pathlib import Path

import bpy
from bpy.props import BoolProperty, CollectionProperty, StringProperty
from bpy.types import Action, Context, Event, Object, PropertyGroup

from followthrough.core.errors import FollowthroughError

from ..data import rigs
from ..session import ADDON, engine_for
from ..write.export import export_actions
from .base import OnRig, Reporting


def _fits(rig: Object, action: Action) -> bool:
    try:
        rigs.slot_for(rig, action)
    except FollowthroughError:
        return False
    return action != rig.followthrough.preview


class ActionChoice(PropertyGroup):
    use: BoolProperty(name="Export", description="Export this action", default=True)


class ExportActions(OnRig):
    """Save actions as BVH files, to train a model of your own on"""

    bl_idname, bl_label = "followthrough.export_actions", "Export Actions"
    bl_options = {"REGISTER"}
    directory: StringProperty(name="Folder", description="Where the BVH files go", subtype="DIR_PATH")
    actions: CollectionProperty(type=ActionChoice, options={"SKIP_SAVE"})

    def invoke(self, context: Context, event: Event) -> set[str]:
        self._list_actions()
        context.window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}

    def draw(self, context: Context) -> None:
        for choice in self.actions:
            self.layout.prop(choice, "use", text=choice.name, translate=False)

    def act(self, context: Context) -> list[str]:
        self._list_actions()
        names = [choice.name for choice in self.actions if choice.use]
        if missing := [name for name in names if name not in bpy.data.actions]:
            raise FollowthroughError(f"There is no action '{missing[0]}'. Choose another.")
        if not names or not self.directory:
            raise FollowthroughError("There is nothing to export. Choose a folder, and actions of this rig.")
        actions, folder = [bpy.data.actions[name] for name in names], Path(bpy.path.abspath(self.directory))
        written = export_actions(context.scene, self.rig, actions, folder)
        self.report({"INFO"}, f"Exported {len(written)} actions to '{folder}'. Run `followthrough train` on it.")
        return []

    def _list_actions(self) -> None:
        """List the actions that fit the rig, unless the caller named some."""
        if not self.actions:
            for action in bpy.data.actions:
                if _fits(self.rig, action):
                    self.actions.add().name = action.name


class TestBackend(Reporting):
    """Run a short prediction, and report the device that made it"""

    bl_idname, bl_label = "followthrough.test_backend", "Test"

    def act(self, context: Context) -> list[str]:
        status = f"Works: {engine_for(context).test()}"
        if addon := context.preferences.addons.get(ADDON):
            addon.preferences.status = status
        self.report({"INFO"}, status)
        return []


CLASSES = (ActionChoice, ExportActions, TestBackend)
