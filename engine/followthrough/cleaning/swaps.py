"""Find where a tracker took the left limb for the right one, and put them back."""

from dataclasses import replace

import numpy as np

from ..core import Floats, Ints, Mask
from ..core.geometry import inverse
from ..core.timing import blurred
from ..humanoid.retarget.to_body import Calibration
from .tracks import Tracks

_MIRROR = np.diag([-1.0, 1, 1])
# In radians, over all six bones of a pair: a jolt worth a look, and the cost of a change and of a second.
_JOLT, _CHANGE, _SECOND = 0.3, 0.12, 0.06
_DOUBT = 1.4  # A change must explain its jolt, because any reading may make a wild frame a little smaller.
_PACE_SECONDS = 0.15


def unswapped(tracks: Tracks, calibration: Calibration, is_frozen: Mask) -> tuple[Tracks, Mask]:
    """Also `[frame]`: where a pair of limbs was swapped. `is_frozen` is `[frame, bone]`."""
    body, turns = calibration.body_map, tracks.turns.copy()
    found = np.zeros(len(turns), bool)
    for pair, carrier in ((body.limbs[:2], body.pelvis), (body.limbs[2:], body.spine[-1])):
        bones = [*pair[0].bones, *pair[1].bones]
        jolts = _size(np.diff(turns[:, bones], 2, axis=0))
        usual = 1.3 * np.exp(blurred(np.log(jolts + 1e-3), _PACE_SECONDS * tracks.clip.fps))
        if (jolts**2 - usual**2).max() > _JOLT**2:
            readings = _readings(tracks, calibration, bones, carrier)
            chosen = _smoothest(readings, usual, is_frozen[:, bones].any(1), tracks.clip.fps)
            turns[:, bones], found = readings[chosen, np.arange(len(turns))], found | (chosen > 0)
    return replace(tracks, turns=turns), found


def _readings(tracks: Tracks, calibration: Calibration, bones: list[int], carrier: int) -> Floats:
    """`[reading, frame, bone, 3, 3]`: the turns as they are, and with the sides exchanged in three ways.

    A tracker may exchange the limbs' numbers, their directions in the world, or their mirror images.
    """
    world, alignments, others = tracks.clip.rotations, calibration.alignments, bones[3:] + bones[:3]
    trunk, segments = world[:, [carrier]] @ alignments[carrier], world[:, others] @ alignments[others]
    readings = [tracks.turns[:, bones], tracks.turns[:, others]]
    for exchanged in (segments, trunk @ _MIRROR @ inverse(trunk) @ segments @ _MIRROR):
        posed = tracks.clip.posed(
            dict(zip(bones, (exchanged @ inverse(alignments[bones])).swapaxes(0, 1), strict=True))
        )
        readings.append(Tracks.of(posed).turns[:, bones])
    return np.array(readings)


def _smoothest(readings: Floats, usual: Floats, is_frozen: Mask, fps: float) -> Ints:
    """The reading for each frame, by a Viterbi search. A jolt that is `usual` for its moment costs nothing."""
    count, kinds = readings.shape[1], np.arange(len(readings))
    # A change of reading at a frame is judged by how far it lands from where the old one was going.
    expected = 2 * readings[:, 1:-1] - readings[:, :-2]
    costs = np.array([_size(readings[:, 2:] - old) for old in expected]).transpose(2, 0, 1)
    costs = np.sqrt(np.maximum(costs**2 - usual[:, None, None] ** 2, 0))
    costs = np.where(kinds[:, None] == kinds, costs, _DOUBT * costs + _CHANGE)
    # Half a stride after a freeze, the legs seem to have changed places. So its jump says nothing of the sides.
    unknown = is_frozen[:-2] | is_frozen[1:-1] | is_frozen[2:]
    costs[unknown] = np.where(kinds[:, None] == kinds, 0, np.inf)
    # In the frame after a swap, every reading jolts back, whichever was chosen.
    own = costs[:, kinds, kinds]
    costs[1:, kinds, kinds] = np.maximum(own[1:] - own[:-1], 0)
    costs += _SECOND / fps * (kinds > 0)
    total, came_from = _CHANGE * (kinds > 0), np.zeros((count, len(kinds)), int)
    came_from[1] = kinds
    for frame, cost in enumerate(costs, 2):
        ways = total[:, None] + cost
        came_from[frame], total = ways.argmin(0), ways.min(0)
    chosen = np.full(count, (total + _CHANGE * (kinds > 0)).argmin())
    for frame in range(count - 1, 0, -1):
        chosen[frame - 1] = came_from[frame, chosen[frame]]
    return chosen


def _size(differences: Floats) -> Floats:
    """Roughly in radians, over all the bones, from differences of rotation matrices."""
    return np.sqrt((differences**2).sum((-3, -2, -1)) / 2)
