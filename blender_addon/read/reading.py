"""Read the rig's motion and controls for a press, and keep them until something that they depend on is edited."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from bpy.types import Action, FCurve, Object, Scene

from followthrough.core import Mask
from followthrough.core.body_map import Part
from followthrough.core.clip import Clip
from followthrough.core.errors import FollowthroughError
from followthrough.core.timing import bridges
from followthrough.humanoid.retarget.to_body import check_finite
from followthrough.request import check_size
from followthrough.tasks import Loop
from followthrough.tasks.switch import check_action

from ..data import compat, curves, dependencies, key_arrays, nla, rigs, stretching
from ..data.channels import Channel, Channels
from ..data.contents import Seen, contents_of
from ..data.progress import Work
from ..rig import anatomy, sampling
from ..rig.graph import RigGraph
from ..rig.sampling import Take
from ..settings import inputs
from ..settings.planning import frames_read
from ..settings.tasks import TaskSettings
from ..solve.controls.finding import RigControls
from ..solve.probing.roles import probed
from ..write.pending import storage
from . import leaders, origins, replaced, stand_ins
from .pins import carrying_arms
from .secondary import attached, easing
from .secondary.following import Followers
from .secondary.toes import ToeMotion, toe_motions

_MOST_KEPT = 2
_SEEN: Seen = {}
"""Of the latest comparison."""
_KEPT: dict[int, tuple[tuple, "Reading"]] = {}
"""By the rig's id: all that its last reading depended on, and that reading."""


@dataclass(frozen=True)
class Reading:
    """It holds no Blender data. Presses share it, so it must not be changed. Frames are those of the keys."""

    start: int
    end: int
    frames: range
    """Those of `clip`, and of the controls' take."""
    clip: Clip
    controls: RigControls
    target: Take | None
    secondary: Channels | None
    poses: list[int]
    """The frames in which the body has keys, if the task can keep them."""
    locked_until: int | None
    notes: list[str]
    followers: Followers | None
    toes: dict[int, ToeMotion]
    keys: int
    """Their checksum, by which Live notices an edit."""
    lost: Mask | None
    """`[frame]`, for Clean Up: where the keys are not numbers. The clip has the pose before there."""


def reading_of(scene: Scene, rig: Object, settings: TaskSettings) -> Work[Reading]:
    """The animator's own keys, even while a variant shows."""
    # A loop and a switch also read custom properties, and a switch the pose at the playhead.
    is_watched = settings.kind.uses_model and not (settings.kind.is_cycle or "action" in settings.kind.options)
    digits = (
        (0, 1, 2, 3) if settings.kind.has_digits else carrying_arms(scene, rig, _in_key_frames(scene, settings, None))
    )
    frames = frames_read(scene, settings)
    asked = frames, rig.followthrough.body_map, _timing(scene), _asked(settings), digits
    known, read = _KEPT.pop(rig.session_uid, (None, None))
    contents = _contents(rig, frames, read) if is_watched and read and known and known[1:] == asked else None
    if read is None or contents is None or known != (contents, *asked):
        with stand_ins.as_animated(rig) as source:
            read = yield from _read(scene, rig, source, settings, digits)
        contents = _contents(rig, frames, read) if is_watched else None
    if contents is not None:
        _KEPT[rig.session_uid] = (contents, *asked), read
        if len(_KEPT) > _MOST_KEPT:
            del _KEPT[next(iter(_KEPT))]
    return read


@contextmanager
def kept(rig: Object, is_fresh: bool) -> Iterator[None]:
    """Variants come and go meanwhile. The animator's own keys stay the same, and so does what was read from them.

    `is_fresh` says that nothing can have been edited since `reading_of`.
    """
    known, read = _KEPT.get(rig.session_uid, (None, None))
    # What was read with nothing pending is right again after Discard. Plain curves are as quick to read as to compare.
    if not (known and read and (known[0][-1] or read.controls.graph.constraints or read.controls.graph.is_driven)):
        yield
        return
    del _KEPT[rig.session_uid]
    is_current = is_fresh or known[0] == _contents(rig, known[1], read)
    seen, written, played = dict(_SEEN), _written(rig), (rig.followthrough.action, rig.followthrough.count > 0)
    yield
    written |= _written(rig)
    seen = {address: one for address, one in seen.items() if one[0][0][:2] not in written}
    is_same = played == (rig.followthrough.action, rig.followthrough.count > 0) and not rig.followthrough.above
    if is_current and (contents := _contents(rig, known[1], read, seen if is_same else None)) is not None:
        _KEPT[rig.session_uid] = (contents, *known[1:]), read


def forget() -> None:
    _KEPT.clear()


def _contents(rig: Object, frames: tuple[float, float], read: Reading, seen: Seen | None = None) -> list[Any] | None:
    """With the keys that a variant replaces, which do not play."""
    _SEEN.clear()
    _SEEN.update(seen or {})
    contents = contents_of(rig, frames, {node.name for node in read.controls.graph.nodes}, _SEEN)
    states = [member.followthrough for member in storage.members(rig)]
    shelves = (
        [key_arrays.checksum(curve) for state in states for curve in compat.curves_in(state.replaced)]
        if contents
        else []
    )
    return contents and [*contents, shelves, rig.followthrough.shows_before, bool(rig.followthrough.count)]


def _written(rig: Object) -> set[Channel]:
    """While the rig keeps its action and its variants, a write changes no other curves than these."""
    shelves = (compat.curves_in(member.followthrough.replaced) for member in storage.members(rig))
    return {Channel.of(curve) for own in shelves for curve in own}


def _timing(scene: Scene) -> tuple:
    render = scene.render
    return render.fps, render.fps_base, render.frame_map_old, render.frame_map_new, scene.frame_start, scene.frame_end


def _asked(settings: TaskSettings) -> TaskSettings:
    """Without the settings that only the engine needs."""
    unread: dict[str, Any] = {"path": "", "prompt": "", "like": "", "ground": "", "chosen": ()}
    return replace(settings, variants=1, first_variant=0, seed=0, variety=0, strength=0, **unread)


def _read(scene: Scene, rig: Object, source: Object, settings: TaskSettings, digits: tuple[int, ...]) -> Work[Reading]:
    """`source` is the rig as the animator keyed it."""
    fps, kind, keys = sampling.fps_of(scene), settings.kind, origins.checksum_of_keys(scene, rig, settings)
    humanoid = anatomy.humanoid_of(rig, digits=digits)
    bones = anatomy.names_in(humanoid)
    with ExitStack() as stack:
        animated = leaders.animated_range(rig, source, bones)
        settings = _in_key_frames(scene, settings, animated)
        start, end = settings.start, settings.end
        kind.task(start, end).check(fps)
        leaders.check_free(scene, rig, source, bones, [start + 1, (start + end + 1) // 2, end])
        animated = (
            (start, start)
            if animated is None and ((kind.ignores_keys and not kind.uses_model) or kind.is_pose)
            else animated
        )
        if animated is None:
            raise FollowthroughError(f"'{rig.name}' has no animation. Key a pose, or give it an action.")
        graph = RigGraph.of(source, humanoid)
        if loose := attached.candidates(source, graph):
            graph = RigGraph.of(source, humanoid, loose)
            seen = _frames_that_show(settings, animated)
            graph = attached.with_attached(graph, sampling.sample(scene, source, graph, seen), loose)
        target = others = None
        if kind.is_cycle or "action" in kind.options:
            possible = RigControls.possible(graph, sampling.sample(scene, source, graph, [start]))
            possible = yield from probed(scene, source, possible, [start])
            if kind.is_cycle:
                eased = range(Loop(start, end).last_kept(fps), end + 1)
                others = easing.for_loop(scene, source, possible, start, eased)
            else:
                with stand_ins.as_keyed(rig, _switch_action(rig, settings)) as action:
                    target, others = _sample_action(scene, source, possible, settings, action)
        if others:
            source = stack.enter_context(stand_ins.with_channels(scene, source, others))
        frames = _frames_to_sample(settings, animated, fps, target)
        check_size(len(frames), len(humanoid.bones), settings.variants)
        take = yield from sampling.sampled(scene, source, graph, frames)
        take, lost = _finite(take) if kind.mends else (take, None)
        check_finite(rig.name, take.poses, take.placements)
        asked = slice(start - frames.start, None if target else end + 1 - frames.start)
        rig_controls = yield from probed(scene, source, RigControls(graph, take, asked), frames)
        locked_until, notes = _locked_until(scene, source, rig_controls, settings)
        poses = _keyed_frames(source, rig_controls) if "keep_keys" in kind.options else []
        if held := replaced.settled(scene, source, rig_controls, settings):
            others, source = held, stack.enter_context(stand_ins.with_channels(scene, source, held))
            take = yield from sampling.sampled(scene, source, graph, frames)
            rig_controls = yield from probed(scene, source, RigControls(graph, take, asked), frames)
        gone = replaced.frames_of(settings, frames, poses)
        clip = replaced.unstretched(take.clip(graph, fps, take.space()), rig_controls, gone, settings.lock)
        followers = Followers.of(scene, source, rig_controls, settings, frames, clip) if kind.carries_on else None
        toes = toe_motions(
            scene, source, rig_controls, clip, frames, [one.toe.leg for one in followers.toes] if followers else []
        )
    return Reading(
        start, end, frames, clip, rig_controls, target, others, poses, locked_until, notes, followers, toes, keys, lost
    )


def _finite(take: Take) -> tuple[Take, Mask]:
    known = np.isfinite(take.poses).all((1, 2, 3)) & np.isfinite(take.values).all((1, 2))
    return (take.at(bridges(known)[0]) if known.any() and not known.all() else take), ~known


def _in_key_frames(scene: Scene, settings: TaskSettings, animated: tuple[float, float] | None) -> TaskSettings:
    """Under Time Stretching the playhead can stand between two frames of the keys. What it shows stays as it is."""
    start, end = (stretching.key_frame(scene, frame) for frame in (settings.start, settings.end))
    if settings.kind.length and animated:
        exact = stretching.key_time(scene, settings.start)
        start = math.ceil(exact) if math.ceil(exact) <= animated[1] + 1e-3 else math.floor(exact)
        if settings.end > settings.start:
            end = max(math.ceil(stretching.key_time(scene, settings.end)), start + 1)
    return replace(settings, start=start, end=end)


def _frames_to_sample(settings: TaskSettings, animated: tuple[float, float], fps: float, target: Take | None) -> range:
    """Outside its keys a rig only holds still. That is not motion, so the model is not shown it."""
    first = math.ceil(min(max(settings.start - settings.kind.seconds_before * fps, animated[0] - 1e-3), settings.start))
    first, last = min(first, settings.start - settings.in_place), settings.end  # A loop may move its first frame.
    if target:
        last += _played_length(len(target.poses), fps)
    elif settings.kind.rejoins:
        last = math.floor(max(min(settings.end + settings.kind.seconds_after * fps, animated[1] + 1e-3), settings.end))
    return range(first, last + 1)


def _frames_that_show(settings: TaskSettings, animated: tuple[float, float]) -> list[int]:
    """Some of the animator's own. A prediction's later keys are to be replaced."""
    last = min(
        settings.start if settings.kind.length else max(animated[1], settings.end), animated[1], settings.end + 99
    )
    first = min(max(animated[0], settings.start - 99), last)
    return np.unique(np.linspace(math.ceil(first - 1e-3), math.floor(last + 1e-3), 16).round()).astype(int).tolist()


def _played_length(count: int, fps: float) -> int:
    return max(count, round(fps / 2) + 1)


def _switch_action(rig: Object, settings: TaskSettings) -> Action:
    if (action := inputs.find(settings, "action")) is None:
        missing = f"There is no action '{settings.action}'" if settings.action else "No action is chosen"
        raise FollowthroughError(f"{missing}. Choose the action or pose to switch to.")
    rigs.slot_for(rig, action)  # A refusal names this action, and not a copy.
    return action


def _sample_action(
    scene: Scene, rig: Object, controls: RigControls, settings: TaskSettings, action: Action
) -> tuple[Take, Channels]:
    slot = rigs.slot_for(rig, action)
    played = rigs.frames_of(action, slot)
    check_action(settings.action, len(played), sampling.fps_of(scene))
    frames = range(settings.start, settings.end + 1 + _played_length(len(played), sampling.fps_of(scene)))
    # What the action does not key stays as it is when the switch begins.
    animated = [channel for channel in map(Channel.of, rigs.playing_curves(rig)) if channel.exists_on(rig)]
    (leaving,) = sampling.values_of(scene, rig, animated, [settings.start])
    with nla.playing_alone(rig, action, slot) as copy:
        keyed = set(map(Channel.of, rigs.playing_curves(copy)))
        for channel, value in zip(animated, leaving.tolist(), strict=True):
            if channel not in keyed and isinstance(present := channel.value_on(rig), float | bool):
                channel.set_on(copy, type(present)(value))
        others = easing.for_switch(scene, rig, controls, copy, played, frames, settings.end)
        return sampling.sample(scene, copy, controls.graph, played), others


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
