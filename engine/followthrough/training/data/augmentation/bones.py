"""The standard body as a rig has it: each segment's rotation against its parent, and the place of the hips."""

from ....core import Floats, geometry
from ....humanoid import standard

# Each of the standard body's segments hangs from this one. The pelvis hangs from nothing.
_PARENTS = [0, 0, 1, 2, 3, 2, 2, 0, 0, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14]


def local_turns(joints: Floats) -> Floats:
    """`[frame, segment, 3, 3]`, from `[frame, joint, 3]`."""
    segments = standard.segments_of(joints)
    segments[:, 1:] = geometry.inverse(segments[:, _PARENTS[1:]]) @ segments[:, 1:]
    return segments


def posed(turns: Floats, hips: Floats) -> Floats:
    """The inverse of `local_turns`."""
    segments = turns.copy()
    for segment, parent in list(enumerate(_PARENTS))[1:]:
        segments[:, segment] = segments[:, parent] @ turns[:, segment]
    return standard.pose(segments, hips)
