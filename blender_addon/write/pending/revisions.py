"""Changes to the keys that stay, made while a variant shows. A refresh starts from them."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import bpy
import numpy as np
from bpy.types import Action, Object

from followthrough.core import Floats

from ...data import compat
from ...data.channels import Channel
from ...data.curves import SAME_FRAME, column
from . import storage

Revisions = dict[Object, dict[Channel, Floats]]
"""`[key, 2]`: the frame and value of each changed or added key, for the rig and its control objects."""


def revisions_of(rig: Object) -> Revisions:
    found = {member: _changed_keys(member) for member in (rig, *storage.companions(rig))}
    return {member: changed for member, changed in found.items() if changed}


@contextmanager
def applied(revisions: Revisions) -> Iterator[None]:
    """Meanwhile, the animator's action is a copy that has the changes."""
    with ExitStack() as stack:
        for member, changed in revisions.items():
            state = member.followthrough
            revised = _revised(state.original, storage.load(member).layer.slot, changed)
            stack.callback(bpy.data.actions.remove, revised)
            stack.callback(setattr, state, "original", state.original)
            state.original = revised
        yield


def _changed_keys(member: Object) -> dict[Channel, Floats]:
    pending, state = storage.load(member), member.followthrough
    if pending.layer.kind != "action" or not (state.original and state.preview):
        return {}
    channels, changed = pending.channels, {}
    frames = np.arange(channels.keyed.shape[1]) + channels.first_frame
    originals, previews = (
        {(curve.data_path, curve.array_index): curve for curve in compat.curves_in(action, pending.layer.slot)}
        for action in (state.original, state.preview)
    )
    rows = {name: row for row, name in enumerate(channels.names)}
    for name in originals.keys() & previews.keys() & (originals if pending.settings["lock"] else rows).keys():
        old, now = column(originals[name], "co"), column(previews[name], "co")
        if not len(old) or len(originals[name].modifiers):
            continue
        # Most keys are the old ones, which is quick to see. Of the rest, most are new ones.
        now = now[(old[np.minimum(old[:, 0].searchsorted(now[:, 0]), len(old) - 1)] != now).any(1)]
        if name in rows:
            near = np.clip(np.rint(now[:, 0]).astype(int) - frames[0], 0, len(frames) - 1)
            now = now[~channels.keyed[rows[name], near] | (np.abs(frames[near] - now[:, 0]) > SAME_FRAME)]
        # A key beside the new range may have been added with the value that the curve had there.
        points = [
            key for key in now.tolist() if abs(originals[name].evaluate(key[0]) - key[1]) > 1e-4 * max(abs(key[1]), 1)
        ]
        if points:
            changed[Channel(*name)] = np.array(points)
    return changed


def _revised(original: Action, slot: str, changed: dict[Channel, Floats]) -> Action:
    action = original.copy()
    for curve in compat.curves_in(action, slot):
        for frame, value in changed.get(Channel.of(curve), ()):
            curve.keyframe_points.insert(frame, value)
    return action
