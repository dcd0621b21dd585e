"""Join the ground's pieces into one mesh, and simplify a dense one by vertex clustering (Rossignac and Borrel, 1993).

Vertices on edges and borders are clustered apart from those on faces, so steps keep their edges.
"""

import numpy as np

from followthrough.core import Floats, Ints
from followthrough.core.errors import FollowthroughError

from .meshes import Pieces, Shape

_FEW = 30_000  # Triangles that need no simplifying.
_CELL, _LAYER = 0.08, 0.04  # Metres along the ground, and in height.
_MOST_CELLS = 60_000  # Over the ground within reach. Where there is more of it, its level parts get larger cells.
_LEVEL = 0.8  # The upward share of the normal of such a part.
_LATEST: dict[tuple, tuple[Floats, Ints]] = {}
"""The last result, under everything that it was made from."""


def simplified(pieces: Pieces, space: Floats, metre: float, reach: float) -> tuple[Floats, Ints]:
    """Vertices in `space`, where Y is up, and triangles. `metre` and `reach` are lengths there."""
    placed = [(shape, space @ matrices) for shape, matrices in pieces]
    # Rounded, so that most presses on one ground share a result.
    metre, reach = 2 ** (np.floor(4 * np.log2(metre) + 0.3) / 4), 2 ** np.ceil(np.log2(reach))
    key = (metre, reach, *((shape.checksum, len(shape.corners), matrices.tobytes()) for shape, matrices in placed))
    if key not in _LATEST:
        _LATEST.clear()
        _LATEST[key] = _joined(placed, metre, reach)
    return _LATEST[key]


def _joined(pieces: Pieces, metre: float, reach: float) -> tuple[Floats, Ints]:
    is_dense = sum(shape.count * len(matrices) for shape, matrices in pieces) > _FEW
    kind = np.float32 if is_dense else np.float64
    columns = np.concatenate([_placed(shape.vertices, matrices.astype(kind)) for shape, matrices in pieces], axis=1)
    if not np.isfinite(columns).all():
        raise FollowthroughError("The ground has vertices that are not numbers. Repair its mesh, or choose another.")
    numbers: Ints = np.arange(columns.shape[1], dtype=np.int32)
    if is_dense:
        features = np.concatenate([_features(shape, matrices) for shape, matrices in pieces])
        columns, numbers = _clustered(columns, features, metre, reach)
    triangles, first = [], 0
    for shape, matrices in pieces:
        own = numbers[first : first + len(matrices) * len(shape.vertices)].reshape(len(matrices), -1)
        corners = shape.triangles(own, is_dense)
        a, b, c = corners.T
        triangles.append(corners[(a != b) & (b != c) & (c != a)])
        first += own.size
    return columns.T.copy(), np.concatenate(triangles)


def _placed(vertices: Floats, matrices: Floats) -> Floats:
    """`[3, instance * vertex]`. It is written out because Blender's NumPy may lack BLAS."""
    rows = matrices[:, :3].transpose(2, 1, 0)[..., None]
    x, y, z = vertices.T.copy()
    return (rows[0] * x + rows[1] * y + rows[2] * z + rows[3]).reshape(3, -1)


def _features(shape: Shape, matrices: Floats) -> Ints:
    """`[instance * vertex]`: a number below 256 that is shared by vertices that may merge. It is odd on level faces."""
    x, y, z = shape.normals().T.copy()
    facing = sum(weight * np.rint(1.3 * axis + 1).astype(np.uint8) for weight, axis in ((9, x), (3, y), (1, z)))
    faces = np.minimum(np.bincount(shape.corners, minlength=len(x)), 4).astype(np.uint8)  # Fewer on a border.
    ups = matrices[:, 1, :3] / np.maximum(np.linalg.norm(matrices[:, :3, :3], axis=1) ** 2, 1e-30)
    ups = (ups / np.maximum(np.linalg.norm(ups, axis=1, keepdims=True), 1e-30)).astype(np.float32)
    is_level = (np.abs(ups[:, :1] * x + ups[:, 1:2] * y + ups[:, 2:] * z) > _LEVEL) & (faces == 4)
    return (8 * facing + 2 * (faces % 4) + is_level).ravel()


def _clustered(columns: Floats, features: Ints, metre: float, reach: float) -> tuple[Floats, Ints]:
    """The mean of each cluster of `columns[3, vertex]`, and each vertex's cluster."""
    low, fine = columns.min(1), _CELL * metre
    sizes = columns.max(1) - low
    coarse = max(fine, np.sqrt(np.minimum(sizes[::2], 2 * reach).prod() / _MOST_CELLS))
    cells = np.array([fine, coarse], np.float32)[features & 1]
    keys = features.astype(np.int64)
    for axis, cell, least in ((0, cells, fine), (2, cells, fine), (1, _LAYER * metre, _LAYER * metre)):
        keys = keys * (int(sizes[axis] / least) + 2) + ((columns[axis] - low[axis]) / cell).astype(np.int64)
    # Neighbours in a mesh's order mostly share a cluster, and only the first of such a run needs sorting.
    starts = np.concatenate([[True], keys[1:] != keys[:-1]])
    numbers = np.unique(keys[starts], return_inverse=True)[1][np.cumsum(starts) - 1]
    means = np.array([np.bincount(numbers, column) for column in columns]) / np.bincount(numbers)
    return means.astype(np.float32), numbers.astype(np.int32)
