"""What each pending variant was made from, so that it can be made again when that changes."""

import json
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from bpy.types import FCurve, Object, Scene

from followthrough.core import Floats

from ..data import compat, curves, dependencies, key_arrays, rigs
from ..data.channels import TRANSFORMS, Channel
from ..data.curves import Clock
from ..settings import inputs
from ..settings.planning import frames_read
from ..settings.tasks import INPUTS, TaskSettings
from ..write.action import keys
from ..write.action.replacing import Replacement
from ..write.pending import records, storage

_STRIP = ("frame_start", "frame_end", "action_frame_start", "action_frame_end", "repeat", "blend_type", "extrapolation")


class Origin(NamedTuple):
    number: int
    """With the seed, it decides the variant's noise."""
    variety: float
    inputs: int | None
    """The `checksum` when it was made, or None if it follows no edits."""
    name: str = ""
    """What it does, for its button."""
    awaits: int = 0
    """Not 0 until it has keys of its own. See `later.py`."""
    is_drawn: bool = True
    """Whether it has its ghost and its name."""


def load(rig: Object) -> list[Origin]:
    """Undo may have taken back a control object and not the rig, or the other way round. Then they are out of date."""
    stored = [[Origin(*row) for row in json.loads(one.followthrough.origins or "[]")] for one in storage.members(rig)]
    return [own if all(own in other for other in stored) else own._replace(inputs=0) for own in stored[0]]


def store(rig: Object, origins: list[Origin]) -> None:
    for member in storage.members(rig):
        member.followthrough.origins = json.dumps(origins)


def checksum(scene: Scene, rig: Object, settings: TaskSettings, kept_keys: int) -> int:
    """Of the pins, their targets, the other inputs and the keys. Playing the animation does not change it."""
    pins = [pin for pin in rigs.pins_of(rig) if not rigs.is_free(pin)]
    blocks = {name: inputs.find(settings, name) for name in INPUTS}
    parts: list[Any] = [
        (pin.limb, pin.start, pin.end, pin.has_target, inputs.is_there(scene, pin.target)) for pin in pins
    ]
    parts += [(at, pin.turn[:]) for at, pin in enumerate(pins) if pin.rotation]
    parts += [at for at, pin in enumerate(pins) if pin.carry]
    parts += [inputs.is_there(scene, block) for block in blocks.values()]
    placed = [one for one in (*(pin.target for pin in pins), blocks["path"]) if one and rigs.is_in(scene, one)]
    for member in dependencies.with_carriers(placed, rig):
        if member.followthrough.leader != rig:  # Our own keys move it.
            parts += _state_of(member, member == blocks["path"])
    return zlib.crc32(repr(parts).encode(), kept_keys)


def checksum_of_keys(scene: Scene, rig: Object, settings: TaskSettings) -> int:
    """Of the animator's keys in and near the frames that a press reads. Neither a variant nor a renaming changes it."""
    frames, sums = frames_read(scene, settings), []
    for member in (rig, *dependencies.objects_of(rig).values()):
        state, own, done = member.followthrough, compat.curves_of(member), {}
        first, last = Clock.of(member).times(frames)
        if state.count and state.replaced:
            pending, shelves = storage.load(member), compat.curves_in(state.replaced)
            record = records.load(state.action, pending.layer.slot)
            done = {pending.names[row]: (one, shelves[row]) for row, one in record.done.items() if row < len(shelves)}
            own = compat.curves_in(state.action, pending.layer.slot) if state.action else own
            own = [] if member.animation_data and state.above == member.animation_data.action else own
        for curve in own:
            points = _own_keys(curve, first, last, *done.get(Channel.of(curve), (None, None)))
            sums += [zlib.crc32(points.tobytes())] * bool(len(points))
    return zlib.crc32(repr(sorted(sums)).encode())


def _own_keys(curve: FCurve, first: float, last: float, done: Replacement | None, shelf: FCurve | None) -> Floats:
    """`[key, 2]`: those between two times, and the next on each side."""
    more = 1 + (len(done.added) if done else 0)
    points = _near(key_arrays.points_near(curve, first, last, more), first, last, more)
    if not (done and shelf):
        return points
    is_ours = keys.within(points.view([("co", np.float32, 2)])[:, 0], done.spans)
    if len(done.added):
        is_ours |= np.isin(points.view(np.int64)[:, 0], done.added["co"].copy().view(np.int64))
    points = np.concatenate([points[~is_ours], curves.column(shelf, "co")])
    return _near(points[points[:, 0].argsort(kind="stable")], first, last, 1)


def _near(points: Floats, first: float, last: float, more: int) -> Floats:
    low, high = points[:, 0].searchsorted(np.array([first, last], np.float32)).tolist()
    return points[max(low - more, 0) : high + more]


def _state_of(member: Object, is_path: bool) -> Iterator[Any]:
    """The present value of an animated channel changes with the playhead, so what animates it stands for it."""
    drivers = list(member.animation_data.drivers) if member.animation_data else []
    own = rigs.playing_curves(member) + drivers
    animated = set(map(Channel.of, own))
    for name in TRANSFORMS:
        yield [value for axis, value in enumerate(getattr(member, name)) if (name, axis) not in animated]
    yield [curves.column(curve, name).tobytes() for curve in own for name in ("co", "handle_left", "handle_right")]
    yield [curve.driver.expression for curve in drivers]
    yield [getattr(strip, name) for strip in rigs.live_strips(member) for name in _STRIP]
    if is_path and member.type == "CURVE":
        moves = [*rigs.playing_curves(member.data), *getattr(member.data.animation_data, "drivers", ())]
        if any(curve.data_path.startswith("splines") for curve in moves):
            yield [curves.column(curve, "co").tobytes() for curve in moves]
            return
        for spline in member.data.splines:
            yield spline.use_cyclic_u, [point.co[:] for point in spline.points]
            yield [(point.co[:], point.handle_left[:], point.handle_right[:]) for point in spline.bezier_points]
