"""Objects to drag as a waypoint or a gaze target."""

import bpy
import numpy as np
from bpy.types import Collection, Object

from followthrough.core import Floats, geometry
from followthrough.core.errors import FollowthroughError
from followthrough.humanoid import standard

from ..settings import body_map

_PACE = 1.1  # Metres a second.
_ARROW = ((0, 0), (0, -1.5), (0.25, -1.15), (0, -1.5), (-0.25, -1.15))


def new_waypoint(collection: Collection, rig: Object, seconds: float) -> Object:
    """A ring with an arrow, on the floor as far ahead of the character as it walks in this time."""
    places, forward, metre = _stance(rig)
    angles = np.linspace(0, 2 * np.pi, 25)
    lines = (np.stack([np.cos(angles), np.sin(angles)], 1), np.array(_ARROW))
    curve = bpy.data.curves.new("Waypoint", "CURVE")
    for line in lines:
        spline = curve.splines.new("POLY")
        spline.points.add(len(line) - 1)
        spline.points.foreach_set("co", [number for x, y in 0.3 * metre * line for number in (x, y, 0, 1)])
    target = _linked(collection, "Waypoint", curve)
    target.location = places["hips"] + forward * _PACE * metre * seconds
    target.location.z = min(places[f"{side}_shin"][2] for side in ("left", "right")) - 0.5 * metre
    target.rotation_euler.z = np.arctan2(forward[0], -forward[1])
    target.lock_rotation = (True, True, False)
    return target


def new_gaze_target(collection: Collection, rig: Object, seconds: float) -> Object:
    """At the height of the head, a little to the left of where the character walks in this time."""
    places, forward, metre = _stance(rig)
    target = _linked(collection, "Gaze", None)
    target.empty_display_type, target.empty_display_size = "SPHERE", 0.1 * metre
    ahead = forward * (1.5 + _PACE * seconds) + geometry.cross(geometry.Z, forward)
    target.location = places.get("head", places["chest"]) + ahead * metre
    return target


def remove(target: Object) -> None:
    curve = target.data
    bpy.data.objects.remove(target)
    if curve and not curve.users:
        bpy.data.curves.remove(curve)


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
