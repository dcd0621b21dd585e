"""A hierarchy made from where the bones lie, for a skeleton whose own hierarchy does not follow the body."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...core import Floats
from ...core.clip import Skeleton
from ...core.errors import FollowthroughError
from ...core.geometry import dot, length
from . import names, slots
from .detached import joined, reparented
from .mapping import DOUBTFUL, Found

_MOST_BONES, _ROOTS = 600, 3
# The distances are shares of the skeleton's size.
_TRUNK_LINK, _LIMB_LINK, _NEAR = 0.25, 0.4, 0.06
_CENTRAL, _STRAY = 0.015, 0.27  # A bone this far from all others is a control, and lengthens no limb.


def rehung(skeleton: Skeleton, search: Callable[[Skeleton], Found]) -> Iterator[Found]:
    """The bodies that are found with the loose pieces joined, and with every bone hung from its neighbour."""
    with suppress(FollowthroughError):
        if whole := joined(skeleton):
            yield _with_own_hips(skeleton, search(whole))
    if not len(slots.SLOTS) - len(slots.OPTIONAL) <= len(skeleton.bones) <= _MOST_BONES:
        return
    central, heads = _central_bones(skeleton), skeleton.rest_positions
    size = np.ptp(heads, axis=0).max()
    # Any bone of the trunk will do to find the legs. The tree is then grown again from between them.
    for root in central[:_ROOTS]:
        with suppress(FollowthroughError):
            found = search(_regrown(skeleton, root))
            thighs = [skeleton.bones.index(found.picks[limb[0]]) for limb in slots.LIMBS[:2]]
            away = length(heads - heads[thighs].mean(0))
            hips = min((bone for bone in central[: 4 * _ROOTS] if bone not in thighs), key=away.__getitem__)
            while (above := skeleton.parents[hips]) >= 0 and away[above] < away[hips] + _NEAR * size:
                hips = above
            found = found if hips == root else search(_regrown(skeleton, hips))
            if found.cost < DOUBTFUL:  # A tree that was guessed can join any bones into something like a body.
                yield _with_own_hips(skeleton, found)
                return


def _with_own_hips(skeleton: Skeleton, found: Found) -> Found:
    """A bone nearby that really carries the legs and the spine must not be left behind."""
    bones = [skeleton.bones.index(found.picks[slot]) for slot in ("hips", "left_thigh", "right_thigh")]
    carrier, heads = skeleton.common_ancestor(*bones), skeleton.rest_positions
    is_near = length(heads[carrier] - heads[bones[0]]) < 2 * _NEAR * np.ptp(heads, axis=0).max()
    return replace(found, picks=found.picks | {"hips": skeleton.bones[carrier]}) if carrier >= 0 and is_near else found


def _central_bones(skeleton: Skeleton) -> list[int]:
    """The bones from the middle of the skeleton outwards. The first few belong to the trunk."""
    heads = skeleton.rest_positions
    return np.argsort(length(heads - (heads.min(0) + heads.max(0)) / 2) + 5 * np.abs(_aside(heads))).tolist()


def _regrown(skeleton: Skeleton, root: int) -> Skeleton:
    """Grow a tree from `root` by always taking the shortest link (Prim's algorithm). This reorders the bones."""
    gaps, order = _gaps(skeleton), [root]
    parents, nearest = np.full(len(gaps), root), gaps[root].copy()
    waiting = np.arange(len(gaps)) != root
    while waiting.any():
        order.append(bone := int(np.where(waiting, nearest, np.inf).argmin()))
        waiting[bone] = False
        nearer = waiting & (gaps[bone] < nearest)
        parents[nearer], nearest[nearer] = bone, gaps[bone, nearer]
    parents[nearest > _STRAY * np.ptp(skeleton.rest_positions, axis=0).max()] = root
    parents[root] = -1
    return reparented(skeleton, parents, order)


def _aside(heads: Floats) -> Floats:
    """How far each bone is from the plane of symmetry, which rigs have across X."""
    return heads[:, 0] - np.median(heads[:, 0])


def _gaps(skeleton: Skeleton) -> Floats:
    """`[parent, child]`: how far a bone would start from its parent."""
    heads, size = skeleton.rest_positions, np.ptp(skeleton.rest_positions, axis=0).max()
    lines, offsets = (skeleton.tails() - heads)[:, None], heads - heads[:, None]
    shares = np.clip(dot(offsets, lines) / np.maximum(dot(lines, lines), 1e-18), 0, 1)
    # Of two bones that meet at a joint, the one that ends there is the parent.
    gaps = length(offsets - shares[..., None] * lines) + 0.1 * length(offsets - lines)
    labels, aside = [names.read_name(name) for name in skeleton.bones], _aside(heads + lines[:, 0] / 4)
    sides = np.sign(aside) * ((np.abs(aside) > _CENTRAL * size) | [bool(side) for side, _ in labels])
    gaps += size * ((sides[:, None] != 0) & (sides[:, None] != sides))
    # A link of the skeleton's own stays if it is short and runs along the trunk or along a limb.
    parents, bones = np.array(skeleton.parents), np.arange(len(heads))
    is_short = length(heads - heads[parents]) < np.where(sides == 0, _TRUNK_LINK, _LIMB_LINK) * size
    kept = (parents >= 0) & (sides[parents] == sides) & is_short
    # What hangs loose in the very place of a limb's joint is its control.
    doubles = (length(offsets[kept & (sides != 0)]) < 1e-3 * size).any(0)
    gaps[:, kept | doubles] += size
    gaps[np.array([names.is_helper(name) for name in skeleton.bones]) & (sides != 0)] += size
    gaps[parents[kept], bones[kept]] = 0
    controls = np.array([names.is_control(name) for name in skeleton.bones])
    named = {label: bone for bone, label in reversed(list(enumerate(labels))) if not controls[bone]}
    for side in ("left", "right"):
        for stems in names.LEGS + names.ARMS:
            if all((side, stem) in named for stem in stems):
                for upper, lower in pairwise(named[side, stem] for stem in stems):
                    gaps[upper, lower] *= kept[lower]
    return gaps + size * (controls[:, None] | controls)
