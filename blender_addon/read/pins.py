"""Read the rig's pins: those of hands, feet and the head, waypoints, and gaze targets."""

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np
from bpy.types import Object, PropertyGroup, Scene

from followthrough.controls.objects import Prop, Seat
from followthrough.controls.pins import PIN_LIMBS, Gaze, Pin, Waypoint
from followthrough.core import Floats
from followthrough.core.errors import FollowthroughError
from followthrough.humanoid.volume import outermost

from ..data import rigs, stretching
from ..rig import simulations
from ..rig.anatomy import rotations_of
from ..rig.floor import check_placed, is_flattened, transformed
from ..settings import pin_turns
from ..settings.tasks import TaskSettings
from ..solve.props import Carried
from . import objects

_KINDS = {"ROOT": "waypoint", "GAZE": "gaze", "SEAT": "seat"}


@dataclass
class Pins:
    """What the rig's pins ask of one press."""

    pins: list[Pin] = field(default_factory=list)
    waypoints: list[Waypoint] = field(default_factory=list)
    gazes: list[Gaze] = field(default_factory=list)
    seats: list[Seat] = field(default_factory=list)
    props: list[Prop] = field(default_factory=list)
    carried: list[Carried] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def carrying_arms(scene: Scene, rig: Object, settings: TaskSettings) -> tuple[int, ...]:
    """Those whose fingers the press needs."""
    pins = (pin for pin in rigs.pins_of(rig) if rigs.carries(pin) and settings.kind.is_directed)
    return tuple(sorted({PIN_LIMBS[pin.limb] for pin in pins if _touches(scene, pin, settings)}))


def read_pins(
    scene: Scene, rig: Object, settings: TaskSettings, frames: range, space: Floats, to_floor: Floats
) -> Pins:
    """Those that touch the new frames. `space` and then `to_floor[frame, 4, 4]` lead to the request's space."""
    touching = [pin for pin in rigs.pins_of(rig) if _touches(scene, pin, settings) and not rigs.is_free(pin)]
    used = [pin for pin in touching if (rigs.is_in(scene, pin.target) if pin.target else not pin.has_target)]
    notes = [
        f"The target of the {_KINDS.get(pin.limb, 'pin')} at frame {pin.start} was deleted or is not in the scene, "
        "so it is not used. Choose another under Pins, or remove it."
        for pin in touching
        if pin not in used
    ]
    worlds = {one: objects.matrices_of(scene, rig, one, frames) for one in {pin.target for pin in used if pin.target}}
    found, to_engine, grips = Pins(notes=notes), to_floor @ space, defaultdict(list)
    for pin in used:
        if rigs.carries(pin) or pin.limb == "SEAT":
            objects.check_usable(rig, pin.target, "seat" if pin.limb == "SEAT" else "prop")
            if not (settings.kind.is_directed or (settings.kind.is_pose and pin.limb == "SEAT")):
                notes.append(
                    f"{settings.kind.label} does not use '{pin.target.name}'. Use Predict, In-between or Vary."
                )
                continue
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
        at = int(np.clip(start, settings.start - frames.start, len(frames) - 1))
        if pin.limb == "SEAT":
            mesh = objects.mesh_of(scene, rig, pin.target, frames[at], to_engine[at])
            found.seats.append(Seat(start, end, mesh, -(to_engine[at] @ worlds[pin.target][at])[:3, 1]))
        elif rigs.carries(pin):
            # A variant may be carrying it in that frame, so its mesh goes back to where the animator has it.
            back = worlds[pin.target][at] @ np.linalg.pinv(
                simulations.matrices_of(scene, pin.target, frames[at : at + 1])[0]
            )
            points = outermost(objects.mesh_of(scene, rig, pin.target, frames[at], space @ back).vertices)
            grips[pin.target].append(grip := Prop(pin.target.name, PIN_LIMBS[pin.limb], start, end, points))
            found.props.append(replace(grip, points=transformed(to_floor[at], points)))
        elif pin.limb in ("ROOT", "HIPS"):
            faces = not pin.is_handle or any(pin.target.rotation_euler)
            found.waypoints.append(
                Waypoint(start, end, place, -axes[..., 1] if faces and axes is not None else None, pin.limb == "HIPS")
            )
        elif pin.limb != "GAZE":
            turn, is_turned = (
                np.reshape(pin.turn, (3, 3)),
                pin.rotation or (pin.is_handle and any(pin.target.rotation_euler)),
            )
            turns = rotations_of(axes @ turn) if is_turned and axes is not None and turn.any() else None
            found.pins.append(Pin(PIN_LIMBS[pin.limb], start, end, place, is_turned, turns))
        elif place is None:
            raise FollowthroughError(f"The gaze at frame {pin.start} has no target. Choose one under Pins.")
        else:
            found.gazes.append(Gaze(start, end, place))
    for target, own in grips.items():
        with objects.as_animated(rig, target) as source:
            found.carried.append(Carried.of(scene, target, source, own, frames, space))
    return found


def _range_of(scene: Scene, pin: PropertyGroup, first: int = 0) -> tuple[int, int]:
    return stretching.key_frame(scene, pin.start) - first, stretching.key_frame(scene, pin.end) - first


def _touches(scene: Scene, pin: PropertyGroup, settings: TaskSettings) -> bool:
    if pin.end < pin.start:
        raise FollowthroughError(f"A pin's range, {pin.start} to {pin.end}, runs backwards. Swap its start and end.")
    last = settings.end - settings.kind.task.ends_on_pose
    start, end = _range_of(scene, pin)
    return start <= last and end > settings.start
