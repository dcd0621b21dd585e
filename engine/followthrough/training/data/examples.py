"""Training examples: windows drawn from takes, with the masks that the product's controls make."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...core import Floats, Mask
from ...core.clip import Clip
from ...humanoid import ground, standard
from ...humanoid.root_space import RootSpace
from ...humanoid.tumbling import tumbles_unasked
from ...models.sampling.features import Fill, to_channels
from ...models.settings import Spec
from . import augment, masks
from .takes import Kind, Takes

_KEYED_SHARE = 0.07
# In-between training adds inserted holds, reversed clips and spliced gait changes, in these shares.
# An open future gets none of them, because a prediction would then stop, turn back or bolt.
_HOLDS_SHARE, _REVERSED_SHARE, _SPLICED_SHARE = 0.2, 0.15, 0.12


@dataclass(frozen=True)
class Batch:
    joints: Floats
    fill: Fill
    condition: dict[str, Floats]
    weights: Floats
    """`[batch, frame]`: how much each frame counts in the loss."""
    open_ended: Mask
    """`[batch]`: true where no target pose says how much the body must move."""
    unguided: Mask
    """`[batch]`: true where nothing but the past is known."""


class Examples:
    def __init__(self, clips: Iterable[Clip], spec: Spec) -> None:
        self.spec, self.takes = spec, Takes(clips, spec.fps)
        self._floor_frames = round(ground.FLOOR_SECONDS * spec.fps)

    def batch(self, random: np.random.Generator, size: int, step: int = 0) -> Batch:
        spec = self.spec
        joints = np.empty((size, spec.frames, standard.JOINTS, 3), np.float32)
        known, weights = np.empty(joints.shape, bool), np.ones((size, spec.frames), np.float32)
        kinds = random.choice(list(masks.KINDS), size, p=list(masks.KINDS.values()))
        open_ended = np.isin(kinds, masks.OPEN_ENDED)
        for row, has_target in enumerate(~open_ended):
            take = self.takes.draw(random, step, _kind_of_take(random, has_target, kinds[row] == "path"))
            count = len(take.joints)
            anchor = int(random.integers(0, max(count - spec.future + 6, min(count - 8, spec.past), 1)))
            frames = np.arange(spec.frames) + anchor - spec.anchor
            exists = (frames >= 0) & (frames < count)
            way = -1 if has_target and random.random() < _REVERSED_SHARE else 1
            joints[row] = take.joints[::way][np.clip(frames, 0, count - 1)]
            if exists[0] and random.random() < _KEYED_SHARE:
                joints[row, : spec.past] = augment.keyed(joints[row, : spec.past], random)
            known[row], used = masks.random_mask(random, kinds[row], spec)
            known[row, ~exists] = False
            weights[row, used + 1 :] = 0.15
            weights[row, ~exists] = 0
            memory = self._floor_frames if known[row, 0, 0, 1] else spec.past
            _settle(joints[row], take.lowest[::way], anchor, memory, random)
        joints = RootSpace.of(joints[:, spec.anchor]).enter(joints)
        fill = Fill.around(joints, known, spec)
        weights *= fill.gain.any((2, 3)) & ~tumbles_unasked(joints, known)[:, None]
        return Batch(joints, fill, fill.condition(known), weights, open_ended, kinds == "predict")

    def plain(self, random: np.random.Generator, size: int, step: int, reversible: bool) -> Floats:
        """`[batch, frame, channel]`, for the papers' recipes. A past that is too short holds its first pose."""
        spec = self.spec
        joints = np.empty((size, spec.frames, standard.JOINTS, 3), np.float32)
        for row in range(size):
            take = self.takes.draw(random, step)
            count = len(take.joints)
            anchor = int(random.integers(0, max(count - spec.future, 1)))
            first = max(anchor - int(random.integers(spec.past)), 0) if random.random() < 0.25 else 0
            chosen = np.clip(np.arange(spec.frames) + anchor - spec.anchor, first, count - 1)
            if reversible and random.random() < 0.5:
                chosen = count - 1 - chosen
            joints[row] = take.joints[chosen]
            _settle(joints[row], take.lowest, chosen[spec.anchor], self._floor_frames, random)
        return to_channels(RootSpace.of(joints[:, spec.anchor]).enter(joints))


def _kind_of_take(random: np.random.Generator, has_target: bool, has_path: bool) -> Kind:
    if random.random() < _SPLICED_SHARE * (has_target + 3 * has_path):
        return Kind.SPLICED
    return Kind.HOLDS if has_target and random.random() < _HOLDS_SHARE else Kind.PLAIN


def _settle(joints: Floats, lowest: Floats, anchor: int, memory: int, random: np.random.Generator) -> None:
    """Put a window on the floor as the product would find it, and mirror it half the time."""
    floor = ground.floor_height(lowest[max(anchor - memory, 0) : anchor + 1])
    joints[:, :, 1] -= floor + random.normal() * 0.004
    if random.random() < 0.5:
        joints[:] = standard.mirrored(joints)
