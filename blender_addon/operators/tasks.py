"""The operators that make motion. From a script they wait for the engine; from the interface they do not."""

from dataclasses import fields
from typing import Any

import bpy
from bpy.types import Context, Event

from ..session import ENGINE, Press, Refresh, engine_for, settings_for_more
from ..settings.properties import option
from ..settings.tasks import ONE_VARIANT_MODELS, TASKS, TaskKind, TaskSettings
from .base import OnRig, redraw

_SHARED_OPTIONS = ("variants", "seed", "variety", "path", "plant_feet", "model", "weights")


class _Generate(OnRig):
    """A subclass has `press(context)`, which says what to make."""

    def act(self, context: Context) -> list[str]:
        press = self._press(context)
        return press.finish(context.scene, ENGINE.run(press.prepared.request))

    def invoke(self, context: Context, event: Event) -> set[str]:
        if bpy.app.background:
            return self.execute(context)

        def begin() -> None:
            self._running = self._press(context)
            self._running.watch(self.rig)
            ENGINE.submit(self._running.prepared.request)
            self._timer = context.window_manager.event_timer_add(0.01, window=context.window)
            context.window_manager.modal_handler_add(self)

        return self.attempt(context, begin)

    def modal(self, context: Context, event: Event) -> set[str]:
        if (event.type == "ESC" and event.value == "PRESS") or not ENGINE.busy:
            self.cancel(context)
            self.report({"INFO"}, "Cancelled. No key was changed.")
            return {"CANCELLED"}
        if event.type != "TIMER":
            return {"PASS_THROUGH"}

        def collect() -> list[str] | None:
            result = ENGINE.poll(0.005)
            return self._running.finish(context.scene, result) if result else None

        try:
            status = self.attempt(context, collect)
        except Exception:
            self.cancel(context)
            raise
        if status == {"RUNNING_MODAL"}:
            context.workspace.status_text_set(f"Followthrough: {ENGINE.active.progress:.0%}. Esc cancels.")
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
        return self.press(context)


class _Task(_Generate):
    def press(self, context: Context) -> Press:
        given: dict[str, Any] = {f.name: getattr(self, f.name) for f in fields(TaskSettings) if hasattr(self, f.name)}
        if self.kind.length:
            given["start"] = self.frame if self.is_set("frame") else context.scene.frame_current
            given["end"] = given["start"] + self.length
        if self.weights and not self.is_set("model"):
            given["model"] = "OWN"
        if self.model in ONE_VARIANT_MODELS and not self.is_set("variants"):
            given["variants"] = 1
        return Press(context.scene, self.rig, TaskSettings(**{**given, "lock": tuple(sorted(given.get("lock", ())))}))

    def invoke(self, context: Context, event: Event) -> set[str]:
        if context.scene.followthrough.model in ONE_VARIANT_MODELS and not self.is_set("variants"):
            self.variants = 1
        self.fill_from_panel(context, {"length": self.kind.length})
        return super().invoke(context, event)


def _operator(task: str, kind: TaskKind) -> type:
    """Scripts call the task's length `length`, whichever of the panel's options holds it."""
    names = [*kind.options, *["frame"] * bool(kind.length), *["lock"] * kind.has_locks, *_SHARED_OPTIONS]
    names += ["prompt", "like", "ground"] * kind.is_directed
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
        return Press(context.scene, self.rig, settings_for_more(self.rig, changes), from_revisions=True)


class RefreshVariant(_Generate):
    """Make the variant that is showing again, with its seed, from the scene as it now is"""

    bl_idname, bl_label = "followthrough.refresh", "Refresh Variant"
    needs_variants = True

    def press(self, context: Context) -> Press:
        return Refresh(context.scene, self.rig, [self.rig.followthrough.shown])


CLASSES = (*(_operator(task, kind) for task, kind in TASKS.items()), MoreVariants, RefreshVariant)
