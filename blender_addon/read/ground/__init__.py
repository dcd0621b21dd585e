"""Read a mesh or a collection as the ground."""

import numpy as np
from bpy.types import Object, Scene

from followthrough.analysis.surface import DROP, Surface, within
from followthrough.controls.ground import Ground
from followthrough.core import Floats
from followthrough.core.clip import Clip
from followthrough.core.errors import FollowthroughError
from followthrough.core.geometry import length
from followthrough.humanoid import standard

from ...data import rigs, stretching
from ...rig import floor, simulations
from ...rig.sampling import fps_of
from ...settings import inputs
from ...settings.tasks import TaskSettings
from . import meshes
from .simplifying import simplified

_TOP_SPEED, _MARGIN = 7.0, 3.0  # Metres a second, which is a sprint, and metres.
_DEFORMING = ("WAVE", "OCEAN", "ARMATURE", "CLOTH", "SOFT_BODY", "MESH_CACHE", "MESH_SEQUENCE_CACHE", "DYNAMIC_PAINT")


def read_ground(scene: Scene, rig: Object, settings: TaskSettings, space: Floats, clip: Clip, start: int) -> Ground:
    """`space` leads from Blender's world to that of the request's `clip`, whose last kept frame is `start`."""
    return _read(scene, rig, settings, members_of(rig, settings), space, clip, start)


def members_of(rig: Object, settings: TaskSettings) -> set[Object]:
    """Nobody walks on a seat or a prop. Steps that are the whole ground may be a seat as well."""
    members = meshes.members_of(rig, settings.ground, inputs.find(settings, "ground"))
    used = {pin.target for pin in rigs.pins_of(rig) if pin.target and (pin.limb == "SEAT" or rigs.carries(pin))}
    return members - {one for member in used for one in (member, *member.children_recursive)} or members


def ridden(
    scene: Scene, rig: Object, settings: TaskSettings, frames: range, spaces: Floats, clip: Clip
) -> tuple[Floats, list[str]]:
    """`[frame, 4, 4]` that hold still the part of the ground on which the body stands, and notes on parts that move.

    `spaces[frame, 4, 4]` lead from Blender's world to that of `clip`.
    """
    members, start = members_of(rig, settings), settings.start - frames.start
    tracks = {one: simulations.matrices_of(scene, one, frames) for one in members if meshes.may_move(one)}
    ankles, metre = clip.positions[start, clip.skeleton.body.ends[:2]], _metre(clip)

    def height_of(some: set[Object]) -> float:
        try:
            ground = _read(scene, rig, settings, some, spaces[start], clip, start)
        except FollowthroughError:  # It has no faces.
            return -np.inf
        heights = Surface(ground.vertices.astype(float), ground.triangles).under(
            ankles, ankles[:, 1].min() - DROP * metre, ankles[:, 1]
        )[0]
        return float(np.nan_to_num(heights, nan=-np.inf).max())

    for member, track in tracks.items():
        floor.check_placed(member.name, track)
    moving = sorted((one for one in tracks if floor.moves((spaces @ tracks[one])[start:])), key=lambda one: one.name)
    held, heights = np.tile(np.eye(4), (len(frames), 1, 1)), [height_of({one}) for one in moving]
    if np.isfinite(highest := max(heights, default=-np.inf)) and highest >= height_of(members) - 0.01 * metre:
        held = floor.held_still(spaces @ tracks[moving[heights.index(highest)]], start)
    others = [
        one for one in members if _deforms(one) or floor.moves((held @ spaces @ tracks.get(one, np.eye(4)))[start:])
    ]
    if not others:
        return held, []
    name, frame = min(one.name for one in others), stretching.scene_frame(scene, settings.start)
    note = f"'{name}' moves apart from where the body stands, but is taken as it is at frame {frame}."
    return held, [f"{note} Where the body steps onto it, start another press."]


def _deforms(member: Object) -> bool:
    shapes = getattr(member.data, "shape_keys", None)
    paths = [curve.data_path for curve in rigs.playing_curves(member)]
    is_keyed = (shapes and shapes.animation_data) or any(path.startswith("modifiers") for path in paths)
    return bool(is_keyed or any(one.type in _DEFORMING and one.show_viewport for one in member.modifiers))


def _metre(clip: Clip) -> float:
    leg = clip.positions[:, list(clip.skeleton.body.limbs[0].bones)]
    return max(float(np.median(length(np.diff(leg, axis=1)).sum(1))) / standard.LEG_LENGTH, 1e-9)


def _read(
    scene: Scene, rig: Object, settings: TaskSettings, members: set[Object], space: Floats, clip: Clip, start: int
) -> Ground:
    """What the body cannot get to is left out."""
    hips, metre, to_world = clip.positions[:, clip.skeleton.body.pelvis], _metre(clip), np.linalg.pinv(space)
    reach = (_TOP_SPEED * (settings.end - settings.start) / fps_of(scene) + _MARGIN) * metre
    radius = (reach + length(hips - hips[start]).max()) * np.linalg.norm(to_world[:3, :3], 2)
    nearby = meshes.Nearby(floor.transformed(to_world, hips[start]), radius)
    with meshes.pieces_of(scene, rig, settings.ground, members, settings.start, nearby) as pieces:
        vertices, triangles = simplified(pieces, space, metre, reach)
    triangles = triangles[within(vertices[:, ::2], triangles, hips[:, ::2].min(0) - reach, hips[:, ::2].max(0) + reach)]
    used = np.zeros(len(vertices), bool)
    used[triangles] = True
    used[[vertices[:, 1].argmin(), vertices[:, 1].argmax()]] = True  # The floors beside the mesh go by these.
    numbers = np.cumsum(used, dtype=np.int32) - 1
    return Ground(settings.ground, vertices[used], numbers[triangles])
