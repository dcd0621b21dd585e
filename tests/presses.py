"""A press taken apart, to compare what plays in Blender with what the engine intended."""

import time

import bpy
import numpy as np
from blender_addon.data.progress import finished
from blender_addon.live.watcher import WATCHER
from blender_addon.session import Press
from blender_addon.settings.tasks import TaskSettings

from followthrough.core.geometry import inverse, length, to_vector
from scenes import height, matrices


def settle():
    """Let Live finish. Without a window no timer runs, so its watcher is ticked here."""
    bpy.context.view_layer.update()
    while (wait := WATCHER.tick(bpy.context.scene)) is not None:
        time.sleep(min(wait, 0.002))


def press(rig, task, start, end, **settings):
    """Gives the warnings, and for each of the body's bones its furthest miss in heights and in degrees."""
    settings = {"variants": 1, "seed": 0, "variety": 0.5, "plant_feet": True, "path": "", **settings}
    pressed = finished(Press.of(bpy.context.scene, rig, TaskSettings(task, start, end, **settings)))
    request, space = pressed.prepared.request, pressed.prepared.controls.take.space()
    result = finished(pressed.answered(request, True))
    notes = finished(pressed.finish(bpy.context.scene, result))
    frames = np.flatnonzero(result.new)[::-3]
    intended = pressed.prepared.in_world(result).variants[0].take(frames)
    real = [bone for bone, name in enumerate(intended.skeleton.bones) if name in rig.pose.bones]
    names = [intended.skeleton.bones[bone] for bone in real]
    played = space @ matrices(rig, frames + result.skipped + request.first_frame, names)
    turns = played[..., :3, :3] / np.linalg.norm(played[..., :3, :3], axis=-2, keepdims=True)
    misses = length(played[..., :3, 3] - intended.positions[:, real]).max(0) / height(rig)
    angles = np.degrees(length(to_vector(turns @ inverse(intended.rotations[:, real]))).max(0))
    return notes, dict(zip(names, misses, strict=True)), dict(zip(names, angles, strict=True))
