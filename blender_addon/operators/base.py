"""What all operators share: a reason when they cannot run, and errors as reports."""

from collections.abc import Callable

import bpy
from bpy.types import Context, Object, Operator

from followthrough.core.errors import FollowthroughError

from ..data import rigs
from ..live.watcher import WATCHER, is_busy
from ..write import variants


class Reporting(Operator):
    def execute(self, context: Context) -> set[str]:
        return self.attempt(context, lambda: self.act(context))

    def act(self, context: Context) -> list[str]:
        """Do the work, and return any warnings."""
        raise NotImplementedError

    def attempt(self, context: Context, work: Callable[[], list[str] | None]) -> set[str]:
        """`work` returns None while it is not done."""
        WATCHER.interrupt()
        try:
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
    works_before = False
    """Whether it may run while the rig plays what it had before its variants."""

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
        elif cls.needs_variants and not rig.followthrough.count:
            cls.poll_message_set(f"'{rig.name}' has no variants. Press Predict first.")
        else:
            return True
        return False

    def attempt(self, context: Context, work: Callable[[], list[str] | None]) -> set[str]:
        if not self.works_before and (rig := rigs.active_rig(context)) and rig.followthrough.shows_before:
            variants.show_before(rig, False)
        return super().attempt(context, work)

    def is_set(self, argument: str) -> bool:
        return self.properties.is_property_set(argument)

    def fill_from_panel(self, context: Context, sources: dict[str, str]) -> None:
        """Copy unset arguments from the panel. `sources` maps an argument to a setting of another name."""
        settings = context.scene.followthrough
        for name in self.properties.bl_rna.properties.keys()[1:]:
            if hasattr(settings, source := sources.get(name, name)) and not self.is_set(name):
                value = getattr(settings, source)
                if settings.bl_rna.properties[source].type == "POINTER":
                    value = value or (settings.ground_collection if name == "ground" else None)
                    value = value.name if value else ""
                setattr(self, name, value)


def redraw(context: Context, only: str = "") -> None:
    """`only` is a kind of region."""
    for window in context.window_manager.windows:
        for area in window.screen.areas:
            for region in area.regions:
                if only in ("", region.type):
                    region.tag_redraw()
