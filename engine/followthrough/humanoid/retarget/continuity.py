"""Jumps in keyed motion, which the model must not take for speed.

A T-pose in the first frame, a held key or a cut is a jump that no body makes, so the motion beyond it
is left out. Animation on twos, or with stepped keys, stands for smooth motion, so its poses are joined.
"""

import numpy as np

from ...core import Floats, geometry
from ...core.clip import Clip

_SMALLEST_JUMP = 0.04  # Metres, as a mean over the joints.
_SUDDENNESS = 4
PAST_SECONDS = 8.0
"""The most of the past that any stage reads."""
FLOOR_SECONDS = 1.5
"""How long to look back for the floor: longer than any jump."""
_LONGEST_STEP = 0.35  # Seconds. A pose that is held for longer is a pause.
_STILL = 1e-5  # As a share of the body's size.
_CUT = 5  # A step that is this many times as large as those after it is a cut.


def unbroken_start(joints: Floats, frame: int) -> int:
    """The first frame of the unbroken motion that ends at `frame`."""
    steps = geometry.length(np.diff(joints[: frame + 1], axis=0)).mean(1)
    if len(steps) == 1:
        return int(steps[0] > _SUDDENNESS * _SMALLEST_JUMP)
    padded = np.pad(steps, 1)
    jumps = np.flatnonzero(steps > np.maximum(_SUDDENNESS * np.maximum(padded[:-2], padded[2:]), _SMALLEST_JUMP))
    return int(jumps[-1]) + 1 if len(jumps) else 0


def unbroken_end(joints: Floats, frame: int) -> int:
    """The last frame of the unbroken motion that starts at `frame`."""
    last = len(joints) - 1
    return last - unbroken_start(joints[::-1], last - frame)


def without_steps(clip: Clip, frame: int) -> Clip:
    """Join the stepped poses that lead up to `frame`. If the last one is held, all are delayed to end there."""
    first = max(frame - round(PAST_SECONDS * clip.fps), 0)
    joints = clip.positions[first : frame + 1, [bone for limb in clip.skeleton.body.limbs for bone in limb.bones]]
    moves = geometry.length(np.diff(joints, axis=0)).mean(1)
    keys = np.concatenate([[0], np.flatnonzero(moves > _STILL * np.ptp(joints[-1], axis=0).max()) + 1])
    if len(keys) < 3:
        return clip
    spans, moves = np.diff(keys), moves[keys[1:] - 1]
    breaks = spans > _LONGEST_STEP * clip.fps
    breaks[:-1] |= (moves[:-1] > _CUT * moves[1:]) & (moves[:-1] > _CUT * np.median(moves[-9:]))
    kept = np.flatnonzero(breaks)[-1] + 1 if breaks.any() else 0
    keys, spans = keys[kept:] + first, spans[kept:]
    if np.count_nonzero(spans[-4:] > 1) < 2 or frame - keys[-1] >= spans[-4:].max():
        return clip
    places = np.interp(np.arange(keys[0], frame + 1), keys + frame - keys[-1], np.arange(len(keys)))
    return clip.take(slice(keys[0])).then(clip.take(keys).between(places), clip.take(slice(frame + 1, None)))
