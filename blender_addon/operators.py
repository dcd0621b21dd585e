"""The public operators. From a script they wait for the engine; from the interface they do not."""

from dataclasses import fields
from typing import Any

import bpy
from bpy.types import Context, Event, Operator

from followthrough.errors import FollowthroughError

from . import rigs, sample
from .asking import Ask
from .operating import ENGINE, OnRig, redraw
from .preferences import engine_for
from .press import Press, ask_for_more
from .properties import TASKS, option
from .writing import variants

_DESCRIPTIONS = {task: description for task, _, description, _ in TASKS}
_MOST_TOLERANCE = 20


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
        _fill_from_panel(self, context, {"length": "transition"} if self.task == "switch" else {})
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


class ShowVariant(OnRig):
    """Play this variant on the rig"""

    bl_idname, bl_label = "followthrough.show_variant", "Show Variant"
    bl_options = {"UNDO_GROUPED"}
    needs_variants = True
    index: option("index")

    def act(self, context: Context) -> list[str]:
        return variants.show(context.scene, rigs.polled_rig(context), self.index)


class StepVariant(OnRig):
    """Play the next or the previous variant on the rig"""

    bl_idname, bl_label = "followthrough.step_variant", "Step Variant"
    bl_options = {"UNDO_GROUPED"}
    needs_variants = True
    by: option("by")

    def act(self, context: Context) -> list[str]:
        rig = rigs.polled_rig(context)
        return variants.show(context.scene, rig, (rig.followthrough.shown + self.by) % rig.followthrough.count)


class Accept(OnRig):
    """Keep the variant that is showing, as ordinary keys"""

    bl_idname, bl_label = "followthrough.accept", "Accept Variant"
    needs_variants = True
    reduce_keys: option("reduce_keys")
    tolerance: option("tolerance")

    def invoke(self, context: Context, event: Event) -> set[str]:
        _fill_from_panel(self, context, {})
        return self.execute(context)

    def act(self, context: Context) -> list[str]:
        if not 0 < self.tolerance <= _MOST_TOLERANCE:
            raise FollowthroughError(
                f"The tolerance is {self.tolerance:g}%. Use more than 0, and up to {_MOST_TOLERANCE}."
            )
        return variants.accept(
            context.scene, rigs.polled_rig(context), self.tolerance / 100 if self.reduce_keys else None
        )


class Discard(OnRig):
    """Drop the variants, and leave every key as it was"""

    bl_idname, bl_label = "followthrough.discard", "Discard Variants"
    needs_variants = True

    def act(self, context: Context) -> list[str]:
        return variants.discard(rigs.polled_rig(context))


class AddPin(OnRig):
    """Hold a hand or foot in place, or on an object, in whatever new motion covers the pin's range"""

    bl_idname, bl_label = "followthrough.add_pin", "Add Pin"
    limb: option("limb")
    start: option("start")
    end: option("end")
    target: option("target")

    def act(self, context: Context) -> list[str]:
        if self.target and self.target not in bpy.data.objects:
            raise FollowthroughError(f"There is no object '{self.target}' to pin to. Choose another, or none.")
        pin = rigs.polled_rig(context).followthrough.pins.add()
        pin.limb, pin.start, pin.end, pin.target = self.limb, self.start, self.end, bpy.data.objects.get(self.target)
        return []


class RemovePin(OnRig):
    """Remove this pin"""

    bl_idname, bl_label = "followthrough.remove_pin", "Remove Pin"
    index: option("index")

    def act(self, context: Context) -> list[str]:
        pins = rigs.polled_rig(context).followthrough.pins
        if not 0 <= self.index < len(pins):
            raise FollowthroughError(f"There is no pin {self.index}: the rig has {len(pins)}, counted from 0.")
        pins.remove(self.index)
        return []


class AddSample(Operator):
    """Add a walking character to try Followthrough on"""

    bl_idname, bl_label = "followthrough.add_sample", "Add Sample Character"
    bl_options = {"UNDO"}

    def execute(self, context: Context) -> set[str]:
        sample.add_character(context)
        return {"FINISHED"}


def _fill_from_panel(operator: Operator, context: Context, sources: dict[str, str]) -> None:
    """Whatever the caller left out. `sources` has the settings that go by another name."""
    settings = context.scene.followthrough
    for name in operator.properties.bl_rna.properties.keys()[1:]:
        if hasattr(settings, source := sources.get(name, name)) and not operator.properties.is_property_set(name):
            value = getattr(settings, source)
            setattr(operator, name, (value.name if value else "") if name in ("path", "action") else value)


CLASSES = (
    *(Predict, InBetween, Vary, Switch, Loop, MoreVariants),
    *(ShowVariant, StepVariant, Accept, Discard, AddPin, RemovePin, AddSample),
)
