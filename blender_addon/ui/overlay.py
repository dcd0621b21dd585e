"""Draw the marks in the viewport and on the timeline."""

import textwrap
from contextlib import ExitStack

import blf
import bpy
import gpu
import numpy as np
from bpy.types import Context, Object
from bpy_extras.view3d_utils import location_3d_to_region_2d
from gpu_extras.batch import batch_for_shader

from ..data import rigs
from . import marks
from .panel import CATEGORY

_RULER, _ROW = 26, 5  # Pixels.


def register(cleanup: ExitStack) -> None:
    for space, draw, stage in (
        (bpy.types.SpaceView3D, _draw_strokes, "POST_VIEW"),
        (bpy.types.SpaceView3D, _draw_labels, "POST_PIXEL"),
        (bpy.types.SpaceDopeSheetEditor, _draw_bands, "POST_PIXEL"),
    ):
        cleanup.callback(space.draw_handler_remove, space.draw_handler_add(draw, (), "WINDOW", stage), "WINDOW")


def _marked_rig(context: Context) -> Object | None:
    rig = rigs.active_rig(context)
    return rig if rig and rig.mode != "EDIT" and context.scene.followthrough.show_overlay else None


def _is_tab_open(context: Context) -> bool:
    """What the next press would do is shown only while the animator looks at the panel."""
    regions = (region for area in context.screen.areas if area.type == "VIEW_3D" for region in area.regions)
    return any(
        region.type == "UI" and region.width > 1 and region.active_panel_category == CATEGORY for region in regions
    )


def _strokes(context: Context) -> list[marks.Stroke]:
    rig = _marked_rig(context)
    if rig is None or not context.space_data.overlay.show_overlays:
        return []
    controls = marks.of_controls(context.scene, rig) if _is_tab_open(context) else ()
    return [*marks.of_variants(context.scene, rig), *marks.of_trails(context.scene, rig), *controls]


def _draw_strokes() -> None:
    if not (strokes := _strokes(bpy.context)):
        return
    shader = gpu.shader.from_builtin("POLYLINE_UNIFORM_COLOR")
    shader.bind()
    shader.uniform_float("viewportSize", gpu.state.viewport_get()[2:])
    gpu.state.blend_set("ALPHA")
    for stroke in strokes:
        shader.uniform_float("color", stroke.colour)
        shader.uniform_float("lineWidth", stroke.width * bpy.context.preferences.system.ui_scale)
        points = np.ascontiguousarray(stroke.lines, np.float32).reshape(-1, 3)
        batch_for_shader(shader, "LINES", {"pos": points}).draw(shader)
    gpu.state.blend_set("NONE")


def _draw_labels() -> None:
    context = bpy.context
    scale = context.preferences.system.ui_scale
    for stroke in _strokes(context):
        if stroke.label and (
            at := location_3d_to_region_2d(context.region, context.region_data, stroke.lines[-1, 1].tolist())
        ):
            blf.size(0, 13 * scale)
            blf.color(0, *stroke.colour[:3], 1)
            blf.position(0, at.x + 6 * scale, at.y + 4 * scale, 0)
            blf.enable(0, blf.SHADOW)
            blf.shadow(0, 6, 0, 0, 0, 1)  # An outline.
            blf.draw(0, stroke.label)
            blf.disable(0, blf.SHADOW)


def _draw_bands() -> None:
    context = bpy.context
    if (rig := _marked_rig(context)) is None:
        return
    region, scale = context.region, context.preferences.system.ui_scale
    shader = gpu.shader.from_builtin("UNIFORM_COLOR")
    for band in marks.bands(context.scene, rig, _is_tab_open(context)):
        left, right = (region.view2d.view_to_region(frame, 0, clip=False)[0] for frame in (band.first, band.last))
        if right < -4 * scale or left > region.width:
            continue
        shader.bind()
        gpu.state.blend_set("ALPHA")
        right = max(right, left + 4 * scale)  # A waypoint has one frame.
        top = region.height - scale * (_RULER - 3 if band.row is None else _RULER + _ROW * band.row)
        bottom = 0 if band.row is None else top - scale * (_ROW - 2)
        shader.uniform_float("color", band.colour)
        corners = [(left, bottom), (right, bottom), (left, top), (right, top)]
        batch_for_shader(shader, "TRI_STRIP", {"pos": corners}).draw(shader)
        if band.label:
            blf.size(0, 11 * scale)
            blf.color(0, 1, 1, 1, 0.9)
            blf.position(0, left + 6 * scale, 14 * scale, 0)
            blf.draw(0, textwrap.shorten(band.label, max(int((right - left) / (6 * scale)), 3), placeholder="..."))
    gpu.state.blend_set("NONE")
