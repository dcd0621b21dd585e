"""Runs inside Blender for `window.py`. It sets up a small render, and keeps a file up to date with the scene."""

import json
import os
import statistics
import sys
import time
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path

import bpy
from bpy_extras.view3d_utils import location_3d_to_region_2d

_ADDON = "bl_ext.user_default.followthrough"
_DRAWS: list[float] = []


def report() -> float:
    rig, curves_in = bpy.data.objects.get("Sample"), sys.modules[_ADDON + ".data.compat"].curves_in
    curves = [curve for name in ("Walk", "Walk (replaced keys)") for curve in curves_in(bpy.data.actions.get(name))]
    points = [(key.co[:], key.type == "GENERATED") for curve in curves for key in curve.keyframe_points]
    engine = sys.modules[_ADDON + ".session"].ENGINE
    capture = Path(os.environ["FOLLOWTHROUGH_STATE"]).with_name("capture.bvh")
    if rig and not capture.exists():
        bpy.ops.export_anim.bvh(filepath=str(capture), frame_start=1, frame_end=48)
    asked, at_waypoint, waypoint = None, False, bpy.data.objects.get("Waypoint")
    if rig and rig.followthrough.count:
        settings = sys.modules[_ADDON + ".write.pending.storage"].load(rig).settings
        asked = [settings[name] for name in ("prompt", "like", "ground")]
        if waypoint:
            hips = sys.modules[_ADDON + ".write.pending.ghosts"].load(rig).places[:, -1, 0, :2]
            at_waypoint = bool(abs(hips - waypoint.location[:2]).max() < 0.07)
    state = {
        "prompt": bpy.context.scene.followthrough.prompt,
        "asked": asked,
        "updates": sys.modules[_ADDON + ".live.watcher"].WATCHER.updates,
        "waypoint": waypoint and [round(number, 3) for number in waypoint.location],
        "trail point": _trail_point(rig),
        "handle": _handle(rig),
        "task": bpy.context.scene.followthrough.task,
        "actions": sorted(bpy.data.actions.keys()),
        "at waypoint": at_waypoint,
        "keys": zlib.crc32(repr(sorted(point for point, is_new in points if not is_new)).encode()),
        "last key": max((point[0] for point, _ in points), default=None),
        "motion": [round(curve.evaluate(84), 2) + 0.0 for curve in curves if curve.data_path.endswith("location")][:3],
        "waypoint frame": rig and next((pin.start for pin in rig.followthrough.pins), None),
        "first key": min((point[0] for point, _ in points), default=None),
        "frame": bpy.context.scene.frame_current,
        "rendering": bpy.app.is_job_running("RENDER"),
        "variants": rig and rig.followthrough.count,
        "shown": rig and rig.followthrough.shown,
        "mode": rig and rig.mode,
        "pins": rig and len(rig.followthrough.pins),
        "busy": sys.modules[_ADDON + ".live.watcher"].is_busy(),
        "worker": engine.active.process and engine.active.process.pid,
        "draw": statistics.median(_DRAWS or [0]),
    }
    path = Path(os.environ["FOLLOWTHROUGH_STATE"])
    path.with_suffix(".partial").write_text(json.dumps(state))
    path.with_suffix(".partial").replace(path)
    return 0.25


def _trail_point(rig: bpy.types.Object | None) -> tuple[int, int] | None:
    """Where a point of the left hand's trail is on the screen."""
    if not (rig and (trails := sys.modules[_ADDON + ".live.trails"].Trails.of(bpy.context.scene, rig))):
        return None
    return _on_screen(trails.places[1, trails.points[len(trails.points) // 2]].tolist())


def _handle(rig: bpy.types.Object | None) -> tuple[tuple[int, int], bool] | None:
    """Where Pose's handle of the left hand is on the screen, and whether the hand is at it."""
    pins = rig.followthrough.pins if rig else ()
    target = next((pin.target for pin in pins if pin.is_handle and pin.limb == "LEFT_HAND"), None)
    if not (rig and target):
        return None
    place = target.matrix_world.translation
    return _on_screen(place[:]), (rig.matrix_world @ rig.pose.bones["LeftHand"].head - place).length < 0.009


def _on_screen(place: Sequence[float]) -> tuple[int, int]:
    window = bpy.context.window_manager.windows[0]
    region = next(area for area in window.screen.areas if area.type == "VIEW_3D").regions[-1]
    x, y = location_3d_to_region_2d(region, region.data, place) or (0, 0)
    return round(region.x + x), round(window.height - 1 - region.y - y)


def timed(draw: Callable) -> Callable:
    def wrapper(panel: bpy.types.Panel, context: bpy.types.Context) -> None:
        began = time.thread_time()
        draw(panel, context)
        _DRAWS.append(time.thread_time() - began)

    return wrapper


bpy.context.preferences.view.show_splash = False
for member in list(bpy.data.objects):
    bpy.data.objects.remove(member)
scene, bpy.context.preferences.view.render_display_type = bpy.context.scene, "NONE"
scene.camera = bpy.data.objects.new("Camera", bpy.data.cameras.new("Camera"))
scene.collection.objects.link(scene.camera)
scene.camera.hide_set(True)
scene.render.engine, scene.render.resolution_percentage, scene.cycles.use_denoising = "CYCLES", 10, False
scene.render.filepath = str(Path(os.environ["FOLLOWTHROUGH_STATE"]).with_name("render")) + os.sep
bpy.types.FOLLOWTHROUGH_PT_main.draw = timed(bpy.types.FOLLOWTHROUGH_PT_main.draw)
bpy.app.timers.register(report, persistent=True)
