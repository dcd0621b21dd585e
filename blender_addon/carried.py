"""What a switch's action animates besides the pose: scale, custom properties and the like."""

from collections.abc import Iterator
from contextlib import contextmanager

import bpy
import numpy as np
from bpy.types import FCurve, Object

from followthrough import geometry

from . import compat, keys, sampling
from .channels import Channel, Channels

_POSE = ("location", "rotation_quaternion", "rotation_euler", "rotation_axis_angle")


def carried_channels(rig: Object, curves: list[FCurve], played: range, frames: range, start: int, end: int) -> Channels:
    """Ease to the action's values from `start` to `end`, then play its frames. The result covers `frames`."""
    own = {Channel.of(curve): curve for curve in compat.curves_of(rig) if not curve.is_empty}
    times = np.array(frames)
    names, rows = [], []
    for curve in curves:
        channel = Channel.of(curve)
        if curve.is_empty or curve.mute or not channel.exists_on(rig) or channel.path.rpartition(".")[2] in _POSE:
            continue
        resting, mine = channel.value_on(rig), own.get(channel)
        present = np.array([mine.evaluate(frame) if mine else resting for frame in frames], float)
        wanted = np.array([curve.evaluate(frame) for frame in played])[np.clip(times - end - 1, 0, len(played) - 1)]
        if channel.path != "scale" and not np.allclose(present[times >= start], wanted[times >= start], atol=1e-4):
            eased = geometry.smoothstep((times - start) / (end + 1 - start))
            share = eased if isinstance(resting, float) else times > end
            names.append(channel)
            rows.append(wanted * share + present[frames.index(start)] * (1 - share))
    values = np.array(rows, np.float32).reshape(1, len(rows), len(frames))
    return Channels(tuple(names), frames.start, np.tile(times > start, (len(rows), 1)), values, values > np.inf)


@contextmanager
def playing(rig: Object, channels: Channels) -> Iterator[Object]:
    """The rig as it will be with these channels, because scale changes where the pose's keys must put a bone."""
    if not channels.names:
        yield rig
        return
    present = rig.animation_data.action
    action = present.copy() if present else bpy.data.actions.new("Followthrough")
    try:
        with sampling.stand_in(rig, action, compat.slot_of(rig)) as double:
            resting = [channel.value_on(rig) for channel in channels.names]
            keys.write_channels(double, channels, 0, resting, range(0), lead_on=False)
            yield double
    finally:
        bpy.data.actions.remove(action)
