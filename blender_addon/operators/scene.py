"""Add and remove pins, and add the sample character."""

from collections.abc import Callable

import bpy
from bpy.types import Context, Object, Operator, PropertyGroup

from followthrough.controls.pins import PIN_LIMBS
from followthrough.core.errors import FollowthroughError

from ..data import rigs
from ..objects import sample, targets
from ..read import objects
from ..read.ground import meshes
from ..settings.planning import planned_range
from ..settings.properties import option
from ..settings.tasks import TASKS
from .base import OnRig


class AddPin(OnRig):
    """Hold a hand, a foot or the head in place, or on an object, in whatever new motion covers the pin's range"""

    bl_idname, bl_label = "followthrough.add_pin", "Add Pin"
    limb: option("limb")
    start: option("start")
    end: option("end")
    target: option("target")
    rotation: option("rotation")
    carry: option("carry")

    def act(self, context: Context) -> list[str]:
        if self.target and self.target not in bpy.data.objects:
            raise FollowthroughError(f"There is no object '{self.target}' to pin to. Choose another, or none.")
        if self.limb == "GAZE" and not self.target:
            raise FollowthroughError("A gaze needs a target. Give the name of the object to look at.")
        if self.rotation and self.limb not in PIN_LIMBS:
            raise FollowthroughError("Only a hand, a foot or the head has a rotation to pin. Leave it out.")
        if self.carry and not self.limb.endswith("HAND"):
            raise FollowthroughError("Only a hand can carry a prop. Choose a hand, or leave it out.")
        if self.carry or self.limb == "SEAT":
            objects.check_usable(self.rig, bpy.data.objects.get(self.target), "prop" if self.carry else "seat")
        pin = self.rig.followthrough.pins.add()
        pin.limb, pin.start, pin.end, pin.target = self.limb, self.start, self.end, bpy.data.objects.get(self.target)
        pin.rotation, pin.carry = self.rotation, self.carry
        return []


class _UseObject(OnRig):
    def add(self, context: Context, kind: str, share: float) -> PropertyGroup:
        """A pin on the selected object, from this share of the panel's range to its end."""
        rig, (start, end) = self.rig, planned_range(context.scene)
        selected = [
            one
            for one in (context.object, *context.selected_objects)
            if one and one != rig and not meshes.is_own(one, rig)
        ]
        if not selected:
            raise FollowthroughError(f"No {kind} is selected. Select it together with the rig.")
        objects.check_usable(rig, selected[0], kind)
        pin = rig.followthrough.pins.add()
        pin.start, pin.end, pin.target = min(start + 1 + round(share * (end - start)), end), end, selected[0]
        return pin


class AddSeat(_UseObject):
    """Walk up to the selected object and sit on it. The body faces along the object's -Y axis"""

    bl_idname, bl_label = "followthrough.add_seat", "Sit on Selected"

    def act(self, context: Context) -> list[str]:
        self.add(context, "seat", 0.7).limb = "SEAT"
        return []


class AddProp(_UseObject):
    """Take the selected object and carry it. Press again to use both hands"""

    bl_idname, bl_label = "followthrough.add_prop", "Carry Selected"

    def act(self, context: Context) -> list[str]:
        pin = self.add(context, "prop", 0.4)
        first = next((one for one in rigs.pins_of(self.rig) if rigs.carries(one) and one.target == pin.target), None)
        if first:
            pin.start, pin.end = first.start, first.end
        pin.limb, pin.carry = "LEFT_HAND" if first and first.limb == "RIGHT_HAND" else "RIGHT_HAND", True
        return []


class _AddTarget(OnRig):
    def add(self, context: Context, limb: str, start: int, end: int, make: Callable[..., Object]) -> list[str]:
        scene, rig = context.scene, self.rig
        is_ahead = bool(TASKS[scene.followthrough.task].length)
        target = make(
            scene.collection,
            rig,
            is_ahead * max(end - scene.frame_current, 0) * scene.render.fps_base / scene.render.fps,
        )
        pin = rig.followthrough.pins.add()
        pin.limb, pin.start, pin.end, pin.target, pin.own_target = limb, start, end, target, target
        if context.mode == "OBJECT":  # Ready to be dragged.
            for member in context.selected_objects:
                member.select_set(False)
            target.select_set(True)
            context.view_layer.objects.active = target
        return []


class AddWaypoint(_AddTarget):
    """Add a place for the body to get to. Drag it, and turn its arrow to say which way the body faces"""

    bl_idname, bl_label = "followthrough.add_waypoint", "Add Waypoint"

    def act(self, context: Context) -> list[str]:
        scene, (start, end) = context.scene, planned_range(context.scene)
        taken = [pin.start for pin in rigs.pins_of(self.rig) if pin.limb == "ROOT" and start < pin.start <= end]
        if TASKS[scene.followthrough.task].length and not taken:
            frame = end
        elif start < scene.frame_current < end and scene.frame_current not in taken:
            frame = scene.frame_current
        else:
            frame = (start + min(taken, default=end) + 1) // 2
        return self.add(context, "ROOT", frame, frame, targets.new_waypoint)


class AddGaze(_AddTarget):
    """Add a target for the face to turn to. Drag it, key it or parent it"""

    bl_idname, bl_label = "followthrough.add_gaze", "Add Gaze Target"

    def act(self, context: Context) -> list[str]:
        start, end = planned_range(context.scene)
        return self.add(context, "GAZE", start + (end - start) // 4, end, targets.new_gaze_target)


class RemovePin(OnRig):
    """Remove this pin"""

    bl_idname, bl_label = "followthrough.remove_pin", "Remove Pin"
    index: option("index")

    def act(self, context: Context) -> list[str]:
        pins = rigs.pins_of(self.rig)
        if not 0 <= self.index < len(pins):
            raise FollowthroughError(f"There is no pin {self.index}: the rig has {len(pins)}, counted from 0.")
        targets.remove_pin(context.view_layer, self.rig, pins[self.index])
        return []


class AddSample(Operator):
    """Add a walking character to try Followthrough on"""

    bl_idname, bl_label = "followthrough.add_sample", "Add Sample Character"
    bl_options = {"UNDO"}

    def execute(self, context: Context) -> set[str]:
        sample.add_character(context)
        return {"FINISHED"}


CLASSES = (AddPin, AddWaypoint, AddGaze, AddSeat, AddProp, RemovePin, AddSample)
