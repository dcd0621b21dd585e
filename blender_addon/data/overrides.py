"""Keep what is stored on a library override: its body map, pins and pending variants.

In Blender 5.3, an override's property group is saved in a form that cannot be read back, unless the
linked object has that group too. Reading the group there creates it, in memory only.
"""

from contextlib import ExitStack

import bpy
from bpy.app.handlers import persistent
from bpy.types import Object


def keep(rig: Object) -> None:
    if rig.override_library and rig.override_library.reference:
        _ = rig.override_library.reference.followthrough


def register(cleanup: ExitStack) -> None:
    """An autosave calls no handler, so the group is also created on loading and by `keep`."""
    for handlers in (bpy.app.handlers.load_post, bpy.app.handlers.save_pre):
        handlers.append(_keep_all)
        cleanup.callback(handlers.remove, _keep_all)


@persistent
def _keep_all(*_: object) -> None:
    for member in bpy.data.objects:
        if member.type == "ARMATURE":
            keep(member)
