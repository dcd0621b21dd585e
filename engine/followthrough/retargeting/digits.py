"""Turn one rig's fingers and toes as another's are."""

import numpy as np

from ..core import Floats, geometry
from ..core.clip import Clip, Skeleton
from ..core.geometry import inverse, rotate, unit
from ..humanoid.finding.digits import JOINTS, Hand, toe_of


def turned_like(source: Clip, target: Clip, changes: tuple[Floats, Floats]) -> dict[int, Floats]:
    """World rotations for the target's fingers and toes that the source has too.

    `changes[frame, limb, 3, 3]` turn each rig's hands and feet from how they rest into the pose that both now have.
    """
    found, own, other = {}, target.skeleton, source.skeleton
    for leg in range(2):
        if (toe := toe_of(own, leg)) is not None and (theirs := toe_of(other, leg)) is not None:
            turn = source.rotations[:, theirs] @ other.rest_rotations[theirs].T
            found[toe] = turn @ inverse(changes[0][:, leg]) @ changes[1][:, leg] @ own.rest_rotations[toe]
    for arm in (2, 3):
        hand, model = Hand.of(own, arm), Hand.of(other, arm)
        if not all(one.fingers and len(one.fingers[0]) > 1 for one in (hand, model)):
            continue
        places = np.linspace(0, 1, len(hand.fingers)) if len(hand.fingers) > 1 else np.array([0.4])
        nearest = (model.fingers[at] for at in np.rint(places * (len(model.fingers) - 1)).astype(int))
        for chain, wanted in [(hand.thumb, model.thumb), *zip(hand.fingers, nearest, strict=True)]:
            turn = changes[1][:, arm]
            for at, bone in enumerate(chain[:JOINTS] if wanted else ()):
                theirs = wanted[min(at, len(wanted) - 1)]
                line = source.rotations[:, theirs] @ (other.rest_rotations[theirs].T @ _line(other, wanted, theirs))
                turn = geometry.swing(rotate(turn, _line(own, chain, bone)), line) @ turn
                found[bone] = turn @ own.rest_rotations[bone]
    return found


def _line(skeleton: Skeleton, chain: tuple[int, ...], bone: int) -> Floats:
    """Where a finger's bone points at rest. Importers guess the last one's tail, so it goes on as the one before."""
    at = min(chain.index(bone), len(chain) - 2)
    return unit(skeleton.rest_positions[chain[at + 1]] - skeleton.rest_positions[chain[at]])
