"""Notice edits, and make the pending variants again without blocking: the shown one first, and the rest at a pause."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field

import bpy
from bpy.app.handlers import persistent
from bpy.types import Depsgraph, Object, Scene

from followthrough.core.errors import FollowthroughError

from ..data import rigs
from ..session import ENGINE, Refresh, engine_for
from ..write.pending import origins, revisions, storage

_POLL = 0.002  # Seconds.
_PAUSE = 0.3  # Seconds without an edit, after which the variants that do not show are made.
_PATIENCE = 0.25  # Seconds. A newer edit lets a younger request finish, or a steady drag would never show anything.


@dataclass
class Watcher:
    """It holds no Blender data between ticks. What is out of date is stored on the rig, so an undo is noticed too."""

    rig_ids: list[int] = field(default_factory=list)
    """The rigs that have pending variants."""
    running: Refresh | None = None
    updates: int = 0
    """How often a shown variant has been made again."""
    is_paused: bool = False
    """While another operator works on the variants in steps."""
    _began: float = 0.0
    _edited: float = 0.0
    _keys_due: float = 0.0
    """When the keys must be compared again."""
    _is_writing: bool = False
    _revisions: dict[int, int] = field(default_factory=dict)
    """For each rig, the checksum of its revised keys, which are slow to find."""
    _seen: dict[int, int] = field(default_factory=dict)
    """For each rig, the latest checksum of all its inputs."""

    def watch(self) -> None:
        """Call it whenever variants may have come or gone."""
        self.interrupt()
        pending = (one for one in bpy.data.objects if one.type == "ARMATURE" and one.followthrough.count)
        self.rig_ids, self._keys_due = [rig.session_uid for rig in pending if not rig.library], 0.0
        self.wake()

    def interrupt(self) -> None:
        """Free the engine for something that the animator has asked for."""
        if self.running:
            self.running = None
            ENGINE.cancel()

    def notice(self, scene: Scene, keys_within: float) -> None:
        """Look for an edit. Keys are slow to compare, which may wait for so many seconds."""
        if self.rig_ids and not self._is_writing and scene.followthrough.live:
            self._keys_due = min(self._keys_due, time.monotonic() + keys_within)
            self.wake()

    def wake(self) -> None:
        if self.rig_ids and not bpy.app.timers.is_registered(_tick):
            bpy.app.timers.register(_tick)

    def tick(self, scene: Scene) -> float | None:
        """Returns the seconds until it has more to do, or None if all is up to date."""
        if self.is_paused or not scene.followthrough.live:
            self.interrupt()
            return None
        if ENGINE.busy and not self.running:
            return _PAUSE
        if self._keys_due <= time.monotonic():
            self._revisions, self._keys_due = {}, math.inf
        self._is_writing = True
        try:
            if self.running:
                self._collect(scene, self.running)
            return _POLL if self.running else self._begin(scene)
        finally:
            self._is_writing = False

    def _collect(self, scene: Scene, refresh: Refresh) -> None:
        rig = rigs.by_id(refresh.rig_id)
        if rig is None or not rig.followthrough.count or not ENGINE.busy:
            self.interrupt()
            return
        shows = rig.followthrough.shown in refresh.indices
        try:
            if not (result := ENGINE.poll(_POLL)):
                may_yield = not shows or time.monotonic() - self._began > _PATIENCE
                if may_yield and self._checksum(rig) != refresh.inputs:
                    self.interrupt()
                return
            self.running = None
            refresh.finish(scene, result)
            self.updates += shows
        except FollowthroughError as error:
            self.interrupt()
            _give_up(rig, refresh.indices, refresh.inputs, error)
        _show()

    def _begin(self, scene: Scene) -> float | None:
        for rig in filter(None, map(rigs.by_id, self.rig_ids)):
            state = rig.followthrough
            if not state.count or state.shows_before or rig.name not in scene.objects or rig.mode == "EDIT":
                continue
            made, inputs, shown = origins.load(rig), self._checksum(rig), rig.followthrough.shown
            if not (stale := [index for index, one in enumerate(made) if one.inputs not in (None, inputs)]):
                continue
            if shown not in stale and time.monotonic() - self._edited < _PAUSE:
                return _PAUSE / 10
            indices = [shown] if shown in stale else [at for at in stale if made[at].variety == made[stale[0]].variety]
            try:
                engine_for(bpy.context).start()
                refresh, self._began = Refresh(scene, rig, indices), time.monotonic()
                ENGINE.submit(refresh.prepared.request)
                self.running = refresh
            except FollowthroughError as error:
                _give_up(rig, indices, inputs, error)
                _show()
            return _POLL
        return None if self._keys_due == math.inf else _PAUSE / 10

    def _checksum(self, rig: Object) -> int:
        if rig.session_uid not in self._revisions:
            self._revisions[rig.session_uid] = origins.checksum_of_keys(revisions.revisions_of(rig))
        checksum = origins.checksum(rig, storage.load(rig).settings["path"], self._revisions[rig.session_uid])
        if checksum != self._seen.get(rig.session_uid):
            self._seen[rig.session_uid], self._edited = checksum, time.monotonic()
        return checksum


WATCHER = Watcher()


def is_busy() -> bool:
    """Whether a press or Fewer Keys is at work. A live update gives way to anything."""
    return WATCHER.is_paused or (ENGINE.busy and not WATCHER.running)


def register(cleanup: ExitStack) -> None:
    handlers = bpy.app.handlers
    pairs: list[tuple[list, Callable]] = [
        *((when, _watch) for when in (handlers.load_post, handlers.undo_post, handlers.redo_post)),
        (handlers.depsgraph_update_post, _notice),
        (handlers.frame_change_post, _notice_frame),
    ]
    for when, handler in pairs:
        when.append(handler)
        cleanup.callback(when.remove, handler)
    cleanup.callback(_stop)


def _give_up(rig: Object, indices: list[int], inputs: int, error: FollowthroughError) -> None:
    """The variants stay as they are until the next edit."""
    made = origins.load(rig)
    origins.store(rig, [one._replace(inputs=inputs) if at in indices else one for at, one in enumerate(made)])
    rig.followthrough.notes = f"The motion is not up to date. {error}"


def _show() -> None:
    """The scene is evaluated now, so that the update that we caused is not taken for an edit."""
    bpy.context.view_layer.update()
    for window in bpy.context.window_manager.windows:
        for area in window.screen.areas:
            if area.type in ("VIEW_3D", "DOPESHEET_EDITOR", "GRAPH_EDITOR"):
                area.tag_redraw()


def _tick() -> float | None:
    return WATCHER.tick(bpy.context.scene)


@persistent
def _notice(scene: Scene, depsgraph: Depsgraph) -> None:
    WATCHER.notice(scene, 0 if depsgraph.id_type_updated("ACTION") else math.inf)


@persistent
def _notice_frame(scene: Scene, *_: object) -> None:
    """During playback an edit is evaluated with the next frame, and Blender reports only that."""
    WATCHER.notice(scene, _PAUSE)


@persistent
def _watch(*_: object) -> None:
    WATCHER.watch()


def _stop() -> None:
    WATCHER.interrupt()
    if bpy.app.timers.is_registered(_tick):
        bpy.app.timers.unregister(_tick)
