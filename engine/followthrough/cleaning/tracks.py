"""A clip as the tracks that a tracker gives: each bone's turn against its parent, and the hips in the world."""

from dataclasses import dataclass, replace

import numpy as np

from ..core import Floats, Ints, Mask, geometry
from ..core.clip import Clip, Skeleton
from ..core.timing import blurred

_BASE_SECONDS = 0.15
_WORKING_RATE = 27


@dataclass(frozen=True)
class Tracks:
    clip: Clip
    turns: Floats
    offsets: Floats
    """`[frame, bone, 3, 3]` and `[frame, bone, 3]`, on the clip's skeleton with the hips as a root."""

    @classmethod
    def of(cls, clip: Clip) -> "Tracks":
        return cls(clip, *replace(clip, skeleton=_rooted_at_hips(clip.skeleton)).local())

    def posed(self) -> Clip:
        made = Clip.from_local(_rooted_at_hips(self.clip.skeleton), self.turns, self.offsets, self.clip.fps)
        return replace(made, skeleton=self.clip.skeleton)

    def with_frames(self, frames: Ints) -> "Tracks":
        return Tracks(self.clip.take(frames), self.turns[frames], self.offsets[frames])

    def with_root(self, turn: Floats, shifts: Floats) -> "Tracks":
        """The body, turned about the origin and then shifted by `[frame, 3]`."""
        hips, turns, offsets = self.clip.skeleton.body.hips, self.turns.copy(), self.offsets.copy()
        turns[:, hips], offsets[:, hips] = turn @ turns[:, hips], offsets[:, hips] @ turn.T + shifts
        return replace(self, turns=turns, offsets=offsets)

    def towards(self, other: "Tracks", shares: Floats | Mask) -> "Tracks":
        """`shares` is `[frame or 1, bone or 1]`, from 0 for these tracks to 1 for the other ones."""
        shares = np.broadcast_to(shares, self.offsets.shape[:2]).astype(float)
        turns, between = np.where(shares[..., None, None] < 1, self.turns, other.turns), (shares > 0) & (shares < 1)
        turns[between] = geometry.slerp(self.turns[between], other.turns[between], shares[between])
        return replace(self, turns=turns, offsets=self.offsets + (other.offsets - self.offsets) * shares[..., None])


@dataclass(frozen=True)
class Signals:
    """Tracks as vectors that can be filtered, `[frame, bone + 1, 3]`: radians, and last the hips' place in metres.

    A bone's vector is its turn from a smooth base, plus the sum of that base's own steps.
    """

    values: Floats
    tracks: Tracks
    metre: float
    _base: Floats
    _steps: Floats

    @classmethod
    def of(cls, tracks: Tracks, metre: float) -> "Signals":
        quaternions = geometry.unflipped(geometry.to_quaternion(tracks.turns))
        base = geometry.from_quaternion(blurred(quaternions, _BASE_SECONDS * tracks.clip.fps))
        steps = np.zeros(tracks.offsets.shape)
        steps[1:] = np.cumsum(geometry.to_vector(geometry.inverse(base[:-1]) @ base[1:]), 0)
        turns = geometry.to_vector(geometry.inverse(base) @ tracks.turns) + steps
        values = np.concatenate([turns, tracks.offsets[:, [tracks.clip.skeleton.body.hips]] / metre], 1)
        return cls(values, tracks, metre, base, steps)

    def as_tracks(self, values: Floats) -> Tracks:
        offsets = self.tracks.offsets.copy()
        offsets[:, self.tracks.clip.skeleton.body.hips] = values[:, -1] * self.metre
        return replace(
            self.tracks, turns=self._base @ geometry.from_vector(values[:, :-1] - self._steps), offsets=offsets
        )


def _rooted_at_hips(skeleton: Skeleton) -> Skeleton:
    parents = list(skeleton.parents)
    parents[skeleton.body.hips] = -1
    return replace(skeleton, parents=tuple(parents))


def block_size(fps: float) -> int:
    """How many frames make one at the rate at which tremor is judged, which is from 20 to 41 frames a second."""
    return max(round(fps / _WORKING_RATE), 1)


def block_means(values: Floats, size: int) -> Floats:
    count = -(-len(values) // size)
    return values.take(np.arange(count * size), 0, mode="clip").reshape(count, size, *values.shape[1:]).mean(1)


def block_times(count: int, size: int) -> Floats:
    """`[frame]`: where each falls among the blocks."""
    return (np.arange(count) - (size - 1) / 2) / size
