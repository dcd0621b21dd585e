"""Runs inside Blender for `window.py`, and only watches: it keeps a file up to date with the scene's state."""

import json
import os
import statistics
import sys
import time
import zlib
from collections.abc import Callable
from pathlib import Path

import bpy
from bpy_extras.view3d_utils import location_3d_to_region_2d

_ADDON = "bl_ext.user_default.followthrough"
_DRAWS: list[float] = []


def report() -> float:
    walk, rig = bpy.data.actions.get("Walk"), bpy.data.objects.get("Sample")
    curves = sys.modules[_ADDON + ".data.compat"].curves_in(walk, "*")
    points = [key.co[:] for curve in curves for key in curve.keyframe_points]
    engine = sys.modules[_ADDON + ".session"].ENGINE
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
        "at waypoint": at_waypoint,
        "keys": zlib.crc32(repr(points).encode()),
        "last key": max((frame for frame, _ in points), default=None),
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
    (window,) = bpy.context.window_manager.windows
    region = next(area for area in window.screen.areas if area.type == "VIEW_3D").regions[-1]
    place = trails.places[1, trails.points[len(trails.points) // 2]].tolist()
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
bpy.types.FOLLOWTHROUGH_PT_main.draw = timed(bpy.types.FOLLOWTHROUGH_PT_main.draw)
bpy.app.timers.register(report, persistent=True)
