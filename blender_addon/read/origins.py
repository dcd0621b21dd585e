"""What each pending variant was made from, so that it can be made again when that changes."""

import json
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from bpy.types import FCurve, Object, Scene

from ..data import compat, curves, dependencies, key_arrays, rigs, stretching
from ..data.channels import TRANSFORMS, Channel
from ..data.curves import Clock
from ..settings import inputs
from ..settings.tasks import INPUTS, TaskSettings
from ..write.action import keys
from ..write.pending import records, storage

_STRIP = ("frame_start", "frame_end", "action_frame_start", "action_frame_end", "repeat", "blend_type", "extrapolation")


class Origin(NamedTuple):
    number: int
    """With the seed, it decides the variant's noise."""
    variety: float
    inputs: int | None
    """The `checksum` when it was made, or None if it follows no edits."""


def load(rig: Object) -> list[Origin]:
    """Undo may have taken back a control object and not the rig, or the other way round. Then they are out of date."""
    stored = [[Origin(*row) for row in json.loads(one.followthrough.origins or "[]")] for one in storage.members(rig)]
    return [own if all(own in other for other in stored) else own._replace(inputs=0) for own in stored[0]]


def store(rig: Object, origins: list[Origin]) -> None:
    for member in storage.members(rig):
        member.followthrough.origins = json.dumps(origins)


def checksum(scene: Scene, rig: Object, settings: TaskSettings, kept_keys: int) -> int:
    """Of the pins, their targets, the other inputs and the keys. Playing the animation does not change it."""
    pins, blocks = rigs.pins_of(rig), {name: inputs.find(settings, name) for name in INPUTS}
    parts: list[Any] = [
        (pin.limb, pin.start, pin.end, pin.has_target, inputs.is_there(scene, pin.target)) for pin in pins
    ]
    parts += [inputs.is_there(scene, block) for block in blocks.values()]
    placed = [one for one in (*(pin.target for pin in pins), blocks["path"]) if one and rigs.is_in(scene, one)]
    for member in dependencies.with_carriers(placed, rig):
        if member.followthrough.leader != rig:  # Our own keys move it.
            parts += _state_of(member, member == blocks["path"])
    return zlib.crc32(repr(parts).encode(), kept_keys)


def checksum_of_keys(scene: Scene, rig: Object, settings: TaskSettings) -> int:
    """Of the animator's keys in and near the frames that a press reads. Neither a variant nor a renaming changes it."""
    fps, kind = stretching.key_rate(scene), settings.kind
    start, end = (stretching.key_time(scene, frame) for frame in (settings.start, settings.end))
    frames, sums = (start - kind.seconds_before * fps, end + kind.seconds_after * fps * kind.rejoins), []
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


def _own_keys(curve: FCurve, first: float, last: float, done: Any, shelf: FCurve | None) -> Any:
    """`[key, 2]`: those between two times, and the next on each side."""
    part = key_arrays.between(curve, first, last)
    margin = 1 + (len(done.added) if done else 0)
    found = key_arrays.read(
        curve, slice(max(part.start - margin, 0), min(part.stop + margin, curves.count(curve))), ("co",)
    )
    points = found["co"]
    if done and shelf:
        is_added = np.isin(points.copy().view(np.int64)[:, 0], done.added["co"].copy().view(np.int64))
        points = np.concatenate([points[~keys.within(found, done.spans) & ~is_added], curves.column(shelf, "co")])
        points = points[np.argsort(points[:, 0], kind="stable")]
    low, high = points[:, 0].searchsorted([first - curves.SAME_FRAME, last + curves.SAME_FRAME])
    return points[max(low - 1, 0) : high + 1]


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
