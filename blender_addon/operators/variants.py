"""Show, accept and discard pending variants."""

import time
from collections.abc import Iterator

import bpy
from bpy.types import Context, Event, Object, Scene

from followthrough.core.errors import FollowthroughError

from .. import session
from ..data import stretching
from ..live.watcher import WATCHER
from ..rig import unkeyed
from ..settings.properties import option
from ..settings.tasks import TASKS
from ..write.pending import storage
from .base import OnRig, redraw

_MOST_TOLERANCE = 20
_SECONDS_BETWEEN_EVENTS = 0.15


class ShowVariant(OnRig):
    """Play this variant on the rig"""

    bl_idname, bl_label = "followthrough.show_variant", "Show Variant"
    bl_options = {"UNDO_GROUPED"}
    needs_variants = True
    index: option("index")

    def act(self, context: Context) -> list[str]:
        return self.show(context, self.index)


class StepVariant(OnRig):
    """Play the next or the previous variant on the rig"""

    bl_idname, bl_label = "followthrough.step_variant", "Step Variant"
    bl_options = {"UNDO_GROUPED"}
    needs_variants = True
    by: option("by")

    def act(self, context: Context) -> list[str]:
        state = self.rig.followthrough
        return self.show(context, (state.shown + self.by) % state.count)


class FlipBefore(OnRig):
    """Flip between the keys as they were and the variant"""

    bl_idname, bl_label = "followthrough.flip_before", "Before and After"
    bl_options = {"UNDO_GROUPED"}
    needs_variants = True

    def act(self, context: Context) -> list[str]:
        state = self.rig.followthrough
        return self.show(context, state.shown if state.shows_before else None)


class Accept(OnRig):
    """Keep the variant that is showing, as ordinary keys"""

    bl_idname, bl_label = "followthrough.accept", "Accept Variant"
    needs_variants = True
    reduce_keys: option("reduce_keys")
    tolerance: option("tolerance")
    _is_from_panel = False

    def act(self, context: Context) -> list[str]:
        self._begin(context)
        for _ in self._steps:
            pass
        return self._notes

    def invoke(self, context: Context, event: Event) -> set[str]:
        self.fill_from_panel(context, {})
        self._is_from_panel = True
        if bpy.app.background or not self.reduce_keys:
            return self.execute(context)

        def begin() -> None:
            self._begin(context)
            WATCHER.is_paused = True
            self._timer = context.window_manager.event_timer_add(0.01, window=context.window)
            context.window_manager.modal_handler_add(self)

        return self.attempt(context, begin)

    def modal(self, context: Context, event: Event) -> set[str]:
        """No other event is passed on, because the steps hold the rig, which an edit or an undo would invalidate."""
        if event.type == "ESC" and event.value == "PRESS":
            self.cancel(context)
            self.report({"INFO"}, "Cancelled. The variants are still pending.")
            return {"CANCELLED"}
        status = {"RUNNING_MODAL"}
        if event.type == "TIMER":
            try:
                status = self.attempt(context, lambda: self._advance(context))
            except Exception:
                self.cancel(context)
                raise
        if status != {"RUNNING_MODAL"}:
            self.cancel(context)
        return status

    def cancel(self, context: Context) -> None:
        context.window_manager.event_timer_remove(self._timer)
        if context.workspace:
            context.workspace.status_text_set(None)
        WATCHER.is_paused = False
        WATCHER.wake()
        redraw(context)

    def _begin(self, context: Context) -> None:
        if not 0 < self.tolerance <= _MOST_TOLERANCE:
            raise FollowthroughError(
                f"The tolerance is {self.tolerance:g}%. Use more than 0, and up to {_MOST_TOLERANCE}."
            )
        self._notes: list[str] = []
        tolerance = self.tolerance / 100 if self.reduce_keys else None
        self.leave_before(context)
        self._steps = self._accept(context.scene, self.rig, tolerance)

    def _accept(self, scene: Scene, rig: Object, tolerance: float | None) -> Iterator[float]:
        """The playhead goes to where the next press would go on. That would drop unkeyed posing, so then it stays."""
        pending = storage.load(rig)
        last = stretching.scene_frame(scene, max(int(one.frames[one.keyed.any(0)][-1]) for one in pending.variants))
        yield from session.accept(scene, rig, tolerance, self._notes)
        goes_on = self._is_from_panel and TASKS[pending.settings["task"]].length
        if goes_on and not any(unkeyed.posed(scene, member) for member in scene.objects if member.animation_data):
            scene.frame_set(last)

    def _advance(self, context: Context) -> list[str] | None:
        deadline = time.monotonic() + _SECONDS_BETWEEN_EVENTS
        for share in self._steps:
            if time.monotonic() > deadline:
                context.window_manager.followthrough_progress = share
                redraw(context, "UI")
                context.workspace.status_text_set(f"Fewer Keys: {share:.0%}. Esc cancels.")
                return None
        return self._notes


class Discard(OnRig):
    """Drop the variants, and put back the keys that they replaced"""

    bl_idname, bl_label = "followthrough.discard", "Discard Variants"
    needs_variants = True

    def act(self, context: Context) -> list[str]:
        return session.discard(context.scene, self.rig)


CLASSES = (ShowVariant, StepVariant, FlipBefore, Accept, Discard)
