"""Complete body motion of any length, by rolling the model's window along it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...core import Floats, Mask
from ...core.geometry import GROUND, length
from ...humanoid import ground, standard
from ...humanoid.root_space import RootSpace
from ...humanoid.tumbling import tumbles_unasked
from ...postprocess.body.root_goal import Course, has_stood
from ...postprocess.rig import joint_limits
from .. import fan
from ..backends.runtime import Model
from ..settings import Diffusion, Haar
from .sampler import Inputs, sample
from .window import (
    ANCHOR,
    CHANNELS,
    FRAMES,
    FUTURE,
    PAST,
    Window,
    add_difference,
    bent_to_known,
    from_channels,
    low_pass,
    to_channels,
)

STRIDE = FUTURE // 2
"""A window's later half is its least certain, so it is made again by the next window."""
# Metres a second, and the share of the noise at that pace, in a window that goes on from made motion.
# With all of it a gait drifts from its style, and with much less a body that stays comes to rest.
_ROLLED_NOISE = ((0.3, 0.7), (0.92, 0.65))
_RETRIES, _RETRY_NOISE = 4, 0.85


@dataclass(frozen=True)
class Draws:
    """Which variants to make: their numbers and the size of each one's noise."""

    seed: int
    numbers: Sequence[int]
    noise: Floats

    def others(self, row: int) -> Iterator["Draws"]:
        """Further tries for one variant. Those for a variant without noise do not depend on the seed either."""
        seed, number = (self.seed, self.numbers[row]) if self.noise[row] else (0, 0)
        return (Draws(seed, [number + 1000 * attempt], np.array([_RETRY_NOISE])) for attempt in range(1, 1 + _RETRIES))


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
    if isinstance(model.settings.architecture, Haar):
        return _feed_back(model, joints, known, progress)
    count = len(joints)
    result = np.repeat(joints[None], len(draws.numbers), axis=0)
    known, is_keyed = known.copy(), known.all((1, 2))
    first = int(is_keyed.argmin())
    is_long = count - first > FUTURE + STRIDE // 2
    is_adrift = (is_long or has_stood(joints[:first])) and not known[first:].any()
    course = Course.after(joints[:first]) if is_adrift else None
    poses = joints[is_keyed | (strength < 1)][first - 1 :]
    while not (whole := known.all((1, 2))).all():
        anchor = int(whole.argmin()) - 1
        progress(anchor / count)
        frames = np.arange(FRAMES) + anchor - ANCHOR
        inside = np.clip(frames, 0, count - 1)
        given, mask = result[:, inside], known[inside] & (frames == inside)[:, None, None]
        _aim_at_far_target(given, mask, joints[anchor + 1 :], known[anchor + 1 :])
        if course:
            chance = np.array(
                [np.random.default_rng((draws.seed, number, anchor, 1)).normal(size=2) for number in draws.numbers]
            )
            given[:, -1, 0, ::2], mask[-1, 0, ::2] = course.goals(given, chance * draws.noise[:, None])[:, ::2], True
        pace = length((given[:, ANCHOR, 0] - given[:, 0, 0]) * GROUND) * standard.FPS / ANCHOR
        noise = draws.noise * (1 if is_keyed[anchor] else np.interp(pace, *_ROLLED_NOISE))
        made = _sample_window(model, given, mask, replace(draws, noise=noise), anchor, strength)
        for limb in np.flatnonzero((mask[:, standard.ENDS, 0] & ~mask[:, standard.MIDDLES, 0]).any(0)).tolist():
            made = joint_limits.uncramped(made, limb)
        if not mask[~mask.all((1, 2)), :, 1].any():
            for row in np.flatnonzero(tumbles_unasked(made, mask) & (strength == 1)).tolist():
                made[row] = _upright_or(made[row], model, given[row], mask, draws.others(row), anchor)
            made = ground.lifted(made, poses)
        kept = _frames_to_keep(whole[anchor + 1 :])
        span, made = slice(anchor + 1, anchor + 1 + kept), made[:, ANCHOR + 1 : ANCHOR + 1 + kept]
        if anchor + 1 + kept < count and not whole[anchor + kept]:
            made = _with_true_lengths(made)
        result[:, span] = np.where(known[span], result[:, span], made)
        known[span] = True
    return result


def _upright_or(made: Floats, model: Model, given: Floats, mask: Mask, tries: Iterator[Draws], anchor: int) -> Floats:
    """The first of some further tries at one variant's window that does not tumble, or else `made`."""
    for draws in tries:
        again = _sample_window(model, given[None], mask, draws, anchor, 1)
        if not tumbles_unasked(again, mask)[0]:
            return again[0]
    return made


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
    assert isinstance(model.settings.architecture, Diffusion)
    if (given == given[:1]).all():  # As in every first window.
        given = given[:1]
    space = RootSpace.of(given[:, ANCHOR])
    local = space.enter(given)
    known = np.broadcast_to(mask, local.shape)
    window, flat = Window.around(local, known), (len(local), FRAMES, CHANNELS)
    seeds = [(draws.seed, number, anchor) for number in draws.numbers]
    has_target = bool(mask[PAST:].all((1, 2)).any())
    if model.settings.architecture.predicts == "difference":
        fixed = (window.gain == 0).reshape(flat)
        condition, noise = window.condition(known), draws.noise
        if model.settings.architecture.fan:
            direction = np.zeros((len(local), fan.SIZE))
            if len(local) == 1 and strength == 1 and not mask[PAST:].any():
                direction, noise = _fanned(draws, model.settings.guidance.fan_noise)
            condition = fan.directed(condition, direction)
        asked = Inputs(condition, window.difference(local), fixed, strength, has_target)
        made = add_difference(window.fill, *window.gains(), low_pass(sample(model, asked, seeds, noise)))
    else:
        signal = to_channels(window.fill if strength == 1 else local)
        asked = Inputs(
            {"state": signal[:, :PAST]}, signal, (known & known[:, :, :1]).reshape(flat), strength, has_target
        )
        made = from_channels(sample(model, asked, seeds, draws.noise))
        made = bent_to_known(made, local, np.broadcast_to(mask, made.shape))
    return space.leave(made)


def _fanned(draws: Draws, share: float) -> tuple[Floats, Floats]:
    """Each variant's direction and noise. Variants beyond the fan have no direction, and all of their noise."""
    (directions,), numbers = fan.directions(np.random.default_rng(draws.seed), 1), np.array(draws.numbers)
    inside = numbers <= fan.COUNT
    reach = np.minimum(draws.noise, 1) * inside
    return directions[(numbers - 1) % fan.COUNT] * reach[:, None], draws.noise - (1 - share) * reach


def _feed_back(model: Model, joints: Floats, known: Mask, progress: Callable[[float], None]) -> Floats:
    """HaarMoDic's few frames at a time, each from those before."""
    assert isinstance(model.settings.architecture, Haar)
    sizes, made = model.settings.architecture, joints[None].copy()
    for start in range(int(known.all((1, 2)).argmin()), len(joints), sizes.future):
        progress(start / len(joints))
        space = RootSpace.of(made[:, start - 1])
        past = to_channels(space.enter(made[:, np.maximum(np.arange(start - sizes.past, start), 0)]))
        (future,) = model.run(past=model.put(past))
        future = _with_true_lengths(space.leave(from_channels(model.get(future))))
        made[:, start : start + sizes.future] = future[:, : len(joints) - start]
    return bent_to_known(made, joints[None], known[None])


def _with_true_lengths(joints: Floats) -> Floats:
    """The next window must see a real body, or errors would feed on themselves."""
    posed = standard.pose(standard.segments_of(joints), standard.hips_of(joints))
    return posed + (joints - posed)[..., :1, :] * GROUND
