"""A small studio for pictures of characters. Cycles on the CPU needs no display and no GPU."""

import os
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import bpy
import numpy as np
from bpy.types import Material, Object
from mathutils import Vector
from PIL import Image

from environments import ROOT

sys.path.append(str(ROOT / "tests"))
import furniture

CAFE_PROMPT, CAFE_FRAMES = "walk, pick up the cup, walk, sit down, drink, get up and walk", 480
Colour = tuple[float, float, float]
KEYED: Colour = (0.33, 0.36, 0.42)
NEW: Colour = (0.95, 0.33, 0.05)
GUIDE: Colour = (0.03, 0.3, 0.85)


def set_up(width: int, height: int, samples: int = 24, tile: float = 0.5) -> None:
    """Add a chequered floor, on which sliding feet show, a light and a camera."""
    scene = bpy.context.scene
    scene.render.engine, scene.cycles.samples, scene.cycles.max_bounces = "CYCLES", samples, 0
    scene.cycles.use_denoising = False
    scene.render.use_persistent_data = True
    scene.render.resolution_x, scene.render.resolution_y, scene.render.resolution_percentage = width, height, 100
    scene.view_settings.view_transform = "Standard"
    scene.world = bpy.data.worlds.new("Stage")
    scene.world.color = (0.55, 0.55, 0.55)
    sun = _add("Sun", bpy.data.lights.new("Sun", "SUN"))
    sun.data.energy, sun.rotation_euler = 1.8, (0.5, -0.5, 0)
    scene.camera = _add("Camera", bpy.data.cameras.new("Camera"))
    scene.camera.data.type, scene.camera.data.clip_end = "ORTHO", 400 * tile

    steps = range(-60, 60)
    corners = [((x + a) * tile, (y + b) * tile, 0) for x in steps for y in steps for a, b in _SQUARE]
    floor = _add("Floor", bpy.data.meshes.new("Floor"))
    floor.data.from_pydata(corners, [], np.arange(len(corners)).reshape(-1, 4).tolist())
    for shade in (0.86, 0.78):
        floor.data.materials.append(material((shade, shade, shade)))
    floor.data.polygons.foreach_set("material_index", [(x + y) % 2 for x in steps for y in steps])


_SQUARE = ((0, 0), (1, 0), (1, 1), (0, 1))


def material(colour: Colour) -> Material:
    made = bpy.data.materials.new("Paint")
    made.diffuse_color, made.roughness, made.specular_intensity = (*colour, 1), 0.8, 0.1
    if made.node_tree:
        made.node_tree.nodes["Principled BSDF"].inputs["Base Color"].default_value = (*colour, 1)
    return made


def paint(body: Object, colour: Colour) -> None:
    body.data.materials.clear()
    body.data.materials.append(material(colour))


def stairs(start: float, rises: list[float], tread: float = 0.3) -> Object:
    """One box for each step. They lead along -Y from `start`."""
    boxes = [
        [(x, start - tread * (step + y), z) for x in (-0.7, 0.7) for y in (0, 1) for z in (0, height)]
        for step, height in enumerate(np.cumsum(rises))
    ]
    faces = np.array([(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (1, 5, 7, 3)])
    steps = _add("Stairs", bpy.data.meshes.new("Stairs"))
    faces = (faces + 8 * np.arange(len(boxes))[:, None, None]).reshape(-1, 4)
    steps.data.from_pydata(np.reshape(boxes, (-1, 3)).tolist(), [], faces.tolist())
    paint(steps, (0.6, 0.62, 0.68))
    return steps


def props(profile: np.ndarray, ahead: float, width: float, shift: np.ndarray, targets: list[Vector]) -> list[Object]:
    """The ground within `width` of a distance along -Y, from its `profile[corner, 2]`, and a marker on each target."""
    ends = [(at, np.interp(at, *profile.T)) for at in (ahead - width, ahead + width)]
    line = [ends[0], *profile[np.abs(profile[:, 0] - ahead) < width], ends[1]]
    ground = _add("Ground", bpy.data.meshes.new("Ground"))
    corners = [
        (x - shift[0], -along, z)
        for along, height in line
        for x, z in ((width, height), (-width, height), (-width, height - width / 8))
    ]
    ground.data.from_pydata(corners, [], [(at, at + 1, at + 4, at + 3) for at in range(len(corners) - 3) if at % 3 < 2])
    made = [ground]
    for target in targets:
        made.append(_add("Marker", bpy.data.meshes.new("Marker")))
        tips = np.concatenate([np.eye(3), -np.eye(3)]) * width / 9 + target
        made[-1].data.from_pydata(tips.tolist(), [], [(x, y, z) for x in (0, 3) for y in (1, 4) for z in (2, 5)])
    for one in made:
        one.location = tuple(shift)
        paint(one, (0.6, 0.62, 0.68) if one == ground else GUIDE)
    return made


def cafe(rig: Object, frame: int) -> list[Object]:
    """Predict a shot after a frame: round a table to a cup, to a chair, and away. Returns the furniture."""
    bpy.context.scene.frame_set(frame)
    hips = next(bone for bone in rig.pose.bones if "hips" in bone.name.lower())
    y, ops = (rig.matrix_world @ hips.head).y - 2.2, bpy.ops.followthrough
    table, cup = furniture.table((0, y, 0)), furniture.cup((0.1, y - 0.22, 0.75))
    chair = furniture.seat("chair", 0.45, (2.2, y - 1.5, 0), -90)
    for thing in (table, cup, chair):
        paint(thing, GUIDE if thing == cup else KEYED)
    ops.add_pin(limb="RIGHT_HAND", start=frame + 140, end=frame + CAFE_FRAMES, target=cup.name, carry=True)
    ops.add_pin(limb="SEAT", start=frame + 260, end=frame + 380, target=chair.name)
    ops.predict(frame=frame, length=CAFE_FRAMES, prompt=CAFE_PROMPT, ground=table.name, variants=1)
    return [table, cup, chair]


def waypoint(frame: int, place: Iterable[float], degrees: float = 0) -> Object:
    """The active rig's waypoint, as its button makes it, but thick enough to render."""
    rig = bpy.context.object
    bpy.ops.followthrough.add_waypoint()
    pin, bpy.context.view_layer.objects.active = rig.followthrough.pins[-1], rig
    pin.frame, target = frame, pin.target
    target.location, target.rotation_euler.z = tuple(place), np.radians(degrees)
    target.hide_render, target.data.dimensions, target.data.bevel_depth = False, "3D", 0.02
    paint(target, GUIDE)
    return target


def freeze(body: Object, frame: int, colour: Colour, shift: Iterable[float] = (0, 0, 0)) -> Object:
    """A statue of a skinned mesh as it is at a frame."""
    bpy.context.scene.frame_set(frame)
    mesh = bpy.data.meshes.new_from_object(body.evaluated_get(bpy.context.evaluated_depsgraph_get()))
    mesh.transform(body.matrix_world)
    statue = _add("Statue", mesh)
    statue.location = tuple(shift)
    paint(statue, colour)
    return statue


def aim(centre: Iterable[float], direction: Iterable[float], width: float) -> None:
    """Look at `centre` from `direction`, and see `width` across."""
    camera, back = bpy.context.scene.camera, Vector(tuple(direction)).normalized()
    camera.rotation_euler = back.to_track_quat("Z", "Y").to_euler()
    camera.location, camera.data.ortho_scale = Vector(tuple(centre)) + back * camera.data.clip_end / 4, width


def fit(subjects: list[Object], direction: Iterable[float], is_strip: bool = False) -> None:
    """Frame the subjects, and make the picture as tall as they need."""
    bpy.context.view_layer.update()
    back = Vector(tuple(direction))
    axes = np.array(back.to_track_quat("Z", "Y").to_matrix())
    seen = np.concatenate([_vertices(subject) for subject in subjects]) @ axes
    width, height, _ = np.ptp(seen, axis=0) + 0.15 * np.ptp(seen[:, 1])
    render = bpy.context.scene.render
    width = max(width, 2.6 * height * (not is_strip))
    render.resolution_y = round(render.resolution_x * height / width)
    aim(axes @ (seen.min(0) + seen.max(0)) / 2, back, width)


def photograph() -> Image.Image:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "picture.png")
        with _silence():
            bpy.ops.render.render()
            bpy.data.images["Render Result"].save_render(str(path))
        with Image.open(path) as picture:
            return picture.convert("RGB")


@contextmanager
def _silence() -> Iterator[None]:
    """Cycles prints dozens of lines for each picture."""
    sys.stdout.flush()
    terminal = os.dup(1)
    with Path(os.devnull).open("w") as nowhere:
        os.dup2(nowhere.fileno(), 1)
    try:
        yield
    finally:
        os.dup2(terminal, 1)
        os.close(terminal)


def _vertices(subject: Object) -> np.ndarray:
    points, matrix = np.empty((len(subject.data.vertices), 3), np.float32), np.array(subject.matrix_world)
    subject.data.vertices.foreach_get("co", points.ravel())
    return points @ matrix[:3, :3].T + matrix[:3, 3]


def _add(name: str, data: bpy.types.ID) -> Object:
    added = bpy.data.objects.new(name, data)
    bpy.context.scene.collection.objects.link(added)
    return added
