"""Show, accept and discard pending variants."""

from bpy.types import Context, Event

from followthrough.core.errors import FollowthroughError

from .. import session
from ..settings.properties import option
from ..write import variants
from .base import OnRig

_MOST_TOLERANCE = 20


class ShowVariant(OnRig):
    """Play this variant on the rig"""

    bl_idname, bl_label = "followthrough.show_variant", "Show Variant"
    bl_options = {"UNDO_GROUPED"}
    needs_variants = True
    index: option("index")

    def act(self, context: Context) -> list[str]:
        return variants.show(context.scene, self.rig, self.index)


class StepVariant(OnRig):
    """Play the next or the previous variant on the rig"""

    bl_idname, bl_label = "followthrough.step_variant", "Step Variant"
    bl_options = {"UNDO_GROUPED"}
    needs_variants = True
    by: option("by")

    def act(self, context: Context) -> list[str]:
        state = self.rig.followthrough
        return variants.show(context.scene, self.rig, (state.shown + self.by) % state.count)


class Accept(OnRig):
    """Keep the variant that is showing, as ordinary keys"""

    bl_idname, bl_label = "followthrough.accept", "Accept Variant"
    needs_variants = True
    reduce_keys: option("reduce_keys")
    tolerance: option("tolerance")

    def invoke(self, context: Context, event: Event) -> set[str]:
        self.fill_from_panel(context, {})
        return self.execute(context)

    def act(self, context: Context) -> list[str]:
        if not 0 < self.tolerance <= _MOST_TOLERANCE:
            raise FollowthroughError(
                f"The tolerance is {self.tolerance:g}%. Use more than 0, and up to {_MOST_TOLERANCE}."
            )
        return session.accept(context.scene, self.rig, self.tolerance / 100 if self.reduce_keys else None)


class Discard(OnRig):
    """Drop the variants, and leave every key as it was"""

    bl_idname, bl_label = "followthrough.discard", "Discard Variants"
    needs_variants = True

    def act(self, context: Context) -> list[str]:
        return variants.discard(self.rig)


CLASSES = (ShowVariant, StepVariant, Accept, Discard)
