"""Drag a point of a trail."""

from bpy.types import Context, Event, Gizmo, GizmoGroup
from bpy_extras.view3d_utils import region_2d_to_location_3d
from mathutils import Vector

from ..data import rigs
from ..live.trails import Trails
from ..objects import targets
from .base import OnRig


class DragTrail(OnRig):
    """Drag this point. It becomes a pin or a waypoint at its frame"""

    bl_idname, bl_label = "followthrough.drag_trail", "Drag Trail"
    bl_options = {"UNDO", "INTERNAL", "BLOCKING"}
    needs_variants = True

    def invoke(self, context: Context, event: Event) -> set[str]:
        rig, trails = self.rig, _trails(context)
        self._pixel = (event.mouse_region_x, event.mouse_region_y)
        if not (trails and (point := trails.point_at(context, self._pixel))):
            return {"CANCELLED"}
        self._count = len(rig.followthrough.pins)
        self._target = trails.pin_for(context.scene, rig, *point).target
        context.view_layer.update()
        self._start = self._target.matrix_world.copy()
        context.window_manager.modal_handler_add(self)
        return {"RUNNING_MODAL"}

    def modal(self, context: Context, event: Event) -> set[str]:
        if event.type == "MOUSEMOVE":
            now, first = (
                region_2d_to_location_3d(context.region, context.region_data, Vector(pixel), self._start.translation)
                for pixel in ((event.mouse_region_x, event.mouse_region_y), self._pixel)
            )
            moved = self._start.copy()
            moved.translation += now - first
            self._target.matrix_world = moved
        elif event.type == "LEFTMOUSE" and event.value == "RELEASE":
            return {"FINISHED"}
        elif event.type in ("ESC", "RIGHTMOUSE"):
            self._target.matrix_world = self._start
            if len(self.rig.followthrough.pins) > self._count:
                targets.remove_pin(context.view_layer, self.rig, self.rig.followthrough.pins[self._count])
            return {"CANCELLED"}
        return {"RUNNING_MODAL"}


class TrailPoints(Gizmo):
    """The overlay draws the points. This only tells Blender when the pointer is on one."""

    bl_idname = "FOLLOWTHROUGH_GT_trail_points"

    def draw(self, context: Context) -> None:
        pass

    def test_select(self, context: Context, location: tuple[int, int]) -> int:
        trails = _trails(context)
        return 0 if trails and trails.point_at(context, location) else -1


class TrailGizmos(GizmoGroup):
    bl_idname, bl_label = "FOLLOWTHROUGH_GGT_trails", "Followthrough Trails"
    bl_space_type, bl_region_type, bl_options = "VIEW_3D", "WINDOW", {"PERSISTENT"}

    @classmethod
    def poll(cls, context: Context) -> bool:
        settings = context.scene.followthrough
        rig = rigs.active_rig(context) if settings.live and settings.show_overlay else None
        return bool(rig and rig.followthrough.count and context.space_data.overlay.show_overlays)

    def setup(self, context: Context) -> None:
        self.gizmos.new(TrailPoints.bl_idname).target_set_operator(DragTrail.bl_idname)


def _trails(context: Context) -> Trails | None:
    rig = rigs.active_rig(context)
    return Trails.of(context.scene, rig) if rig else None


CLASSES = (DragTrail, TrailPoints, TrailGizmos)
