"""The standard body's joints in each part that an animator can lock."""

from collections.abc import Iterable

from ..core.body_map import ARMS, LEGS, Part
from .standard import BASES, ENDS, HINGES, MIDDLES, TIPS, J, Joint

JOINTS_OF: dict[Part, list[Joint]] = {
    **{leg: [MIDDLES[leg], HINGES[leg], ENDS[leg], TIPS[leg]] for leg in LEGS},
    **{arm: [BASES[arm], MIDDLES[arm], HINGES[arm], ENDS[arm], TIPS[arm]] for arm in ARMS},
    Part.HEAD: [J.NECK, J.HEAD, J.FACE],
    Part.TORSO: [J.SPINE, J.THORAX],
    Part.ROOT: [J.PELVIS, J.L_HIP, J.R_HIP],
}
LOWER_BODY = [joint for part in (*LEGS, Part.ROOT) for joint in JOINTS_OF[part]]
PART_OF_JOINT = [next(part for part in Part if joint in JOINTS_OF[part]) for joint in Joint]


def held_by(locks: Iterable[Part]) -> set[Part]:
    """A part keeps both its keys and its place in the world only if what carries it does too."""
    held = set(locks)
    if held & {Part.HEAD, *ARMS}:
        held.add(Part.TORSO)
    if held:
        held.add(Part.ROOT)
    return held
