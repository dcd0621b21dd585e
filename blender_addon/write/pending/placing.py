"""Write one variant's channels into the action that a rig plays."""

from collections.abc import Iterator
from contextlib import contextmanager

import bpy
import numpy as np
from bpy.types import FCurve, Object, Scene

from followthrough.core import Floats, Mask
from followthrough.core.timing import runs

from ...data import compat, stretching
from ...data.channels import Channels
from ...data.curves import Clock
from ...data.dependencies import stand_in
from ..action import keys, layers
from .storage import Pending


def write(scene: Scene, rig: Object, pending: Pending, variant: int) -> None:
    """Key a variant. A cyclic curve's repeats are keyed over the scene's range."""
    channels, clock = pending.channels, Clock(*pending.layer.clock)
    times, step, above = _times(pending), 1 / clock.scale, pending.layer.is_above
    first, last = stretching.shot(scene)
    shot = clock.times(range(min(channels.frames[0], first), max(channels.frames[-1], last) + 2))
    curves, stretches = compat.curves_by_channel(rig), {}
    for row, (channel, mask) in enumerate(zip(channels.names, keyed(pending), strict=True)):
        curve = curves.get(channel) or compat.new_curve(rig, *channel, channel.bone)
        keys.unroll(curve, shot, step)
        if mask.tobytes() not in stretches:
            stretches[mask.tobytes()] = runs(mask)
        values, breaks = channels.values[variant, row], channels.breaks[variant, row] & pending.rejoins
        new = [keys.Run(times[run], values[run], breaks[run]) for run in stretches[mask.tobytes()]]
        keys.replace(curve, new, step, None if above else pending.resting[row], pending.rejoins)
    refresh(rig)


def swap(rig: Object, pending: Pending, shown: int, variant: int) -> bool:
    """Only change the values of the keys. Returns False, and changes nothing, if they were edited."""
    channels, masks, found = pending.channels, keyed(pending), located(compat.curves_by_channel(rig), pending, shown)
    if len(found) < len(channels.names) or not all(keys.are_automatic(curve, at) for curve, _, at in found.values()):
        return False
    changes = (channels.breaks[variant] != channels.breaks[shown]) & pending.rejoins
    is_changed = changes.any(1).tolist()
    for row, (curve, points, indices) in found.items():
        steps = np.flatnonzero(changes[row, masks[row]]).tolist() if is_changed[row] else []
        breaks = {at: bool(channels.breaks[variant, row, masks[row]][at]) for at in steps}
        keys.overwrite(curve, points, indices, channels.values[variant, row, masks[row]], breaks)
    refresh(rig)
    return True


def located(curves: dict, pending: Pending, shown: int) -> dict[int, tuple[FCurve, Floats, Floats]]:
    """For each channel whose new keys are as they were written: its curve, and what `keys.locate` gives."""
    channels, times, found = pending.channels, _times(pending), {}
    for row, (channel, mask) in enumerate(zip(channels.names, keyed(pending), strict=True)):
        where = keys.locate(curves[channel], times[mask]) if channel in curves else None
        if where and (where[0][where[1], 1] == channels.values[shown, row, mask]).all():
            found[row] = (curves[channel], *where)
    return found


@contextmanager
def with_channels(scene: Scene, rig: Object, channels: Channels) -> Iterator[Object]:
    """A temporary copy of the rig that plays these channels."""
    if not channels.names:
        yield rig
        return
    with stand_in(rig) as copy:
        action, layer = layers.begin(scene, copy, layers.choose(copy, channels, False), channels.frames)
        try:
            write(scene, copy, Pending({}, channels, [channel.value_on(rig) for channel in channels.names], layer), 0)
            yield copy
        finally:
            layers.restore(copy, layer, rig.animation_data.action, action)
            bpy.data.actions.remove(action)


def _times(pending: Pending) -> Floats:
    return Clock(*pending.layer.clock).times(np.arange(pending.channels.keyed.shape[1]) + pending.channels.first_frame)


def keyed(pending: Pending) -> Mask:
    """An action above the NLA hides it in all its frames, so there every channel needs a key in each."""
    channels = pending.channels
    if not pending.layer.is_above:
        return channels.keyed
    frames, new = np.arange(channels.keyed.shape[1]) + channels.first_frame, channels.frames
    return np.broadcast_to((frames >= new[0] - 1) & (frames <= new[-1] + pending.rejoins), channels.keyed.shape)


def refresh(rig: Object) -> None:
    rig.animation_data.action.update_tag()
    rig.update_tag(refresh={"TIME"})
