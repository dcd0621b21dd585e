"""The pending variants as stick figures, stored beside them for the viewport to draw."""

import zlib
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from bpy.types import Object

from followthrough.core import Floats, Ints, geometry
from followthrough.humanoid import standard
from followthrough.humanoid.retarget import to_body
from followthrough.request import Result

from ...data import packing, rigs


@dataclass(frozen=True)
class Ghosts:
    places: Floats
    """`[variant, frame, joint, 3]`, in Blender's world. The first joint is the hips."""
    sticks: Ints
    """`[stick, 2]`: joints."""
    first_frame: int
    floor: Floats
    """`[4, 4]`: puts a point on the floor."""
    telling_frame: int
    """The frame in which the variants differ most."""
    rejoins: bool = False
    """Whether the last frame is a key that stays."""

    @classmethod
    def of(cls, result: Result, first_frame: int, space: Floats) -> "Ghosts":
        """`first_frame` is the clip's in the scene, and `space` leads from Blender's world to the engine's."""
        new = np.flatnonzero(result.new)
        frames, clip = slice(new[0] - 1, new[-1] + 2), result.variants[0]
        calibration = to_body.calibrate(clip.take(np.array([new[0] - 1, new[-1]])))
        ends = [calibration.body_map.head, *(limb.end for limb in calibration.body_map.limbs)]
        offsets = geometry.rotate(
            calibration.alignments[ends], np.array([geometry.Y * standard.HEAD_LENGTH, *standard.TIP_OFFSETS])
        )
        joints = np.array([variant.positions[frames] for variant in result.variants])
        turns = np.array([variant.rotations[frames][:, ends] for variant in result.variants])
        places = np.concatenate(
            [joints, joints[:, :, ends] + geometry.rotate(turns, offsets * calibration.scale)], axis=2
        )
        places = (places @ space[:3, :3]).astype(np.float32)
        up, floor = space[:3, :3].T @ calibration.upright[1], np.eye(4)
        floor[:3, :3] -= np.outer(up, up)
        floor[:3, 3] = up * (places[0] @ up).min()
        sticks = [(parent, joint) for joint, parent in enumerate([*clip.skeleton.parents, *ends]) if parent >= 0]
        spread = places.std(0).sum((1, 2))
        telling = int(spread.argmax()) if len(places) > 1 else len(spread) // 2
        first = first_frame + result.skipped + int(frames.start)
        return cls(places, np.array(sticks), first, floor, first + telling, bool(frames.stop <= len(result.new)))


def store(rig: Object, ghosts: Ghosts, order: list[int] | None) -> None:
    """`order` picks from the stored ghosts and these after them. None keeps only these."""
    if order is not None:
        old = load(rig)
        if old is None or old.places.shape[1:] != ghosts.places.shape[1:]:
            return
        ghosts = replace(old, places=np.concatenate([old.places, ghosts.places])[order])
    rig.followthrough.ghosts = text = packing.encode(vars(ghosts))
    rig.followthrough.ghosts_checksum = zlib.crc32(text.encode()) >> 1 or 1


def load(rig: Object) -> Ghosts | None:
    """Cached, because every redraw calls it."""
    checksum = rig.followthrough.ghosts_checksum
    return _decoded(rig.session_uid, checksum) if checksum else None


@lru_cache(maxsize=2)
def _decoded(rig_id: int, checksum: int) -> Ghosts:
    rig = rigs.by_id(rig_id)
    assert rig is not None
    arrays = packing.decode(rig.followthrough.ghosts)
    return Ghosts(**{name: array if array.ndim else array.item() for name, array in arrays.items()})
