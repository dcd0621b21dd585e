"""Posing that is not keyed yet. Blender drops it whenever it plays an object's animation again."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import bpy
from bpy.types import FCurve, Object, Scene

from ..data import compat, curves, rigs
from ..data.channels import Channel
from . import sampling


def posed(scene: Scene, member: Object) -> dict[Channel, Any]:
    """The animated channels whose values differ from what their keys give at the playhead."""
    now, found = scene.frame_current_final, {}
    if rigs.live_strips(member):
        names = [one for one in dict.fromkeys(map(Channel.of, rigs.playing_curves(member))) if one.exists_on(member)]
        played = list(zip(names, sampling.values_of(scene, member, names, [now])[0], strict=True))
    else:
        (time,) = curves.Clock.of(member).times([now]).tolist()
        values = cache(member.path_resolve)
        played = [
            (Channel.of(one), keyed)
            for one in compat.curves_of(member)
            if not _shows(values, one, keyed := one.evaluate(time)) and curves.plays(one)
        ]
    driven = set(map(Channel.of, member.animation_data.drivers))
    for channel, keyed in played:
        try:
            value = channel.value_on(member)
            miss = abs(value - (keyed if isinstance(value, float) else int(keyed)))
        except (ValueError, IndexError, TypeError):
            continue  # The curve has no channel that is a number.
        if miss > 1e-5 * (1 + abs(keyed)) and channel not in driven:
            found[channel] = value
    return found


def _shows(values: Callable[[str], Any], curve: FCurve, keyed: float) -> bool:
    """A quick answer for nearly every curve: it belongs to an array, which has the keyed value."""
    try:
        return bool(values(curve.data_path)[curve.array_index] == keyed)
    except (ValueError, IndexError, TypeError):
        return False


@contextmanager
def kept(scene: Scene, members: Iterable[Object]) -> Iterator[None]:
    """Afterwards the scene is evaluated, and these objects have their unkeyed posing again."""
    bpy.context.view_layer.update()
    poses = {member: posed(scene, member) for member in members if member.animation_data}
    try:
        yield
    finally:
        bpy.context.view_layer.update()
        for member, pose in poses.items():
            for channel, value in pose.items():
                if channel.value_on(member) != value:
                    channel.set_on(member, value)
                    member.update_tag()
        bpy.context.view_layer.update()
