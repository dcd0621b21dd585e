"""Read a mesh or a collection as the ground."""

from bpy.types import Object, Scene

from followthrough.constraints.ground.surface import Ground
from followthrough.core import Floats
from followthrough.core.clip import Clip

from ..settings.tasks import TaskSettings


def read_ground(scene: Scene, rig: Object, settings: TaskSettings, space: Floats, clip: Clip) -> Ground:
    """`space` leads from Blender's world to that of the request's `clip`."""
    raise NotImplementedError
