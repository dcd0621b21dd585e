"""Objects to drag as the target of a pin, a waypoint or a gaze."""

import bpy
import numpy as np
from bpy.types import Collection, Object, PropertyGroup, ViewLayer

from followthrough.core import Floats, geometry
from followthrough.core.errors import FollowthroughError
from followthrough.humanoid import standard

from ..data import dependencies
from ..settings import body_map

_PACE = 1.1  # Metres a second.
_ARROW = ((0, 0), (0, -1.5), (0.25, -1.15), (0, -1.5), (-0.25, -1.15))


def new_waypoint(collection: Collection, rig: Object, seconds: float) -> Object:
    """On the floor, as far ahead of the character as it walks in this time."""
    places, forward, metre = _stance(rig)
    place = places["hips"] + forward * _PACE * metre * seconds
    place[2] = min(places[f"{side}_shin"][2] for side in ("left", "right")) - 0.5 * metre
    return ring(collection, place, forward, metre)


def new_gaze_target(collection: Collection, rig: Object, seconds: float) -> Object:
    """At the height of the head, a little to the left of where the character walks in this time."""
    places, forward, metre = _stance(rig)
    ahead = forward * (1.5 + _PACE * seconds) + geometry.cross(geometry.Z, forward)
    return ball(collection, "Gaze", places.get("head", places["chest"]) + ahead * metre, 0.1 * metre)


def ring(collection: Collection, place: Floats, forward: Floats, metre: float) -> Object:
    """A waypoint, with an arrow along its -Y axis."""
    angles, curve = np.linspace(0, 2 * np.pi, 25), bpy.data.curves.new("Waypoint", "CURVE")
    for line in (np.stack([np.cos(angles), np.sin(angles)], 1), np.array(_ARROW)):
        spline = curve.splines.new("POLY")
        spline.points.add(len(line) - 1)
        spline.points.foreach_set("co", [number for x, y in 0.3 * metre * line for number in (x, y, 0, 1)])
    target = _linked(collection, "Waypoint", curve)
    target.location, target.rotation_euler.z = place, np.arctan2(forward[0], -forward[1])
    target.lock_rotation = (True, True, False)
    return target


def ball(collection: Collection, name: str, place: Floats, radius: float) -> Object:
    target = _linked(collection, name, None)
    target.empty_display_type, target.empty_display_size, target.location = "SPHERE", radius, place
    return target


def remove_pin(view_layer: ViewLayer, rig: Object, pin: PropertyGroup) -> None:
    """An object that was made for the pin goes with it, unless anything else uses it."""
    target, pins = pin.own_target, rig.followthrough.pins
    try:
        pins.remove(list(pins).index(pin))
    except TypeError:  # It comes from the library of an override.
        pin.is_removed = True
    rig.update_tag()
    if target and not (target.library or target.override_library or _is_used(target)):
        if view_layer.objects.active == target:
            view_layer.objects.active = rig
        curve = target.data
        bpy.data.objects.remove(target)
        if curve and not curve.users:
            bpy.data.curves.remove(curve)


def _is_used(target: Object) -> bool:
    """Blender lists every scene that holds an object as its user, so a scene's other uses are looked for apart."""
    users = bpy.data.user_map(subset=[target])[target]
    drivers = [
        curve.driver for one in users if getattr(one, "animation_data", None) for curve in one.animation_data.drivers
    ]
    is_read = any(one.id == target for driver in drivers for one in dependencies.targets_of(driver))
    is_held = any(not isinstance(one, Collection | bpy.types.Scene) and one != target for one in users)
    return is_read or is_held or target.users > len(target.users_collection)


def _linked(collection: Collection, name: str, data: bpy.types.Curve | None) -> Object:
    target = bpy.data.objects.new(name, data)
    target.hide_render = target.show_in_front = True
    collection.objects.link(target)
    return target


def _stance(rig: Object) -> tuple[dict[str, Floats], Floats, float]:
    """Where the body's bones are, the level direction in which it faces, and its metre in the scene's unit."""
    if problem := body_map.view_of(rig).problem:
        raise FollowthroughError(problem)
    places = body_map.places_of(rig)
    forward = geometry.unit(geometry.cross(places["left_thigh"] - places["right_thigh"], geometry.Z))
    return (
        places,
        forward,
        float(geometry.length(places["left_thigh"] - places["left_shin"]) / standard.UPPER_LENGTHS[0]),
    )
