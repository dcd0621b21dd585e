"""The operators that make motion. From a script they wait for the engine; from the interface they do not."""

from dataclasses import fields, replace
from typing import Any

import bpy
from bpy.types import Context, Event

from ..live.watcher import is_rendering
from ..sections import SectionedPress, whole_take
from ..session import ENGINE, Press, Refresh, engine_for, settings_for_more
from ..settings.planning import planned_start
from ..settings.properties import option
from ..settings.tasks import ONE_VARIANT_MODELS, TASKS, TaskKind, TaskSettings
from .base import OnRig, redraw

_SHARED_OPTIONS = ("variants", "seed", "variety", "plant_feet", "model", "weights")


class _Generate(OnRig):
    """A subclass has `press(context)`, which says what to make."""

    def act(self, context: Context) -> list[str]:
        return self._press(context).run(context.scene)

    def invoke(self, context: Context, event: Event) -> set[str]:
        if bpy.app.background:
            return self.execute(context)

        def begin() -> None:
            self._running = self._press(context)
            self._running.watch(context.scene, self.rig)
            ENGINE.submit(self._running.prepared.request)
            self._timer = context.window_manager.event_timer_add(0.01, window=context.window)
            context.window_manager.modal_handler_add(self)

        return self.attempt(context, begin)

    def modal(self, context: Context, event: Event) -> set[str]:
        if (event.type == "ESC" and event.value == "PRESS") or not ENGINE.busy:
            self.cancel(context)
            self.report({"INFO"}, "Cancelled. No key was changed.")
            return {"CANCELLED"}
        if event.type != "TIMER" or is_rendering():
            return {"PASS_THROUGH"}

        def collect() -> list[str] | None:
            if not (result := ENGINE.poll(0.005)):
                return None
            if (notes := self._running.finish(context.scene, result)) is None:
                ENGINE.submit(self._running.prepared.request)
            return notes

        try:
            status = self.attempt(context, collect)
        except Exception:
            self.cancel(context)
            raise
        if status == {"RUNNING_MODAL"}:
            share = context.window_manager.followthrough_progress = self._running.progress(ENGINE.active.progress)
            context.workspace.status_text_set(f"Followthrough: {share:.0%}. Esc cancels.")
            redraw(context, "UI")
            return {"PASS_THROUGH"}
        self.cancel(context)
        return status

    def cancel(self, context: Context) -> None:
        context.window_manager.event_timer_remove(self._timer)
        if context.workspace:
            context.workspace.status_text_set(None)
        if ENGINE.busy:
            ENGINE.cancel()
        redraw(context)

    def _press(self, context: Context) -> Press:
        engine_for(context).start()  # It loads while the rig is read.
        if self.needs_variants:
            self.leave_before(context)
        return self.press(context)


class _Task(_Generate):
    _chosen: tuple[tuple[str, int], ...] = ()

    def press(self, context: Context) -> Press:
        given: dict[str, Any] = {f.name: getattr(self, f.name) for f in fields(TaskSettings) if hasattr(self, f.name)}
        if self.kind.length:
            given["start"] = self.frame if self.is_set("frame") else context.scene.frame_current
            given["end"] = given["start"] + self.length
        if self.weights and not self.is_set("model"):
            given["model"] = "OWN"
        if (self.kind.mends or self.model in ONE_VARIANT_MODELS) and not self.is_set("variants"):
            given["variants"] = 1
        settings = TaskSettings(**{**given, "lock": tuple(sorted(given.get("lock", ()))), "chosen": self._chosen})
        if not self.kind.mends:
            return Press(context.scene, self.rig, settings)
        first, last = whole_take(context.scene, self.rig)
        start, end = settings.start if self.is_set("start") else first, settings.end if self.is_set("end") else last
        return SectionedPress(context.scene, self.rig, replace(settings, start=start, end=end))

    def invoke(self, context: Context, event: Event) -> set[str]:
        panel = context.scene.followthrough
        if (self.kind.mends or panel.model in ONE_VARIANT_MODELS) and not self.is_set("variants"):
            self.variants = 1
        unfilled = dict.fromkeys(("start", "end"), "") if self.kind.mends and panel.whole_take else {}
        blocks = self.fill_from_panel(context, {"length": self.kind.length, **unfilled})
        self._chosen = tuple((name, block.session_uid) for name, block in blocks.items())
        if self.kind.length and not self.is_set("frame"):
            self.frame = planned_start(context.scene)
        return super().invoke(context, event)


def _operator(task: str, kind: TaskKind) -> type:
    """Scripts call the task's length `length`, whichever of the panel's options holds it."""
    names = [*kind.options, *["frame"] * bool(kind.length), *["lock"] * kind.has_locks, *_SHARED_OPTIONS]
    names += ["path"] * (not kind.mends) + ["prompt", "like", "ground"] * kind.is_directed
    arguments = {"length" if name == kind.length else name: option(name) for name in names}
    labels = {"bl_idname": f"followthrough.{task}", "bl_label": kind.label, "bl_description": kind.description}
    return type(task, (_Task,), {**labels, "task": task, "kind": kind, "__annotations__": arguments})


class MoreVariants(_Generate):
    """Make more variants, and keep those already made"""

    bl_idname, bl_label = "followthrough.more_variants", "More Variants"
    needs_variants = True
    variants: option("variants")
    variety: option("variety")

    def press(self, context: Context) -> Press:
        changes = {name: getattr(self, name) for name in ("variants", "variety") if self.is_set(name)}
        return Press(context.scene, self.rig, settings_for_more(self.rig, changes))


class RefreshVariant(_Generate):
    """Make the variant that is showing again, with its seed, from the scene as it now is"""

    bl_idname, bl_label = "followthrough.refresh", "Refresh Variant"
    needs_variants = True

    def press(self, context: Context) -> Press:
        return Refresh(context.scene, self.rig, [self.rig.followthrough.shown])


CLASSES = (*(_operator(task, kind) for task, kind in TASKS.items()), MoreVariants, RefreshVariant)
