"""The armatures and files whose motion is retargeted."""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import bpy
import numpy as np
from bpy.types import Action, Object, Scene

from followthrough.core import Floats
from followthrough.core.clip import Clip
from followthrough.core.errors import FollowthroughError
from followthrough.humanoid.retarget.to_body import check_finite
from followthrough.retargeting.figure import Figure
from followthrough.tasks import Rewrite

from ..data import compat, nla, rigs
from ..data.progress import Progress, Work
from ..read import leaders, stand_ins
from ..read.skin import read_skin
from ..rig import anatomy, sampling
from ..rig.graph import RigGraph
from ..rig.sampling import Take

SUFFIXES = (".bvh", ".fbx", ".glb", ".gltf")
_IMPORTER = Path(__file__).with_name("importing.py")


@dataclass(frozen=True)
class Source:
    scene: Scene
    """The one that has its skin and its frame rate."""
    rig: Object
    actions: list[Action]
    """All that it could play."""
    clean: Callable[[Clip], Work[tuple[Clip, str]]] | None = None
    """Mends each motion, and gives a note."""
    notes: list[str] = field(default_factory=list)
    """Of the last motion."""

    @classmethod
    def in_file(cls, scene: Scene, rig: Object) -> "Source":
        own = played_by(rig)
        fitting = [one for one in bpy.data.actions if one in own or owner_of(one, rig, scene) == rig]
        return cls(scene, rig, [one for one in fitting if _fits(rig, one) and not _is_ours(one)])

    def figure(self, action: Action | None, fps: float) -> Work[Figure]:
        """One of its actions, or else what it plays, at this frame rate."""
        humanoid, name = anatomy.humanoid_of(self.rig, digits=(0, 1, 2, 3)), (action or self.rig).name
        with ExitStack() as stack:
            player = self.rig
            if action:
                slot = rigs.slot_for(self.rig, action)
                own = stack.enter_context(stand_ins.as_keyed(self.rig, action))
                player, played = stack.enter_context(nla.playing_alone(self.rig, own, slot)), rigs.frames_of(own, slot)
                first, last = float(played[0]), float(played[-1])
            else:
                first, last = self._range(anatomy.names_in(humanoid))
            step = sampling.fps_of(self.scene) / fps
            if (last - first) / step > Rewrite.longest_seconds * fps:
                raise FollowthroughError(f"'{name}' is over an hour long. Retarget it in parts.")
            graph, frames = RigGraph.of(player, humanoid), np.arange(first, last + 1e-3, step).tolist()
            take = yield from sampling.sampled(self.scene, player, graph, frames)
        clip = take.clip(graph, fps, take.space())
        if self.clean:
            clip, note = yield from self.clean(clip)
            self.notes[:] = [note] * bool(note)
        check_finite(name, clip.positions, clip.rotations)
        skin = read_skin(self.scene, self.rig, humanoid.skeleton, {})
        return Figure.of(clip, placement_of(take), skin)

    def _range(self, bones: list[str]) -> tuple[float, float]:
        if (found := leaders.animated_range(self.rig, self.rig, bones)) is None:
            raise FollowthroughError(
                f"'{self.rig.name}' has no animation. Give it an action, or choose another source."
            )
        if not np.isfinite(found).all():  # A cycle has no ends, so its keys are taken once.
            times = [time for curve in compat.curves_of(self.rig) for time in curve.range()]
            found = min(times, default=self.scene.frame_start), max(times, default=self.scene.frame_end)
        return float(round(found[0])), max(found[1], round(found[0]))


def placement_of(take: Take) -> Floats:
    """`[4, 4]`, in the engine's space. An object that carries the travel has its place at the origin of its parent."""
    placement, places = take.placements[0].copy(), (np.linalg.pinv(take.parents) @ take.placements)[:, :2, 3]
    if np.ptp(places, axis=0).any():
        placement[:2, 3] = take.parents[0, :2, 3]
    return take.space() @ placement


def played_by(rig: Object) -> list[Action]:
    """In its action, and in any strip, muted or not."""
    animation = rig.animation_data
    strips = [strip.action for track in animation.nla_tracks for strip in track.strips] if animation else []
    return list(filter(None, [animation and animation.action, *strips]))


def owner_of(action: Action, rig: Object, scene: Scene) -> Object:
    """The armature that an action was made for. That is `rig` unless the action shows otherwise."""
    others = [one for one in bpy.data.objects if one.type == "ARMATURE" and one != rig and _fits(one, action)]
    if action in played_by(rig):
        return rig
    players = [one for one in others if action in played_by(one) and not _is_alike(one, rig)]
    if players or _fits(rig, action):
        return next(iter(players), rig)
    return max(others, key=lambda one: rigs.is_in(scene, one), default=rig)


def imported(path: Path, fps: float, stack: ExitStack) -> Work[Source]:
    """It lasts as long as the `stack`. Another Blender imports it, so the importer cannot touch the animator's file."""
    if path.suffix.lower() not in SUFFIXES:
        raise FollowthroughError(f"'{path.name}' is no BVH, FBX or glTF file. Choose one of those.")
    if not path.is_file():
        raise FollowthroughError(f"There is no file '{path}'. Choose another.")
    folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
    blender = [bpy.app.binary_path, "--background", "--factory-startup", "--python"]
    command = [*(blender if bpy.app.binary_path else [sys.executable]), _IMPORTER, "--", path, folder, str(fps)]
    quiet = {"stdin": subprocess.DEVNULL, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0), **quiet) as process:  # type: ignore[call-overload]
        try:
            while process.poll() is None:
                yield Progress(f"Importing {path.name}", 0)
                with suppress(subprocess.TimeoutExpired):
                    process.wait(0.02)
        finally:
            process.kill()
    if not (folder / "imported.blend").is_file():
        said = (folder / "error.txt").read_text("utf-8") if (folder / "error.txt").is_file() else "it stopped"
        raise FollowthroughError(f"Blender's importer cannot read '{path.name}': {said}. Export the file again.")
    scene, actions = stack.enter_context(_linked(folder / "imported.blend"))
    armatures = [one for one in scene.objects if one.type == "ARMATURE"]
    if not armatures:
        raise FollowthroughError(f"'{path.name}' holds no armature. Choose a file with a character's motion.")
    rig = max(armatures, key=lambda one: (bool(played_by(one)), len(one.data.bones)))
    return Source(scene, rig, [one for one in actions if _fits(rig, one)])


@contextmanager
def _linked(path: Path) -> Iterator[tuple[Scene, list[Action]]]:
    with bpy.data.libraries.load(str(path), link=True) as (inside, wanted):
        wanted.scenes, wanted.actions = inside.scenes[:1], inside.actions
    try:
        yield wanted.scenes[0], list(wanted.actions)
    finally:
        bpy.data.libraries.remove(wanted.scenes[0].library)


def _fits(rig: Object, action: Action) -> bool:
    try:
        rigs.slot_for(rig, action)
    except FollowthroughError:
        return False
    return True


def _is_ours(action: Action) -> bool:
    states = (one.followthrough for one in bpy.data.objects if one.is_property_set("followthrough", ghost=False))
    return any(action in (state.replaced, state.held) for state in states)


def _is_alike(one: Object, other: Object) -> bool:
    """Whether the same keys give both the same poses."""
    shared = [name for name in one.data.bones.keys() if name in other.data.bones]  # noqa: SIM118
    own, theirs = (
        np.array([rig.data.bones[name].matrix_local for name in shared]).reshape(-1, 4, 4) for rig in (one, other)
    )
    return 2 * len(shared) > len(one.data.bones) and np.allclose(own, theirs, atol=0.01 * np.ptp(own[:, :3, 3]))
