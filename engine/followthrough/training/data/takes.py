"""Augmented stretches of the training clips. They are made as they are needed, so memory holds each clip only once."""

from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache

import numpy as np

from ...core import Floats, geometry
from ...core.clip import Clip
from ...core.errors import FollowthroughError
from ...core.timing import at_rate
from ...humanoid import gait, ground
from ...humanoid.retarget import to_body
from . import augment
from .splicing import spliced

_SECONDS = 8
_RESTYLED_SHARE = 0.7
# Augmenting a take for every window would take as long as the network's step. So takes are numbered, and each
# step draws from a range of numbers that moves on a little. A take is made from its number, so a run can resume.
_IN_USE, _NEW_PER_STEP = (1024, 256, 256), (8, 1, 1)


class Kind(IntEnum):
    PLAIN = 0
    HOLDS = 1
    SPLICED = 2


@dataclass(frozen=True)
class Take:
    joints: Floats
    """`[frame, joint, 3]`."""
    lowest: Floats


class Takes:
    def __init__(self, clips: Iterable[Clip], fps: int) -> None:
        self.fps = fps
        bodies = (at_rate(to_body.read_joints(clip, to_body.calibrate(clip)), clip.fps, fps) for clip in clips)
        self.clips = [gait.lengthened(joints, fps).astype(np.float32) for joints in bodies]
        if not self.clips:
            raise FollowthroughError("No clip can be trained on. Add humanoid BVH files of a second or more.")
        weights = np.array([self._weights(joints) for joints in self.clips])
        self._chances = (weights / weights.sum(0)).T
        self._numbered = lru_cache(2 * sum(_IN_USE))(self._make)

    def draw(self, random: np.random.Generator, step: int, kind: Kind = Kind.PLAIN) -> Take:
        return self._numbered(kind, step * _NEW_PER_STEP[kind] + int(random.integers(_IN_USE[kind])))

    def _weights(self, joints: Floats) -> tuple[float, float, float]:
        """For each kind. Long clips of standing and talking must not outweigh lively ones, low ones or quick gaits."""
        speed = geometry.length(np.diff(joints, axis=0)).mean() * self.fps
        size, low, pace = len(joints) ** 0.6, augment.lowness(joints).mean(), gait.pace_of(joints, self.fps)
        return size * (1 + min(speed, 2.5)) * (1 + low), size * (1 + 12 * low), 0.05 + min(pace, 3) ** 1.5

    def _make(self, kind: Kind, number: int) -> Take:
        random = np.random.default_rng([kind, number])
        joints = self._stretch(random, kind)
        if kind == Kind.HOLDS:
            joints = augment.with_holds(joints, self.fps, random)
        if kind == Kind.SPLICED:
            tries = (
                spliced(self._stretch(random, kind), self._stretch(random, kind), self.fps, random) for _ in "1234"
            )
            joints = next((made for made in tries if made is not None), joints)
        return Take(joints.astype(np.float32), ground.lowest_point(joints))

    def _stretch(self, random: np.random.Generator, kind: Kind) -> Floats:
        joints, count = self.clips[random.choice(len(self.clips), p=self._chances[kind])], _SECONDS * self.fps
        start = np.clip(random.integers(len(joints)) - count // 2, 0, max(len(joints) - count, 0))
        joints = joints[start : start + count]
        return augment.restyled(joints, self.fps, random) if random.random() < _RESTYLED_SHARE else joints
