"""Read a mesh or a collection as the ground."""

import numpy as np
from bpy.types import Object, Scene

from followthrough.constraints.ground.surface import Ground, within
from followthrough.core import Floats
from followthrough.core.clip import Clip
from followthrough.core.geometry import length
from followthrough.humanoid import standard

from ...rig.sampling import fps_of
from ...settings import inputs
from ...settings.tasks import TaskSettings
from . import meshes
from .simplifying import simplified

_TOP_SPEED, _MARGIN = 7.0, 3.0  # Metres a second, which is a sprint, and metres.
_MOST_SKIN = 20_000  # Points.


def read_ground(scene: Scene, rig: Object, settings: TaskSettings, space: Floats, clip: Clip) -> Ground:
    """`space` leads from Blender's world to that of the request's `clip`. What the body cannot get to is left out."""
    leg = list(clip.skeleton.body.limbs[0].bones)
    metre = float(np.median(length(np.diff(clip.positions[:, leg], axis=1)).sum(1))) / standard.LEG_LENGTH
    reach = (_TOP_SPEED * (settings.end - settings.start) / fps_of(scene) + _MARGIN) * metre
    with meshes.pieces_of(scene, rig, settings.ground, inputs.find(settings, "ground"), settings.start) as pieces:
        vertices, triangles = simplified(pieces, space, max(metre, 1e-9), reach)
    plan = clip.positions[:, leg[0], ::2]
    triangles = triangles[within(vertices[:, ::2], triangles, plan.min(0) - reach, plan.max(0) + reach)]
    used = np.zeros(len(vertices), bool)
    used[triangles] = True
    used[[vertices[:, 1].argmin(), vertices[:, 1].argmax()]] = True  # The floors beside the mesh go by these.
    numbers = np.cumsum(used, dtype=np.int32) - 1
    return Ground(settings.ground, vertices[used], numbers[triangles], _skin_of_feet(scene, rig, clip))


def _skin_of_feet(scene: Scene, rig: Object, clip: Clip) -> Floats | None:
    rest, legs = clip.skeleton.rest_positions, clip.skeleton.body.limbs[:2]
    skin = meshes.skin_of(scene, rig)
    near = [length(skin - rest[leg.end]) < 0.7 * length(rest[leg.upper] - rest[leg.end]) for leg in legs]
    skin = skin[near[0] | near[1]]
    return skin[:: len(skin) // _MOST_SKIN + 1] if len(skin) else None
