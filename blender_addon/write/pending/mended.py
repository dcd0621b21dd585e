"""What Clean Up has mended in the pending variants, stored beside them for the timeline to mark."""

import json
from functools import lru_cache

from bpy.types import Object

from followthrough.cleaning.damage import Damage
from followthrough.core import Mask
from followthrough.core.timing import runs


def store(rig: Object, marks: Mask, first_frame: int) -> None:
    """`marks` is `[frame, damage]`."""
    found = [(kind, run) for kind in Damage for run in runs(marks[:, kind])]
    rig.followthrough.mended = json.dumps(
        [(kind, first_frame + run.start, first_frame + run.stop - 1) for kind, run in found]
    )


def load(rig: Object) -> list[tuple[Damage, int, int]]:
    """Each stretch's kind, and its first and last frame."""
    return _decoded(rig.followthrough.mended)


@lru_cache(maxsize=2)
def _decoded(text: str) -> list[tuple[Damage, int, int]]:
    return [(Damage(kind), first, last) for kind, first, last in json.loads(text or "[]")]
