"""Augmented stretches of the training clips. They are made as they are needed, so memory holds each clip only once."""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from pathlib import Path

import numpy as np

from ...analysis import cycles, gait
from ...analysis.floor import lowest_point
from ...analysis.travel import travelling
from ...core import Floats, Ints, geometry
from ...core.clip import Clip
from ...core.errors import FollowthroughError
from ...core.geometry import GROUND
from ...core.timing import at_rate
from ...humanoid import standard
from ...humanoid.retarget import to_body
from ...humanoid.retarget.continuity import PAST_SECONDS
from ...models.recipes.stages import RESTYLED
from ...models.settings import Spec
from .augmentation import actions, augment
from .augmentation.splicing import spliced

_SECONDS = 10
SHORTEST_SECONDS = 0.75
_STILL = 0.08  # Metres a second, as a mean over the joints of a body that stands.
_TIPPING = 4.0  # Radians a second, of a trunk that rolls or falls.
_REVERSED_SHARE, _IDLE_SHARE = 0.1, 0.35
_WHOLE_ACTION_SHARE, _UNSTYLISED = 0.45, 0.3  # The second is a share of the takes that are not restyled.
_TOWARDS_POSE_SHARES = (0.73, 0.12, 0.08, 0.04, 0.03)  # Of each `Kind`.
# Augmenting a take for every window would take as long as the network's step. So takes are numbered, and each
# step draws from a range of numbers that moves on a little. A take is made from its number, so a run can resume.
_IN_USE, _NEW_PER_STEP = (1024, 128, 128, 256, 128, 512, 256), (3, 0.25, 0.25, 1, 0.25, 6, 1)


class Kind(IntEnum):
    PLAIN = 0
    HOLDS = 1
    SPLICED = 2
    LOOP = 3
    """A short action that ends in its first pose, as keyed actions do. It may run in place."""
    TUMBLE = 4
    """From a clip in which the trunk tips over fast, as in a roll or a fall. They are rare, and unlike the rest."""
    ACTION = 5
    """One short action, from its first pose to its last."""
    STYLISED = 6
    """A long stretch with the poses and curves of game animation, to be carried on. Some are idles."""


@dataclass(frozen=True)
class Take:
    joints: Floats
    """`[frame, joint, 3]`."""
    lowest: Floats


class Takes:
    def __init__(self, clips: Iterable[Clip], fps: int, restyled: float = RESTYLED) -> None:
        """`restyled` is the share of takes that get another build, posture, course and speed."""
        self.restyled = restyled
        self.fps, self.past_frames = fps, round(PAST_SECONDS * fps)
        self.clips: list[Floats] = []
        self.names: list[str] = []
        weights, self._stands, self._actions = [], [], []
        for clip in clips:
            joints = at_rate(to_body.read_joints(clip, to_body.calibrate(clip)), clip.fps, fps)
            size, rounds = len(joints), cycles.repeated(joints, fps)
            if actions.FEWEST_FRAMES <= size < cycles.SHORT_SECONDS * fps:
                self._actions += [joints.astype(np.float32)] * (1 if rounds is None else 3)
            joints = gait.lengthened(travelling(joints if rounds is None else rounds, fps), fps)
            weights.append(self._weights(joints, size if rounds is not None else len(joints), rounds is not None))
            self._stands += [(len(self.clips), frame) for frame in _standing_frames(joints, fps)[:3]]
            self.clips.append(joints.astype(np.float32))
            self.names.append(Path(clip.skeleton.name).stem)
        if not self.clips:
            raise FollowthroughError("No clip can be trained on. Add humanoid BVH files of a second or more.")
        self._chances = (weights / np.sum(weights, 0)).T
        self._numbered = lru_cache(2 * sum(_IN_USE))(self._make)

    def with_restyled(self, share: float) -> "Takes":
        """The same clips, of whose takes another share is restyled."""
        other = copy(self)
        other.restyled, other._numbered = share, lru_cache(2 * sum(_IN_USE))(other._make)
        return other

    def draw(self, random: np.random.Generator, step: int, kind: Kind = Kind.PLAIN) -> Take:
        return self._numbered(kind, int(step * _NEW_PER_STEP[kind]) + int(random.integers(_IN_USE[kind])))

    def towards_pose(self, random: np.random.Generator, step: int) -> Take:
        """For in-betweens, which also learn from inserted holds, spliced gait changes and reversed clips.

        An open future gets none of these, because a prediction would then stop, bolt or turn back.
        """
        kind = Kind(int(np.searchsorted(np.cumsum(_TOWARDS_POSE_SHARES), random.random())))
        take = self.draw(random, step, kind)
        return Take(take.joints[::-1], take.lowest[::-1]) if random.random() < _REVERSED_SHARE else take

    def around(self, clip: int, frame: int, is_mirrored: bool) -> tuple[Take, int]:
        """The seconds around a frame of a clip as they are, and that frame's place in them."""
        frame = min(frame, len(self.clips[clip]) - 2)
        start = max(frame - 3 * self.fps, 0)
        joints = self.clips[clip][start : frame + 3 * self.fps]
        return Take(standard.mirrored(joints) if is_mirrored else joints, lowest_point(joints)), frame - start

    def stand(self, random: np.random.Generator, count: int) -> Floats | None:
        """So many frames of a body that stands on a floor at zero, captured or wholly still."""
        if not self._stands:
            return None
        clip, frame = self._stands[random.integers(len(self._stands))]
        joints = self.clips[clip][frame + np.minimum(np.arange(count), self.fps * random.integers(2))]
        return joints - lowest_point(joints[-1]) * geometry.Y

    def _weights(self, joints: Floats, frames: int, is_loop: bool) -> list[float]:
        """For each kind. Long clips of standing and talking must not outweigh lively ones, low ones or quick gaits."""
        speed = geometry.length(np.diff(joints, axis=0)).mean() * self.fps
        size, low, pace = frames**0.6, augment.lowness(joints).mean(), gait.pace_of(joints, self.fps)
        plain = size * (1 + min(speed, 2.5)) * (1 + low)
        trunks = geometry.unit(joints[:, standard.J.THORAX] - joints[:, standard.J.PELVIS])
        tips = (geometry.length(np.diff(trunks, axis=0)) * self.fps > _TIPPING) & (trunks[1:, 1] < 0.5)
        gait_change, loop = 0.05 + min(pace, 3) ** 1.5, (is_loop + 1e-6) * (0.3 + min(speed, 1))
        return [plain, size * (1 + 12 * low), gait_change, loop, tips.mean() + 1e-6, plain]

    def _make(self, kind: Kind, number: int) -> Take:
        random = np.random.default_rng([kind, number])
        if kind == Kind.ACTION:
            joints = self._action(random)
            if random.random() > _UNSTYLISED * (1 - self.restyled):
                joints = actions.stylised(joints, self._action(random), self.fps, random)
        elif kind == Kind.STYLISED:
            joints, other = (self._stretch(random, Kind(one)) for one in random.choice([Kind.PLAIN, Kind.LOOP], 2))
            joints = actions.stylised(joints, other, self.fps, random, travels=True)
            joints = actions.idle(joints, self.fps, random) if random.random() < _IDLE_SHARE else joints
        else:
            joints = self._stretch(random, kind)
        if kind == Kind.HOLDS:
            joints = augment.with_holds(joints, self.fps, random)
        if kind == Kind.SPLICED:
            tries = (
                spliced(self._stretch(random, kind), self._stretch(random, kind), self.fps, random) for _ in "1234"
            )
            joints = next((made for made in tries if made is not None), joints)
        if kind == Kind.LOOP and random.random() < 0.6:
            joints = joints - np.linspace(0, 1, len(joints))[:, None, None] * (joints[-1, 0] - joints[0, 0]) * GROUND
        joints = standard.mirrored(joints) if random.random() < 0.5 else joints
        return Take(joints.astype(np.float32), lowest_point(joints))

    def _action(self, random: np.random.Generator) -> Floats:
        if self._actions and random.random() < _WHOLE_ACTION_SHARE:
            return self._actions[random.integers(len(self._actions))]
        return actions.cut(self.clips[random.choice(len(self.clips), p=self._chances[Kind.ACTION])], self.fps, random)

    def _stretch(self, random: np.random.Generator, kind: Kind) -> Floats:
        joints, count = self.clips[random.choice(len(self.clips), p=self._chances[kind])], _SECONDS * self.fps
        start = np.clip(random.integers(len(joints)) - count // 2, 0, max(len(joints) - count, 0))
        joints = joints[start : start + count]
        if random.random() > self.restyled:
            return joints
        return augment.restyled(joints, self.fps, random, keeps_cycle=kind == Kind.LOOP)


def anchor_count(frames: Ints | int, spec: Spec) -> Ints:
    """How many first frames of a take may be a window's anchor. The future may run a little past its end.

    A keyed roll or fall is shorter than a window. Nearly all of its frames count, or the model would never go on
    from its middle.
    """
    return np.maximum(frames - spec.future + 6, np.clip(frames - 8, 1, spec.frames))


def is_long_enough(clip: Clip) -> bool:
    """A shorter clip will do if it is a cycle."""
    joints = to_body.read_joints(clip, to_body.calibrate(clip))
    return len(clip) - 1 >= SHORTEST_SECONDS * clip.fps or cycles.repeated(joints, clip.fps) is not None


def _standing_frames(joints: Floats, fps: int) -> list[int]:
    """The first frames of whole seconds in which the body stands upright and still, with its hands low."""
    seconds = joints[: len(joints) // (fps + 1) * (fps + 1)].reshape(-1, fps + 1, *joints.shape[1:])
    heights = seconds[:, 0, :, 1] - lowest_point(seconds[:, 0])[:, None]
    is_still = geometry.length(np.diff(seconds, axis=1)).mean((1, 2)) * fps < _STILL
    stands = is_still & (heights[:, standard.J.NECK] > 1.4) & (heights[:, standard.ENDS[2:]].max(1) < 1.3)
    return (np.flatnonzero(stands) * (fps + 1)).tolist()
