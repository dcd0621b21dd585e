"""What all operators share: a reason when they cannot run, and errors as reports."""

from collections.abc import Callable

import bpy
from bpy.types import ID, Context, Object, Operator

from followthrough.core.errors import FollowthroughError

from .. import migration
from ..data import rigs
from ..live.watcher import WATCHER, is_busy, is_rendering
from ..session import writing
from ..write import variants


class Reporting(Operator):
    _has_begun = False

    def execute(self, context: Context) -> set[str]:
        return self.attempt(context, lambda: self.act(context))

    def act(self, context: Context) -> list[str]:
        """Do the work, and return any warnings."""
        raise NotImplementedError

    def attempt(self, context: Context, work: Callable[[], list[str] | None]) -> set[str]:
        """`work` returns None while it is not done."""
        WATCHER.interrupt()
        try:
            if not self._has_begun:  # Appending a rig or overriding it calls no handler.
                self._has_begun = True
                migration.migrate(context.scene)
            notes = work()
        except FollowthroughError as error:
            self.report({"ERROR"}, str(error))
            WATCHER.wake()
            return {"CANCELLED"}
        if notes is None:
            return {"RUNNING_MODAL"}
        context.view_layer.update()
        WATCHER.watch()
        for note in notes:
            self.report({"WARNING"}, note)
        redraw(context)
        return {"FINISHED"}


class OnRig(Reporting):
    bl_options = {"UNDO"}
    needs_variants = False

    @property
    def rig(self) -> Object:
        return rigs.polled_rig(bpy.context)

    @classmethod
    def poll(cls, context: Context) -> bool:
        rig = rigs.active_rig(context)
        if rig is None:
            cls.poll_message_set(rigs.NO_RIG)
        elif is_busy():
            cls.poll_message_set("Followthrough is still working. Wait for it, or press Esc.")
        elif is_rendering():
            cls.poll_message_set("Blender is rendering. Wait for it, or cancel the render.")
        elif cls.needs_variants and not rig.followthrough.count:
            cls.poll_message_set(f"'{rig.name}' has no variants. Press Predict first.")
        else:
            return True
        return False

    def show(self, context: Context, index: int | None) -> list[str]:
        with writing(context.scene, self.rig):
            variants.show(self.rig, index)
        return []

    def leave_before(self, context: Context) -> None:
        if self.rig.followthrough.shows_before:
            self.show(context, self.rig.followthrough.shown)

    def is_set(self, argument: str) -> bool:
        return self.properties.is_property_set(argument)

    def fill_from_panel(self, context: Context, sources: dict[str, str]) -> dict[str, ID]:
        """Copy unset arguments from the panel. `sources` maps an argument to a setting of another name.

        Returns the data blocks among them, of which an argument holds only the name.
        """
        settings, blocks = context.scene.followthrough, {}
        for name in self.properties.bl_rna.properties.keys()[1:]:
            if hasattr(settings, source := sources.get(name, name)) and not self.is_set(name):
                value = getattr(settings, source)
                if settings.bl_rna.properties[source].type != "POINTER":
                    setattr(self, name, value)
                elif block := value or (settings.ground_collection if name == "ground" else None):
                    blocks[name] = block
                    setattr(self, name, block.name)
        return blocks


def redraw(context: Context, only: str = "") -> None:
    """`only` is a kind of region."""
    for window in context.window_manager.windows:
        for area in window.screen.areas:
            for region in area.regions:
                if only in ("", region.type):
                    region.tag_redraw()
