"""The parts of the body that an animator can lock, and what each one covers."""

from collections.abc import Iterable
from enum import IntEnum

from .standard import BASES, ENDS, HINGES, MIDDLES, TIPS, J, Joint


class Part(IntEnum):
    """The limbs come first, in the standard order, so a limb's index is its part."""

    LEFT_LEG = 0
    RIGHT_LEG = 1
    LEFT_ARM = 2
    RIGHT_ARM = 3
    HEAD = 4
    TORSO = 5
    ROOT = 6


LEGS = (Part.LEFT_LEG, Part.RIGHT_LEG)
ARMS = (Part.LEFT_ARM, Part.RIGHT_ARM)

JOINTS_OF: dict[Part, list[Joint]] = {
    **{leg: [MIDDLES[leg], HINGES[leg], ENDS[leg], TIPS[leg]] for leg in LEGS},
    **{arm: [BASES[arm], MIDDLES[arm], HINGES[arm], ENDS[arm], TIPS[arm]] for arm in ARMS},
    Part.HEAD: [J.NECK, J.HEAD, J.FACE],
    Part.TORSO: [J.SPINE, J.THORAX],
    Part.ROOT: [J.PELVIS, J.L_HIP, J.R_HIP],
}
PART_OF_JOINT = [next(part for part in Part if joint in JOINTS_OF[part]) for joint in Joint]


def held_by(locks: Iterable[Part]) -> set[Part]:
    """A part keeps both its keys and its place in the world only if what carries it does too."""
    held = set(locks)
    if held & {Part.HEAD, *ARMS}:
        held.add(Part.TORSO)
    if held:
        held.add(Part.ROOT)
    return held
