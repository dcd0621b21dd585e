"""Read the scene into a request. Only this module builds the engine's request types."""

from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np
from bpy.types import Object, Scene

from followthrough.controls.prompt import PromptPart
from followthrough.core import Floats
from followthrough.core.body_map import ARMS, Part
from followthrough.core.clip import Clip
from followthrough.core.errors import FollowthroughError
from followthrough.humanoid.retarget.to_body import check_finite, standing_frame
from followthrough.models.sampling.directions import REFERENCE_SECONDS
from followthrough.planning.objects.timing import REACHES
from followthrough.request import Controls, Request, Result, check_size

from ..data import nla, rigs, stretching
from ..data.channels import Channels
from ..data.progress import Work
from ..rig import anatomy, floor, sampling
from ..rig.graph import RigGraph
from ..rig.sampling import Take
from ..settings import inputs
from ..settings.planning import model_of, reading_for
from ..settings.tasks import TaskSettings
from ..solve.controls.finding import RigControls
from ..solve.poses.root_motion import root_of
from ..solve.props import Carried
from . import stand_ins
from .carriers import Carriage
from .ground import read_ground, ridden
from .pins import Pins, read_pins
from .reading import reading_of
from .secondary.following import Followers
from .skin import read_skin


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
    followers: Followers | None
    keys: int
    carried: tuple[Carried, ...]

    @property
    def needs_blender(self) -> bool:
        """Whether the rig must be evaluated to solve a variant for it."""
        return bool(self.controls.graph.constraints or self.controls.graph.is_driven)

    def in_world(self, result: Result) -> Result:
        """The engine's result, back in the space of `clip`."""
        frames = np.minimum(np.arange(len(result.keyed)) + result.skipped, len(self.to_floor) - 1)
        if (self.to_floor == np.eye(4)).all():
            return result
        back = np.linalg.pinv(self.to_floor[frames])
        return replace(result, variants=tuple(floor.carried(variant, back) for variant in result.variants))


def prepare(scene: Scene, rig: Object, settings: TaskSettings, model: Object | None = None) -> Work[Prepared]:
    """Read the animator's own keys, even while a variant shows. `model` is the armature whose action Like has."""
    rigs.check_writable(rig)
    stretching.check_frames(settings.start, settings.end)
    settings, missing = inputs.in_scene(scene, settings)
    fps, kind, as_asked = sampling.fps_of(scene), settings.kind, settings
    read = yield from reading_of(scene, rig, settings)
    settings = replace(settings, start=read.start, end=read.end)
    start, end, frames, poses = read.start, read.end, read.frames, read.poses
    graph, take, target = read.controls.graph, read.controls.take, read.target
    check_size(len(frames), len(graph.body), settings.variants)
    model = model or rig
    their_graph = graph if model == rig else RigGraph.of(model, anatomy.humanoid_of(model))
    reference = _sample_reference(scene, model, their_graph, settings) if settings.like else None

    space, first = take.space(), frames.start
    carriage = Carriage.of(scene, rig, graph, take, frames, settings)
    if settings.ground:
        held, moving = ridden(
            scene, rig, settings, frames, carriage.to_floor @ space, floor.carried(read.clip, carriage.to_floor)
        )
        carriage = replace(carriage, to_floor=held @ carriage.to_floor, notes=carriage.notes + moving)
    to_engine = carriage.to_floor @ space
    pins = read_pins(scene, rig, settings, frames, space, carriage.to_floor) if kind.follows_pins else Pins()
    root = to_engine[start - first] @ _root_at(read.controls, take, start - first)
    prompt, remarks = _prompt(scene, as_asked, first)
    if pins.props or any(pin.limb in ARMS and pin.target is not None for pin in pins.pins):
        # The pin says what is picked up, so the words for it need no note.
        remarks = [note for note in remarks if not any(f"is taken as '{name}'" in note for name in REACHES)]
    like = None
    if reference:
        own = model == rig
        like = (
            carriage.clip_of_action(reference, graph, fps, space)
            if own
            else reference.clip(their_graph, fps, reference.space())
        )
    controls = Controls(
        variants=settings.variants,
        seed=settings.seed,
        variety=settings.variety,
        first_variant=settings.first_variant,
        locks=tuple(Part[name] for name in settings.lock),
        locked_until=None if read.locked_until is None else read.locked_until - first,
        pins=tuple(pins.pins),
        waypoints=tuple(pins.waypoints),
        gazes=tuple(pins.gazes),
        seats=tuple(pins.seats),
        props=tuple(pins.props),
        prompt=prompt,
        like=like,
        forward=forward_of(read.controls, root),
        path=_path(scene, settings, to_engine[start - first]) if settings.path else carriage.travel,
        skip=() if settings.plant_feet else ("plant_feet",),
    )
    # A task takes the settings that it has fields for.
    inside = tuple(frame for frame in poses if start < frame < end)
    values: dict[str, Any] = asdict(settings) | {"keys": inside if settings.keep_keys else ()}
    values["has_curves"] = bool(poses) and (settings.keep_keys or not inside)
    values["target"] = carriage.clip_of_action(target, graph, fps, space) if target else None
    values |= {"forward": controls.forward, "home": root[:3, 3]}
    values["has_margins"] = settings.margins[0] and frames[0] == start, settings.margins[1] and frames[-1] == end
    if target:
        moved = carriage.riding @ np.linalg.pinv(target.parents[0]) @ _root_at(read.controls, target, 0)
        values["target_forward"] = forward_of(read.controls, moved)
    task = kind.task(**{field.name: values[field.name] for field in fields(kind.task) if field.name in values}).shifted(
        -first
    )
    on_floor = floor.carried(read.clip, carriage.to_floor)
    if settings.ground:
        controls = replace(
            controls, ground=read_ground(scene, rig, settings, to_engine[start - first], on_floor, start - first)
        )
    skin = read_skin(scene, rig, on_floor.skeleton, read.toes)
    if read.lost is not None and read.lost.any():
        on_floor = replace(on_floor, positions=np.where(read.lost[:, None, None], np.nan, on_floor.positions))
    request = Request(task, on_floor, controls, first, model_of(settings.model, settings.weights), skin)
    notes = [*missing, *pins.notes, *read.notes, *carriage.notes, *remarks]
    return Prepared(
        request,
        read.clip,
        first,
        read.controls,
        target,
        read.secondary,
        notes,
        settings,
        carriage.to_floor,
        read.followers,
        read.keys,
        tuple(pins.carried),
    )


def forward_of(controls: RigControls, placement: Floats) -> Floats:
    """Where the rest pose faces, if its armature has this `[4, 4]`. One that does not stand faces along -Y."""
    skeleton = controls.humanoid.skeleton
    trunk = standing_frame(skeleton.rest_positions, skeleton.body)
    return placement[:3, :3] @ (np.array([0, -1.0, 0]) if trunk is None else trunk[:, 2])


def _root_at(controls: RigControls, take: Take, frame: int) -> Floats:
    """`[4, 4]`: the armature in the world, moved as far as its root bone has moved from rest."""
    graph, root = controls.graph, root_of(controls)
    rest = np.linalg.multi_dot([np.eye(4), np.eye(4), *(graph.nodes[node].rest for node in graph.lineage(root)[::-1])])
    return take.placements[frame] @ take.poses[frame, root] @ np.linalg.inv(rest)


def _sample_reference(scene: Scene, rig: Object, graph: RigGraph, settings: TaskSettings) -> Take:
    if (action := inputs.find(settings, "like")) is None:
        raise FollowthroughError(
            f"There is no action '{settings.like}' to move like. Choose one of the file's actions."
        )
    slot = rigs.slot_for(rig, action)
    with (
        stand_ins.as_animated(rig) as source,
        stand_ins.as_keyed(rig, action) as own,
        nla.playing_alone(source, own, slot) as copy,
    ):
        played = rigs.frames_of(own, slot)[: round(REFERENCE_SECONDS * sampling.fps_of(scene))]
        take = sampling.sample(scene, copy, graph, played)
    check_finite(settings.like, take.poses, take.placements)
    return take


def _prompt(scene: Scene, settings: TaskSettings, first: int) -> tuple[tuple[PromptPart, ...], list[str]]:
    """`settings` are in the scene's frames, as those in a prompt are."""
    reading = reading_for(scene, settings, settings.start, settings.end)
    frames = [
        [stretching.key_frame(scene, frame) - first for frame in (part.start, part.end)] for part in reading.parts
    ]
    parts = (replace(part, start=start, end=end) for part, (start, end) in zip(reading.parts, frames, strict=True))
    return tuple(parts), list(reading.notes)


def _path(scene: Scene, settings: TaskSettings, space: Floats) -> Floats:
    if (curve := inputs.find(settings, "path")) is None:
        raise FollowthroughError(f"There is no object '{settings.path}' to follow. Choose a curve as the path.")
    return floor.transformed(space, sampling.curve_points(scene, curve, settings.start))
