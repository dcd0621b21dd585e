"""Examples for the gap network."""

import numpy as np

from ...core import Floats, Ints
from ...models.inputs.features import to_channels
from ...models.inputs.gaps import AFTER, BEFORE, Gaps
from .augmentation.blocking import key_poses
from .poses import TURNOVER, in_root_space, on_floor
from .takes import Kind, Take, Takes

_PER_TAKE, _JUDGED_FRAMES = 8, 6
_BLOCKED_SHARE = 0.2
# The chances that motion, keys or nothing is known beside a gap.
_BEFORE_CHANCES, _AFTER_CHANCES = (0.7, 0.2, 0.1), (0.12, 0.23, 0.65)


def gap_examples(
    takes: Takes, random: np.random.Generator, size: int, step: int, longest: int
) -> tuple[Gaps, Floats, Floats]:
    """Some gaps, `[gap, frame]` a few frames into each, and `[gap, frame, channel]` the true motion there."""
    count = -(-size // _PER_TAKE)
    chosen = [takes.towards_pose(random, TURNOVER * step) for _ in range(count - int(_BLOCKED_SHARE * count))]
    blocked = [takes.draw(random, step, Kind.ACTION) for _ in range(count - len(chosen))]
    places = [_anywhere(chosen, random, longest), *(_between_keys(take, random, longest) for take in blocked)]
    starts, spans, earlier, later = map(np.concatenate, zip(*places, strict=True))
    shares = (np.arange(_JUDGED_FRAMES) + random.random((len(spans), _JUDGED_FRAMES))) / _JUDGED_FRAMES
    since = 1 + (shares * (spans - 1)).astype(int)
    frames = starts + np.hstack([since, 0 * spans, spans, -earlier, spans + later])
    joints = in_root_space(on_floor(chosen + blocked, frames), _JUDGED_FRAMES, random)
    gaps = Gaps(joints[:, _JUDGED_FRAMES:], spans[:, 0], np.hstack([earlier, later]))
    return gaps, since, to_channels(joints[:, :_JUDGED_FRAMES])


def _anywhere(takes: list[Take], random: np.random.Generator, longest: int) -> tuple[Ints, ...]:
    """`[gap, 1]` the first frames and the spans, and `[gap, pose]` the lags of the poses before and after."""
    lasts = np.repeat([len(take.joints) - 1 for take in takes], _PER_TAKE)[:, None]
    wanted = np.minimum(3 + (longest + 3) * random.random(lasts.shape) ** 1.15, longest).astype(int)
    spans = np.minimum(wanted, lasts)
    starts = random.integers(lasts - spans + 1)
    earlier = np.minimum(_lags(random, BEFORE, spans, _BEFORE_CHANCES), starts)
    later = np.minimum(_lags(random, AFTER, spans, _AFTER_CHANCES), lasts - starts - spans)
    return starts, spans, earlier, later


def _between_keys(action: Take, random: np.random.Generator, longest: int) -> tuple[Ints, ...]:
    """The same, for the gaps of a blocked action. Its first and last keys tell a cycle from any other motion."""
    first = random.integers(max(len(action.joints) - longest, 1))
    keys = first + key_poses(action.joints[first : first + longest + 1], random)
    at = random.choice(np.flatnonzero(np.diff(keys) > 1), (_PER_TAKE, 1))
    starts, ends = keys[at], keys[at + 1]
    before = keys[np.maximum(np.searchsorted(keys, starts - BEFORE, "right") - 1, 0)]
    after = keys[np.minimum(np.searchsorted(keys, ends + AFTER), len(keys) - 1)]
    return starts, ends - starts, starts - before, after - ends


def _lags(random: np.random.Generator, wanted: Ints, spans: Ints, chances: tuple[float, ...]) -> Ints:
    kinds = random.choice(3, spans.shape, p=chances)
    spacing = np.clip(spans * np.exp(random.normal(0, 0.5, spans.shape)), 2, 40).astype(int)
    return np.choose(kinds, [wanted, -(-wanted // spacing) * spacing, 0])
