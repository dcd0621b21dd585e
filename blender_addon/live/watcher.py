"""Notice edits, and make the pending variants again without blocking: the shown one first, and the rest at a pause."""

import math
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field

import bpy
from bpy.app.handlers import persistent
from bpy.types import Depsgraph, Object, Scene

from followthrough.core.errors import FollowthroughError

from .. import later, migration
from ..data import rigs
from ..data.progress import finished
from ..read import origins
from ..session import ENGINE, Refresh, engine_for, settings_of, writing
from ..write import variants
from ..write.pending import ownership, storage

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
    """While an operator works in steps."""
    is_rendering: bool = False
    """Also true in a render that blocks, which is no job."""
    _is_unfinished: bool = False
    """Whether a variant was written during a drag, which leaves out the curves whose number of keys changes."""
    _objects: int = 0
    """How many the file had. One more may be a duplicate."""
    _began: float = 0.0
    _edited: float = 0.0
    _keys_due: float = 0.0
    """When the keys must be compared again."""
    _is_writing: bool = False
    _keys: dict[int, int] = field(default_factory=dict)
    """For each rig, the checksum of its own keys, which is slow to take."""
    _seen: dict[int, int] = field(default_factory=dict)
    """For each rig, the latest checksum of all its inputs."""

    def watch(self) -> None:
        """Call it whenever variants may have come or gone."""
        self.interrupt()
        pending = (one for one in storage.pending_objects() if one.type == "ARMATURE" and not one.followthrough.leader)
        self.rig_ids, self._keys_due = [rig.session_uid for rig in pending], 0.0
        self._objects = 0
        self.wake()

    def rewrite(self, scene: Scene) -> None:
        """Make the actions hold the variants that their rigs say they do.

        Live writes after the undo step of the edit that it follows. Undo then keeps any action that is the same in
        both of its steps, with those keys, even though it takes the rig back.
        """
        self._is_unfinished = False
        for rig in filter(None, map(rigs.by_id, self.rig_ids)):
            state = rig.followthrough
            if state.count and not state.shows_before:
                with suppress(FollowthroughError):  # The next press on this rig gives the message.
                    if not variants.is_written(rig):
                        with writing(scene, rig):
                            variants.show(rig, state.shown)

    def interrupt(self) -> None:
        """Free the engine for something that the animator has asked for."""
        if self.running and ENGINE.runs(self.running.prepared.request):
            ENGINE.cancel()
        self.running = None

    def notice(self, scene: Scene, keys_within: float) -> None:
        """Look for an edit. Keys are slow to compare, which may wait for so many seconds."""
        if threading.current_thread() is not threading.main_thread():
            return  # A render calls the handlers from a thread of its own.
        if self.rig_ids and self._objects != len(bpy.data.objects):
            self._objects = len(bpy.data.objects)
            with suppress(FollowthroughError):  # The next press on this rig gives the message.
                ownership.separate_duplicates()
        if self.rig_ids and not self._is_writing and scene.followthrough.live:
            self._keys_due = min(self._keys_due, time.monotonic() + keys_within)
            self.wake()

    def wake(self) -> None:
        if self.rig_ids and not bpy.app.timers.is_registered(_tick):
            bpy.app.timers.register(_tick)

    def tick(self, scene: Scene) -> float | None:
        """Returns the seconds until it has more to do, or None if all is up to date."""
        if self.is_paused:
            return None
        if is_rendering() or self.is_rendering:
            self.interrupt()
            return _PAUSE if is_rendering() else None
        if not scene.followthrough.live:
            self.interrupt()
            return self._draw()
        if self._keys_due <= time.monotonic():
            self._keys, self._keys_due = {}, math.inf
        self._is_writing = True
        try:
            if self.running:
                self._collect(scene, self.running)
            if self._is_unfinished and not _is_dragging():
                self.rewrite(scene)
            return _POLL if self.running else self._begin(scene)
        finally:
            self._is_writing = False

    def _collect(self, scene: Scene, refresh: Refresh) -> None:
        rig = rigs.by_id(refresh.rig_id)
        if rig is None or not rig.followthrough.count or not ENGINE.runs(refresh.prepared.request):
            self.interrupt()
            return
        try:
            if not (result := ENGINE.poll(_POLL)):
                if time.monotonic() - self._began > _PATIENCE and self._checksum(scene, rig) != refresh.inputs:
                    self.interrupt()
                return
            self.running, refresh.may_reallocate = None, not _is_dragging()
            self._is_unfinished |= not refresh.may_reallocate
            if not refresh.is_possible(scene, rig) or rig.followthrough.shows_before:
                return  # It starts again from the rig as it now is.
            finished(refresh.finish(scene, result))
            self.updates += 1
        except FollowthroughError as error:
            self.interrupt()
            _give_up(rig, refresh.indices, refresh.inputs, error)
        _show()

    def _begin(self, scene: Scene) -> float | None:
        for rig in filter(None, map(rigs.by_id, self.rig_ids)):
            state = rig.followthrough
            is_idle = not state.count or state.shows_before or state.version != storage.FORMAT_VERSION
            if is_idle or not rigs.is_in(scene, rig) or rig.mode == "EDIT":
                continue
            made, inputs, shown = origins.load(rig), self._checksum(scene, rig), rig.followthrough.shown
            if not (stale := [index for index, one in enumerate(made) if one.inputs not in (None, inputs)]):
                continue
            if shown not in stale and time.monotonic() - self._edited < _PAUSE:
                return _PAUSE / 10
            indices = [shown] if shown in stale else [at for at in stale if made[at].variety == made[stale[0]].variety]
            try:
                engine_for(bpy.context).start()
                refresh, self._began = finished(Refresh.of_variants(scene, rig, indices)), time.monotonic()
                self._keys[rig.session_uid] = refresh.prepared.keys
                if shown in stale:
                    refresh.watch(scene, rig, with_keys=False)
                    ENGINE.submit(refresh.prepared.request)
                    self.running = refresh
                else:
                    later.defer(rig, later.Later(refresh, refresh.prepared.request), indices)
            except FollowthroughError as error:
                _give_up(rig, indices, inputs, error)
                _show()
            return _POLL
        return self._draw() or (None if self._keys_due == math.inf and not self._is_unfinished else _PAUSE / 10)

    def _draw(self) -> float | None:
        """Fetch the ghosts of the variants that do not show."""
        for rig in filter(None, map(rigs.by_id, self.rig_ids)):
            if awaited := later.undrawn(rig):
                try:
                    awaited.start()
                    awaited.result = awaited.result or ENGINE.poll(_POLL)
                except FollowthroughError:  # Showing one of them tries again, and gives the message.
                    origins.store(rig, [one._replace(is_drawn=True) for one in origins.load(rig)])
                if awaited.result:
                    later.draw(rig)
                    _show()
                return _POLL
        return None

    def _checksum(self, scene: Scene, rig: Object) -> int:
        settings = settings_of(rig)
        if rig.session_uid not in self._keys:
            self._keys[rig.session_uid] = origins.checksum_of_keys(scene, rig, settings)
        checksum = origins.checksum(scene, rig, settings, self._keys[rig.session_uid])
        if checksum != self._seen.get(rig.session_uid):
            self._seen[rig.session_uid], self._edited = checksum, time.monotonic()
        return checksum


WATCHER = Watcher()


def is_busy() -> bool:
    """Whether an operator is at work. A live update gives way to anything."""
    return WATCHER.is_paused


def is_rendering() -> bool:
    """Whether a render runs beside the interface, and reads the scene from its own thread."""
    return bpy.app.is_job_running("RENDER")


def _is_dragging() -> bool:
    """Blender's tools hold pointers to the keys that they move, and would crash if those were reallocated."""
    running = (one for window in bpy.context.window_manager.windows for one in window.modal_operators)
    return any(one.bl_idname.startswith(("TRANSFORM_OT", "GRAPH_OT", "ACTION_OT")) for one in running)


def register(cleanup: ExitStack) -> None:
    handlers = bpy.app.handlers
    pairs: list[tuple[list, Callable]] = [
        *((when, _watch) for when in (handlers.load_post, handlers.undo_post, handlers.redo_post)),
        (handlers.save_pre, _make_all),
        (handlers.render_pre, _begin_render),
        *((when, _end_render) for when in (handlers.render_complete, handlers.render_cancel, handlers.load_post)),
        (handlers.depsgraph_update_post, _notice),
        (handlers.frame_change_post, _notice_frame),
    ]
    for when, handler in pairs:
        when.append(handler)
        cleanup.callback(when.remove, handler)
    bpy.app.timers.register(_watch)  # An upgrade finds a file open already, which it cannot read while it registers.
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
    migration.migrate(bpy.context.scene)
    WATCHER.watch()
    WATCHER.rewrite(bpy.context.scene)


@persistent
def _make_all(*_: object) -> None:
    """A saved file holds every variant's keys, so it does not depend on this release's model."""
    for rig in filter(None, map(rigs.by_id, [] if WATCHER.is_paused else WATCHER.rig_ids)):
        WATCHER.interrupt()
        with suppress(FollowthroughError):  # Showing one of them tries again, and gives the message.
            finished(later.make(rig, list(range(rig.followthrough.count))))
    WATCHER.wake()


@persistent
def _begin_render(*_: object) -> None:
    WATCHER.is_rendering = True


@persistent
def _end_render(*_: object) -> None:
    WATCHER.is_rendering = False


def _stop() -> None:
    WATCHER.interrupt()
    for timer in (_tick, _watch):
        if bpy.app.timers.is_registered(timer):
            bpy.app.timers.unregister(timer)
