"""Picture every entry of the catalogue, as a press makes it on a skinned rig: `gallery.py OUT [FILE]`."""

import re
import sys
from itertools import groupby
from pathlib import Path

import bpy
import numpy as np
from bpy.types import Object
from PIL import Image, ImageDraw

from benchmark_rigs import addon
from soundness import Studio

_POSES, _COLUMNS, _WIDTH, _HEIGHT, _FINE = 6, 4, 62, 112, 2
_START, _MOST_FACES = 48, 3000
_VIEW = np.array([[0.766, -0.643, 0], [0.071, 0.084, 0.994], [-0.639, -0.761, 0.11]])  # Right, up, and to the eye.
ops = bpy.ops.followthrough


def strip(rig: Object, name: str, frames: np.ndarray, height: float) -> Image.Image:
    """A plain painter's drawing of the skin. Rendering some two thousand poses would take an hour."""
    image = Image.new("RGB", (_FINE * _POSES * _WIDTH, _FINE * _HEIGHT), "white")
    draw, meshes = ImageDraw.Draw(image), [one for one in bpy.context.scene.objects if one.find_armature() == rig]
    for place, frame in enumerate(frames.round().astype(int).tolist()):
        bpy.context.scene.frame_set(frame)
        faces = np.concatenate([_triangles(mesh) for mesh in meshes])
        faces = (faces - (faces.min((0, 1)) + faces.max((0, 1))) * [0.5, 0.5, 0]) @ _VIEW.T / height
        normals = np.cross(faces[:, 1] - faces[:, 0], faces[:, 2] - faces[:, 0])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-12
        order = np.argsort(faces[..., 2].mean(1))
        order = order[normals[order, 2] > 0]
        colours = np.outer(0.35 + 0.65 * np.maximum(normals[order] @ [-0.4, 0.55, 0.73], 0), [245, 150, 60]).astype(int)
        points = _FINE * (faces[order, :, :2] * [80, -80] + [(place + 0.5) * _WIDTH, _HEIGHT - 4])
        for corners, colour in zip(points.reshape(-1, 6).tolist(), colours.tolist(), strict=True):
            draw.polygon(corners, tuple(colour))
    draw.text((6, 0), name, "black", font_size=12 * _FINE)
    draw.line([0, 0, 0, image.height], "grey")
    return image.reduce(_FINE)


def _triangles(member: Object) -> np.ndarray:
    mesh = member.evaluated_get(bpy.context.evaluated_depsgraph_get()).data
    points, corners = np.empty((len(mesh.vertices), 3), np.float32), np.empty((len(mesh.loop_triangles), 3), np.int32)
    mesh.vertices.foreach_get("co", points.ravel())
    mesh.loop_triangles.foreach_get("vertices", corners.ravel())
    matrix = np.array(member.matrix_world)
    return (points @ matrix[:3, :3].T + matrix[:3, 3])[corners]


def _standing(path: Path | None) -> Object:
    """A rig that stands at `_START`, with few enough faces to draw quickly."""
    if path:
        rig = Studio.opened(path).rig
    else:
        bpy.ops.wm.read_homefile(use_empty=True)
        ops.add_sample()
        rig = bpy.context.object
        ops.predict(frame=16, length=_START - 16, prompt="stop", variants=1)
        ops.accept()
    meshes = [one for one in bpy.context.scene.objects if one.find_armature() == rig]
    share = min(_MOST_FACES / sum(len(mesh.data.polygons) for mesh in meshes), 1)
    for mesh in meshes:
        mesh.hide_viewport = False
        mesh.modifiers.new("Fewer", "DECIMATE").ratio = share
        mesh.modifiers.move(len(mesh.modifiers) - 1, 0)
        with bpy.context.temp_override(object=mesh):
            bpy.ops.object.modifier_apply(modifier="Fewer")
    return rig


def main(folder: Path, path: Path | None, only: str = "") -> None:
    rig, catalogue, timing = _standing(path), addon("engine.acting.catalogue").shipped(), addon("engine.acting.timing")
    bpy.context.scene.frame_set(_START)
    height = max(_triangles(one)[..., 2].max() for one in bpy.context.scene.objects if one.find_armature() == rig)
    fps, entries = (
        bpy.context.scene.render.fps,
        [one for one in catalogue.entries.values() if re.search(only, one.name)],
    )
    folder.mkdir(parents=True, exist_ok=True)
    for group, members in groupby(sorted(entries, key=lambda one: one.group), lambda one: one.group):
        strips = []
        for entry in members:
            own, prompt = entry.primitives[0], f"walk, {entry.name}" if entry.kind == "manner" else entry.name
            before = timing.entering(own.start) if entry.parts == "body" and entry.kind == "once" else ""
            lead = 3 * bool(before) + (
                timing.lead_of(entry) if entry.kind == "once" else 1.2 + 2 * (own.start != "standing")
            )
            seconds = (
                own.seconds
                if entry.kind == "once"
                else own.seconds / own.beats * 2
                if entry.is_gait
                else min(own.seconds, 2.5)
            )
            prompt = f"{before} for 3 seconds, then {prompt}" if before else prompt
            ops.predict(frame=_START, length=round((lead + seconds + 0.3) * fps), prompt=prompt, variants=1)
            shares = np.linspace(0.14, 1 if own.start != own.end else 0.82, _POSES)
            strips.append(np.asarray(strip(rig, entry.name, _START + (lead + seconds * shares) * fps, height)))
            ops.discard()
        strips += [np.full_like(strips[0], 255)] * (-len(strips) % _COLUMNS)
        sheet = np.vstack([np.hstack(strips[at : at + _COLUMNS]) for at in range(0, len(strips), _COLUMNS)])
        Image.fromarray(sheet).save(folder / f"{group.lower().replace(' ', '_')}.jpg", quality=72)


if __name__ == "__main__":
    main(Path(sys.argv[1]), Path(sys.argv[2]) if sys.argv[2:] else None)
