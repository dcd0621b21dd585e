"""What touches in the source touches in the result. Clips are aligned, and `own` has the source's angles."""

from dataclasses import replace

import numpy as np

from ..analysis.contacts import contact, pivots_of, stances
from ..core import Floats, Mask, geometry
from ..core.clip import Clip
from ..core.geometry import GROUND, Y, inverse, length, ramp, rotate, unit
from ..core.timing import blurred
from ..humanoid.finding.digits import toe_of
from ..humanoid.retarget.to_body import hips_of
from ..humanoid.volume import Ellipsoid, Volume
from ..ik.arms import palms
from ..ik.targets import GIVE
from ..planning.footsteps import lag_for

_LOW = (0.08, 0.3)  # Metres over the floor, within which a hand or a foot keeps its height.
_TOUCHING = (0.045, 0.1)  # Metres from the middle of a hand to the skin, or to the other hand's side.
_TOE = np.array([0.0, 0, 0.4])  # Where there is no skin: its tip from the ball, as a share of the foot.
_SLIDING = (0.5, 1.1)  # Metres a second. A hand that swings past does not touch.


def feet(source: Clip, own: Clip, volumes: tuple[Volume, Volume]) -> tuple[Floats, Mask, Floats]:
    """Both floors are at 0. Returns the ankles' places, where each foot stands, and the room under its sole."""
    bones = source.skeleton.body.ends[:2], own.skeleton.body.ends[:2]
    ankles = own.positions[:, bones[1]]
    wanted, heights = map(Volume.heights, volumes, (source, own), bones)
    wanted = np.maximum(wanted, -GIVE)
    rises = (wanted - heights) * (1 - ramp(wanted, *_LOW))
    theirs, steps = (np.diff(points, axis=0, prepend=points[:1]) * GROUND for points in map(pivots_of, (source, own)))
    on_heel = (length(theirs[:, :, :1]) < length(theirs[:, :, 1:]) / 2).astype(int)
    their_slips, slips = (one[:, :, 0] * on_heel + one[:, :, 1] * (1 - on_heel) for one in (theirs, steps))
    hips = hips_of(source.positions, source.skeleton.body) * GROUND
    pace = length(np.diff(hips, axis=0, prepend=hips[:1]))[:, None] * own.fps
    contacts = contact(wanted, length(their_slips) * own.fps, pace)
    stands = stances(contacts, own.fps)
    # A little of the source's own sliding goes too, but no more than leaves its steps where they were.
    sliding = slips - their_slips
    shifts, tidying = (_undone(slip, stands) for slip in (sliding, their_slips * contacts[..., None]))
    return ankles + shifts + geometry.softly_capped(tidying, 0.008) + rises[..., None] * Y, stands, heights + rises


def wrists(source: Clip, own: Clip, volumes: tuple[Volume, Volume]) -> Floats:
    """`[frame, hand, 3]`: the places at which the hands touch each other, the body and the floor as the source's do."""
    theirs, middles = (palms(one, volume)[:, 1::2] for one, volume in zip((source, own), volumes, strict=True))
    pulls, fps = [], own.fps

    def pull(gaps: Floats, relative: Floats, shifts: Floats) -> None:
        speeds = length(np.gradient(relative, axis=0)) * fps if len(relative) > 1 else 0
        pulls.append(((1 - ramp(gaps, *_TOUCHING)) * (1 - ramp(np.asarray(speeds), *_SLIDING)), shifts))

    apart = theirs - theirs[:, ::-1]
    pull(length(apart) / 2 - 0.02, 0 * apart, (apart - (middles - middles[:, ::-1])) / 2)
    pulls[0] = 4 * pulls[0][0], pulls[0][1]
    for solid, other in _paired(source, own, volumes):
        scaled, far = solid.distances(source, theirs)
        way = unit(scaled)
        gaps = np.maximum(far - 1, 0) * length(way * solid.radii)
        local = (
            other.centre + way * other.radii * np.minimum(far, 1)[..., None] + unit(way * other.radii) * gaps[..., None]
        )
        places = own.positions[:, other.bone, None] + rotate(own.rotations[:, other.bone, None], local)
        # A hand that only hangs beside the hips is not held there.
        pull(gaps + 0.1 * _hangs(source), scaled * solid.radii, places - middles)
    hands = [one.skeleton.body.ends[2:4] for one in (source, own)]
    wanted, heights = map(Volume.heights, volumes, (source, own), hands)
    weights = np.array([weight for weight, _ in pulls])
    shifts = (weights[..., None] * [shift for _, shift in pulls]).sum(0) / np.maximum(weights.sum(0), 1)[..., None]
    shifts[..., 1] += (wanted - heights - shifts[..., 1]) * (1 - ramp(wanted, *_LOW))
    return own.positions[:, hands[1]] + blurred(shifts, 0.03 * fps)


def toes(own: Clip, volume: Volume, rest: Floats) -> dict[int, Floats]:
    """The rotations of toes that bend up as far as the floor makes them. `rest[bone]` are the aligned ones at rest."""
    found = {}
    for leg, foot in enumerate(own.skeleton.body.ends[:2]):
        if (toe := toe_of(own.skeleton, leg)) is not None:
            ball = rotate(own.rotations[0, foot].T, own.positions[0, toe] - own.positions[0, foot])
            has_skin = len(volume.toes) and len(volume.toes[leg].points)
            points = (volume.toes[leg].points - ball if has_skin else ball[None] * _TOE) @ rest[foot].T @ rest[toe]
            turns, room = own.rotations[:, toe], np.maximum(own.positions[:, toe, 1:2], 0) + 0.005
            for _ in range(4):
                lines = points @ inverse(turns)
                tip = lines[np.arange(len(own)), (lines[..., 1] - 0.3 * length(lines * GROUND)).argmin(1)]
                angles = np.maximum(-tip[:, 1] - room[:, 0], 0) / np.maximum(length(tip), 0.03)
                turns = geometry.from_vector(-own.rotations[:, foot, :, 0] * angles[:, None]) @ turns
            found[toe] = turns
    return found


def solids(source: Clip, own: Clip, volumes: tuple[Volume, Volume]) -> tuple[Ellipsoid, ...]:
    """Where a hand may not go. The target's body gives way as far as the source's hands go into the source's."""
    points = palms(source, volumes[0])
    return tuple(
        replace(other, radii=other.radii * np.clip(solid.distances(source, points)[1].min(), 0.05, 1.1))
        for solid, other in _paired(source, own, volumes)
    )


def _undone(slip: Floats, stands: Mask) -> Floats:
    """What to add to each foot so that it does not `slip` while it stands. No frame is known, so two are added."""
    slip, stands = np.pad(slip, [(1, 1), (0, 0), (0, 0)])[:, None], np.pad(stands, [(1, 1), (0, 0)])[:, None]
    free = np.broadcast_to(stands.any(0), stands.shape)
    return lag_for(slip, stands, free)[1:-1, 0]


def _hangs(clip: Clip) -> Floats:
    """`[frame, hand]`, from 0 to 1: whether its forearm points down."""
    bones = np.array([limb.bones for limb in clip.skeleton.body.limbs[2:]])
    return ramp(-unit(clip.positions[:, bones[:, 2]] - clip.positions[:, bones[:, 1]])[..., 1], 0.8, 0.92)


def _paired(source: Clip, own: Clip, volumes: tuple[Volume, Volume]) -> list[tuple[Ellipsoid, Ellipsoid]]:
    """For each of the target's solids, the source's at that height of the trunk. The heads come first."""
    (head, *trunk), (own_head, *own_trunk) = (volume.solids for volume in volumes)
    nearest = np.rint(np.linspace(0, len(trunk) - 1, len(own_trunk))).astype(int)
    return [(head, own_head), *((trunk[at], other) for at, other in zip(nearest, own_trunk, strict=True))]
