"""Export actions as BVH files for `followthrough train`."""

import re
from dataclasses import replace
from itertools import count
from pathlib import Path

import bpy
from bpy.props import BoolProperty, CollectionProperty, StringProperty
from bpy.types import Action, Context, Event, Object, PropertyGroup, Scene

from followthrough.bvh import Bvh, write_bvh
from followthrough.core import geometry
from followthrough.core.errors import FollowthroughError

from . import rigs
from .operating import OnRig
from .rig import anatomy, sampling
from .rig.linkage import Linkage
from .writing import layers


def export_actions(scene: Scene, rig: Object, actions: list[Action], folder: Path) -> list[Path]:
    """Each action, as the rig plays it. No file that is already there is replaced."""
    rigs.check_writable(rig)
    is_corrected = bool(anatomy.corrections_of(rig))
    figure = anatomy.figure_of(rig, whole=not is_corrected)
    skeleton, linkage = figure.skeleton, Linkage.of(rig, figure)
    slots = [rigs.slot_for(rig, action) for action in actions]
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FollowthroughError(f"Cannot make '{folder}': {error.strerror}. Choose another folder.") from None
    written = []
    for action, slot in zip(actions, slots, strict=True):
        with layers.playing_alone(rig, action, slot) as double:
            take = sampling.sample(scene, double, linkage, rigs.frames_of(action, slot))
        space = take.space()
        clip, placement = take.clip(figure, linkage, sampling.fps_of(scene), space), space @ take.placements[0]
        placed = replace(
            skeleton,
            bones=figure.plain_names() if is_corrected else skeleton.bones,
            rest_rotations=anatomy.rotations_of(placement) @ skeleton.rest_rotations,
            rest_positions=geometry.rotate(placement[:3, :3], skeleton.rest_positions),
        )
        written.append(_free_path(folder, action.name))
        write_bvh(Bvh.of(replace(clip, skeleton=placed)), written[-1])
    return written


def _free_path(folder: Path, name: str) -> Path:
    stem = re.sub(r"[^\w\- ]", "_", name).strip() or "action"
    stem += "_" * bool(re.fullmatch(r"(?i)con|prn|aux|nul|com\d|lpt\d", stem))  # Windows reserves these.
    paths = (folder / f"{stem}{f' {number}' * (number > 1)}.bvh" for number in count(1))
    return next(path for path in paths if not path.exists())


def _fits(rig: Object, action: Action) -> bool:
    try:
        rigs.slot_for(rig, action)
    except FollowthroughError:
        return False
    return action != rig.followthrough.preview


class ActionChoice(PropertyGroup):
    use: BoolProperty(name="Export", description="Export this action", default=True)


class ExportActions(OnRig):
    """Save actions as BVH files, to train a model of your own on"""

    bl_idname, bl_label = "followthrough.export_actions", "Export Actions"
    bl_options = {"REGISTER"}
    directory: StringProperty(name="Folder", description="Where the BVH files go", subtype="DIR_PATH")
    actions: CollectionProperty(type=ActionChoice, options={"SKIP_SAVE"})

    def invoke(self, context: Context, event: Event) -> set[str]:
        self._list_actions(context)
        context.window_manager.fileselect_add(self)
        return {"RUNNING_MODAL"}

    def draw(self, context: Context) -> None:
        for choice in self.actions:
            self.layout.prop(choice, "use", text=choice.name, translate=False)

    def act(self, context: Context) -> list[str]:
        self._list_actions(context)
        names = [choice.name for choice in self.actions if choice.use]
        if missing := [name for name in names if name not in bpy.data.actions]:
            raise FollowthroughError(f"There is no action '{missing[0]}'. Choose another.")
        if not names or not self.directory:
            raise FollowthroughError("There is nothing to export. Choose a folder, and actions of this rig.")
        actions, folder = [bpy.data.actions[name] for name in names], Path(bpy.path.abspath(self.directory))
        written = export_actions(context.scene, rigs.polled_rig(context), actions, folder)
        self.report({"INFO"}, f"Exported {len(written)} actions to '{folder}'. Run `followthrough train` on it.")
        return []

    def _list_actions(self, context: Context) -> None:
        """All that fit the rig, unless the caller has named some."""
        if not self.actions:
            for action in bpy.data.actions:
                if _fits(rigs.polled_rig(context), action):
                    self.actions.add().name = action.name


CLASSES = (ActionChoice, ExportActions)
