"""Complete body motion of any length, by rolling the model's window along it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Mask
from ..body import standard
from ..geometry import GROUND
from .runtime import Model
from .sampler import noise_source, sample
from .window import ANCHOR, CHANNELS, FRAMES, FUTURE, Window, add_difference

STRIDE = FUTURE // 2
"""A window's later half is its least certain, so it is made again by the next window."""


@dataclass(frozen=True)
class Draws:
    """Which variants to make: their numbers and the size of each one's noise."""

    seed: int
    numbers: range
    noise: Floats


def complete(
    model: Model,
    joints: Floats,
    known: Mask,
    draws: Draws,
    strength: float = 1.0,
    progress: Callable[[float], None] = lambda share: None,
) -> Floats:
    """`[variant, frame, joint, 3]` from `[frame, joint, 3]` over a floor at zero. The first frame is known.

    Below a `strength` of 1 the unknown values of `joints` are motion that the result stays near.
    """
    count = len(joints)
    result = np.repeat(joints[None], len(draws.numbers), axis=0)
    known = known.copy()
    while not (whole := known.all((1, 2))).all():
        anchor = int(whole.argmin()) - 1
        progress(anchor / count)
        frames = np.arange(FRAMES) + anchor - ANCHOR
        inside = np.clip(frames, 0, count - 1)
        given, mask = result[:, inside], known[inside] & (frames == inside)[:, None, None]
        _aim_at_far_target(given, mask, joints[anchor + 1 :], known[anchor + 1 :])
        made = _sample_window(model, given, mask, draws, anchor, strength)
        kept = _frames_to_keep(whole[anchor + 1 :])
        span, made = slice(anchor + 1, anchor + 1 + kept), made[:, ANCHOR + 1 : ANCHOR + 1 + kept]
        if anchor + 1 + kept < count and not whole[anchor + kept]:
            # The next window must see a body with its true bone lengths, or errors would feed on themselves.
            made = standard.pose(standard.segments_of(made), standard.hips_of(made))
        result[:, span] = np.where(known[span], result[:, span], made)
        known[span] = True
    return result


def _frames_to_keep(whole: Mask) -> int:
    """How far a window's result is kept, given which frames after its anchor are wholly known."""
    if len(whole) <= FUTURE:
        return len(whole)
    keys = np.flatnonzero(whole[:FUTURE]) + 1
    if not len(keys):
        return STRIDE
    # Stop at a key that the window has seen beyond, where there is one.
    return int(keys[keys <= max(keys[0], FUTURE - 12)][-1])


def _aim_at_far_target(given: Floats, mask: Mask, ahead: Floats, known_ahead: Mask) -> None:
    """When the next known root lies beyond the window, ask for an even share of the way there."""
    targets = np.flatnonzero(known_ahead[:, 0, 0]) + 1
    if len(targets) and targets[0] > FUTURE:
        here = given[:, ANCHOR, 0, ::2]
        given[:, -1, 0, ::2] = here + (ahead[targets[0] - 1, 0, ::2] - here) * FUTURE / targets[0]
        mask[-1, 0, ::2] = True


def _sample_window(model: Model, given: Floats, mask: Mask, draws: Draws, anchor: int, strength: float) -> Floats:
    batch = len(given)
    origins = (given[:, ANCHOR, 0] * GROUND)[:, None, None]
    headings = standard.heading_of(given[:, ANCHOR])[:, None]
    local = (given - origins) @ headings
    known = np.broadcast_to(mask, local.shape)
    window = Window.around(local, known)
    seeds = [(draws.seed, number, anchor) for number in draws.numbers]
    difference = sample(
        model.denoise,
        model.transform,
        window.condition(known),
        (window.gain == 0).reshape(batch, FRAMES, CHANNELS),
        model.settings.guidance,
        noise_source(seeds, draws.noise, model.transform.shape),
        (window.difference(local), strength) if strength < 1 else None,
    )
    return add_difference(window.fill, *window.gains(), difference) @ headings.swapaxes(-1, -2) + origins
