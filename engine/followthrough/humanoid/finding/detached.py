"""Skeletons whose limbs do not hang from the spine, as when a control rig is exported without its controls."""

import numpy as np

from ...core import Floats
from ...core.clip import Skeleton
from ...core.geometry import dot, length

_MOST_PIECES = 200
_SMALLEST_PIECE, _FURTHEST_RIDER = 0.1, 0.2  # As shares of the extent. A face is many small pieces.


def joined(skeleton: Skeleton) -> Skeleton | None:
    """The same bones in another order. Each large loose piece hangs from the nearest bone of the most central."""
    parents, points, hub = np.array(skeleton.parents), skeleton.rest_positions, -1
    while len(tops := np.flatnonzero(parents == hub)) == 1:
        hub = tops[0]
    pieces = [skeleton.family(top) for top in tops[:_MOST_PIECES]]
    pieces = [piece for piece in pieces if _extent(points[piece]) > _SMALLEST_PIECE * _extent(points)]
    if len(pieces) < 3:
        return None
    tops = np.array([piece[0] for piece in pieces])
    distances = [_to_bones(points[tops], skeleton, piece) for piece in pieces]
    trunk = int(np.argmin([distance.min(1).sum() for distance in distances]))
    others = np.arange(len(tops)) != trunk
    parents[tops[others]] = np.array(pieces[trunk])[distances[trunk].argmin(1)[others]]
    order = list(dict.fromkeys([*skeleton.lineage(hub), *pieces[trunk], *range(len(parents))]))
    numbers = {-1: -1} | {bone: at for at, bone in enumerate(order)}
    return Skeleton(
        skeleton.name,
        tuple(skeleton.bones[bone] for bone in order),
        tuple(numbers[parent] for parent in parents[order]),
        skeleton.rest_rotations[order],
        points[order],
        skeleton.tails()[order],
    )


def nearest_bones(points: Floats, figure: Skeleton) -> list[int | None]:
    """The bones of a figure that loose bones at these places belong to. A face belongs to the head, not the neck."""
    assert figure.body_map
    distances = _to_bones(points, figure, list(range(len(figure.bones))))
    bones = distances.argmin(1)
    bones[np.isin(bones, figure.body_map.neck)] = figure.body_map.head
    is_near = distances.min(1) <= _FURTHEST_RIDER * _extent(figure.rest_positions)
    return [int(bone) if near else None for bone, near in zip(bones, is_near, strict=True)]


def _extent(points: Floats) -> float:
    return float(np.ptp(points, axis=0).max())


def _to_bones(points: Floats, skeleton: Skeleton, bones: list[int]) -> Floats:
    """`[point, bone]`: distances. A bone reaches most of the way to its children, so a joint is the next bone's."""
    heads, parents = skeleton.rest_positions, np.array(skeleton.parents)
    ends = np.array([heads[parents == bone].mean(0) if bone in parents else heads[bone] for bone in bones])
    lines, offsets = ends - heads[bones], points[:, None] - heads[bones]
    shares = np.clip(dot(offsets, lines) / np.maximum(dot(lines, lines), 1e-18), 0, 0.95)
    return length(offsets - shares[..., None] * lines)
