"""Training examples: windows drawn from takes, with the masks and inputs that the product's controls make."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...analysis import cycles
from ...analysis.contacts import contact
from ...analysis.floor import floor_height, lowest_point
from ...analysis.tumbling import tumbles_unasked
from ...core import Floats, Mask, geometry
from ...humanoid import standard
from ...humanoid.parts import LOWER_BODY
from ...humanoid.retarget.continuity import FLOOR_SECONDS
from ...humanoid.root_space import RootSpace
from ...humanoid.standard import ENDS, JOINTS, TIPS, J
from ...humanoid.volume import FOOT_CLEARANCES
from ...models.inputs import optional, proposals
from ...models.inputs.features import Fill, to_channels
from ...models.inputs.gaps import with_gaps_bent
from ...models.inputs.mlp import Weights
from ...models.settings import Spec
from ..text.captions import Captions
from . import masks
from .augmentation import augment, splicing, spoiling
from .takes import Kind, Take, Takes, anchor_count

_KEYED_PAST_SHARE = 0.07
_SPLICED_PATH_SHARE, _TUMBLE_SHARE, _STYLISED_SHARE = 0.36, 0.04, 0.15
_LOOP_SHARES = {"blocking": 0.35, "predict": 0.11, "like": 0.15}
_PROPOSED_SHARES = {"predict": 0.62, "path": 0.25}
# A target pose says how much the body must move. A prediction without a direction is the most apt to freeze.
_TARGETED_SPEED_WEIGHT, _LIKELIEST_SPEED_WEIGHT = 0.1, 2.0
# A window with a text or a reference often gets another past. The past would otherwise decide what follows.
_FROM_STAND_SHARE, _FROM_ACTION_SHARE = 0.45, 0.25
_GUIDED_SHARES = {"blocking": 0.8, "action": 0.88, "target pose": 0.7, "target motion": 0.4}
_GUIDED_SHARES |= {"predict": 0.8, "path": 0.3, "like": 0.8}
_LEAST_TRUST, _DRIFT_FRAMES, _UPPER_BODY_SHARE = 0.65, 10, 0.15  # Of a reference. No trust would mean all the drift.
# Where curves miss by less than so many metres, spoiling them by a little makes them clearly worse, so it counts more.
_USUAL_MISS, _MOST_IMPORTANCE = 0.04, 5.0
_MEMORY_SHARE, _FACING_SHARE, _GAZE_SHARE = 0.85, 0.6, 0.1


@dataclass(frozen=True)
class Batch:
    joints: Floats
    fill: Fill
    condition: dict[str, Floats]
    weights: Floats
    """`[batch, frame]`: how much each frame counts in the loss."""
    speed_weights: Floats
    """`[batch]`: how much it matters that the body moves as much as the true one."""
    proposed: Mask
    """`[batch]`: true where the future is to be learnt under the nearest proposal."""
    contacts: Floats
    """`[batch, frame, foot]`."""
    importance: Floats
    """`[batch]`: how much each example counts in the loss."""


@dataclass
class _Example:
    joints: Floats
    known: Mask
    weights: Floats
    guide: Floats
    trust: Floats
    past: Floats
    """`[frame, joint, 3]`: all that is known up to the anchor, also before the window."""
    memory: Floats | None = None
    text: Floats | None = None
    importance: float = 1.0


class Examples:
    def __init__(
        self, takes: Takes, spec: Spec, captions: Captions | None = None, mlps: Sequence[Weights] = ({}, {})
    ) -> None:
        """`mlps` are the weights of the model's gap network and proposal network."""
        self.spec, self.takes, self.captions = spec, takes, captions
        self.gaps, self.proposals = mlps
        self._floor_frames = round(FLOOR_SECONDS * spec.fps)
        has = {"text": bool(captions), "like": "memory" in spec.inputs}
        shares = np.array([share * has.get(kind, True) for kind, share in masks.KINDS.items()])
        self._chances = shares / shares.sum()

    def batch(self, random: np.random.Generator, size: int, step: int = 0) -> Batch:
        spec, kinds = self.spec, random.choice(list(masks.KINDS), size, p=self._chances)
        shares = _PROPOSED_SHARES if self.proposals else {}
        proposed = random.random(size) < [shares.get(kind, 0) for kind in kinds]
        rows = [self._example(random, step, *pair) for pair in zip(kinds, proposed, strict=True)]
        if proposed.any():
            self._propose([rows[at] for at in np.flatnonzero(proposed)])
        joints, guide, trust = (
            np.array([getattr(row, name) for row in rows], np.float32) for name in ("joints", "guide", "trust")
        )
        known, weights = np.array([row.known for row in rows]), np.array([row.weights for row in rows])
        space = RootSpace.of(joints[:, spec.anchor])
        joints = space.enter(joints)
        fill = with_gaps_bent(Fill.around(joints, known, spec), known, self.gaps)
        weights *= fill.gain.any((2, 3)) & ~(tumbles_unasked(joints, known) & (kinds != "text"))[:, None]

        inputs = optional.with_zeros(optional.guide_features(fill, space.enter(guide), trust), spec, size)
        if "goals" in inputs:
            inputs["goals"] = (
                _goals(joints, known, kinds, ~proposed, spec, random) * (weights > 0).any(1)[:, None, None]
            )
        if remembered := [at for at, row in enumerate(rows) if row.memory is not None]:
            memories = np.array([rows[at].memory for at in remembered])
            inputs["memory"][remembered] = optional.memory_features(memories, kinds[remembered] == "like")
        for at, row in enumerate(rows):
            if row.text is not None:
                inputs["text"][at] = row.text
        speeds = np.where(np.isin(kinds, masks.OPEN_ENDED), 1, _TARGETED_SPEED_WEIGHT)
        speeds[(kinds == "predict") & ~proposed] = _LIKELIEST_SPEED_WEIGHT
        condition, importance = fill.condition(known) | inputs, np.array([row.importance for row in rows])
        return Batch(joints, fill, condition, weights, speeds, proposed, _contacts(joints, spec), importance)

    def plain(self, random: np.random.Generator, size: int, step: int, reversible: bool) -> Floats:
        """`[batch, frame, channel]`, without masks or inputs. A past that is too short holds its first pose."""
        spec = self.spec
        joints = np.empty((size, spec.frames, JOINTS, 3), np.float32)
        for row in range(size):
            take = self.takes.draw(random, step)
            count = len(take.joints)
            anchor = int(random.integers(0, max(count - spec.future, 1)))
            first = max(anchor - int(random.integers(spec.past)), 0) if random.random() < 0.25 else 0
            chosen = np.clip(np.arange(spec.frames) + anchor - spec.anchor, first, count - 1)
            if reversible and random.random() < 0.5:
                chosen = count - 1 - chosen
            joints[row] = take.joints[chosen] - _floor(take, chosen[spec.anchor], self._floor_frames, random)
        return to_channels(RootSpace.of(joints[:, spec.anchor]).enter(joints))

    def _propose(self, rows: list[_Example]) -> None:
        """Guide each example with the proposal that comes nearest to its future."""
        anchor = self.spec.anchor
        poses, lags = map(np.array, zip(*(proposals.last_poses(row.past) for row in rows), strict=True))
        for row, heads in zip(rows, proposals.propose(self.proposals, poses, lags, self.spec.future), strict=True):
            misses = (
                geometry.length(heads[:, 3::3] - row.joints[anchor + 3 :: 3]).mean(2) @ row.weights[anchor + 3 :: 3]
            )
            row.guide, row.trust[:] = np.concatenate([row.joints[:anchor], heads[misses.argmin()]]), 1

    def _example(self, random: np.random.Generator, step: int, kind: str, is_proposed: bool) -> _Example:
        spec = self.spec
        take, anchor, text = self._moment(random, step, kind)
        frames = np.arange(spec.frames) + anchor - spec.anchor
        exists = (frames >= 0) & (frames < len(take.joints))
        joints = take.joints[np.clip(frames, 0, len(take.joints) - 1)]
        known, used = masks.random_mask(random, kind, joints[: np.flatnonzero(exists)[-1] + 1], spec)
        floor = _floor(take, anchor, self._floor_frames if known[0, 0, 1] else spec.past, random)
        if kind == "action":  # Its first pose may be in the air. Without a past, the product looks at all the keys.
            floor = floor_height(lowest_point(joints[known[:, 0, 1] & exists])) * geometry.Y
        joints, past = joints - floor, take.joints[max(anchor - self.takes.past_frames, 0) : anchor + 1]
        unspliced = joints
        if kind in ("text", "like") and (other := self._other_past(random, joints[spec.anchor])):
            joints, past = splicing.started(other[0], joints, spec.past, spec.fps), other[1]
            exists[: spec.past] = True
        elif exists[0] and random.random() < _KEYED_PAST_SHARE:
            joints[: spec.past] = augment.keyed(joints[: spec.past], random)
        known[~exists] = False
        weights = (np.where(np.arange(spec.frames) > used, 0.15, 1) * exists).astype(np.float32)
        has_past, seen = bool(known[0, 0, 1]), joints[: spec.past][known[: spec.past, 0, 1]]
        if has_past:
            seen = np.concatenate([past[-1 - proposals.LAGS[-1] : -spec.past] - floor, seen])
        example = _Example(joints, known, weights, joints, np.zeros(joints.shape[:2]), seen, text=text)

        if "memory" in spec.inputs and (kind == "like" or (has_past and random.random() < _MEMORY_SHARE)):
            remembered = take.joints if kind == "like" else past
            if (chosen := optional.memory_frames(len(remembered), spec.fps)) is not None:
                example.memory = remembered[chosen]
        if "guide" in spec.inputs and not is_proposed and random.random() < _GUIDED_SHARES.get(kind, 0):
            keys = np.flatnonzero(known.all((1, 2)))
            if kind == "like":
                example.guide, example.trust = _reference_guide(unspliced, joints is not unspliced, spec, random)
            elif keys[-1] > spec.anchor:
                example.guide, example.trust[: keys[-1]] = spoiling.curves(joints, masks.beside_gaps(keys)), 1
                miss = geometry.length(example.guide - joints)[np.setdiff1d(range(spec.past, keys[-1]), keys)].mean()
                example.importance = float(np.clip(_USUAL_MISS / (miss + 1e-6), 1, _MOST_IMPORTANCE))
            elif has_past and (rounds := cycles.next_rounds(past, spec.future, spec.fps)):
                example.guide = np.concatenate([joints[: spec.past], rounds[0] - floor])
                example.trust[: random.integers(spec.past + 6, 4 * spec.frames)] = rounds[1]
        return example

    def _other_past(self, random: np.random.Generator, pose: Floats) -> tuple[Floats, Floats] | None:
        """A stand, or a described action, to lead into `pose`: its window, and its seconds up to the anchor."""
        spec, chance = self.spec, random.random()
        if chance < _FROM_STAND_SHARE:
            stand = self.takes.stand(random, spec.past)
            return None if stand is None else (stand, stand.repeat(random.integers(1, 5), 0))
        if chance > _FROM_STAND_SHARE + _FROM_ACTION_SHARE or not self.captions:
            return None
        described = self.captions.draw(random)
        take, start = self.takes.around(described.clip, described.frame, described.is_mirrored)
        joints = take.joints - floor_height(take.lowest) * geometry.Y
        frames = np.arange(start + spec.fps, min(start + spec.future, len(joints)))
        anchor = splicing.best_start(joints, frames, pose) if len(frames) else None
        return None if anchor is None else (joints[anchor - spec.anchor :], joints[: anchor + 1])

    def _moment(self, random: np.random.Generator, step: int, kind: str) -> tuple[Take, int, Floats | None]:
        """A take, the frame in it that is the window's anchor, and a sentence for what follows."""
        spec, has_target = self.spec, kind not in masks.OPEN_ENDED
        if self.captions and (kind == "text" or (kind == "target pose" and random.random() < 0.08)):
            described = self.captions.draw(random)
            return *self.takes.around(described.clip, described.frame, described.is_mirrored), described.vector
        if kind == "action":
            take = self.takes.draw(random, step, Kind.ACTION)
            # The later part of a long action follows a window that has been made already.
            latest = len(take.joints) - spec.past if len(take.joints) > spec.future and random.random() < 0.6 else 1
            return take, int(random.integers(latest)), None
        if random.random() < _LOOP_SHARES.get(kind, 0):
            take = self.takes.draw(random, step, Kind.LOOP)
        elif has_target:
            take = self.takes.towards_pose(random, step)
        elif kind in ("predict", "locks") and random.random() < _STYLISED_SHARE:
            take = self.takes.draw(random, step, Kind.STYLISED)
        elif kind == "predict" and random.random() < _TUMBLE_SHARE:
            take = self.takes.draw(random, step, Kind.TUMBLE)
        else:
            is_spliced = kind == "path" and random.random() < _SPLICED_PATH_SHARE
            take = self.takes.draw(random, step, Kind.SPLICED if is_spliced else Kind.PLAIN)
        return take, int(random.integers(anchor_count(len(take.joints), spec))), None


def _reference_guide(
    joints: Floats, is_spliced: bool, spec: Spec, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """A guide and its trust as Like gives them: the trust rises while the body finds its way into the reference."""
    level, seconds = min(random.uniform(_LEAST_TRUST, 1.15), 1), random.uniform(0.01, 0.9 if is_spliced else 0.2)
    trust = np.outer(geometry.ramp(np.arange(spec.frames) - spec.anchor, 0, seconds * spec.fps), [level] * JOINTS)
    trust[:, LOWER_BODY] *= random.random() > _UPPER_BODY_SHARE
    return spoiling.out_of_step(joints, _DRIFT_FRAMES * (1 - level), random), trust


def _floor(take: Take, anchor: int, frames: int, random: np.random.Generator) -> Floats:
    """`[3]`: the floor as the product would find it in so many frames before the anchor."""
    height = floor_height(take.lowest[max(anchor - frames, 0) : anchor + 1]) + random.normal() * 0.004
    return (height * geometry.Y).astype(np.float32)


def _goals(
    joints: Floats, known: Mask, kinds: Floats, allowed: Mask, spec: Spec, random: np.random.Generator
) -> Floats:
    """A facing at the root's waypoints, and a gaze over a stretch of frames."""
    size, frames = len(joints), np.arange(spec.frames)
    faces = known[:, :, 0, 0] & ~known[:, :, 0, 1] & (random.random((size, 1)) < _FACING_SHARE)
    first = np.maximum(random.integers(0, spec.frames - 6, (size, 1)), spec.past + 4)
    gazes = (frames >= first) & (frames <= first + random.integers(0, 2 * spec.future, (size, 1)))
    gazes &= (allowed & np.isin(kinds, masks.OPEN_ENDED) & (random.random(size) < _GAZE_SHARE))[:, None]
    facing, gaze = np.zeros((2, size, spec.frames, 3), np.float32)
    facing[faces] = standard.heading_of(joints[faces])[..., 2]
    gaze[gazes] = geometry.unit(joints[gazes][:, J.FACE] - joints[gazes][:, J.NECK])
    return optional.goal_features(facing, gaze)


def _contacts(joints: Floats, spec: Spec) -> Floats:
    soles = np.stack([joints[:, :, ENDS[:2]], joints[:, :, TIPS[:2]]], 3)
    heights = (soles[..., 1] - FOOT_CLEARANCES).min(3)
    speeds, pace = (
        geometry.length(np.diff(points[..., ::2], axis=1, prepend=points[:, :1, ..., ::2])) * spec.fps
        for points in (soles, joints[:, :, :1])
    )
    return contact(heights, speeds.min(3), pace)
