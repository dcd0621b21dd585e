"""Vectors `[..., 3]` and rotation matrices `[..., 3, 3]`, broadcast over the leading axes.

NumPy only, because the extension imports this and does not bundle SciPy.
"""

import numpy as np

from . import Floats

X, Y, Z = np.eye(3)
GROUND = np.array([1.0, 0.0, 1.0])
_PAIRS = np.array([[1, 2, 3, 1, 1, 2, 0, 0, 0], [1, 2, 3, 2, 3, 3, 1, 2, 3]])
# What each product of two of a quaternion's components adds to the nine entries of its matrix.
_PAIR_SIGNS = np.array(
    [
        [0, 0, 0, 0, -1, 0, 0, 0, -1],  # xx
        [-1, 0, 0, 0, 0, 0, 0, 0, -1],  # yy
        [-1, 0, 0, 0, -1, 0, 0, 0, 0],  # zz
        [0, 1, 0, 1, 0, 0, 0, 0, 0],  # xy
        [0, 0, 1, 0, 0, 0, 1, 0, 0],  # xz
        [0, 0, 0, 0, 0, 1, 0, 1, 0],  # yz
        [0, 0, 0, 0, 0, -1, 0, 1, 0],  # wx
        [0, 0, 1, 0, 0, 0, -1, 0, 0],  # wy
        [0, -1, 0, 1, 0, 0, 0, 0, 0],  # wz
    ],
    float,
)


def length(vector: Floats) -> Floats:
    return np.sqrt(dot(vector, vector))


def dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("...i,...i->...", a, b)


def cross(a: Floats, b: Floats) -> Floats:
    """The same as `np.cross`, which is several times slower on small arrays."""
    (ax, ay, az), (bx, by, bz) = (a[..., 0], a[..., 1], a[..., 2]), (b[..., 0], b[..., 1], b[..., 2])
    first = ay * bz - az * by
    product = np.empty((*first.shape, 3), first.dtype)
    product[..., 0], product[..., 1], product[..., 2] = first, az * bx - ax * bz, ax * by - ay * bx
    return product


def unit(vector: Floats) -> Floats:
    return vector / np.maximum(length(vector), 1e-12)[..., None]


def inverse(rotation: Floats) -> Floats:
    return rotation.swapaxes(-1, -2)


def rotate(rotation: Floats, vector: Floats) -> Floats:
    if rotation.ndim == 2 and vector.ndim > 1:  # One matrix product is three times as quick.
        return (vector.reshape(-1, vector.shape[-1]) @ rotation.T).reshape(*vector.shape[:-1], len(rotation))
    return np.einsum("...ij,...j->...i", rotation, vector)


def frame(y_axis: Floats, x_hint: Floats) -> Floats:
    """The rotation whose Y points along `y_axis` and whose X is nearest to `x_hint`."""
    y = unit(y_axis)
    z = cross(x_hint, y)
    size = length(z)[..., None]
    parallel = size < 1e-9
    z = unit(np.where(parallel, cross(np.eye(3)[np.abs(y).argmin(-1)], y), z)) if parallel.any() else z / size
    rotation = np.empty((*z.shape, 3))
    rotation[..., 0], rotation[..., 1], rotation[..., 2] = cross(y, z), y, z
    return rotation


def about_axis(axis: int, angle: Floats) -> Floats:
    first, second = (axis + 1) % 3, (axis + 2) % 3
    rotation = np.zeros((*np.shape(angle), 3, 3))
    rotation[..., axis, axis] = 1
    rotation[..., first, first] = rotation[..., second, second] = np.cos(angle)
    rotation[..., second, first], rotation[..., first, second] = np.sin(angle), -np.sin(angle)
    return rotation


def from_vector(turn: Floats) -> Floats:
    """The rotation about `turn` by its length in radians."""
    angle = np.maximum(length(turn), 1e-30)[..., None]
    return from_quaternion(np.concatenate([np.cos(angle / 2), turn * (np.sin(angle / 2) / angle)], -1))


def to_vector(rotation: Floats) -> Floats:
    """The axis of a rotation, scaled by its angle in `[0, pi]`."""
    skew = rotation - inverse(rotation)
    sine = np.stack([skew[..., 2, 1], skew[..., 0, 2], skew[..., 1, 0]], -1) / 2
    cosine = (np.einsum("...ii->...", rotation) - 1) / 2
    axis = unit(sine)
    half_turn = cosine < -0.99
    if half_turn.any():
        # The skew part vanishes here; the symmetric part still holds the axis.
        outer = (rotation + inverse(rotation)) / 2 - cosine[..., None, None] * np.eye(3)
        largest = np.einsum("...ii->...i", outer).argmax(-1)
        row = unit(np.take_along_axis(outer, largest[..., None, None], -2)[..., 0, :])
        axis = np.where(half_turn[..., None], row * np.where(dot(row, sine) < 0, -1, 1)[..., None], axis)
    return axis * np.arctan2(length(sine), cosine)[..., None]


def from_quaternion(quaternion: Floats) -> Floats:
    """The rotation for a quaternion `[..., 4]` in the order w, x, y, z. It need not be normalised."""
    components = quaternion.reshape(-1, 4).T
    products = components[_PAIRS[0]] * components[_PAIRS[1]]
    products = products * (2 / np.maximum(dot(quaternion, quaternion), 1e-60)).ravel()
    rotation = products.T @ _PAIR_SIGNS
    rotation[:, ::4] += 1
    return rotation.reshape(*quaternion.shape[:-1], 3, 3)


def to_quaternion(rotation: Floats) -> Floats:
    """Return w, x, y, z, of either sign. Each row below is a multiple of it, and the largest is the most precise."""
    (a, b, c), (d, e, f), (g, h, i) = np.moveaxis(rotation, (-2, -1), (0, 1))
    rows = np.array(
        [
            [1 + a + e + i, h - f, c - g, d - b],
            [h - f, 1 + a - e - i, b + d, c + g],
            [c - g, b + d, 1 - a + e - i, f + h],
            [d - b, c + g, f + h, 1 - a - e + i],
        ]
    )
    largest = np.einsum("ii...->i...", rows).argmax(0)
    return unit(np.moveaxis(np.take_along_axis(rows, largest[None, None], 0)[0], 0, -1))


def unflipped(vectors: Floats, previous: Floats | None = None) -> Floats:
    """Quaternions or axes, `[frame, ..., number]`, each with the sign that is nearest to the frame before."""
    first = vectors[:1] if previous is None else np.broadcast_to(previous, vectors[:1].shape)
    signs = np.where(dot(vectors, np.concatenate([first, vectors[:-1]])) < 0, -1, 1)
    return vectors * np.cumprod(signs, axis=0)[..., None]


def from_euler(angles: Floats, order: str) -> Floats:
    """The inverse of `to_euler`."""
    first, second, third = (about_axis("XYZ".index(axis), angles[..., at]) for at, axis in enumerate(order))
    return first @ second @ third


def to_euler(rotation: Floats, order: str) -> Floats:
    """Intrinsic Euler angles in radians, about the axes that `order` names, such as "ZXY"."""
    first, second, third = map("XYZ".index, order)
    sign = 1 if (second - first) % 3 == 1 else -1
    row = rotation[..., first, :]
    one = np.arctan2(-sign * rotation[..., second, third], rotation[..., third, third])
    two = np.arctan2(sign * row[..., third], np.hypot(row[..., first], row[..., second]))
    # The last angle takes whatever is left, so gimbal lock needs no case of its own.
    rest = inverse(about_axis(first, one) @ about_axis(second, two)) @ rotation
    return np.stack([one, two, np.arctan2(sign * rest[..., second, first], rest[..., first, first])], -1)


def swing(start: Floats, end: Floats) -> Floats:
    """The shortest rotation from one direction to another."""
    start, end = unit(start), unit(end)
    halfway = start + end
    opposite = length(halfway) < 1e-7
    if opposite.any():
        halfway = np.where(opposite[..., None], frame(start, X)[..., 2], halfway)
    return from_quaternion(np.concatenate([dot(start, halfway)[..., None], cross(start, halfway)], -1))


def angle_between(first: Floats, second: Floats) -> Floats:
    """The angle between two rotations, in radians."""
    return np.arccos(np.clip((np.einsum("...ij,...ij", first, second) - 1) / 2, -1, 1))


def slerp(start: Floats, end: Floats, fraction: Floats | float) -> Floats:
    return start @ from_vector(to_vector(inverse(start) @ end) * np.asarray(fraction)[..., None])


def nearest_rotation(matrix: Floats) -> Floats:
    """The rotation nearest to a matrix: drops scale, and turns a sum of rotations into their mean."""
    left, _, right = np.linalg.svd(matrix)
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., None]
    return left @ right


def ramp(values: Floats, low: float, high: float) -> Floats:
    """Rise smoothly from 0 at `low` to 1 at `high`."""
    return smoothstep((values - low) / (high - low))


def rounded_ramp(values: Floats, width: float) -> Floats:
    """The larger of each value and 0, with the corner rounded off from `-width` to `width`."""
    return np.maximum(values, 0) + np.maximum(width - np.abs(values), 0) ** 2 / (4 * width or 1)


def smoothstep(fraction: Floats) -> Floats:
    fraction = np.minimum(np.maximum(fraction, 0), 1)  # `np.clip` takes longer to start than to work.
    return fraction * fraction * (3 - 2 * fraction)


def bearing(direction: Floats) -> Floats:
    """Radians about Y from +Z."""
    return np.arctan2(direction[..., 0], direction[..., 2])


def wrapped(angle: Floats | float) -> Floats:
    return (np.asarray(angle) + np.pi) % (2 * np.pi) - np.pi


def capped(vector: Floats, most: Floats | float) -> Floats:
    """The vector, shortened to a length of `most` if it is longer."""
    return vector * np.minimum(most / np.maximum(length(vector), 1e-12), 1)[..., None]


def softly_capped(vector: Floats, most: Floats | float) -> Floats:
    """The same with no corner, which leaves short vectors nearly as they are."""
    return vector / ((1 + (length(vector) / most) ** 6) ** (1 / 6))[..., None]
