"""Export, import and reset the Body Map."""

from pathlib import Path

import bpy
from bpy.props import BoolProperty, StringProperty
from bpy.types import Context, Event

from followthrough.core.errors import FollowthroughError
from followthrough.core.files import read_bytes, write_whole
from followthrough.humanoid.finding import slots

from ..rig import anatomy
from .base import OnRig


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
    check_existing: BoolProperty(default=True, options={"HIDDEN"})

    def act(self, context: Context) -> list[str]:
        write_whole(self.path(), slots.to_text(anatomy.picks_of(self.rig)).encode())
        return []


class ImportBodyMap(_WithFile):
    """Use a Body Map that was exported from a rig with the same bones"""

    bl_idname, bl_label = "followthrough.import_body_map", "Import Body Map"

    def act(self, context: Context) -> list[str]:
        rig, path = self.rig, self.path()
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
        self.rig.followthrough.body_map = ""
        return []


CLASSES = (ExportBodyMap, ImportBodyMap, ResetBodyMap)
