"""One press of a button, from the rig to its variants."""

from dataclasses import asdict
from typing import Any

import numpy as np
from bpy.types import Object, Scene

from followthrough.core.errors import FollowthroughError
from followthrough.request import Result

from . import asking, compat, curves, ghosts, rigs
from .asking import Ask
from .solving import checking
from .solving.posing import Poser
from .writing import edits, pending, variants

_MOST_WATCHED_KEYS = 2000  # Of a longer curve, only the number of keys is watched.


class Press:
    """Holds no Blender data while the engine works, because an undo or a deletion would leave it dangling."""

    def __init__(self, scene: Scene, rig: Object, ask: Ask) -> None:
        self.ask = ask
        self.prepared = asking.prepare(scene, rig, ask)
        self._rig_id = rig.session_uid
        self._state: tuple | None = None

    def watch(self, rig: Object) -> None:
        """For a press that does not block: the animator can change the rig before the result comes."""
        self._state = _state_of(rig)

    def finish(self, scene: Scene, result: Result) -> list[str]:
        """Show the result, and return any warnings."""
        rig = rigs.by_id(self._rig_id)
        if rig is None or (self._state and _state_of(rig) != self._state):
            raise FollowthroughError("The rig changed while Followthrough worked, so nothing was written. Try again.")
        rigs.check_writable(rig)
        order, controls = self.prepared.order, self.prepared.controls
        channels = Poser(controls, order, result, self.prepared.target).channels(self.prepared.traveller)
        if self.prepared.carried:
            channels = channels.beside(self.prepared.carried)
        if not np.isfinite(channels.values).all():
            raise FollowthroughError(
                f"The new pose of '{rig.name}' cannot be keyed. Check that no bone is scaled to zero."
            )
        if self.ask.first_variant:
            notes = variants.extend(scene, rig, channels)
        else:
            notes = variants.offer(scene, rig, asdict(self.ask), channels)
        space = controls.take.space()
        ghosts.store(rig, ghosts.Ghosts.of(result, order.first_frame, space), more=bool(self.ask.first_variant))
        notes += [
            *self.prepared.notes,
            *result.notes,
            *checking.defeats(scene, rig, controls, result, order.first_frame, space),
        ]
        rig.followthrough.notes = "\n".join(notes)
        return notes


def ask_for_more(rig: Object, changes: dict[str, Any]) -> Ask:
    return Ask(**{**pending.load(rig).ask, **changes, "first_variant": rig.followthrough.count})


def _state_of(rig: Object) -> tuple:
    bones = [(bone.name, bone.rotation_mode) for bone in rig.pose.bones]
    keys = [
        (edits.label(curve), count if (count := curves.count(curve)) > _MOST_WATCHED_KEYS else edits.fingerprint(curve))
        for curve in compat.curves_of(rig)
    ]
    return bones, rig.followthrough.count, rig.animation_data is None, keys
