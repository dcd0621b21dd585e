"""Skeletons whose limbs do not hang from the spine, as when a control rig is exported without its controls."""

import numpy as np

from ...core import Floats, Ints
from ...core.clip import Skeleton
from ...core.geometry import dot, length
from . import names

_MOST_PIECES = 200
_SMALLEST_PIECE, _MOST_DISTANCE = 0.1, 0.2  # Shares of the skeleton's size. The first excludes a face's many pieces.


def joined(skeleton: Skeleton) -> Skeleton | None:
    """Parent each large detached piece to the nearest bone of the most central piece. This reorders the bones."""
    parents, points, hub = np.array(skeleton.parents), skeleton.rest_positions, -1
    while len(tops := np.flatnonzero(parents == hub)) == 1:
        hub = tops[0]
    pieces = [skeleton.family(top) for top in tops[:_MOST_PIECES] if not names.is_control(skeleton.bones[top])]
    pieces = [piece for piece in pieces if _extent(points[piece]) > _SMALLEST_PIECE * _extent(points)]
    if len(pieces) < 3:
        return None
    tops = np.array([piece[0] for piece in pieces])
    distances = [_to_bones(points[tops], skeleton, piece) for piece in pieces]
    trunk = int(np.argmin([distance.min(1).sum() for distance in distances]))
    others = np.arange(len(tops)) != trunk
    parents[tops[others]] = np.array(pieces[trunk])[distances[trunk].argmin(1)[others]]
    order = list(dict.fromkeys([*skeleton.lineage(hub), *pieces[trunk], *range(len(parents))]))
    return reparented(skeleton, parents, order)


def reparented(skeleton: Skeleton, parents: Ints, order: list[int]) -> Skeleton:
    """`order` lists the bones with their new parents first."""
    numbers = {-1: -1} | {bone: at for at, bone in enumerate(order)}
    return Skeleton(
        skeleton.name,
        tuple(skeleton.bones[bone] for bone in order),
        tuple(numbers[parent] for parent in parents[order]),
        skeleton.rest_rotations[order],
        skeleton.rest_positions[order],
        skeleton.tails()[order],
    )


def nearest_bones(points: Floats, skeleton: Skeleton) -> list[int | None]:
    """For each detached bone's position, the body bone nearby, if any. The head replaces the neck, for face bones."""
    assert skeleton.body_map
    distances = _to_bones(points, skeleton, list(range(len(skeleton.bones))))
    bones = distances.argmin(1)
    bones[np.isin(bones, skeleton.body_map.neck)] = skeleton.body_map.head
    is_near = distances.min(1) <= _MOST_DISTANCE * _extent(skeleton.rest_positions)
    return [int(bone) if near else None for bone, near in zip(bones, is_near, strict=True)]


def _extent(points: Floats) -> float:
    return float(np.ptp(points, axis=0).max())


def _to_bones(points: Floats, skeleton: Skeleton, bones: list[int]) -> Floats:
    """Distances, `[point, bone]`. A bone ends just short of its children, so a point on a joint goes to the child."""
    heads, parents = skeleton.rest_positions, np.array(skeleton.parents)
    ends = np.array([heads[parents == bone].mean(0) if bone in parents else heads[bone] for bone in bones])
    lines, offsets = ends - heads[bones], points[:, None] - heads[bones]
    shares = np.clip(dot(offsets, lines) / np.maximum(dot(lines, lines), 1e-18), 0, 0.95)
    return length(offsets - shares[..., None] * lines)
