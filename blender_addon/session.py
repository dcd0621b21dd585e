"""One press, from the rig to accepted keys.

`Press` reads the rig into a request, which an operator hands to `ENGINE`. `Press.finish` solves the result for the
rig's controls and writes it as pending variants. `Refresh` makes some again, and `accept` makes one
of them ordinary keys.
"""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import bpy
import numpy as np
from bpy.types import Context, Object, Scene

from followthrough.core.errors import FollowthroughError
from followthrough.request import MAX_VARIANTS, Result
from followthrough.worker.engine import Engine

from .data import compat, curves, dependencies, rigs
from .data.channels import Channels
from .read import request
from .settings.tasks import TaskSettings
from .solve.poses.posing import Poser
from .solve.probing.pose_errors import pose_warnings
from .solve.solving import Solution, solve
from .write import variants
from .write.key_reduction import reduce_keys
from .write.pending import edits, ghosts, origins, placing, revisions, storage
from .write.pending.origins import Origin

ADDON = __package__  # Blender files the preferences under this name.
ENGINE = Engine()
Shares = dict[Object, Channels]
"""The new keys of the rig and of its control objects."""
Written = tuple[list[str], list[int] | None]
"""Any warnings, and the pending variants as indices into the earlier ones and the new ones after them, if any stay."""
_MOST_WATCHED_KEYS = 2000  # Of a longer curve, only the number of keys is watched.


class Press:
    """Holds no Blender data while the engine works, because an undo or a deletion would leave it dangling."""

    def __init__(self, scene: Scene, rig: Object, settings: TaskSettings, from_revisions: bool = False) -> None:
        """With `from_revisions`, it starts from the changes that were made to kept keys while a variant showed."""
        self.settings, self.rig_id, self._from_revisions = settings, rig.session_uid, from_revisions
        revised = revisions.revisions_of(rig) if from_revisions else {}
        self.inputs = origins.checksum(rig, settings.path, origins.checksum_of_keys(revised))
        with revisions.applied(revised):
            self.prepared = request.prepare(scene, rig, settings)
        self._state: tuple | None = None

    def watch(self, rig: Object) -> None:
        """For a press that does not block: the animator can change the rig before the result comes."""
        self._state = _state_of(rig)

    def progress(self, share: float) -> float:
        """Of the whole press, when the engine has done this share of its request."""
        return share

    def finish(self, scene: Scene, result: Result) -> list[str] | None:
        """Show the result, and return any warnings. None means that `prepared` has a further request."""
        read, (rig, result, solution, shares) = self.prepared, self.solved(scene, result)
        earlier = origins.load(rig)
        inputs = None if self.settings.kind.mends else self.inputs  # It follows no pins.
        made = [Origin(number, self.settings.variety, inputs) for number in result.numbers]
        notes, order = self._write(scene, rig, shares, solution.spare, result.numbers)
        origins.store(rig, made if order is None else [(earlier + made)[at] for at in order])
        ghosts.store(rig, ghosts.Ghosts.of(result, read.first_frame, read.controls.take.space()), order)
        shows_first = order is None or order[rig.followthrough.shown] == len(earlier)
        if shows_first and not solution.notes:
            notes += pose_warnings(scene, rig, read.controls, result, read.first_frame)
        notes += [*read.notes, *result.notes, *solution.notes]
        if shows_first:
            rig.followthrough.notes = "\n".join(notes)
        return notes

    def solved(self, scene: Scene, result: Result) -> tuple[Object, Result, Solution, Shares]:
        """The rig, the result in its world, and the keys that give it."""
        rig, read = rigs.by_id(self.rig_id), self.prepared
        if rig is None or (self._state and _state_of(rig) != self._state):
            raise FollowthroughError("The rig changed while Followthrough worked, so nothing was written. Try again.")
        rigs.check_writable(rig)
        result = read.in_world(result)
        solution = self._solve(scene, rig, result)
        shares = {rig: solution.channels.with_shared(read.secondary) if read.secondary else solution.channels}
        if read.followers:
            moving, still = read.followers.channels(result, read.settings.start)
            shares[rig] = shares[rig].with_shared(moving)
            solution = replace(solution, spare=solution.spare.with_shared(still) if solution.spare else still)
        if solution.objects:
            objects = dependencies.objects_of(rig)
            shares |= {objects[name]: channels for name, channels in solution.objects.items()}
        if not all(np.isfinite(channels.values).all() for channels in shares.values()):
            raise FollowthroughError(
                f"The new pose of '{rig.name}' cannot be keyed. Check that no bone is scaled to zero."
            )
        return rig, result, solution, shares

    def _solve(self, scene: Scene, rig: Object, result: Result) -> Solution:
        read = self.prepared
        poser = Poser(read.controls, read.settings, read.clip, read.first_frame, result, read.target)
        with ExitStack() as stack:
            source, graph = rig, read.controls.graph
            if graph.constraints or graph.is_driven:
                stack.enter_context(revisions.applied(revisions.revisions_of(rig) if self._from_revisions else {}))
                source = stack.enter_context(variants.as_animated(rig))
                if read.secondary:
                    source = stack.enter_context(placing.with_channels(scene, source, read.secondary))
            return solve(scene, source, poser)

    def _write(
        self, scene: Scene, rig: Object, shares: Shares, spare: Channels | None, numbers: tuple[int, ...]
    ) -> Written:
        settings = self.settings
        if not settings.first_variant:
            return variants.offer(scene, rig, asdict(settings), shares), None
        notes = variants.extend(scene, rig, shares, spare, settings.first_variant + settings.variants)
        return notes, list(range(rig.followthrough.count))


class Refresh(Press):
    """Makes pending variants again, with their seed, from the scene as it now is. They must have the same variety."""

    def __init__(self, scene: Scene, rig: Object, indices: list[int]) -> None:
        made, stored = origins.load(rig), TaskSettings(**storage.load(rig).settings)
        self.indices, self._numbers = indices, [made[index].number for index in indices]
        first, count = min(self._numbers), max(self._numbers) - min(self._numbers) + 1
        if (path := bpy.data.objects.get(stored.path)) and path.mode == "EDIT":
            path.update_from_editmode()
        settings = replace(stored, first_variant=first, variants=count, variety=made[indices[0]].variety)
        super().__init__(scene, rig, settings, from_revisions=True)

    def _write(
        self, scene: Scene, rig: Object, shares: Shares, spare: Channels | None, numbers: tuple[int, ...]
    ) -> Written:
        order = list(range(rig.followthrough.count))
        for index, number in zip(self.indices, self._numbers, strict=True):
            order[index] = len(order) + numbers.index(number) if number in numbers else index
        if not set(numbers) & set(self._numbers):
            raise FollowthroughError("Some variants cannot reach a pin, and stay as they were. Move it nearer.")
        return variants.revise(scene, rig, shares, spare, order), order


def settings_for_more(rig: Object, changes: dict[str, Any]) -> TaskSettings:
    """Number on from the variants that were asked for: some may have been left out, so `count` can be too low."""
    stored = TaskSettings(**storage.load(rig).settings)
    # Releases up to 0.2.1 did not record what More asked for, so there `count` can be the higher one.
    used = max(stored.first_variant + stored.variants, rig.followthrough.count)
    more = replace(stored, first_variant=used, **changes)
    if used + more.variants > MAX_VARIANTS:
        raise FollowthroughError(
            f"{used} of the {MAX_VARIANTS} variants have been tried, so {more.variants} more are too many. "
            "Ask for fewer, or Discard and use another seed."
        )
    return more


def accept(scene: Scene, rig: Object, tolerance: float | None, notes: list[str]) -> Iterator[float]:
    """Keep the shown variant, and add any warnings to `notes`. A `tolerance`, as a share of the height, reduces keys.

    That is slow, so it yields the share that is done. Nothing has changed if the caller stops at a yield.
    """
    pending, shown = variants.load_to_keep(rig), rig.followthrough.shown
    others = {member: variants.load_to_keep(member) for member in storage.companions(rig)}
    edited = edits.edited_curves(rig, pending)

    def keep() -> storage.Pending:
        own, kept = variants.keep(scene, rig, pending, edited)
        notes.extend(own)
        for member, share in others.items():
            notes.extend(variants.keep(scene, member, share, edits.edited_curves(member, share))[0])
        return kept

    if tolerance is None:
        keep()
    else:
        spared = {label.rpartition("[")[0] for label in edited}
        yield from reduce_keys(scene, rig, pending, shown, tolerance, spared, keep)


def engine_for(context: Context) -> Engine:
    addon = context.preferences.addons.get(ADDON)
    if addon and addon.preferences:
        ENGINE.prefer(_program(addon.preferences.python), addon.preferences.device.lower())
    return ENGINE


def _program(text: str) -> str:
    """An environment's folder stands for its Python. File managers and shells copy a path in quotes."""
    if not (text := text.strip().strip("\"'").strip()):
        return ""
    path = Path(bpy.path.abspath(text)).expanduser()
    inside = (path / name for name in ("bin/python", "Scripts/python.exe", "python.exe"))
    return str(next((program for program in inside if program.is_file()), path))


def _state_of(rig: Object) -> tuple:
    bones, objects = [(bone.name, bone.rotation_mode) for bone in rig.pose.bones], dependencies.objects_of(rig)
    keys = [
        (edits.label(curve), count if (count := curves.count(curve)) > _MOST_WATCHED_KEYS else edits.fingerprint(curve))
        for member in (rig, *objects.values())
        for curve in compat.curves_of(member)
    ]
    return bones, list(objects), rig.followthrough.count, rig.animation_data is None, keys
