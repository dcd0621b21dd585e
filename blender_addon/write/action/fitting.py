"""Few keys that follow dense tracks: smooth cubic splines, fitted by least squares.

Tracks lie end to end, so that each NumPy call serves them all. A change moves only the keys beside it, so the time
grows with the frames that change, and a caller need check only those again.
"""

from typing import NamedTuple

import numpy as np

from followthrough.core import Floats, Ints, Mask

_LONGEST = 96  # Frames between two fixed keys, which bounds the size of a linear system.
_DAMPING = 1e-5  # Keeps a number as it is if no frame says anything of it, such as a slope between adjacent keys.
_PHASES = 4  # Dropping a key moves its two neighbours, so every fourth key can be tried at once.
_ROWS, _COLUMNS = np.triu_indices(4)


class Keys(NamedTuple):
    frames: Ints
    values: Floats
    slopes: Floats


class _Trial(NamedTuple):
    """Other numbers for some keys, and what they give in the frames that they affect."""

    keys: Ints
    numbers: Floats
    frames: Ints
    fitted: Floats
    errors: Floats


class Splines:
    """`values[frame, number]` is the dense motion. Each track begins and ends in one of the `fixed` frames.

    Those always have a key, with the dense value and `slopes`.
    """

    def __init__(self, values: Floats, slopes: Floats, fixed: Mask) -> None:
        self._values, self._slopes = np.ascontiguousarray(values.T, float), slopes
        self._fixed, ends = fixed.copy(), np.flatnonzero(fixed)
        for at in np.flatnonzero(np.diff(ends) > _LONGEST).tolist():
            start, end = ends[at : at + 2]
            self._fixed[np.linspace(start, end, 2 + (end - start) // _LONGEST).astype(int)] = True
        self._is_key = self._fixed.copy()
        self._numbers = np.stack([values, slopes], 1).astype(float)
        """`[frame, 2, number]`: a key's value and slope."""
        self.fitted, self._errors = np.empty(values.shape), np.empty(len(values))
        keys = np.flatnonzero(self._is_key)
        self._take(self._trial(keys, np.zeros(len(keys), bool), np.ones(len(keys), bool), np.ones(len(values))))

    def keys(self, span: slice) -> Keys:
        frames = np.flatnonzero(self._is_key[span])
        return Keys(frames, *self._numbers[span][frames].swapaxes(0, 1))

    def refine(self, allowed: Floats) -> None:
        """Add keys until no frame misses by more than `allowed[frame]`, then drop those that have become needless."""
        touched, sizes = np.zeros_like(self._is_key), np.where(allowed > 0, allowed, allowed.max() or 1)
        while (failing := self._errors > allowed).any():
            added = self._add_keys(failing, allowed, sizes)
            keys = np.flatnonzero(self._is_key)
            near = _widened(added[keys])
            touched[keys[near]] = True
            self._take(self._trial(keys, near & ~self._fixed[keys], near, sizes))
        ranks = np.cumsum(self._is_key) % _PHASES
        for phase in range(_PHASES):
            self._drop_keys(touched & (ranks == phase) & ~self._fixed, allowed, sizes)

    def _add_keys(self, failing: Mask, allowed: Floats, sizes: Floats) -> Mask:
        """Split each failing segment that is worse than those beside it. Returns the frames whose keys are new."""
        keys, misses = np.flatnonzero(self._is_key), self._errors / sizes
        worst, ends = np.maximum.reduceat(misses * failing, keys), np.append(keys[1:], len(misses))
        beside = np.concatenate([[0], worst, [0]])
        chosen = (worst > 0) & (worst >= beside[:-2]) & (worst >= beside[2:])
        weights = misses**2
        totals, moments = (np.add.reduceat(one, keys)[chosen] for one in (weights, weights * np.arange(len(misses))))
        middles = np.clip(np.round(moments / totals).astype(int), keys[chosen] + 1, None)
        added = np.zeros_like(failing)
        added[np.minimum(middles, ends[chosen] - 1)] = True
        # A segment of one frame cannot be split, so its key takes the dense value.
        exact = (added & self._is_key) | (failing & (allowed <= 0))
        added |= exact
        self._numbers[added] = np.stack([self._values[:, added].T, self._slopes[added]], 1)
        self._fixed |= exact
        self._is_key |= added
        return added

    def _drop_keys(self, tried: Mask, allowed: Floats, sizes: Floats) -> None:
        if not tried.any():
            return
        keys, near = np.flatnonzero(self._is_key & ~tried), np.zeros(np.count_nonzero(self._is_key & ~tried), bool)
        following = np.searchsorted(keys, np.flatnonzero(tried))
        near[following] = near[following - 1] = True
        trial = self._trial(keys, near & ~self._fixed[keys], near, sizes)
        # Keys that stay as they are part the frames into stretches, each of which passes or fails alone.
        borders = keys[~near | self._fixed[keys]]
        stretches = np.cumsum(np.bincount(borders, minlength=len(tried)))
        passes = np.ones(len(borders) + 1, bool)
        passes[stretches[trial.frames[trial.errors > allowed[trial.frames]]]] = False
        self._is_key &= ~(tried & passes[stretches])
        moved, frames = passes[stretches[trial.keys]], passes[stretches[trial.frames]]
        self._take(_Trial(*(one[moved] for one in trial[:2]), *(one[frames] for one in trial[2:])))

    def _take(self, trial: _Trial) -> None:
        self._numbers[trial.keys] = trial.numbers
        self.fitted[trial.frames], self._errors[trial.frames] = trial.fitted, trial.errors

    def _trial(self, keys: Ints, free: Mask, near: Mask, sizes: Floats) -> _Trial:
        """Fit the `free` keys to the segments on both sides of the `near` ones. Both are masks over `keys`."""
        chosen = np.flatnonzero(near | np.append(near[1:], False))
        starts, ends, free = keys[chosen], keys[np.minimum(chosen + 1, len(keys) - 1)], free[chosen]
        widths = np.maximum(ends - starts, 1)
        firsts = np.cumsum(widths) - widths
        width = widths.repeat(widths)
        steps = np.arange(len(width)) - firsts.repeat(widths)
        frames, t = starts.repeat(widths) + steps, steps / width
        # Hermite's basis: the shares of the value and slope of a segment's first key, and of its last.
        eased, arch = t * t * (3 - 2 * t), steps * (1 - t)
        basis, values = np.array([1 - eased, arch * (1 - t), eased, -arch * t]), self._values.take(frames, 1)
        numbers = np.concatenate([self._numbers[starts], self._numbers[ends]], 1)
        if free.any():
            weighted, gram = basis / sizes[frames] ** 2, np.empty((len(starts), 4, 4))
            products = np.add.reduceat(weighted[_ROWS] * basis[_COLUMNS], firsts, 1).T
            gram[:, _ROWS, _COLUMNS] = gram[:, _COLUMNS, _ROWS] = products
            pull = np.add.reduceat(weighted[:, None] * values, firsts, 2).transpose(2, 0, 1) - gram @ numbers
            rows = np.flatnonzero(free)
            change = _solve(gram, pull, rows, _DAMPING / sizes[starts[rows]] ** 2)
            numbers[rows, :2] += change
            numbers[rows - 1, 2:] += change
        fitted = np.einsum("kf,knf->nf", basis, numbers.transpose(1, 2, 0).repeat(widths, 2))
        misses = fitted - values
        return _Trial(starts[free], numbers[free, :2], frames, fitted.T, np.sqrt(np.einsum("nf,nf->f", misses, misses)))


def slopes_of(values: Floats) -> Floats:
    return np.gradient(values, axis=0) if len(values) > 1 else 0 * values


def _widened(mask: Mask) -> Mask:
    wider = mask.copy()
    wider[1:] |= mask[:-1]
    wider[:-1] |= mask[1:]
    return wider


def _solve(gram: Floats, pull: Floats, rows: Ints, damping: Floats) -> Floats:
    """`[row, 2, number]`: the normal equations' solution for the first keys of the segments `rows`.

    A key is tied only to its neighbours, so each chain of free keys is a block tridiagonal system (Thomas's algorithm).
    """
    diagonal = gram[rows, :2, :2] + gram[rows - 1, 2:, 2:] + damping[:, None, None] * np.eye(2)
    # Each key's ties to the next one stand beside its right-hand sides, and are eliminated with them.
    right = np.concatenate([gram[rows, :2, 2:], pull[rows, :2] + pull[rows - 1, 2:]], 2)
    counts = np.arange(len(rows))
    depths = counts - np.maximum.accumulate(counts * (np.diff(rows, prepend=-1) > 1))
    levels = np.split(np.argsort(depths, kind="stable"), np.cumsum(np.bincount(depths))[:-1])
    for depth, level in enumerate(levels):
        own, sides = diagonal[level], right[level]
        if depth:
            known = gram[rows[level] - 1, 2:, :2] @ right[level - 1]
            own -= known[..., :2]
            sides[..., 2:] -= known[..., 2:]
        (a, b), (c, d) = own.transpose(1, 2, 0)
        right[level] = (np.array([[d, -b], [-c, a]]) / (a * d - b * c)).transpose(2, 0, 1) @ sides
    for level in levels[:0:-1]:
        right[level - 1, :, 2:] -= right[level - 1, :, :2] @ right[level, :, 2:]
    return right[..., 2:]
