"""The operators that need no engine: for pending variants, for pins, and for the sample."""

import bpy
from bpy.types import Context, Event, Operator

from followthrough.core.errors import FollowthroughError

from . import rigs, sample
from .operating import OnRig
from .properties import option
from .writing import variants

_MOST_TOLERANCE = 20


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
        self.fill_from_panel(context, {})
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


CLASSES = (ShowVariant, StepVariant, Accept, Discard, AddPin, RemovePin, AddSample)
