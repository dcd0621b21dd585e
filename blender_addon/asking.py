"""Turn what the animator asks for into an order for the engine."""

import math
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import bpy
import numpy as np
from bpy.types import FCurve, Object, Scene

from followthrough import geometry
from followthrough.arrays import Floats
from followthrough.body.mapping import BodyMap, map_body
from followthrough.body.parts import Part
from followthrough.errors import FollowthroughError
from followthrough.tasks import echo
from followthrough.tasks.request import DEFAULT_STRENGTH, PIN_LIMBS, Controls, Order, Pin, Task, check_frames

from . import carried, compat, keys, rigs, sampling, variants
from .channels import Channels
from .sampling import Take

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
    take: Take
    notes: list[str]
    carried: Channels | None


def prepare(scene: Scene, rig: Object, ask: Ask) -> Prepared:
    """Changes nothing. Variants that are showing are looked past, to the animator's own keys."""
    fps = sampling.fps_of(scene)
    rigs.check_writable(rig)
    skeleton = rigs.skeleton_of(rig)
    body_map = map_body(skeleton)
    check_frames(ask.task, ask.start, ask.end, fps)
    with ExitStack() as stack:
        source = stack.enter_context(variants.as_animated(rig))
        curves = compat.curves_of(source)
        animated = rigs.animated_range(source, curves)
        if animated is None:
            raise FollowthroughError(f"'{rig.name}' has no animation. Key a pose, or give it an action.")
        target, target_curves = _sample_action(scene, source, ask) if ask.task == "switch" else (None, [])
        frames = _frames_to_sample(ask, animated, fps, target)
        others = None
        if target:
            others = carried.carried_channels(source, target_curves, target.frames, frames, ask.start, ask.end)
            source = stack.enter_context(carried.playing(source, others))
        pins = [pin for pin in rig.followthrough.pins if _touches(pin, ask)]
        props = list({pin.target for pin in pins if pin.target})
        take = sampling.sample(scene, source, frames, props)
        locked_until, notes = _locked_until(source, curves, body_map, ask)
        poses = _keyed_frames(source, curves, body_map) if ask.keep_keys else []

    space, first = take.space(), frames.start
    places = dict(zip(props, (space @ take.props)[..., :3, 3].swapaxes(0, 1), strict=True))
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
        clip=take.clip(skeleton, fps, space),
        start=ask.start - first,
        end=ask.end - first,
        controls=controls,
        keys=tuple(frame - first for frame in poses if ask.start < frame < ask.end),
        strength=ask.strength,
        target=target.clip(skeleton, fps, space) if target else None,
        in_place=ask.in_place,
        first_frame=first,
        model=_model(ask),
    )
    return Prepared(order, take, notes, others)


def _model(ask: Ask) -> str:
    if ask.model != "OWN":
        return ask.model.lower()
    if not ask.weights:
        raise FollowthroughError("No model file is chosen. Choose one under Model, or use a shipped model.")
    return str(Path(bpy.path.abspath(ask.weights)).absolute())


def _frames_to_sample(ask: Ask, animated: tuple[float, float], fps: float, target: Take | None) -> range:
    """Outside its keys a rig only holds still. That is not motion, so the model is not shown it."""
    before = echo.MEMORY if ask.task == "predict" else _SECONDS_BEFORE
    first = math.ceil(min(max(ask.start - before * fps, animated[0] - 1e-3), ask.start))
    last = ask.end
    if target:
        last += max(len(target.frames), round(fps / 2) + 1)
    elif ask.task in ("in_between", "vary"):
        last = math.floor(max(min(ask.end + _SECONDS_AFTER * fps, animated[1] + 1e-3), ask.end))
    return range(first, last + 1)


def _sample_action(scene: Scene, rig: Object, ask: Ask) -> tuple[Take, list[FCurve]]:
    action = bpy.data.actions.get(ask.action)
    if action is None:
        missing = f"There is no action '{ask.action}'" if ask.action else "No action is chosen"
        raise FollowthroughError(f"{missing}. Choose the action or pose to switch to.")
    slot = rigs.slot_for(rig, action)
    frames = rigs.frames_of(action, slot)
    leaving = sampling.sample(scene, rig, range(ask.start, ask.start + 1))
    with sampling.stand_in(rig, action, slot) as double:
        # What the action does not key stays as it is when the switch begins.
        double.animation_data.use_nla = False
        for bone, basis in zip(rigs.bones_of(double), leaving.bases[0], strict=True):
            bone.matrix_basis = basis.T.tolist()
        return sampling.sample(scene, double, frames), compat.curves_in(action, slot)


def _touches(pin: bpy.types.PropertyGroup, ask: Ask) -> bool:
    if pin.end < pin.start:
        raise FollowthroughError(f"A pin's range, {pin.start} to {pin.end}, runs backwards. Swap its start and end.")
    last = ask.end if ask.task in ("predict", "switch") else ask.end - 1
    return pin.start <= last and pin.end > ask.start


def _locked_until(rig: Object, curves: list[FCurve], body_map: BodyMap, ask: Ask) -> tuple[int | None, list[str]]:
    """In a prediction, a lock lasts as long as its parts have keys."""
    if ask.task != "predict" or not ask.lock:
        return None, []
    animated = rigs.animated_range(rig, _curves_of_parts(rig, curves, body_map, [Part[name] for name in ask.lock]))
    last = math.floor(min(animated[1] + 1e-3, ask.end)) if animated else ask.start
    if last >= ask.end:
        return None, []
    return last, [f"The locked parts have no keys after frame {last}, so they are predicted from there."]


def _keyed_frames(rig: Object, curves: list[FCurve], body_map: BodyMap) -> list[int]:
    frames = [keys.frames_of(curve) for curve in _curves_of_parts(rig, curves, body_map, list(Part))]
    return np.unique(np.round(np.concatenate([[], *frames]))).astype(int).tolist()


def _curves_of_parts(rig: Object, curves: list[FCurve], body_map: BodyMap, parts: list[Part]) -> list[FCurve]:
    bones = rigs.bones_of(rig)
    return rigs.curves_on(curves, (bones[index] for part in parts for index in body_map.bones_of(part)))


def _path(name: str, space: Floats) -> Floats:
    curve = bpy.data.objects.get(name)
    if curve is None:
        raise FollowthroughError(f"There is no object '{name}' to follow. Choose a curve as the path.")
    return geometry.rotate(space[:3, :3], sampling.curve_points(curve))
