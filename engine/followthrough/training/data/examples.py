"""Training examples: windows drawn from a set of clips."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...core import Floats, Ints, Mask, geometry
from ...core.clip import Clip
from ...core.errors import FollowthroughError
from ...humanoid import ground, standard
from ...humanoid.retarget import to_body
from ...humanoid.root_space import RootSpace
from ...humanoid.tumbling import tumbles_unasked
from ...models.sampling.window import ANCHOR, FRAMES, FUTURE, PAST, Window, to_channels
from . import augment, masks
from .splicing import spliced

_RESTYLED_COPIES, _LINGERING_COPIES = 12, 2
_KEYED_SHARE = 0.07
# Shares of the motion to a target. An open future is learnt from none, as it would then stop, turn back or bolt.
_LINGERING_SHARE, _REVERSED_SHARE, _SPLICED_SHARE = 0.2, 0.15, 0.12
SHORTEST = 18
"""The fewest frames of the body that a clip must span."""


@dataclass(frozen=True)
class Batch:
    joints: Floats
    window: Window
    condition: dict[str, Floats]
    weights: Floats
    """`[batch, frame]`: how much each frame counts in the loss."""
    open_ended: Mask
    """`[batch]`: true where no target pose says how much the body must move."""
    unguided: Mask
    """`[batch]`: true where nothing but the past is known."""


class Examples:
    def __init__(self, clips: Iterable[Clip]) -> None:
        random = np.random.default_rng(0)
        self.takes: list[Floats] = []
        weights, lingering_weights = [], []
        for clip in clips:
            original = augment.at_body_rate(to_body.read_joints(clip, to_body.calibrate(clip)), clip.fps)
            original = augment.lengthened(original)
            # Long clips of standing and talking would otherwise outweigh lively ones.
            speed = geometry.length(np.diff(original, axis=0)).mean() * standard.FPS
            low = augment.lowness(original).mean()
            weight = len(original) ** 0.6 * (1 + min(speed, 2.5)) * (1 + low)
            copies = [augment.restyled(original, random) for _ in range(_RESTYLED_COPIES)]
            slow = [augment.lingering(joints, random) for joints in copies[:_LINGERING_COPIES]]
            self.takes += [joints.astype(np.float32) for joints in (original, *copies, *slow)]
            weights += [5 * weight] + [weight] * len(copies) + [0] * len(slow)
            lingering_weights += [0] * (1 + len(copies)) + [len(joints) ** 0.6 * (1 + 12 * low) for joints in slow]
        if not weights:
            raise FollowthroughError("No clip can be trained on. Add humanoid BVH files of a second or more.")
        self.takes += _splices(self.takes, np.array(weights), random)
        self.chances, self.lingering_chances = (np.array(some) / sum(some) for some in (weights, lingering_weights))
        self.lowest = [ground.lowest_point(joints) for joints in self.takes]

    def batch(self, random: np.random.Generator, size: int) -> Batch:
        joints = np.empty((size, FRAMES, standard.JOINTS, 3), np.float32)
        known = np.empty(joints.shape, bool)
        weights = np.ones((size, FRAMES), np.float32)
        kinds = random.choice(list(masks.KINDS), size, p=list(masks.KINDS.values()))
        open_ended = np.isin(kinds, masks.OPEN_ENDED)
        for row, take in enumerate(self._draw(random, ~open_ended, kinds == "path")):
            count = len(self.takes[take])
            anchor = int(random.integers(0, max(count - FUTURE + 6, min(count - 8, PAST))))
            frames = np.arange(FRAMES) + anchor - ANCHOR
            exists = (frames >= 0) & (frames < count)
            way = -1 if not open_ended[row] and random.random() < _REVERSED_SHARE else 1
            joints[row] = self.takes[take][::way][np.clip(frames, 0, count - 1)]
            if exists[0] and random.random() < _KEYED_SHARE:
                joints[row, :PAST] = augment.keyed(joints[row, :PAST], random)
            known[row], used = masks.random_mask(random, kinds[row])
            known[row, ~exists] = False
            weights[row, used + 1 :] = 0.15
            weights[row, ~exists] = 0
            memory = ground.FLOOR_MEMORY if known[row, 0, 0, 1] else PAST
            _settle(joints[row], self.lowest[take][::way], anchor, memory, random)
        joints = RootSpace.of(joints[:, ANCHOR]).enter(joints)
        window = Window.around(joints, known)
        weights *= window.gain.any((2, 3)) & ~tumbles_unasked(joints, known)[:, None]
        return Batch(joints, window, window.condition(known), weights, open_ended, kinds == "predict")

    def plain(self, random: np.random.Generator, size: int, past: int, frames: int, reversible: bool) -> Floats:
        """`[batch, frame, channel]`, for the papers' recipes. A past that is too short holds its first pose."""
        joints = np.empty((size, frames, standard.JOINTS, 3), np.float32)
        for row, take in enumerate(random.choice(len(self.chances), size, p=self.chances)):
            count = len(self.takes[take])
            anchor = int(random.integers(0, max(count - frames + past, 1)))
            first = max(anchor - int(random.integers(past)), 0) if random.random() < 0.25 else 0
            chosen = np.clip(np.arange(frames) + anchor + 1 - past, first, count - 1)
            if reversible and random.random() < 0.5:
                chosen = count - 1 - chosen
            joints[row] = self.takes[take][chosen]
            _settle(joints[row], self.lowest[take], chosen[past - 1], ground.FLOOR_MEMORY, random)
        return to_channels(RootSpace.of(joints[:, past - 1]).enter(joints))

    def _draw(self, random: np.random.Generator, has_target: Mask, has_path: Mask) -> Ints:
        size = len(has_target)
        takes, slow = (random.choice(len(some), size, p=some) for some in (self.chances, self.lingering_chances))
        takes = np.where(has_target & (random.random(size) < _LINGERING_SHARE), slow, takes)
        first_splice = len(self.chances)
        if len(self.takes) > first_splice:
            chosen = random.random(size) < _SPLICED_SHARE * (has_target + 3 * has_path)
            takes[chosen] = random.integers(first_splice, len(self.takes), chosen.sum())
        return takes


def _splices(takes: list[Floats], weights: Floats, random: np.random.Generator) -> list[Floats]:
    """Quick gaits are rare, so they are favoured."""
    chances = (weights > 0) * np.array([0.05 + min(augment.pace_of(joints), 3) ** 1.5 for joints in takes])
    pairs = random.choice(len(takes), (len(takes) // 2, 2), p=chances / chances.sum())
    made = (spliced(takes[first], takes[second], random) for first, second in pairs)
    return [joints.astype(np.float32) for joints in made if joints is not None]


def _settle(joints: Floats, lowest: Floats, anchor: int, memory: int, random: np.random.Generator) -> None:
    """Put a window on the floor as the product would find it, and mirror it half the time."""
    floor = ground.floor_height(lowest[max(anchor - memory, 0) : anchor + 1])
    joints[:, :, 1] -= floor + random.normal() * 0.004
    if random.random() < 0.5:
        joints[:] = standard.mirrored(joints)
