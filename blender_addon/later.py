"""The variants that do not show. A press does not wait for them, and each is solved for the rig when it is first shown.

Until then its place among the pending variants holds a copy of another, and its origin names a `Later`. Saving makes
them all. If the `Later` is lost, as in a recovered file, the variant is made again from the scene.
"""

import secrets
from dataclasses import dataclass, replace
from itertools import groupby

import bpy
from bpy.types import Object

from followthrough.request import Request, Result

from .clips.keying import keys_for
from .data import compat, dependencies, rigs
from .data.channels import Channel
from .data.progress import Work
from .read import origins
from .session import ENGINE, Press, Refresh, answer_to, writing
from .write import variants
from .write.pending import ghosts, storage

_WAITING: dict[int, "Later"] = {}


@dataclass
class Later:
    """It holds no Blender data."""

    press: Press
    request: Request
    result: Result | None = None
    bones: tuple = ()
    channels: tuple[Channel, ...] = ()
    """The rig's bones and the pending channels, as they were named at the press."""

    def start(self) -> None:
        if not self.result and not ENGINE.runs(self.request):
            ENGINE.submit(self.request)


def press(pressed: Press, blocks: bool) -> Work[list[str]]:
    """Show the first variant as soon as it is made, and leave the others for later."""
    request, controls = pressed.prepared.request, pressed.prepared.request.controls
    # A script gets all that any variant misses from its call, so with anything to miss it waits for the engine.
    targets = controls.pins, controls.waypoints, controls.gazes, controls.seats, controls.props, controls.ground
    can_miss = any(targets) or controls.path is not None
    result = yield from pressed.answered(replace(request, only_first=not (blocks and can_miss)), blocks)
    scene, count = bpy.context.scene, len(result.numbers)
    others = replace(request, controls=replace(controls, first_variant=result.numbers[0] + 1, variants=count - 1 or 1))
    later = Later(pressed, others, result if len(result.variants) > 1 else None)
    if count > 1:
        later.start()  # The engine goes on while the keys are written.
    notes = yield from pressed.finish(scene, replace(result, variants=result.variants[:1]))
    rig = rigs.by_id(pressed.rig_id)
    if rig and count > 1:
        defer(rig, later, list(range(rig.followthrough.count - count + 1, rig.followthrough.count)))
    return notes


def defer(rig: Object, later: Later, indices: list[int]) -> None:
    """These of the rig's pending variants now await it."""
    pending = storage.pending_objects()
    in_use = {one.awaits for member in pending if not member.followthrough.leader for one in origins.load(member)}
    for unused in [token for token in _WAITING if token not in in_use][:-1]:  # An undo may want the last one back.
        del _WAITING[unused]
    token, made = secrets.randbits(48) + 1, origins.load(rig)
    _WAITING[token] = replace(later, bones=_bones(rig), channels=_channels(rig))
    for at in indices:
        made[at] = made[at]._replace(inputs=later.press.inputs, awaits=token, is_drawn=False)
    origins.store(rig, made)
    draw(rig)


def undrawn(rig: Object) -> Later | None:
    """One for which the engine has yet to give the ghosts."""
    return next(
        (_WAITING[one.awaits] for one in origins.load(rig) if not one.is_drawn and one.awaits in _WAITING), None
    )


def draw(rig: Object) -> list[str]:
    """Store the ghosts, names and notes that have come from the engine. Returns the new notes."""
    made, notes = origins.load(rig), []
    for token in {one.awaits for one in made if not one.is_drawn} & _WAITING.keys():
        read, result = _WAITING[token].press.prepared, _WAITING[token].result
        if result:
            order, names = list(range(len(made))), dict(zip(result.numbers, result.names, strict=False))
            for at, one in ((at, one) for at, one in enumerate(made) if one.awaits == token):
                order[at] = len(made) + result.numbers.index(one.number)
                made[at] = one._replace(name=names.get(one.number, ""), is_drawn=True)
            drawn = ghosts.Ghosts.of(read.in_world(result), read.first_frame, read.controls.take.space())
            ghosts.store(rig, drawn, order)
            origins.store(rig, made)
            notes += [f"Among the other variants: {one}" for one in result.notes if one not in rig.followthrough.notes]
    rig.followthrough.notes = "\n".join(filter(None, [rig.followthrough.notes, *notes]))
    return notes


def make(rig: Object, indices: list[int]) -> Work[list[str]]:
    """Give these pending variants their keys, where they have none yet. Returns any warnings."""
    notes, made = [], origins.load(rig)
    awaited = [at for at in indices if 0 <= at < len(made) and made[at].awaits]
    for token, group in groupby(awaited, lambda at: made[at].awaits):
        own, later = list(group), _WAITING.get(token)
        if later is None or (later.press.prepared.needs_blender and later.bones != _bones(rig)):
            refresh = yield from Refresh.of_variants(bpy.context.scene, rig, own)
            result = yield from answer_to(refresh.prepared.request, False)
            notes += yield from refresh.finish(bpy.context.scene, result)
        else:
            later.result = later.result or (yield from answer_to(later.request, False))
            notes += draw(rig) + (yield from _solve(rig, later, own))
    return notes


def _solve(rig: Object, later: Later, indices: list[int]) -> Work[list[str]]:
    assert later.result
    made, scene, result = origins.load(rig), bpy.context.scene, later.result
    clips = tuple(result.variants[result.numbers.index(made[at].number)] for at in indices)
    _, solution, shares = yield from keys_for(scene, rig, later.press.prepared, replace(result, variants=clips))
    if later.bones != _bones(rig):
        shares[rig] = shares[rig].renamed(dict(zip(later.channels, _channels(rig), strict=False)), rig)
    order = [len(made) + indices.index(at) if at in indices else at for at in range(len(made))]
    with writing(scene, rig, *shares):
        variants.revise(rig, shares, order)
    origins.store(rig, [one._replace(awaits=0) if at in indices else one for at, one in enumerate(made)])
    notes = [note for note in solution.notes if note not in rig.followthrough.notes]
    rig.followthrough.notes = "\n".join(filter(None, [rig.followthrough.notes, *notes]))
    return notes


def _channels(rig: Object) -> tuple[Channel, ...]:
    """Blender renames the curves that hold the replaced keys with their bones."""
    return tuple(map(Channel.of, compat.curves_in(rig.followthrough.replaced)))


def _bones(rig: Object) -> tuple:
    has_objects = any(one.followthrough.leader == rig for one in storage.pending_objects())
    return *rig.pose.bones.keys(), *(dependencies.objects_of(rig) if has_objects else ())
