"""Show, accept and discard pending variants."""

import bpy
from bpy.types import Context, Event

from followthrough.core.errors import FollowthroughError

from .. import later, session
from ..data import stretching
from ..data.progress import Work
from ..rig import unkeyed
from ..settings.properties import option
from ..settings.tasks import TASKS
from ..write.pending import storage
from .base import OnRig, Working

_MOST_TOLERANCE = 20


class _Show(Working):
    def showing(self, index: int) -> Work[list[str]]:
        notes = yield from later.make(self.rig, [index])
        self.show(bpy.context, index)
        return notes


class ShowVariant(_Show):
    """Play this variant on the rig"""

    bl_idname, bl_label = "followthrough.show_variant", "Show Variant"
    bl_options = {"UNDO_GROUPED"}
    needs_variants = True
    index: option("index")

    def work(self, context: Context, blocks: bool) -> Work[list[str]]:
        return self.showing(self.index)


class StepVariant(_Show):
    """Play the next or the previous variant on the rig"""

    bl_idname, bl_label = "followthrough.step_variant", "Step Variant"
    bl_options = {"UNDO_GROUPED"}
    needs_variants = True
    by: option("by")

    def work(self, context: Context, blocks: bool) -> Work[list[str]]:
        state = self.rig.followthrough
        return self.showing((state.shown + self.by) % state.count)


class FlipBefore(OnRig):
    """Flip between the keys as they were and the variant"""

    bl_idname, bl_label = "followthrough.flip_before", "Before and After"
    bl_options = {"UNDO_GROUPED"}
    needs_variants = True

    def act(self, context: Context) -> list[str]:
        state = self.rig.followthrough
        self.show(context, state.shown if state.shows_before else None)
        return []


class Accept(Working):
    """Keep the variant that is showing, as ordinary keys"""

    bl_idname, bl_label = "followthrough.accept", "Accept Variant"
    needs_variants = True
    reduce_keys: option("reduce_keys")
    tolerance: option("tolerance")
    _is_from_panel = False

    def invoke(self, context: Context, event: Event) -> set[str]:
        self.fill_from_panel(context, {})
        self._is_from_panel = True
        return super().invoke(context, event)

    def work(self, context: Context, blocks: bool) -> Work[list[str]]:
        """The playhead goes to where the next press would go on. That would drop unkeyed posing, so then it stays."""
        if not 0 < self.tolerance <= _MOST_TOLERANCE:
            raise FollowthroughError(
                f"The tolerance is {self.tolerance:g}%. Use more than 0, and up to {_MOST_TOLERANCE}."
            )
        self.leave_before(context)
        scene, pending = context.scene, storage.load(self.rig)
        last = stretching.scene_frame(scene, max(int(one.frames[one.keyed.any(0)][-1]) for one in pending.variants))
        notes = yield from session.accept(scene, self.rig, self.tolerance / 100 if self.reduce_keys else None)
        goes_on = self._is_from_panel and TASKS[pending.settings["task"]].length
        if goes_on and not any(unkeyed.posed(scene, member) for member in scene.objects if member.animation_data):
            scene.frame_set(last)
        return notes


class Discard(OnRig):
    """Drop the variants, and put back the keys that they replaced"""

    bl_idname, bl_label = "followthrough.discard", "Discard Variants"
    needs_variants = True

    def act(self, context: Context) -> list[str]:
        return session.discard(context.scene, self.rig)


CLASSES = (ShowVariant, StepVariant, FlipBefore, Accept, Discard)
