"""Seats, tables and props made of boxes. Each faces along -Y. Needs only bpy."""

import bpy
import numpy as np

_FACES = [(0, 1, 3, 2), (4, 6, 7, 5), (0, 4, 5, 1), (2, 3, 7, 6), (0, 2, 6, 4), (1, 5, 7, 3)]


def of_boxes(name, boxes, place=(0, 0, 0), degrees=0.0):
    """Each box is its lowest and its highest corner."""
    corners = [
        (x, y, z) for box in boxes for xs, ys, zs in [zip(*box, strict=True)] for x in xs for y in ys for z in zs
    ]
    mesh = bpy.data.meshes.new(name)
    mesh.from_pydata(corners, [], [[8 * at + corner for corner in face] for at in range(len(boxes)) for face in _FACES])
    made = bpy.data.objects.new(name, mesh)
    made.location, made.rotation_euler.z, made["boxes"] = place, np.radians(degrees), np.ravel(boxes).tolist()
    bpy.context.scene.collection.objects.link(made)
    bpy.context.view_layer.update()
    return made


def _on_legs(width, depth, height):
    x, y = width / 2, depth / 2
    legs = [((a, b, 0), (a + 0.04, b + 0.04, height - 0.04)) for a in (-x, x - 0.04) for b in (-y, y - 0.04)]
    return [((-x, -y, height - 0.04), (x, y, height)), *legs]


def seat(kind, height, *where):
    boxes = {
        "chair": [*_on_legs(0.48, 0.46, height), ((-0.24, 0.23, height), (0.24, 0.27, height + 0.45))],
        "stool": _on_legs(0.36, 0.36, height),
        "bench": _on_legs(1.6, 0.4, height),
        "step": [((-1, -0.2, 0), (1, 0.2, height)), ((-1, 0.2, 0), (1, 0.6, height + 0.18))],
    }[kind]
    made = of_boxes(kind.title(), boxes, *where)
    if kind != "step":  # Skin that has gone through the board is in the seat too.
        made["boxes"][2] = height - 0.1
    return made


def table(*where, width=1.2, depth=0.7, height=0.75):
    return of_boxes("Table", _on_legs(width, depth, height), *where)


def cup(*where):
    return of_boxes("Cup", [((-0.035, -0.035, 0), (0.035, 0.035, 0.11))], *where)


def depths(thing, points):
    """How far each of `points[..., 3]` is inside it. Outside, that is minus its distance."""
    own = points @ np.array(thing.matrix_world.inverted())[:3, :3].T + np.array(thing.matrix_world.inverted())[:3, 3]
    lows, highs = np.reshape(thing["boxes"], (-1, 2, 3)).swapaxes(0, 1)
    out = np.maximum(lows - own[..., None, :], own[..., None, :] - highs)
    return -(np.linalg.norm(np.maximum(out, 0), axis=-1) + np.minimum(out.max(-1), 0)).min(-1)
