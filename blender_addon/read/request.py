"""Read the scene into a request. Only this module builds the engine's request types."""

import math
from contextlib import ExitStack
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from bpy.types import FCurve, Object, Scene

from followthrough.constraints.prompt.parts import PromptPart, split
from followthrough.core import Floats
from followthrough.core.body_map import Part
from followthrough.core.clip import Clip
from followthrough.core.errors import FollowthroughError
from followthrough.humanoid.retarget.to_body import check_finite
from followthrough.models.sampling.directions import REFERENCE_SECONDS
from followthrough.request import Controls, Request, Result, check_size
from followthrough.tasks import Loop
from followthrough.tasks.switch import check_action

from ..data import curves, dependencies, rigs, stretching
from ..data.channels import Channel, Channels
from ..rig import anatomy, floor, sampling
from ..rig.graph import RigGraph
from ..rig.sampling import Take
from ..settings.tasks import TaskSettings
from ..solve.controls.finding import RigControls
from ..solve.probing.roles import probed
from ..write import variants
from ..write.action import layers
from ..write.pending import placing
from . import leaders, replaced, secondary
from .carriers import Carriage
from .ground import read_ground
from .pins import read_pins

_SECONDS_AFTER = 2.0


@dataclass(frozen=True)
class Prepared:
    """A request, and what was read from the rig to key its result."""

    request: Request
    clip: Clip
    """The rig as it plays in the world. The request has it on a floor that stands still."""
    first_frame: int
    """The keys' frame at which the clip and the controls' take begin."""
    controls: RigControls
    target: Take | None
    secondary: Channels | None
    notes: list[str]
    settings: TaskSettings
    """With its range in the keys' frames."""
    to_floor: Floats
    """`[frame, 4, 4]`: from `clip` to the request's."""

    def in_world(self, result: Result) -> Result:
        """The engine's result, back in the space of `clip`."""
        frames = np.minimum(np.arange(len(result.keyed)) + result.skipped, len(self.to_floor) - 1)
        if (self.to_floor == np.eye(4)).all():
            return result
        back = np.linalg.pinv(self.to_floor[frames])
        return replace(result, variants=tuple(floor.carried(variant, back) for variant in result.variants))


def prepare(scene: Scene, rig: Object, settings: TaskSettings) -> Prepared:
    """Read the animator's own keys, even while a variant shows. The scene is not changed."""
    fps, kind, as_asked = sampling.fps_of(scene), settings.kind, settings
    rigs.check_writable(rig)
    humanoid = anatomy.humanoid_of(rig)
    bones = [humanoid.source.bones[bone] for bone in dict.fromkeys(humanoid.bones)]
    with ExitStack() as stack:
        source = stack.enter_context(variants.as_animated(rig))
        animated = leaders.animated_range(rig, source, bones)
        settings = _in_key_frames(scene, settings, animated)
        start, end = settings.start, settings.end
        kind.task(start, end).check(fps)
        leaders.check_free(scene, rig, source, bones, [start + 1, (start + end + 1) // 2, end])
        if animated is None:
            raise FollowthroughError(f"'{rig.name}' has no animation. Key a pose, or give it an action.")
        graph = RigGraph.of(source, humanoid)
        target = others = None
        like = _sample_reference(scene, source, graph, settings.like) if settings.like else None
        if kind.is_cycle or "action" in kind.options:
            possible = RigControls.possible(graph, sampling.sample(scene, source, graph, [start]))
            possible = probed(scene, source, possible, [start])
            if kind.is_cycle:
                eased = range(Loop(start, end).last_kept(fps), end + 1)
                others = secondary.for_loop(scene, source, possible, start, eased)
            else:
                target, others = _sample_action(scene, source, possible, settings)
        if others:
            source = stack.enter_context(placing.with_channels(scene, source, others))
        frames = _frames_to_sample(settings, animated, fps, target)
        check_size(len(frames), len(humanoid.bones), settings.variants)
        take = sampling.sample(scene, source, graph, frames)
        check_finite(rig.name, take.poses, take.placements)
        asked = slice(start - frames.start, None if target else end + 1 - frames.start)
        rig_controls = probed(scene, source, RigControls(graph, take, asked), frames)
        locked_until, notes = _locked_until(scene, source, rig_controls, settings)
        poses = _keyed_frames(source, rig_controls) if "keep_keys" in kind.options else []
        if held := replaced.settled(scene, source, rig_controls, settings):
            others, source = held, stack.enter_context(placing.with_channels(scene, source, held))
            take = sampling.sample(scene, source, graph, frames)
            rig_controls = probed(scene, source, RigControls(graph, take, asked), frames)

    space, first = take.space(), frames.start
    carriage = Carriage.of(scene, rig, graph, take, frames, settings)
    to_engine = carriage.to_floor @ space
    pins, waypoints, gazes = read_pins(scene, rig, settings, frames, to_engine)
    prompt, remarks = _prompt(scene, as_asked, first)
    controls = Controls(
        variants=settings.variants,
        seed=settings.seed,
        variety=settings.variety,
        first_variant=settings.first_variant,
        locks=tuple(Part[name] for name in settings.lock),
        locked_until=None if locked_until is None else locked_until - first,
        pins=pins,
        waypoints=waypoints,
        gazes=gazes,
        prompt=prompt,
        like=carriage.clip_of_action(like, graph, fps, space) if like else None,
        path=_path(scene, settings, to_engine[start - first]) if settings.path else carriage.travel,
        skip=() if settings.plant_feet else ("plant_feet",),
    )
    gone = replaced.frames_of(settings, frames, poses)
    clip = replaced.unstretched(take.clip(graph, fps, space), rig_controls, gone, settings.lock)
    # A task takes the settings that it has fields for.
    inside = tuple(frame for frame in poses if start < frame < end)
    values: dict[str, Any] = asdict(settings) | {"keys": inside if settings.keep_keys else ()}
    values["has_curves"] = bool(poses) and (settings.keep_keys or not inside)
    values["target"] = carriage.clip_of_action(target, graph, fps, space) if target else None
    task = kind.task(**{field.name: values[field.name] for field in fields(kind.task)}).shifted(-first)
    on_floor = floor.carried(clip, carriage.to_floor)
    if settings.ground:
        controls = replace(controls, ground=read_ground(scene, rig, settings, to_engine[start - first], on_floor))
    request = Request(task, on_floor, controls, first, _model(settings))
    notes += carriage.notes + remarks
    return Prepared(request, clip, first, rig_controls, target, others, notes, settings, carriage.to_floor)


def _in_key_frames(scene: Scene, settings: TaskSettings, animated: tuple[float, float] | None) -> TaskSettings:
    """Under Time Stretching the playhead can stand between two frames of the keys. What it shows stays as it is."""
    start, end = (stretching.key_frame(scene, frame) for frame in (settings.start, settings.end))
    if settings.kind.length and animated:
        exact = stretching.key_time(scene, settings.start)
        start = math.ceil(exact) if math.ceil(exact) <= animated[1] + 1e-3 else math.floor(exact)
        if settings.end > settings.start:
            end = max(math.ceil(stretching.key_time(scene, settings.end)), start + 1)
    return replace(settings, start=start, end=end)


def _model(settings: TaskSettings) -> str:
    if settings.model != "OWN":
        return settings.model.lower()
    if not settings.weights:
        raise FollowthroughError("No model file is chosen. Choose one under Model, or use a shipped model.")
    return str(Path(bpy.path.abspath(settings.weights)).absolute())


def _frames_to_sample(settings: TaskSettings, animated: tuple[float, float], fps: float, target: Take | None) -> range:
    """Outside its keys a rig only holds still. That is not motion, so the model is not shown it."""
    first = math.ceil(min(max(settings.start - settings.kind.seconds_before * fps, animated[0] - 1e-3), settings.start))
    last = settings.end
    if target:
        last += _played_length(len(target.poses), fps)
    elif settings.kind.rejoins:
        last = math.floor(max(min(settings.end + _SECONDS_AFTER * fps, animated[1] + 1e-3), settings.end))
    return range(first, last + 1)


def _played_length(count: int, fps: float) -> int:
    return max(count, round(fps / 2) + 1)


def _sample_action(scene: Scene, rig: Object, controls: RigControls, settings: TaskSettings) -> tuple[Take, Channels]:
    action = bpy.data.actions.get(settings.action)
    if action is None:
        missing = f"There is no action '{settings.action}'" if settings.action else "No action is chosen"
        raise FollowthroughError(f"{missing}. Choose the action or pose to switch to.")
    slot = rigs.slot_for(rig, action)
    played = rigs.frames_of(action, slot)
    check_action(action.name, len(played), sampling.fps_of(scene))
    frames = range(settings.start, settings.end + 1 + _played_length(len(played), sampling.fps_of(scene)))
    # What the action does not key stays as it is when the switch begins.
    animated = [channel for channel in map(Channel.of, rigs.playing_curves(rig)) if channel.exists_on(rig)]
    (leaving,) = sampling.values_of(scene, rig, animated, [settings.start])
    with layers.playing_alone(rig, action, slot) as copy:
        keyed = set(map(Channel.of, rigs.playing_curves(copy)))
        for channel, value in zip(animated, leaving.tolist(), strict=True):
            if channel not in keyed and isinstance(present := channel.value_on(rig), float | bool):
                channel.set_on(copy, type(present)(value))
        others = secondary.for_switch(scene, rig, controls, copy, played, frames, settings.end)
        return sampling.sample(scene, copy, controls.graph, played), others


def _sample_reference(scene: Scene, rig: Object, graph: RigGraph, name: str) -> Take:
    action = bpy.data.actions.get(name)
    if action is None:
        raise FollowthroughError(f"There is no action '{name}' to move like. Choose one of the file's actions.")
    slot = rigs.slot_for(rig, action)
    played = rigs.frames_of(action, slot)[: round(REFERENCE_SECONDS * sampling.fps_of(scene))]
    with layers.playing_alone(rig, action, slot) as copy:
        take = sampling.sample(scene, copy, graph, played)
    check_finite(name, take.poses, take.placements)
    return take


def _prompt(scene: Scene, settings: TaskSettings, first: int) -> tuple[tuple[PromptPart, ...], list[str]]:
    """`settings` are in the scene's frames, as those in a prompt are."""
    parts, notes = split(settings.prompt, settings.start, settings.end, scene.render.fps / scene.render.fps_base)
    return tuple(replace(part, start=stretching.key_frame(scene, part.start) - first) for part in parts), notes


def _locked_until(
    scene: Scene, rig: Object, controls: RigControls, settings: TaskSettings
) -> tuple[int | None, list[str]]:
    """In a prediction, a lock lasts as long as its parts have keys."""
    if not (settings.kind.length and settings.lock):
        return None, []
    animated = rigs.animated_range(rig, _curves_of_parts(rig, controls, [Part[name] for name in settings.lock]))
    last = math.floor(min(animated[1] + 1e-3, settings.end)) if animated else settings.start
    if last >= settings.end:
        return None, []
    shown = stretching.scene_frame(scene, last)
    return last, [f"The locked parts have no keys after frame {shown}, so they are predicted from there."]


def _keyed_frames(rig: Object, controls: RigControls) -> list[int]:
    times = [curves.column(curve, "co")[:, 0] for curve in _curves_of_parts(rig, controls, list(Part))]
    return np.unique(np.round(curves.Clock.of(rig).frames(np.concatenate([[], *times])))).astype(int).tolist()


def _curves_of_parts(rig: Object, controls: RigControls, parts: list[Part]) -> list[FCurve]:
    bones = [bone for part in parts for bone in controls.body.bones_of(part)]
    own = rigs.curves_on(rig, {controls.graph.nodes[node].path for node in controls.of_bones(bones)})
    objects = [dependencies.objects_of(rig)[name] for name in controls.objects_of(bones)]
    return own + [curve for member in objects for curve in rigs.curves_on(member, {""})]


def _path(scene: Scene, settings: TaskSettings, space: Floats) -> Floats:
    curve = bpy.data.objects.get(name := settings.path)
    if curve is None:
        raise FollowthroughError(f"There is no object '{name}' to follow. Choose a curve as the path.")
    return floor.transformed(space, sampling.curve_points(scene, curve, settings.start))
