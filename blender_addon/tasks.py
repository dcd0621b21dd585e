"""The operators that make motion. From a script they wait for the engine; from the interface they do not."""

from dataclasses import fields
from typing import Any

import bpy
from bpy.types import Context, Event

from . import rigs
from .asking import Ask
from .operating import ENGINE, OnRig, redraw
from .preferences import engine_for
from .press import Press, ask_for_more
from .properties import TASKS, option

_DESCRIPTIONS = {task: description for task, _, description, _ in TASKS}


class _Generate(OnRig):
    def ask(self, context: Context) -> Ask:
        raise NotImplementedError

    def act(self, context: Context) -> list[str]:
        press = self._press(context)
        return press.finish(context.scene, ENGINE.run(press.prepared.order))

    def invoke(self, context: Context, event: Event) -> set[str]:
        if bpy.app.background:
            return self.execute(context)

        def begin() -> None:
            self._running = self._press(context)
            self._running.watch(rigs.polled_rig(context))
            ENGINE.submit(self._running.prepared.order)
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
            ENGINE.stop()
        redraw(context)

    def _press(self, context: Context) -> Press:
        engine_for(context).start()  # It loads while the rig is read.
        return Press(context.scene, rigs.polled_rig(context), self.ask(context))


class _Task(_Generate):
    task = ""
    variants: option("variants")
    seed: option("seed")
    variety: option("variety")
    path: option("path")
    plant_feet: option("plant_feet")
    model: option("model")
    weights: option("weights")

    def ask(self, context: Context) -> Ask:
        given: dict[str, Any] = {f.name: getattr(self, f.name) for f in fields(Ask) if hasattr(self, f.name)}
        if hasattr(self, "frame"):
            given["start"] = self.frame if self.properties.is_property_set("frame") else context.scene.frame_current
            given["end"] = given["start"] + self.length
        if self.weights and not self.properties.is_property_set("model"):
            given["model"] = "OWN"
        if self.model == "HAAR" and not self.properties.is_property_set("variants"):
            given["variants"] = 1
        return Ask(**{**given, "lock": tuple(sorted(given.get("lock", ())))})

    def invoke(self, context: Context, event: Event) -> set[str]:
        if context.scene.followthrough.model == "HAAR" and not self.properties.is_property_set("variants"):
            self.variants = 1
        self.fill_from_panel(context, {"length": "transition"} if self.task == "switch" else {})
        return super().invoke(context, event)


class Predict(_Task):
    bl_idname, bl_label, bl_description = "followthrough.predict", "Predict", _DESCRIPTIONS["predict"]
    task = "predict"
    frame: option("frame")
    length: option("length")
    lock: option("lock")


class InBetween(_Task):
    bl_idname, bl_label, bl_description = "followthrough.in_between", "In-between", _DESCRIPTIONS["in_between"]
    task = "in_between"
    start: option("start")
    end: option("end")
    lock: option("lock")
    keep_keys: option("keep_keys")


class Vary(_Task):
    bl_idname, bl_label, bl_description = "followthrough.vary", "Vary", _DESCRIPTIONS["vary"]
    task = "vary"
    start: option("start")
    end: option("end")
    lock: option("lock")
    strength: option("strength")


class Switch(_Task):
    bl_idname, bl_label, bl_description = "followthrough.switch", "Switch", _DESCRIPTIONS["switch"]
    task = "switch"
    frame: option("frame")
    length: option("transition")
    action: option("action")


class Loop(_Task):
    bl_idname, bl_label, bl_description = "followthrough.loop", "Loop", _DESCRIPTIONS["loop"]
    task = "loop"
    start: option("start")
    end: option("end")
    in_place: option("in_place")


class MoreVariants(_Generate):
    """Make more variants, and keep those already made"""

    bl_idname, bl_label = "followthrough.more_variants", "More Variants"
    needs_variants = True
    variants: option("variants")
    variety: option("variety")

    def ask(self, context: Context) -> Ask:
        changes = {
            name: getattr(self, name) for name in ("variants", "variety") if self.properties.is_property_set(name)
        }
        return ask_for_more(rigs.polled_rig(context), changes)


CLASSES = (Predict, InBetween, Vary, Switch, Loop, MoreVariants)
