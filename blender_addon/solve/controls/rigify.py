"""Rigify's spine, whose controls cannot be found by following its bones' constraints."""

import re
from collections.abc import Iterator

from ...rig.graph import RigGraph
from .steps import Bend


def trunk_steps(graph: RigGraph, trunk: list[int]) -> Iterator[Bend]:
    """`trunk` is the humanoid's bones from the hips up. The controls each bend several, so some come twice."""
    torso, hips, chest = map(graph.find, ("torso", "hips", "chest"))
    if not graph.is_rigify or torso is None or hips is None or chest is None or len(trunk) < 3:
        return
    names = [graph.nodes[graph.body[bone]].name for bone in trunk]
    singles = [graph.find(re.sub(r"^DEF-(.*?)(\.\d+)?$", r"\1_fk\2", name)) for name in names]
    bends = [Bend(node, (bone,)) for node, bone in zip(singles, trunk, strict=True) if node is not None]
    middle = tuple(trunk[1:-1])
    yield Bend(torso, middle)
    animated = [graph.nodes[node].is_animated for node in (hips, chest, *(bend.node for bend in bends))]
    if any(animated[2:]) and not any(animated[:2]):
        yield from (*bends, *bends[::-1])
        return
    ends = (Bend(hips, (trunk[0],)), Bend(chest, (trunk[-1],)))
    yield from (*ends, Bend(torso, middle, 0.5), *ends)
