"""Export actions as BVH files for `followthrough train`."""

import json
import os
import re
import zlib
from dataclasses import replace
from itertools import count
from pathlib import Path

import bpy
from bpy.types import Action, Object, Scene

from followthrough.bvh import Bvh
from followthrough.bvh.writer import to_bytes
from followthrough.core import geometry
from followthrough.core.errors import FollowthroughError
from followthrough.core.files import read_bytes, write_whole

from .data import nla, rigs
from .read import stand_ins
from .rig import anatomy, sampling
from .rig.graph import RigGraph

_LONGEST_NAME = 200  # Bytes. Most file systems allow 255.


def export_actions(scene: Scene, rig: Object, actions: list[Action], folder: Path) -> list[str]:
    """Write each action as the rig plays it, and return any warnings."""
    rigs.check_writable(rig)
    is_corrected = bool(anatomy.corrections_of(rig))
    humanoid = anatomy.humanoid_of(rig, whole=not is_corrected)
    skeleton, graph = humanoid.skeleton, RigGraph.of(rig, humanoid)
    slots = [rigs.slot_for(rig, action) for action in actions]
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FollowthroughError(f"Cannot make '{folder}': {error.strerror}. Choose another folder.") from None
    notes = []
    for action, slot in zip(actions, slots, strict=True):
        with stand_ins.as_keyed(rig, action) as own, nla.playing_alone(rig, own, slot) as copy:
            take = sampling.sample(scene, copy, graph, rigs.frames_of(own, slot))
        space = take.space()
        clip, placement = take.clip(graph, sampling.fps_of(scene), space), space @ take.placements[0]
        placed = replace(
            skeleton,
            bones=humanoid.plain_names() if is_corrected else skeleton.bones,
            rest_rotations=anatomy.rotations_of(placement) @ skeleton.rest_rotations,
            rest_positions=geometry.rotate(placement[:3, :3], skeleton.rest_positions),
        )
        notes += _write(action, to_bytes(Bvh.of(replace(clip, skeleton=placed))), folder.resolve())
    return notes


def _write(action: Action, data: bytes, folder: Path) -> list[str]:
    """It replaces the action's last export to this folder, if nobody has changed that, and no other file."""
    exports = json.loads(action.followthrough_exports or "{}")
    file, checksum, name = exports.get(str(folder), ("", 0, action.name))
    other = bpy.data.actions.get(name)
    is_copy = name != action.name and other and other.followthrough_exports == action.followthrough_exports
    earlier = folder / Path(file).name if not is_copy and _checksum(folder / Path(file).name) == checksum else None

    stem = re.sub(r"[^\w\- ]", "_", action.name).encode()[:_LONGEST_NAME].decode(errors="ignore").strip() or "action"
    stem += "_" * bool(re.fullmatch(r"(?i)con|prn|aux|nul|com\d|lpt\d", stem))  # Windows reserves these.
    paths = (folder / f"{stem}{f' {number}' * (number > 1)}.bvh" for number in count(1))
    path = next(
        one for one in paths if one == earlier or not os.path.lexists(one) or _checksum(one) == zlib.crc32(data)
    )
    write_whole(path, data)
    if earlier and not earlier.samefile(path):
        earlier.unlink()
    action.followthrough_exports = json.dumps(exports | {str(folder): (path.name, zlib.crc32(data), action.name)})
    taken = f"'{stem}.bvh' is not an export of '{action.name}' as it was written, so it stays beside '{path.name}'."
    return [f"{taken} Delete it if it is out of date."] * (path.stem != stem)


def _checksum(path: Path) -> int | None:
    return zlib.crc32(read_bytes(path)) if path.is_file() else None
