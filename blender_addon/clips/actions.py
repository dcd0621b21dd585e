"""Write channels into an action of their own."""

import bpy
import numpy as np
from bpy.types import Action, Object

from followthrough.core.timing import runs

from ..data import compat, curves, key_arrays
from ..data.channels import Channels
from ..write.action import keys


def new_action(name: str, rig: Object, channels: Channels, first_frame: int) -> Action:
    """The first variant, with its first key on `first_frame`. The action is kept even while nothing plays it."""
    action, nothing = compat.new_action(name, rig), np.zeros(0, curves.COLUMNS)
    try:
        times = np.arange(channels.keyed.shape[1], dtype=float) + first_frame - channels.keyed.any(0).argmax()
        rows = zip(channels.names, channels.keyed, channels.values[0], channels.breaks[0], strict=True)
        for channel, keyed, values, breaks in (row for row in rows if row[1].any()):
            parts = (keys.Run(times[run], values[run], breaks[run]) for run in runs(keyed))
            new = key_arrays.joined(*(keys.keys_of(run, 1, nothing, curves.BEZIER) for run in parts))
            key_arrays.splice(compat.new_curve(action, compat.FIRST_SLOT, *channel, channel.bone), 0, nothing, new)
    except BaseException:
        bpy.data.actions.remove(action)
        raise
    action.use_fake_user = True
    return action
