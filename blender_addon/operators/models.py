"""Export actions to train a model on, and test the back end that runs it."""

from pathlib import Path

import bpy
from bpy.props import BoolProperty, CollectionProperty, StringProperty
from bpy.types import Action, Context, Event, Object, PropertyGroup

from followthrough.core.errors import FollowthroughError

from ..data import rigs
from ..export import export_actions
from ..session import ADDON, engine_for
from .base import OnRig, Reporting


def _fits(rig: Object, action: Action) -> bool:
    state = rig.followthrough
    try:
        rigs.slot_for(rig, action)
    except FollowthroughError:
        return False
    return action not in (state.replaced, state.above, state.held, state.original and state.action)


class ActionChoice(PropertyGroup):
    use: BoolProperty(name="Export", description="Export this action", default=True)


class ExportActions(OnRig):
    """Save actions as BVH files, to train a model of your own on"""

    bl_idname, bl_label = "followthrough.export_actions", "Export Actions"
    directory: StringProperty(name="Folder", description="Where the BVH files go", subtype="DIR_PATH")
    actions: CollectionProperty(type=ActionChoice, options={"SKIP_SAVE"})
    _listed: tuple[int, ...] = ()
    """The `session_uid` of each action that was listed here, since a linked one can have the name of another."""

    def invoke(self, context: Context, event: Event) -> set[str]:
        self._list_actions()
        context.window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}

    def draw(self, context: Context) -> None:
        for choice in self.actions:
            self.layout.prop(choice, "use", text=choice.name, translate=False)

    def act(self, context: Context) -> list[str]:
        self._list_actions()
        by_uid, listed = {one.session_uid: one for one in bpy.data.actions}, dict(enumerate(self._listed))
        chosen = [
            (one.name, by_uid.get(listed[at]) if listed else bpy.data.actions.get(one.name))
            for at, one in enumerate(self.actions)
            if one.use
        ]
        if missing := [name for name, action in chosen if not action]:
            raise FollowthroughError(f"There is no action '{missing[0]}'. Choose another.")
        if not chosen or not self.directory:
            raise FollowthroughError("There is nothing to export. Choose a folder, and actions of this rig.")
        actions, folder = list(dict.fromkeys(action for _, action in chosen)), Path(bpy.path.abspath(self.directory))
        notes = export_actions(context.scene, self.rig, actions, folder)
        self.report({"INFO"}, f"Exported {len(actions)} actions to '{folder}'. Run `followthrough train` on it.")
        return notes

    def _list_actions(self) -> None:
        """List the actions that fit the rig, unless the caller named some."""
        if not self.actions:
            fitting = [action for action in bpy.data.actions if _fits(self.rig, action)]
            self._listed = tuple(action.session_uid for action in fitting)
            for action in fitting:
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
