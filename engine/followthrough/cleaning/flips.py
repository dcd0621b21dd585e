"""Find where a tracker rolled a bone half a turn or turned the whole body round, and turn it back."""

from dataclasses import replace

import numpy as np

from ..core import Floats, Mask, geometry
from ..core.geometry import Y, angle_between, from_vector, unit
from ..core.timing import runs
from ..humanoid.retarget.to_body import Calibration
from .tracks import Tracks

_FLIP, _SMOOTH = np.radians(110), np.radians(50)  # A step that may be a flip, and what may be left of it.
_LONGEST_TURN = 3.0  # Seconds. A body that stays turned round has snapped round, as keyed ones do.


def unflipped(tracks: Tracks, calibration: Calibration, is_lost: Mask) -> tuple[Tracks, Mask]:
    """Also `[frame]`: where a bone was flipped. The `is_lost[frame]` say nothing."""
    body, turns, (seen,) = calibration.body_map, tracks.turns.copy(), np.nonzero(~is_lost)
    found, same = np.zeros(len(turns), bool), np.eye(3)
    if len(seen) < 2:
        return tracks, found

    def half_turn(axis: Floats) -> Floats:
        return from_vector(np.pi * unit(axis))

    sides = {body.hips: (half_turn(calibration.upright.T @ Y), half_turn(calibration.alignments[body.hips][:, 1]))}
    for limb in body.limbs:
        # A bone's children may have kept their places, and then they are flipped against it.
        rolls = [half_turn(_line(tracks, bone, child)) for bone, child in zip(limb.bones, limb.bones[1:], strict=False)]
        rolls.append(half_turn(calibration.alignments[limb.end][:, 1]))
        sides |= dict(zip(limb.bones, zip([same, *rolls], rolls, strict=False), strict=True))
    for bone, (before, after) in sides.items():
        own = turns[seen, bone]
        (jumps,) = np.nonzero((angle_between(own[1:], own[:-1]) > _FLIP) & (np.diff(seen) == 1))
        if not len(jumps):
            continue
        readings, chosen = np.array([own, before @ own, own @ after, before @ own @ after]), np.zeros(len(own), int)
        for jump in jumps:
            steps = angle_between(readings[:, jump + 1], readings[chosen[jump], jump])
            chosen[jump + 1 :] = steps.argmin() if steps.min() < _SMOOTH else 0
        if bone == body.hips:
            for run in runs(chosen > 0):
                chosen[run] *= run.stop < len(own) and run.stop - run.start < _LONGEST_TURN * tracks.clip.fps
        else:  # The take may begin flipped. Each reading undoes itself, so the commonest is taken as the true one.
            chosen ^= np.bincount(chosen).argmax()
        turns[seen, bone] = readings[chosen, np.arange(len(own))]
        found[seen] |= chosen > 0
    return replace(tracks, turns=turns), found


def _line(tracks: Tracks, bone: int, child: int) -> Floats:
    """In a bone's own space."""
    clip = tracks.clip
    return geometry.rotate(clip.rotations[0, bone].T, clip.positions[0, child] - clip.positions[0, bone])
