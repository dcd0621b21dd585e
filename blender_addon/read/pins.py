"""Read the rig's pins: those of hands and feet, waypoints, and gaze targets."""

from bpy.types import Object, PropertyGroup, Scene

from followthrough.constraints.gaze import Gaze
from followthrough.constraints.limbs.pins import PIN_LIMBS, Pin
from followthrough.constraints.root.waypoints import Waypoint
from followthrough.core import Floats
from followthrough.core.errors import FollowthroughError

from ..data import rigs, stretching
from ..settings.tasks import TaskSettings
from . import simulations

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
    props = {pin.target for pin in used if pin.target}
    matrices = {prop: to_engine @ simulations.matrices_of(scene, prop, frames) for prop in props}
    pins, waypoints, gazes = [], [], []
    for pin in used:
        start, end = _range_of(scene, pin, frames.start)
        place = matrices[pin.target][:, :3, 3] if pin.target else None
        if pin.limb == "ROOT":
            waypoints.append(Waypoint(start, end, place, -matrices[pin.target][:, :3, 1] if pin.target else None))
        elif pin.limb != "GAZE":
            pins.append(Pin(PIN_LIMBS[pin.limb], start, end, place))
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
