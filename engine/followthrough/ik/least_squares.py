"""Weighted least squares over a whole motion, for corrections that are small and smooth in time.

Arrays begin with `[frame, variant]`. Variants are solved side by side, and none affects another.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np

from ..core import Floats, Mask, geometry
from ..core.timing import blurred

EXACT, STRONG, SOFT = 2e7, 1e6, 2e4
"""Weights of a squared error in metres or radians. A correction of one `spread` costs 1."""
_STEPS, _SETTLED, _LINEAR = 10, 0.001, 0.04  # A step is in metres or radians.
_BLOCK = 32  # Unknowns that are solved for at once.
_State = TypeVar("_State")


@dataclass(frozen=True)
class Term:
    errors: Floats
    """`[frame, variant, row]`."""
    gradients: Callable[[], Floats]
    """`[frame, variant, row, unknown]`. Most motion breaks no term, and then needs none."""
    weight: float
    applies: Mask | bool = True
    is_limit: bool = False
    """Whether only a positive error counts."""
    tolerance: float = 0.002
    """A larger error breaks the term, which starts a solve."""
    is_linear: bool = False
    """Whether its gradients hold for any step, so that it needs no damping."""

    @cached_property
    def counted(self) -> Floats:
        return (np.maximum(self.errors, 0) if self.is_limit else self.errors) * self.applies


def broken(terms: Iterable[Term]) -> Mask:
    """`[variant]`: those that break a term."""
    return np.any([(np.abs(term.counted) > term.tolerance).any((0, 2)) for term in terms], 0)


def minimise(
    state: _State,
    terms_of: Callable[[_State], list[Term]],
    corrected: Callable[[_State, Floats], _State],
    spreads: Floats,
    free: Mask,
    frames: float,
    most: float = np.inf,
) -> _State:
    """Levenberg-Marquardt, damped by the error as in Sugihara (2011).

    `spreads[unknown]` says how readily each changes, and `free[frame, variant, unknown]` where it may.
    A correction comes and goes within a few times `frames`. Its second differences stay within `most` spreads.
    """
    total, last = np.zeros(free.shape), np.zeros(free.shape[1])
    weights: dict[int, Floats] = {}
    for number in range(_STEPS):
        terms = terms_of(state)
        (active,) = np.nonzero((broken(terms) & (last > _SETTLED if number else True)) | (last > _LINEAR))
        if not len(active):
            break
        rows, damping = [], np.zeros((len(free), len(active)))
        for at, term in enumerate(terms):
            error = term.counted
            weights[at] = _weights(term, error, weights.get(at, 0.0), frames)
            if weights[at][:, active].any():
                gradients = np.broadcast_to(term.gradients(), (*error.shape, len(spreads)))
                rows.append((error[:, active], weights[at][:, active], gradients[:, active] * spreads))
                damping += 0 if term.is_linear else 0.1 * (weights[at] * np.minimum(error**2, 0.25)).sum(2)[:, active]
        step = np.zeros(free.shape)
        if rows:
            error, weight, gradient = (np.concatenate(parts, 2) for parts in zip(*rows, strict=True))
            weighted = geometry.inverse(gradient * weight[..., None])
            normal = weighted @ gradient + damping[..., None, None] * np.eye(len(spreads))
            right = geometry.rotate(normal, total[:, active]) - geometry.rotate(weighted, error)
            solved = _smoothest(normal, right, free[:, active], frames)
            step[:, active] = without_pops(solved, most, free[:, active].any(2)) * free[:, active] - total[:, active]
        total, last = total + step, np.abs(step * spreads).max((0, 2))
        state = corrected(state, step * spreads)
    return state


def faded(values: Floats, held: Mask, free: Mask, frames: float) -> Floats:
    """`values[frame, variant, 3]` where they are held, and the smoothest way to zero in the other free frames."""
    held, free = (np.broadcast_to(mask, values.shape[:2])[..., None] for mask in (held, free))
    weights = 1e6 * (1 + frames**4) * held
    return _smoothest(weights[..., None] * np.eye(3), weights * values, free.repeat(3, 2), frames)


def _weights(term: Term, errors: Floats, earlier: Floats | float, frames: float) -> Floats:
    """A limit weighs most where it is worst broken, so that the correction passes over it and does not follow it."""
    if not term.is_limit:
        return term.weight * np.broadcast_to(term.applies, errors.shape)
    earlier = earlier * np.where(term.errors < -term.tolerance, 0.02, 1)
    if not errors.any():
        return earlier
    peaks = (errors / term.tolerance) ** 6
    return np.maximum(earlier, term.weight * np.minimum(peaks / (blurred(peaks, frames) + 1), 1))


def _smoothest(normal: Floats, right: Floats, free: Mask, frames: float) -> Floats:
    """Solve `(normal + prior) x = right`, with x zero where it is not free.

    The prior weighs x and its first two differences as a critically damped spring does. It couples only nearby
    frames, so blocks of frames form a tridiagonal system, which the Thomas algorithm solves.
    """
    count, variants, size = right.shape
    width = max(_BLOCK // size, 2)
    blocks, edge = -(-count // width), 2 * size
    bands = np.zeros((3, blocks * width))
    bands[0] = 1
    for weight, stencil in ((2 * frames**2, np.array([1, -1])), (frames**4, np.array([1, -2, 1]))):
        for lag in range(len(stencil) if count >= len(stencil) else 0):
            products = stencil[: len(stencil) - lag] * stencil[lag:]
            bands[lag, : count - lag] += weight * np.convolve(np.ones(count - len(stencil) + 1), products)

    def in_blocks(values: Floats) -> Floats:
        """`[block, variant, frame, ...]`."""
        padded = np.concatenate([values, np.zeros((blocks * width - count, *values.shape[1:]))])
        return padded.reshape(blocks, width, *values.shape[1:]).swapaxes(1, 2)

    inner, prior = np.arange(width), np.zeros((blocks, width + 2, width + 2))
    for lag, band in enumerate(bands.reshape(3, blocks, width)):
        prior[:, inner, inner + lag] = prior[:, inner + lag, inner] = band
    own, onward = np.kron(prior[:, :-2, :-2], np.eye(size)), np.kron(prior[:, :-2, -2:], np.eye(size))
    normal = in_blocks(normal + 1e12 * (1 + frames**4) * ~free[..., None] * np.eye(size))
    right = in_blocks(right * free).reshape(blocks, variants, -1, 1)
    solved, carried = [], np.zeros((variants, edge, edge + 1))
    for block in range(blocks):
        matrix = np.tile(own[block], (variants, 1, 1))
        matrix.reshape(variants, width, size, width, size)[:, inner, :, inner] += normal[block].swapaxes(0, 1)
        matrix[:, :edge, :edge] -= carried[..., :edge]
        right[block, :, :edge] -= carried[..., edge:]
        sides = np.concatenate([np.broadcast_to(onward[block], (variants, *onward.shape[1:])), right[block]], 2)
        solved.append(np.linalg.solve(matrix, sides))
        carried = onward[block].T @ solved[-1]
    result, following = np.empty(right.shape), np.zeros((variants, edge, 1))
    for block in range(blocks - 1, -1, -1):
        result[block] = solved[block][..., edge:] - solved[block][..., :edge] @ following
        following = result[block, :, :edge]
    return result.reshape(blocks, variants, width, size).swapaxes(1, 2).reshape(-1, variants, size)[:count] * free


def without_pops(values: Floats, most: Floats | float, free: Mask, rounds: int = 40) -> Floats:
    """The nearest `values[frame, ..., size]` whose second differences are no longer than `most`, by projection."""
    shape, limits = values.shape, np.broadcast_to(most, values.shape[1:-1]).ravel()
    values, free = (
        values.reshape(len(values), -1, shape[-1]),
        np.broadcast_to(free, shape[:-1]).reshape(len(values), -1),
    )
    (popping,) = (geometry.length(np.diff(values, 2, axis=0)) > 1.02 * limits).any(0).nonzero()
    if not len(popping):
        return values.reshape(shape)
    values, limits, shares = values.copy(), limits[popping], free[:, popping, None] * 1.0
    tracks, sums = values[:, popping], shares[2:] + 4 * shares[1:-1] + shares[:-2]
    gains, pushes = 0.7 / np.maximum(sums[..., 0], 1), np.zeros((len(tracks) + 2, *tracks.shape[1:]))
    for _ in range(rounds):
        changes = tracks[2:] - 2 * tracks[1:-1] + tracks[:-2]
        sizes = geometry.length(changes)
        if not (is_over := (sizes > 1.02 * limits) & (sums[..., 0] > 0)).any():
            break
        pushes[2:-2] = changes * (is_over * gains * (1 - limits / np.maximum(sizes, limits)))[..., None]
        tracks -= shares * (pushes[2:] - 2 * pushes[1:-1] + pushes[:-2])
    values[:, popping] = tracks
    return values.reshape(shape)
