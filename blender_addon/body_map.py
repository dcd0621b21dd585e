"""The Body Map: the bone in each slot, the animator's corrections, and their file."""

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import bpy
from bpy.props import StringProperty
from bpy.types import Context, Event, Object, PropertyGroup

from followthrough.core.errors import FollowthroughError
from followthrough.core.files import read_bytes, write_whole
from followthrough.humanoid.finding import slots

from . import rigs
from .operating import OnRig
from .rig import anatomy


@dataclass(frozen=True)
class View:
    picks: slots.Picks
    problem: str


def view_of(rig: Object | None) -> View:
    """Quick enough for every redraw."""
    if rig is None or rig.pose is None:
        return View({}, rigs.NO_RIG)
    return _view(rig.session_uid, tuple(rig.data.bones.keys()), rig.followthrough.body_map, rig.mode)


@lru_cache(maxsize=4)
def _view(rig_id: int, *whatever_changes_it: object) -> View:
    rig, picks = rigs.by_id(rig_id), {}
    assert rig is not None
    try:
        picks = anatomy.picks_of(rig)
        anatomy.figure_of(rig)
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


class _WithFile(OnRig):
    filepath: StringProperty(name="File", description="The body map's file", subtype="FILE_PATH")
    filter_glob: StringProperty(default="*.json", options={"HIDDEN"})

    def invoke(self, context: Context, event: Event) -> set[str]:
        self.filepath = self.filepath or "body-map.json"
        context.window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}

    def path(self) -> Path:
        if not self.filepath:
            raise FollowthroughError("No file is chosen. Give the body map's file.")
        return Path(bpy.path.abspath(self.filepath))


class ExportBodyMap(_WithFile):
    """Save this rig's Body Map, for other rigs with the same bones and for the command line"""

    bl_idname, bl_label = "followthrough.export_body_map", "Export Body Map"
    bl_options = {"REGISTER"}
    check_existing: bpy.props.BoolProperty(default=True, options={"HIDDEN"})

    def act(self, context: Context) -> list[str]:
        write_whole(self.path(), slots.to_text(anatomy.picks_of(rigs.polled_rig(context))).encode())
        return []


class ImportBodyMap(_WithFile):
    """Use a Body Map that was exported from a rig with the same bones"""

    bl_idname, bl_label = "followthrough.import_body_map", "Import Body Map"

    def act(self, context: Context) -> list[str]:
        rig, path = rigs.polled_rig(context), self.path()
        picks = slots.from_text(read_bytes(path, slots.MAX_BYTES), path.name)
        if missing := [name for name in picks.values() if name and name not in set(rig.data.bones.keys())]:
            raise FollowthroughError(
                f"'{path.name}' is for another skeleton: '{rig.name}' has no bone {missing[0]!r}. Choose another file."
            )
        rig.followthrough.body_map = slots.to_text(picks)
        return []


class ResetBodyMap(OnRig):
    """Drop the corrections, and find every bone again"""

    bl_idname, bl_label = "followthrough.reset_body_map", "Reset Body Map"

    def act(self, context: Context) -> list[str]:
        rigs.polled_rig(context).followthrough.body_map = ""
        return []


CLASSES = (BodyBones, ExportBodyMap, ImportBodyMap, ResetBodyMap)
