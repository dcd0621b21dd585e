"""Add and remove pins, and add the sample character."""

import bpy
from bpy.types import Context, Operator

from followthrough.core.errors import FollowthroughError

from ..settings.properties import option
from ..write import sample
from .base import OnRig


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
        pin = self.rig.followthrough.pins.add()
        pin.limb, pin.start, pin.end, pin.target = self.limb, self.start, self.end, bpy.data.objects.get(self.target)
        return []


class RemovePin(OnRig):
    """Remove this pin"""

    bl_idname, bl_label = "followthrough.remove_pin", "Remove Pin"
    index: option("index")

    def act(self, context: Context) -> list[str]:
        pins = self.rig.followthrough.pins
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


CLASSES = (AddPin, RemovePin, AddSample)
