"""Turn what the animator asks for into an order for the engine."""

import math
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import bpy
import numpy as np
from bpy.types import FCurve, Object, Scene

from followthrough.core import Floats, geometry
from followthrough.core.errors import FollowthroughError
from followthrough.humanoid.parts import Part
from followthrough.humanoid.retarget.to_body import check_finite
from followthrough.postprocess.body import motion_matching
from followthrough.request import (
    DEFAULT_STRENGTH,
    PIN_LIMBS,
    Controls,
    Order,
    Pin,
    Task,
    check_action,
    check_frames,
    check_size,
)

from . import carried, compat, curves, rigs
from .channels import Channel, Channels
from .rig import anatomy, sampling
from .rig.linkage import Linkage
from .rig.sampling import Take
from .solving import controls as solving
from .solving.travel import Traveller
from .writing import layers, placing, variants

_SECONDS_BEFORE, _SECONDS_AFTER = 1.5, 2.0


@dataclass(frozen=True)
class Ask:
    """A task's settings, as plain values that are stored with its variants. Frames are the scene's."""

    task: Task
    start: int
    end: int
    variants: int
    seed: int
    variety: float
    plant_feet: bool
    path: str
    lock: tuple[str, ...] = ()
    strength: float = DEFAULT_STRENGTH
    keep_keys: bool = False
    action: str = ""
    in_place: bool = False
    first_variant: int = 0
    model: str = "WAVELET"
    weights: str = ""


@dataclass(frozen=True)
class Prepared:
    order: Order
    controls: solving.Controls
    target: Take | None
    traveller: Traveller | None
    carried: Channels | None
    notes: list[str]


def prepare(scene: Scene, rig: Object, ask: Ask) -> Prepared:
    """Changes nothing. Variants that are showing are looked past, to the animator's own keys."""
    fps = sampling.fps_of(scene)
    rigs.check_writable(rig)
    figure = anatomy.figure_of(rig)
    check_frames(ask.task, ask.start, ask.end, fps)
    with ExitStack() as stack:
        source = stack.enter_context(variants.as_animated(rig))
        animated = rigs.animated_range(source, compat.curves_of(source))
        if animated is None:
            raise FollowthroughError(f"'{rig.name}' has no animation. Key a pose, or give it an action.")
        linkage = Linkage.of(source, figure)
        target = others = None
        if ask.task in ("switch", "loop"):
            possible = solving.Controls.possible(figure, linkage, sampling.sample(scene, source, linkage, [ask.start]))
            if ask.task == "switch":
                target, others = _sample_action(scene, source, possible, ask)
            else:
                others = carried.for_loop(scene, source, possible, ask.start, ask.end)
        if others:
            source = stack.enter_context(placing.trying(scene, source, others))
        frames = _frames_to_sample(ask, animated, fps, target)
        check_size(len(frames), len(figure.bones), ask.variants)
        take = sampling.sample(scene, source, linkage, frames)
        check_finite(rig.name, take.poses, take.placements)
        asked = slice(ask.start - frames.start, None if target else ask.end + 1 - frames.start)
        rig_controls = solving.Controls(figure, linkage, take, asked)
        locked_until, notes = _locked_until(source, rig_controls, ask)
        poses = _keyed_frames(source, rig_controls) if ask.keep_keys else []

    space, first = take.space(), frames.start
    pins = [pin for pin in rig.followthrough.pins if _touches(pin, ask)]
    props = {pin.target for pin in pins if pin.target}
    places = {prop: geometry.rotate(space[:3, :3], sampling.places_of(scene, prop, frames)) for prop in props}
    controls = Controls(
        variants=ask.variants,
        seed=ask.seed,
        variety=ask.variety,
        first_variant=ask.first_variant,
        locks=tuple(Part[name] for name in ask.lock),
        locked_until=None if locked_until is None else locked_until - first,
        pins=tuple(
            Pin(PIN_LIMBS[pin.limb], pin.start - first, pin.end - first, places.get(pin.target)) for pin in pins
        ),
        path=_path(ask.path, space) if ask.path else None,
        plant_feet=ask.plant_feet,
    )
    order = Order(
        task=ask.task,
        clip=take.clip(figure, linkage, fps, space),
        start=ask.start - first,
        end=ask.end - first,
        controls=controls,
        keys=tuple(frame - first for frame in poses if ask.start < frame < ask.end),
        strength=ask.strength,
        target=target.clip(figure, linkage, fps, space) if target else None,
        in_place=ask.in_place,
        first_frame=first,
        model=_model(ask),
    )
    return Prepared(order, rig_controls, target, Traveller.of(rig_controls, [take, target or take]), others, notes)


def _model(ask: Ask) -> str:
    if ask.model != "OWN":
        return ask.model.lower()
    if not ask.weights:
        raise FollowthroughError("No model file is chosen. Choose one under Model, or use a shipped model.")
    return str(Path(bpy.path.abspath(ask.weights)).absolute())


def _frames_to_sample(ask: Ask, animated: tuple[float, float], fps: float, target: Take | None) -> range:
    """Outside its keys a rig only holds still. That is not motion, so the model is not shown it."""
    before = motion_matching.MEMORY if ask.task == "predict" else _SECONDS_BEFORE
    first = math.ceil(min(max(ask.start - before * fps, animated[0] - 1e-3), ask.start))
    last = ask.end
    if target:
        last += _played_length(len(target.poses), fps)
    elif ask.task in ("in_between", "vary"):
        last = math.floor(max(min(ask.end + _SECONDS_AFTER * fps, animated[1] + 1e-3), ask.end))
    return range(first, last + 1)


def _played_length(count: int, fps: float) -> int:
    return max(count, round(fps / 2) + 1)


def _sample_action(scene: Scene, rig: Object, controls: solving.Controls, ask: Ask) -> tuple[Take, Channels]:
    action = bpy.data.actions.get(ask.action)
    if action is None:
        missing = f"There is no action '{ask.action}'" if ask.action else "No action is chosen"
        raise FollowthroughError(f"{missing}. Choose the action or pose to switch to.")
    slot = rigs.slot_for(rig, action)
    played = rigs.frames_of(action, slot)
    check_action(action.name, len(played), sampling.fps_of(scene))
    frames = range(ask.start, ask.end + 1 + _played_length(len(played), sampling.fps_of(scene)))
    # What the action does not key stays as it is when the switch begins.
    animated = [channel for channel in map(Channel.of, rigs.playing_curves(rig)) if channel.exists_on(rig)]
    (leaving,) = sampling.values_of(scene, rig, animated, [ask.start])
    with layers.playing_alone(rig, action, slot) as double:
        keyed = set(map(Channel.of, rigs.playing_curves(double)))
        for channel, value in zip(animated, leaving.tolist(), strict=True):
            if channel not in keyed and isinstance(present := channel.value_on(rig), float | bool):
                channel.set_on(double, type(present)(value))
        others = carried.for_switch(scene, rig, controls, double, played, frames, ask.end)
        return sampling.sample(scene, double, controls.linkage, played), others


def _touches(pin: bpy.types.PropertyGroup, ask: Ask) -> bool:
    if pin.end < pin.start:
        raise FollowthroughError(f"A pin's range, {pin.start} to {pin.end}, runs backwards. Swap its start and end.")
    last = ask.end if ask.task in ("predict", "switch") else ask.end - 1
    return pin.start <= last and pin.end > ask.start


def _locked_until(rig: Object, controls: solving.Controls, ask: Ask) -> tuple[int | None, list[str]]:
    """In a prediction, a lock lasts as long as its parts have keys."""
    if ask.task != "predict" or not ask.lock:
        return None, []
    animated = rigs.animated_range(rig, _curves_of_parts(rig, controls, [Part[name] for name in ask.lock]))
    last = math.floor(min(animated[1] + 1e-3, ask.end)) if animated else ask.start
    if last >= ask.end:
        return None, []
    return last, [f"The locked parts have no keys after frame {last}, so they are predicted from there."]


def _keyed_frames(rig: Object, controls: solving.Controls) -> list[int]:
    times = [curves.column(curve, "co")[:, 0] for curve in _curves_of_parts(rig, controls, list(Part))]
    return np.unique(np.round(curves.Clock.of(rig).frames(np.concatenate([[], *times])))).astype(int).tolist()


def _curves_of_parts(rig: Object, controls: solving.Controls, parts: list[Part]) -> list[FCurve]:
    links = controls.of_bones([bone for part in parts for bone in controls.body.bones_of(part)])
    return rigs.curves_on(rig, {controls.linkage.links[link].path for link in links})


def _path(name: str, space: Floats) -> Floats:
    curve = bpy.data.objects.get(name)
    if curve is None:
        raise FollowthroughError(f"There is no object '{name}' to follow. Choose a curve as the path.")
    return geometry.rotate(space[:3, :3], sampling.curve_points(curve))
