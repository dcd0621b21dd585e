"""Export actions as BVH files for `followthrough train`."""

import re
from dataclasses import replace
from itertools import count
from pathlib import Path

from bpy.types import Action, Object, Scene

from followthrough.bvh import Bvh, write_bvh
from followthrough.core import geometry
from followthrough.core.errors import FollowthroughError

from ..data import rigs
from ..rig import anatomy, sampling
from ..rig.graph import RigGraph
from .action import layers


def export_actions(scene: Scene, rig: Object, actions: list[Action], folder: Path) -> list[Path]:
    """Write each action as the rig plays it. No existing file is replaced."""
    rigs.check_writable(rig)
    is_corrected = bool(anatomy.corrections_of(rig))
    humanoid = anatomy.humanoid_of(rig, whole=not is_corrected)
    skeleton, graph = humanoid.skeleton, RigGraph.of(rig, humanoid)
    slots = [rigs.slot_for(rig, action) for action in actions]
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FollowthroughError(f"Cannot make '{folder}': {error.strerror}. Choose another folder.") from None
    written = []
    for action, slot in zip(actions, slots, strict=True):
        with layers.playing_alone(rig, action, slot) as copy:
            take = sampling.sample(scene, copy, graph, rigs.frames_of(action, slot))
        space = take.space()
        clip, placement = take.clip(graph, sampling.fps_of(scene), space), space @ take.placements[0]
        placed = replace(
            skeleton,
            bones=humanoid.plain_names() if is_corrected else skeleton.bones,
            rest_rotations=anatomy.rotations_of(placement) @ skeleton.rest_rotations,
            rest_positions=geometry.rotate(placement[:3, :3], skeleton.rest_positions),
        )
        written.append(_free_path(folder, action.name))
        write_bvh(Bvh.of(replace(clip, skeleton=placed)), written[-1])
    return written


def _free_path(folder: Path, name: str) -> Path:
    stem = re.sub(r"[^\w\- ]", "_", name).strip() or "action"
    stem += "_" * bool(re.fullmatch(r"(?i)con|prn|aux|nul|com\d|lpt\d", stem))  # Windows reserves these.
    paths = (folder / f"{stem}{f' {number}' * (number > 1)}.bvh" for number in count(1))
    return next(path for path in paths if not path.exists())
