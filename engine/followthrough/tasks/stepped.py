"""Animation on twos, or with stepped keys, stands for smooth motion. Taken as it is, it is a row of stops and jumps."""

import numpy as np

from ..core import geometry
from ..core.clip import Clip
from ..postprocess.body.motion_matching import MEMORY

_LONGEST_STEP = 0.35  # Seconds. A pose that is held for longer is a pause.
_STILL = 1e-5  # As a share of the body's size.
_SUDDENNESS = 5


def unstepped(clip: Clip, frame: int) -> Clip:
    """With the stepped poses that lead up to `frame` joined. They come later, if the last is held."""
    assert clip.skeleton.body_map
    first = max(frame - round(MEMORY * clip.fps), 0)
    joints = clip.positions[first : frame + 1, [bone for limb in clip.skeleton.body_map.limbs for bone in limb.bones]]
    moves = geometry.length(np.diff(joints, axis=0)).mean(1)
    keys = np.concatenate([[0], np.flatnonzero(moves > _STILL * np.ptp(joints[-1], axis=0).max()) + 1])
    if len(keys) < 3:
        return clip
    spans, moves = np.diff(keys), moves[keys[1:] - 1]
    breaks = spans > _LONGEST_STEP * clip.fps
    breaks[:-1] |= (moves[:-1] > _SUDDENNESS * moves[1:]) & (moves[:-1] > _SUDDENNESS * np.median(moves[-9:]))
    kept = np.flatnonzero(breaks)[-1] + 1 if breaks.any() else 0
    keys, spans = keys[kept:] + first, spans[kept:]
    if np.count_nonzero(spans[-4:] > 1) < 2 or frame - keys[-1] >= spans[-4:].max():
        return clip
    places = np.interp(np.arange(keys[0], frame + 1), keys + frame - keys[-1], np.arange(len(keys)))
    return clip.take(slice(keys[0])).then(clip.take(keys).between(places), clip.take(slice(frame + 1, None)))
