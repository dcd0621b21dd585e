"""Read the rig's pins: those of hands, feet and the head, waypoints, and gaze targets."""

import numpy as np
from bpy.types import Object, PropertyGroup, Scene

from followthrough.controls.pins import PIN_LIMBS, Gaze, Pin, Waypoint
from followthrough.core import Floats
from followthrough.core.errors import FollowthroughError

from ..data import rigs, stretching
from ..rig import simulations
from ..rig.anatomy import rotations_of
from ..rig.floor import check_placed, is_flattened
from ..settings import pin_turns
from ..settings.tasks import TaskSettings

_KINDS = {"ROOT": "waypoint", "GAZE": "gaze"}


def read_pins(
    scene: Scene, rig: Object, settings: TaskSettings, frames: range, to_engine: Floats
) -> tuple[tuple[Pin, ...], tuple[Waypoint, ...], tuple[Gaze, ...], list[str]]:
    """Those that touch the new frames, and notes. `to_engine[frame, 4, 4]` leads from the world to the request's."""
    touching = [pin for pin in rigs.pins_of(rig) if _touches(scene, pin, settings)]
    used = [pin for pin in touching if (rigs.is_in(scene, pin.target) if pin.target else not pin.has_target)]
    notes = [
        f"The target of the {_KINDS.get(pin.limb, 'pin')} at frame {pin.start} was deleted or is not in the scene, "
        "so it is not used. Choose another under Pins, or remove it."
        for pin in touching
        if pin not in used
    ]
    worlds = {prop: simulations.matrices_of(scene, prop, frames) for prop in {pin.target for pin in used if pin.target}}
    pins, waypoints, gazes = [], [], []
    for pin in used:
        (start, end), place, axes = _range_of(scene, pin, frames.start), None, None
        if pin.target:
            # Other frames of the target do not matter, so they may be anything.
            world = worlds[pin.target][np.clip(np.arange(len(frames)), *np.clip([start, end], 0, len(frames) - 1))]
            check_placed(pin.target.name, world)
            world = np.where(np.isfinite(worlds[pin.target]), worlds[pin.target], world)
            place, axes = (to_engine @ world)[:, :3, 3], to_engine[:, :3, :3] @ pin_turns.axes_of(world)
            if is_flattened(world[max(start, 0) : end + 1]):
                axes, name = (
                    None,
                    f"'{pin.target.name}', the target of the {_KINDS.get(pin.limb, 'pin')} at frame {pin.start}",
                )
                notes.append(f"{name}, is scaled to zero, so only its place is used. Give it a scale.")
        if pin.limb == "ROOT":
            waypoints.append(Waypoint(start, end, place, None if axes is None else -axes[..., 1]))
        elif pin.limb != "GAZE":
            turn = np.reshape(pin.turn, (3, 3))
            turns = rotations_of(axes @ turn) if pin.rotation and axes is not None and turn.any() else None
            pins.append(Pin(PIN_LIMBS[pin.limb], start, end, place, pin.rotation, turns))
        elif place is None:
            raise FollowthroughError(f"The gaze at frame {pin.start} has no target. Choose one under Pins.")
        else:
            gazes.append(Gaze(start, end, place))
    return tuple(pins), tuple(waypoints), tuple(gazes), notes


def _range_of(scene: Scene, pin: PropertyGroup, first: int = 0) -> tuple[int, int]:
    return stretching.key_frame(scene, pin.start) - first, stretching.key_frame(scene, pin.end) - first


def _touches(scene: Scene, pin: PropertyGroup, settings: TaskSettings) -> bool:
    if pin.end < pin.start:
        raise FollowthroughError(f"A pin's range, {pin.start} to {pin.end}, runs backwards. Swap its start and end.")
    last = settings.end if settings.kind.length else settings.end - 1
    start, end = _range_of(scene, pin)
    return start <= last and end > settings.start
