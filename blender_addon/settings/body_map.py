"""The Body Map as properties: the bone in each slot, which the animator can correct."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import bpy
import numpy as np
from bpy.props import StringProperty
from bpy.types import Object, PropertyGroup

from followthrough.core import Floats
from followthrough.core.errors import FollowthroughError
from followthrough.humanoid.finding import slots

from ..data import rigs
from ..rig import anatomy


@dataclass(frozen=True)
class View:
    picks: slots.Picks
    problem: str


def view_of(rig: Object | None) -> View:
    """Cached, because every redraw calls it."""
    if rig is None or rig.pose is None:
        return View({}, rigs.NO_RIG)
    return _view(rig.session_uid, tuple(rig.data.bones.keys()), rig.followthrough.body_map, rig.mode)


@lru_cache(maxsize=4)
def _view(rig_id: int, *whatever_changes_it: object) -> View:
    rig, picks = rigs.by_id(rig_id), {}
    assert rig is not None
    try:
        picks = anatomy.picks_of(rig)
        anatomy.humanoid_of(rig)
    except FollowthroughError as error:
        return View(picks, str(error))
    return View(picks, "")


def _slot_property(slot: str) -> Any:
    def correct(bones: PropertyGroup, name: str) -> None:
        rig = rigs.polled_rig(bpy.context)
        corrections = anatomy.corrections_of(rig) | {slot: name}
        if not name and slot not in slots.OPTIONAL:
            del corrections[slot]
        rig.followthrough.body_map = slots.to_text(corrections) if corrections else ""

    clearing = "Clear it if the rig has none" if slot in slots.OPTIONAL else "Clear it to have it found again"
    return StringProperty(
        name=slots.label(slot).title(),
        description=f"The bone that is the character's {slots.label(slot)}. {clearing}",
        get=lambda bones: view_of(rigs.active_rig(bpy.context)).picks.get(slot, ""),
        set=correct,
        options=set(),
    )


class BodyBones(PropertyGroup):
    """A view of the active rig's slots, which stores nothing. On the rig, a library override would try to store it."""

    __annotations__ = {slot: _slot_property(slot) for slot in slots.SLOTS}


def places_of(rig: Object) -> dict[str, Floats]:
    """Where each slot's bone now is in the world."""
    bones, picks = rig.pose.bones, view_of(rig).picks
    return {slot: np.array(rig.matrix_world @ bones[name].head) for slot, name in picks.items() if name in bones}
