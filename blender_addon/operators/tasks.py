"""The operators that make motion. From a script they wait for the engine; from the interface they do not."""

from dataclasses import fields, replace
from typing import Any

import bpy
from bpy.types import Context, Event

from .. import later
from ..data import rigs
from ..data.progress import Work
from ..objects import handles
from ..sections import clean_up, whole_take
from ..session import Press, Refresh, engine_for, settings_for_more
from ..settings.planning import planned_range, planned_start
from ..settings.properties import option
from ..settings.tasks import ONE_VARIANT_MODELS, TASKS, TaskKind, TaskSettings
from .base import Working

_SHARED_OPTIONS = ("variants", "seed", "variety", "plant_feet", "model", "weights")


class _Generate(Working):
    def work(self, context: Context, blocks: bool) -> Work[list[str]]:
        engine_for(context).start()  # It loads while the rig is read.
        if self.needs_variants:
            self.leave_before(context)
        return (yield from self.press(context, blocks))

    def press(self, context: Context, blocks: bool) -> Work[list[str]]:
        raise NotImplementedError


class _Task(_Generate):
    _chosen: tuple[tuple[str, int], ...] = ()

    def press(self, context: Context, blocks: bool) -> Work[list[str]]:
        given: dict[str, Any] = {f.name: getattr(self, f.name) for f in fields(TaskSettings) if hasattr(self, f.name)}
        if self.kind.length:
            given["start"] = self.frame if self.is_set("frame") else context.scene.frame_current
            given["end"] = given["start"] + self.length
        elif self.kind.is_pose:
            given["end"] = self.frame if self.is_set("frame") else context.scene.frame_current
            given["start"] = given["end"] - 1
        if self.weights and not self.is_set("model"):
            given["model"] = "OWN"
        if (self.kind.mends or self.model in ONE_VARIANT_MODELS) and not self.is_set("variants"):
            given["variants"] = 1
        settings = TaskSettings(**{**given, "lock": tuple(sorted(given.get("lock", ()))), "chosen": self._chosen})
        if self.kind.is_pose and self.handles:
            return (yield from self.with_handles(context, settings, blocks))
        if not self.kind.mends:
            return (yield from later.press((yield from Press.of(context.scene, self.rig, settings)), blocks))
        first, last = whole_take(context.scene, self.rig)
        start, end = settings.start if self.is_set("start") else first, settings.end if self.is_set("end") else last
        margins = start == first < end, end == last > start
        settings = replace(settings, start=start - margins[0], end=end + margins[1], margins=margins)
        return (yield from clean_up(context.scene, self.rig, settings, blocks))

    def with_handles(self, context: Context, settings: TaskSettings, blocks: bool) -> Work[list[str]]:
        rig_id = self.rig.session_uid
        notes = yield from later.press((yield from Press.of(context.scene, self.rig, settings)), blocks)
        if rig := rigs.by_id(rig_id):
            handles.add(bpy.context.scene, rig, settings.end)
        return notes

    def invoke(self, context: Context, event: Event) -> set[str]:
        panel = context.scene.followthrough
        if (self.kind.mends or panel.model in ONE_VARIANT_MODELS) and not self.is_set("variants"):
            self.variants = 1
        unfilled = dict.fromkeys(("start", "end"), "") if self.kind.mends and panel.whole_take else {}
        blocks = self.fill_from_panel(context, {"length": self.kind.length, **unfilled})
        self._chosen = tuple((name, block.session_uid) for name, block in blocks.items())
        if self.kind.length and not self.is_set("frame"):
            self.frame = planned_start(context.scene)
        elif self.kind.is_pose and not self.is_set("frame"):
            self.frame, self.handles = planned_range(context.scene, self.task)[1], True
        return super().invoke(context, event)


def _operator(task: str, kind: TaskKind) -> type:
    """Scripts call the task's length `length`, whichever of the panel's options holds it."""
    names = [*kind.options, *["frame"] * bool(kind.length), *["lock"] * kind.has_locks, *_SHARED_OPTIONS]
    names += ["path"] * (not (kind.mends or kind.is_pose)) + ["like", "ground"] * kind.is_directed
    names += ["prompt"] * kind.takes_prompt + ["frame", "handles"] * kind.is_pose
    arguments = {"length" if name == kind.length else name: option(name) for name in names}
    labels = {"bl_idname": f"followthrough.{task}", "bl_label": kind.label, "bl_description": kind.description}
    return type(task, (_Task,), {**labels, "task": task, "kind": kind, "__annotations__": arguments})


class MoreVariants(_Generate):
    """Make more variants, and keep those already made"""

    bl_idname, bl_label = "followthrough.more_variants", "More Variants"
    needs_variants = True
    variants: option("variants")
    variety: option("variety")

    def press(self, context: Context, blocks: bool) -> Work[list[str]]:
        changes = {name: getattr(self, name) for name in ("variants", "variety") if self.is_set(name)}
        press = yield from Press.of(context.scene, self.rig, settings_for_more(self.rig, changes))
        return (yield from later.press(press, blocks))


class RefreshVariant(_Generate):
    """Make the variant that is showing again, with its seed, from the scene as it now is"""

    bl_idname, bl_label = "followthrough.refresh", "Refresh Variant"
    needs_variants = True

    def press(self, context: Context, blocks: bool) -> Work[list[str]]:
        refresh = yield from Refresh.of_variants(context.scene, self.rig, [self.rig.followthrough.shown])
        result = yield from refresh.answered(refresh.prepared.request, blocks)
        return (yield from refresh.finish(bpy.context.scene, result))


CLASSES = (*(_operator(task, kind) for task, kind in TASKS.items() if kind.uses_model), MoreVariants, RefreshVariant)
