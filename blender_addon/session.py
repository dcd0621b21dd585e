"""One press, from the rig to accepted keys.

`Press.of` reads the rig into a request, and `answered` hands that to `ENGINE`. `finish` solves the result for the rig's
controls and writes it as pending variants. `Refresh` makes some again, and `accept` keeps one of them.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import bpy
import numpy as np
from bpy.types import Context, Object, Scene

from followthrough.core.errors import FollowthroughError
from followthrough.request import MAX_VARIANTS, Request, Result
from followthrough.worker.engine import Engine

from .clips import retargeting, sources
from .clips.keying import keys_for
from .data import dependencies, rigs
from .data.progress import Progress, Work
from .objects import handles, targets
from .read import origins, reading, request, stand_ins
from .read.origins import Origin
from .read.request import Prepared
from .rig import sampling, unkeyed
from .settings import inputs
from .settings.tasks import TaskSettings
from .solve.probing import effects
from .solve.probing.pose_errors import pose_warnings
from .write import variants
from .write.action import layers
from .write.key_reduction import reduce_keys
from .write.pending import ghosts, ownership, storage
from .write.variants import Shares

ADDON = __package__  # Blender files the preferences under this name.
ENGINE = Engine()
_POLL = 0.005  # Seconds.
Written = tuple[list[str], list[int] | None]
"""Any warnings, and the pending variants as indices into the earlier ones and the new ones after them, if any stay."""


class Press:
    """Holds no Blender data while the engine works, because an undo or a deletion would leave it dangling."""

    def __init__(self, scene: Scene, rig: Object, settings: TaskSettings, prepared: Prepared) -> None:
        self.prepared = prepared
        self.settings, self.rig_id = inputs.bound(settings, inputs.found(settings)), rig.session_uid
        self.inputs = origins.checksum(scene, rig, self.settings, self.prepared.keys)
        self._state: tuple | None = None
        self._has_blocked = False

    @classmethod
    def of(cls, scene: Scene, rig: Object, settings: TaskSettings) -> Work[Self]:
        """An action of another armature is retargeted before a switch leads to it."""
        action, like = inputs.find(settings, "action"), inputs.find(settings, "like")
        owner, model = (sources.owner_of(one, rig, scene) if one else rig for one in (action, like))
        with ExitStack() as stack:
            own = settings
            if owner != rig:
                figure = yield from sources.Source(scene, owner, []).figure(action, sampling.fps_of(scene))
                made, _ = yield from retargeting.as_action(scene, rig, figure, action.name)
                stack.callback(bpy.data.actions.remove, made)
                own = inputs.bound(settings, {"action": made})
            prepared = yield from request.prepare(scene, rig, own, model)
        return cls(scene, rig, settings, prepared)

    def answered(self, asked: Request, blocks: bool) -> Work[Result]:
        """Unless it `blocks`, the animator goes on working meanwhile."""
        self._has_blocked = blocks
        if not blocks and not self._state:
            self.watch(bpy.context.scene, self.rig(bpy.context.scene))
        return (yield from answer_to(asked, not blocks))

    def rig(self, scene: Scene) -> Object:
        if (rig := rigs.by_id(self.rig_id)) is None or not self.is_possible(scene, rig):
            raise FollowthroughError("The rig changed while Followthrough worked, so nothing was written. Try again.")
        rigs.check_writable(rig)
        return rig

    def watch(self, scene: Scene, rig: Object, with_keys: bool = True) -> None:
        """For a press that does not block: the animator can change the rig before the result comes."""
        self._watches_keys = with_keys
        self._state = self._state_of(scene, rig)

    def is_possible(self, scene: Scene, rig: Object) -> bool:
        """Whether the result still fits the rig."""
        return not self._state or self._state_of(scene, rig) == self._state

    def _state_of(self, scene: Scene, rig: Object) -> tuple:
        bones, objects = [(bone.name, bone.rotation_mode) for bone in rig.pose.bones], dependencies.objects_of(rig)
        action = rig.animation_data and rig.animation_data.action
        keys = self._watches_keys and origins.checksum_of_keys(scene, rig, self.settings)
        return bones, list(objects), rig.followthrough.count, action and action.session_uid, keys

    def finish(self, scene: Scene, result: Result) -> Work[list[str]]:
        """Show the result, and return any warnings. Its last variant stands in for any further `numbers`."""
        read, rig = self.prepared, self.rig(scene)
        result, solution, shares = yield from keys_for(scene, rig, read, result)
        earlier = origins.load(rig)
        followed = self.inputs if self.settings.kind.follows_pins else None
        names = dict(zip(result.numbers, result.names, strict=False))
        made = [Origin(number, self.settings.variety, followed, names.get(number, "")) for number in result.numbers]
        with writing(scene, rig, *shares, is_fresh=self._has_blocked):
            notes, order = self._write(scene, rig, shares, result.numbers)
        effects.store(rig, read.controls.effects)
        origins.store(rig, made if order is None else [(earlier + made)[at] for at in order])
        drawn = ghosts.Ghosts.of(result, read.first_frame, read.controls.take.space())
        rows = np.minimum(np.arange(len(made)), len(drawn.places) - 1)
        ghosts.store(rig, replace(drawn, places=drawn.places[rows]), order)
        shows_first = order is None or order[rig.followthrough.shown] == len(earlier)
        if shows_first and not solution.notes:
            notes += pose_warnings(scene, rig, read.controls, result, read.first_frame)
        notes += [*read.notes, *result.notes, *solution.notes]
        handles.follow(scene, rig)
        if shows_first:
            rig.followthrough.notes = "\n".join(notes)
        return notes

    def _write(self, scene: Scene, rig: Object, shares: Shares, numbers: tuple[int, ...]) -> Written:
        if not self.settings.first_variant:
            return offer(scene, rig, self.settings, shares, len(numbers)), None
        count = rig.followthrough.count
        variants.revise(rig, shares, order := list(range(count + len(numbers))))
        # `variants` stays, as More's default. Its sum with `first_variant` records the next number.
        pending, following = storage.load(rig), self.settings.first_variant + self.settings.variants
        numbering = {"first_variant": following - pending.settings["variants"]}
        storage.store(rig, replace(pending, settings=pending.settings | numbering))
        variants.show(rig, count)
        return [], order


class Refresh(Press):
    """Makes pending variants again, with their seed, from the scene as it now is. They must have the same variety."""

    indices: list[int]
    _numbers: list[int]
    may_reallocate = True

    @classmethod
    def of_variants(cls, scene: Scene, rig: Object, indices: list[int]) -> Work[Self]:
        made, stored = origins.load(rig), _settings_to_go_on_from(rig)
        numbers = [made[index].number for index in indices]
        first, count = min(numbers), max(numbers) - min(numbers) + 1
        if (path := inputs.find(stored, "path")) and path.mode == "EDIT":
            path.update_from_editmode()
        settings = replace(stored, first_variant=first, variants=count, variety=made[indices[0]].variety)
        refresh = yield from cls.of(scene, rig, settings)
        refresh.indices, refresh._numbers = indices, numbers
        return refresh

    def _write(self, scene: Scene, rig: Object, shares: Shares, numbers: tuple[int, ...]) -> Written:
        order = list(range(rig.followthrough.count))
        for index, number in zip(self.indices, self._numbers, strict=True):
            order[index] = len(order) + numbers.index(number)
        variants.revise(rig, shares, order, self.may_reallocate)
        return [], order


def answer_to(asked: Request, lets_edit: bool) -> Work[Result]:
    """The engine gives up whatever else it was doing. It may have begun this request already."""
    try:
        if not ENGINE.runs(asked):
            ENGINE.submit(asked)
        while not (result := ENGINE.poll(_POLL)):
            yield Progress("Making motion", ENGINE.active.progress, lets_edit)
            if not ENGINE.runs(asked):
                raise FollowthroughError("The motion engine was stopped, so nothing was written. Try again.")
    finally:
        if ENGINE.runs(asked):
            ENGINE.cancel()
    return result


@contextmanager
def writing(scene: Scene, rig: Object, *others: Object, is_fresh: bool = False) -> Iterator[None]:
    """Around any change of variants. It keeps the unkeyed posing of all that plays their actions, and the reading."""
    members = {*storage.members(rig), *others}
    actions = {member.animation_data.action for member in members if member.animation_data} - {None}
    members |= {one for one in scene.objects if one.animation_data and one.animation_data.action in actions}
    with unkeyed.kept(scene, members), reading.kept(rig, is_fresh):
        yield


def offer(scene: Scene, rig: Object, settings: TaskSettings, shares: Shares, count: int) -> list[str]:
    """A refusal comes before anything has changed, so it leaves any variants that are pending."""
    for member, channels in shares.items():
        leader, animation = member.followthrough.leader, member.animation_data
        if leader not in (None, rig) and leader.users_scene and leader.followthrough.count:
            raise FollowthroughError(f"'{member.name}' shows another rig's variants. Accept or Discard those first.")
        with ExitStack() as stack:  # Only in tweak mode do pending variants change the answer.
            is_tweaking = animation and animation.use_tweak_mode
            layers.check(stack.enter_context(stand_ins.as_animated(member)) if is_tweaking else member, channels)
    notes = variants.offer(scene, rig, inputs.plain(settings), shares, inputs.find(settings, "action"), count)
    inputs.store(rig, settings)
    return notes


def settings_of(rig: Object) -> TaskSettings:
    """Those that made the pending variants."""
    return inputs.load(rig, storage.load(rig).settings)


def _settings_to_go_on_from(rig: Object) -> TaskSettings:
    ownership.check_plays(rig)
    if not (settings := settings_of(rig)).kind.uses_model:
        raise FollowthroughError(f"{settings.kind.label} has one result. Accept it, and use Vary to get others.")
    return settings


def settings_for_more(rig: Object, changes: dict[str, Any]) -> TaskSettings:
    """Number on from the variants that were asked for: older releases left some out, so `count` can be too low."""
    stored = _settings_to_go_on_from(rig)
    # Releases up to 0.2.1 did not record what More asked for, so there `count` can be the higher one.
    used = max(stored.first_variant + stored.variants, rig.followthrough.count)
    more = replace(stored, first_variant=used, **changes)
    if used + more.variants > MAX_VARIANTS:
        raise FollowthroughError(
            f"{used} of the {MAX_VARIANTS} variants have been tried, so {more.variants} more are too many. "
            "Ask for fewer, or Discard and use another seed."
        )
    return more


def accept(scene: Scene, rig: Object, tolerance: float | None) -> Work[list[str]]:
    """Keep the shown variant, and return any warnings. A `tolerance`, as a share of the height, reduces keys.

    Nothing has changed if the caller stops at a yield.
    """
    write_fewer_keys = None
    if tolerance is not None:
        ownership.check_plays(rig, "Accept without Fewer Keys.")
        write_fewer_keys = yield from reduce_keys(scene, rig, tolerance)
    with writing(scene, rig):
        notes = variants.accept(rig, write_fewer_keys)
    reading.forget()
    _remove_trail_pins(scene)
    return notes


def discard(scene: Scene, rig: Object) -> list[str]:
    with writing(scene, rig):
        notes = variants.discard(rig)
    _remove_trail_pins(scene)
    return notes


def _remove_trail_pins(scene: Scene) -> None:
    """Also those of a linked duplicate, whose variants have ended too."""
    armatures = [one for one in scene.objects if one.type == "ARMATURE" and not one.library]
    for rig in (one for one in armatures if not one.followthrough.count):
        while pin := next((pin for pin in rigs.pins_of(rig) if pin.is_from_trail), None):
            targets.remove_pin(bpy.context.view_layer, rig, pin)


def engine_for(context: Context) -> Engine:
    addon = context.preferences.addons.get(ADDON)
    if addon and addon.preferences:
        ENGINE.prefer(_program(addon.preferences.python), addon.preferences.device.lower())
    return ENGINE


def _program(text: str) -> str:
    """An environment's folder stands for its Python. File managers and shells copy a path in quotes."""
    if not (text := text.strip().strip("\"'").strip()):
        return ""
    path = Path(bpy.path.abspath(text)).expanduser()
    inside = (path / name for name in ("bin/python", "Scripts/python.exe", "python.exe"))
    return str(next((program for program in inside if program.is_file()), path))
