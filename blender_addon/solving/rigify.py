"""Rigify's spine, whose controls cannot be found by following its bones' constraints."""

import re
from collections.abc import Iterator

from ..rig.linkage import Linkage
from .steps import Bend


def trunk_steps(linkage: Linkage, trunk: list[int]) -> Iterator[Bend]:
    """`trunk` is the figure's bones from the hips up. The controls each bend several, so some come twice."""
    torso, hips, chest = map(linkage.find, ("torso", "hips", "chest"))
    if not linkage.is_rigify or torso is None or hips is None or chest is None or len(trunk) < 3:
        return
    names = [linkage.links[linkage.body[bone]].name for bone in trunk]
    singles = [linkage.find(re.sub(r"^DEF-(.*?)(\.\d+)?$", r"\1_fk\2", name)) for name in names]
    bends = [Bend(link, (bone,)) for link, bone in zip(singles, trunk, strict=True) if link is not None]
    middle = tuple(trunk[1:-1])
    yield Bend(torso, middle)
    animated = [linkage.links[link].is_animated for link in (hips, chest, *(bend.link for bend in bends))]
    if any(animated[2:]) and not any(animated[:2]):
        yield from (*bends, *bends[::-1])
        return
    ends = (Bend(hips, (trunk[0],)), Bend(chest, (trunk[-1],)))
    yield from (*ends, Bend(torso, middle, 0.5), *ends)
