"""Retarget and Make Clip."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import bpy
from bpy.props import CollectionProperty, StringProperty
from bpy.types import Context, Event, Object, OperatorFileListElement

from followthrough.core.errors import FollowthroughError

from ..clips import cutting, retargeting, sources
from ..clips.sources import Source
from ..data import rigs
from ..data.progress import Work, as_part
from ..rig import anatomy, sampling
from ..sections import cleaned
from ..session import Press, engine_for
from ..settings.properties import option
from ..settings.tasks import TASKS
from .base import Working


class _Retarget(Working):
    def from_source(self, context: Context, source: Source, frame: int, label: str = "") -> Work[list[str]]:
        """`label` is the name of its file."""
        scene, rig, source = context.scene, self.rig, self.cleaning(context, source)
        if self.all_actions:
            return self.told((yield from self.each_action(context, source, label)))
        action = source.actions[0] if label and source.actions and not source.rig.animation_data.action else None
        model = yield from source.figure(action, sampling.fps_of(scene))
        settings, read, result = yield from retargeting.retargeted(scene, rig, model, frame)
        if label and len(source.actions) > 1:
            read.notes.append(f"'{label}' has {len(source.actions)} actions. Tick All Actions to get each of them.")
        read.notes.extend(source.notes)
        self.leave_before(context)
        return (yield from Press(scene, rig, settings, read).finish(scene, result))

    def each_action(self, context: Context, source: Source, label: str) -> Work[list[str]]:
        anatomy.humanoid_of(source.rig)  # One message is enough for a source that is no humanoid.
        if not source.actions:
            raise FollowthroughError(f"'{label or source.rig.name}' has no animation. Choose another source.")
        is_named = bool(label) and len(source.actions) == 1  # A download's one action has a name such as "Take 001".
        return retargeting.all_actions(
            context.scene, self.rig, source, lambda action: Path(label).stem if is_named else action.name
        )

    def from_files(self, context: Context, paths: list[Path], frame: int) -> Work[list[str]]:
        lines, fps = [], sampling.fps_of(context.scene)
        for at, path in enumerate(paths):
            with ExitStack() as stack:
                try:
                    source = yield from sources.imported(path, fps, stack)
                    if len(paths) == 1:
                        return (yield from self.from_source(context, source, frame, path.name))
                    lines += yield from as_part(
                        self.each_action(context, self.cleaning(context, source), path.name), at, len(paths)
                    )
                except FollowthroughError as error:
                    if len(paths) == 1:
                        raise
                    lines.append(f"{path.name}: not retargeted. {error}")
        return self.told(lines)

    def cleaning(self, context: Context, source: Source) -> Source:
        if not self.clean_up:
            return source
        engine_for(context).start()
        return replace(source, clean=cleaned)

    def told(self, lines: list[str]) -> list[str]:
        self.rig.followthrough.notes = "\n".join(lines)
        return lines


class Retarget(_Retarget):
    bl_idname, bl_label, bl_description = "followthrough.retarget", "Retarget", TASKS["retarget"].description
    source: option("source")
    frame: option("first_frame")
    all_actions: option("all_actions")
    clean_up: option("clean_up")
    filepath: StringProperty(name="File", description="A BVH, FBX or glTF file", options={"SKIP_SAVE"})
    _chosen = 0

    def invoke(self, context: Context, event: Event) -> set[str]:
        if source := self.fill_from_panel(context, {"frame": "first_frame"}).get("source"):
            self._chosen = source.session_uid
        return super().invoke(context, event)

    def work(self, context: Context, blocks: bool) -> Work[list[str]]:
        rigs.check_writable(self.rig)
        anatomy.humanoid_of(self.rig)
        if self.filepath:
            return (yield from self.from_files(context, [Path(bpy.path.abspath(self.filepath))], self.frame))
        return (yield from self.from_source(context, Source.in_file(context.scene, self._armature()), self.frame))

    def _armature(self) -> Object:
        if (found := rigs.by_id(self._chosen) or bpy.data.objects.get(self.source)) is None:
            missing = f"There is no object '{self.source}'" if self.source else "No source is chosen"
            raise FollowthroughError(f"{missing}. Choose the armature whose motion you want, or a file.")
        if (armature := found if found.type == "ARMATURE" else found.find_armature()) is None:
            raise FollowthroughError(f"'{found.name}' is no armature. Choose the armature whose motion you want.")
        if armature == self.rig:
            raise FollowthroughError(f"'{armature.name}' is the rig itself. Select the rig that is to get its motion.")
        return armature


class RetargetFiles(_Retarget):
    """Put the motion of BVH, FBX or glTF files on the rig. Several files each give an action of their own"""

    bl_idname, bl_label = "followthrough.retarget_files", "Retarget Files"
    directory: StringProperty(subtype="DIR_PATH", options={"SKIP_SAVE", "HIDDEN"})
    files: CollectionProperty(type=OperatorFileListElement, options={"SKIP_SAVE", "HIDDEN"})
    filter_glob: StringProperty(default=";".join(f"*{one}" for one in sources.SUFFIXES), options={"HIDDEN"})
    frame: option("first_frame")
    all_actions: option("all_actions")
    clean_up: option("clean_up")
    _has_browsed = False

    def invoke(self, context: Context, event: Event) -> set[str]:
        if len(self.files):
            return super().invoke(context, event)
        self.fill_from_panel(context, {"frame": "first_frame"})
        self._has_browsed = True
        context.window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}

    def execute(self, context: Context) -> set[str]:
        if not self._has_browsed:
            return super().execute(context)
        # The file browser can only run an operator to its end, so another call shows the progress.
        given = {name: getattr(self, name) for name in ("directory", "frame", "all_actions", "clean_up")}
        files = [{"name": one.name} for one in self.files] or [{"name": ""}]
        return bpy.ops.followthrough.retarget_files("INVOKE_DEFAULT", True, files=files, **given) and {"CANCELLED"}

    def work(self, context: Context, blocks: bool) -> Work[list[str]]:
        rigs.check_writable(self.rig)
        anatomy.humanoid_of(self.rig)
        if not (paths := [Path(bpy.path.abspath(self.directory), one.name) for one in self.files if one.name]):
            raise FollowthroughError("No file is chosen. Choose BVH, FBX or glTF files.")
        return (yield from self.from_files(context, paths, self.frame))


class MakeClip(Working):
    bl_idname, bl_label, bl_description = "followthrough.make_clip", "Make Clip", TASKS["make_clip"].description
    name: option("clip_name")
    start: option("start")
    end: option("end")
    loop: option("loop")
    in_place: option("in_place")

    def invoke(self, context: Context, event: Event) -> set[str]:
        self.fill_from_panel(context, {"name": "clip_name"})
        return super().invoke(context, event)

    def work(self, context: Context, blocks: bool) -> Work[list[str]]:
        name, choices = self.properties.name, (self.start, self.end, self.loop, self.in_place)
        notes = yield from cutting.make_clip(context.scene, self.rig, name, *choices)
        self.rig.followthrough.notes = "\n".join(notes)
        return notes


CLASSES = (Retarget, RetargetFiles, MakeClip)
