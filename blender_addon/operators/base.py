"""What all operators share: a reason when they cannot run, and errors as reports."""

import time
from collections.abc import Callable

import bpy
from bpy.types import ID, Context, Event, Object, Operator

from followthrough.core.errors import FollowthroughError

from .. import migration
from ..data import rigs
from ..data.progress import Work, finished
from ..live.watcher import WATCHER, is_busy, is_rendering
from ..objects import handles
from ..session import writing
from ..write import variants

_SECONDS_BETWEEN_EVENTS = 0.15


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

    def show(self, context: Context, index: int | None) -> None:
        with writing(context.scene, self.rig):
            variants.show(self.rig, index)
        handles.follow(context.scene, self.rig)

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


class Working(OnRig):
    """From a script it blocks. From the interface it shows its progress, and Esc stops it."""

    def work(self, context: Context, blocks: bool) -> Work[list[str]]:
        """Returns any warnings. It changes no key before its last step."""
        raise NotImplementedError

    def act(self, context: Context) -> list[str]:
        return finished(self.work(context, True))

    def invoke(self, context: Context, event: Event) -> set[str]:
        if bpy.app.background:
            return self.execute(context)
        self._steps, self._is_waiting, self._timer = self.work(context, False), False, None
        if (status := self._advance(context)) == {"RUNNING_MODAL"}:
            self._timer = context.window_manager.event_timer_add(0.005, window=context.window)
            context.window_manager.modal_handler_add(self)
        return status

    def modal(self, context: Context, event: Event) -> set[str]:
        if event.type == "ESC" and event.value == "PRESS":
            self.cancel(context)
            self.report({"INFO"}, "Cancelled. No key was changed.")
            return {"CANCELLED"}
        status = self._advance(context) if event.type == "TIMER" and not is_rendering() else {"RUNNING_MODAL"}
        return {"PASS_THROUGH"} if self._is_waiting and status == {"RUNNING_MODAL"} else status

    def cancel(self, context: Context) -> None:
        self._steps.close()
        if self._timer:
            context.window_manager.event_timer_remove(self._timer)
        if context.workspace:
            context.workspace.status_text_set(None)
        WATCHER.is_paused = False
        WATCHER.wake()
        redraw(context)

    def _advance(self, context: Context) -> set[str]:
        status, WATCHER.is_paused = {"CANCELLED"}, True
        try:
            return (status := self.attempt(context, lambda: self._some_steps(context)))
        finally:
            if status != {"RUNNING_MODAL"}:
                self.cancel(context)

    def _some_steps(self, context: Context) -> list[str] | None:
        deadline = time.monotonic() + _SECONDS_BETWEEN_EVENTS
        try:
            while not (step := next(self._steps)).is_waiting and time.monotonic() < deadline:
                pass
        except StopIteration as end:
            return end.value
        self._is_waiting, context.window_manager.followthrough_progress = step.is_waiting, step.share
        context.workspace.status_text_set(f"{step.what}: {step.share:.0%}. Esc cancels.")
        redraw(context, "UI")
        return None


def redraw(context: Context, only: str = "") -> None:
    """`only` is a kind of region."""
    for window in context.window_manager.windows:
        for area in window.screen.areas:
            for region in area.regions:
                if only in ("", region.type):
                    region.tag_redraw()
