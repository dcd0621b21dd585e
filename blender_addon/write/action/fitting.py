"""Few keys that follow a dense track: a smooth cubic spline, fitted by least squares."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from followthrough.core import Floats, Ints

_LONGEST = 96  # Frames that are fitted in one piece, which bounds the time.


class Keys(NamedTuple):
    frames: Ints
    values: Floats
    slopes: Floats


def fit_keys(values: Floats, allowed: Floats) -> Keys:
    """`values[frame, number]` is missed by no more than `allowed[frame]`. Its ends keep their value and slope."""
    if len(values) == 1:
        return Keys(np.zeros(1, int), values, 0 * values)
    slopes = np.gradient(values, axis=0)
    cuts = np.linspace(0, len(values) - 1, 2 + (len(values) - 1) // _LONGEST).astype(int)
    pieces = [Keys(cuts[:1], values[:1], slopes[:1])]
    for start, end in pairwise(cuts):
        piece = _fit_piece(values[start : end + 1], slopes[start : end + 1], allowed[start : end + 1])
        pieces.append(Keys(piece.frames[1:] + start, piece.values[1:], piece.slopes[1:]))
    return Keys(*map(np.concatenate, zip(*pieces, strict=True)))


def _fit_piece(values: Floats, slopes: Floats, allowed: Floats) -> Keys:
    """Add a key at the worst frame until all is near enough, then drop those that later ones made needless."""
    if allowed.min() <= 0:
        return Keys(np.arange(len(values)), values, slopes)
    frames = [0, len(values) - 1]
    keys, misses = _fit(frames, values, slopes, allowed)
    while misses.max() > 1:
        if len(frames) > 0.7 * len(values):
            return Keys(np.arange(len(values)), values, slopes)
        misses[frames] = 0
        frames = sorted([*frames, int(misses.argmax())])
        keys, misses = _fit(frames, values, slopes, allowed)
    for frame in frames[1:-1]:
        fewer, misses = _fit([other for other in keys.frames if other != frame], values, slopes, allowed)
        keys = fewer if misses.max() <= 1 else keys
    return keys


def _fit(frames: list[int], values: Floats, slopes: Floats, allowed: Floats) -> tuple[Keys, Floats]:
    """Returns the keys, and each frame's error as a share of what is allowed."""
    knots, rows = np.array(frames), np.arange(len(values))
    before = np.minimum(np.searchsorted(knots, rows, "right"), len(knots) - 1) - 1
    width = np.diff(knots)[before]
    t = (rows - knots[before]) / width
    # Each key has two columns: its value's and its slope's (Hermite's basis).
    basis, eased = np.zeros((len(rows), 2 * len(knots))), t * t * (3 - 2 * t)
    for column, share in enumerate((1 - eased, width * t * (1 - t) ** 2, eased, -width * t * t * (1 - t))):
        basis[rows, 2 * before + column] = share
    numbers = np.stack([values[knots], slopes[knots]], 1).reshape(2 * len(knots), -1)
    if len(knots) > 2:
        weights = allowed.min() / allowed[:, None]
        free, left = basis[:, 2:-2] * weights, (values - basis @ numbers) * weights
        numbers[2:-2] += np.linalg.solve(free.T @ free + 1e-6 * np.eye(free.shape[1]), free.T @ left)
    return Keys(knots, numbers[::2], numbers[1::2]), np.linalg.norm(basis @ numbers - values, axis=1) / allowed
