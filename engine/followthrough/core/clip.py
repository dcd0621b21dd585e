"""A bone hierarchy with transforms over time. It knows nothing of Blender or of files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from . import Floats, Ints, geometry
from .body_map import BodyMap
from .errors import FollowthroughError

MAX_BONES, MAX_DEPTH = 5000, 200


@dataclass(frozen=True)
class Skeleton:
    """Bones, parents before children; a root's parent is -1.

    The rest pose is in any one space: `[bone, 3, 3]` and `[bone, 3]`.
    """

    name: str
    bones: tuple[str, ...]
    parents: tuple[int, ...]
    rest_rotations: Floats
    rest_positions: Floats
    rest_tails: Floats | None = None
    body_map: BodyMap | None = None
    """The engine animates only a skeleton that has a body map. `HumanoidSkeleton` provides one."""

    @property
    def body(self) -> BodyMap:
        assert self.body_map
        return self.body_map

    def tails(self) -> Floats:
        """Rest tails, `[bone, 3]`. Importers guess them, so an absurdly long bone gets its distance to its parent."""
        heads = self.rest_positions
        lines = np.zeros_like(heads) if self.rest_tails is None else self.rest_tails - heads
        absurd = geometry.length(lines) > np.ptp(heads, axis=0).max() / 2 if len(heads) else []
        lines[absurd] = (geometry.unit(lines) * geometry.length(heads - heads[list(self.parents)])[:, None])[absurd]
        return heads + lines

    def check_size(self) -> None:
        depths: list[int] = []
        for parent in self.parents:
            depths.append(1 + (depths[parent] if parent >= 0 else 0))
        if len(depths) > MAX_BONES or max(depths, default=0) > MAX_DEPTH:
            raise FollowthroughError(
                f"'{self.name}' has {len(depths)} bones, in chains of up to {max(depths)}. "
                f"Use a rig of at most {MAX_BONES}, in chains of up to {MAX_DEPTH}."
            )

    def lineage(self, bone: int) -> list[int]:
        """The bones from the root down to `bone`, itself included."""
        line = []
        while bone >= 0:
            line.append(bone)
            bone = self.parents[bone]
        return line[::-1]

    def family(self, bone: int) -> list[int]:
        """A bone and all its descendants."""
        members = {bone}
        for other in range(bone + 1, len(self.parents)):
            if self.parents[other] in members:
                members.add(other)
        return sorted(members)

    def common_ancestor(self, *bones: int) -> int:
        """The deepest bone that is at or above all of `bones` in the hierarchy, or -1."""
        shared = [line[0] for line in zip(*map(self.lineage, bones), strict=False) if len(set(line)) == 1]
        return shared[-1] if shared else -1


@dataclass(frozen=True)
class Clip:
    """Motion in world space, Y up, in any unit: `[frame, bone, 3, 3]` and `[frame, bone, 3]`."""

    skeleton: Skeleton
    rotations: Floats
    positions: Floats
    fps: float

    def __len__(self) -> int:
        return len(self.positions)

    def take(self, frames: Ints | slice) -> "Clip":
        return replace(self, rotations=self.rotations[frames], positions=self.positions[frames])

    def held(self, extra: int) -> "Clip":
        """This clip, then its last pose for `extra` frames."""
        return self.cut_or_held(len(self) + extra)

    def cut_or_held(self, count: int) -> "Clip":
        return self.take(np.minimum(np.arange(count), len(self) - 1))

    def with_body_of(self, other: "Clip") -> "Clip":
        """The hips and all that they carry move as in `other`. Every other bone keeps this clip's last pose."""
        bones, result = self.skeleton.family(self.skeleton.body.hips), self.take(np.full(len(other), len(self) - 1))
        result.rotations[:, bones], result.positions[:, bones] = other.rotations[:, bones], other.positions[:, bones]
        return result

    def then(self, *others: "Clip") -> "Clip":
        return replace(
            self,
            rotations=np.concatenate([clip.rotations for clip in (self, *others)]),
            positions=np.concatenate([clip.positions for clip in (self, *others)]),
        )

    def at_rate(self, fps: float) -> "Clip":
        if fps == self.fps:
            return self
        return replace(self.between(np.arange(0, len(self) - 1 + 1e-9, self.fps / fps)), fps=fps)

    def between(self, times: Floats) -> "Clip":
        """The poses at fractional frames."""
        before = times.astype(int)
        after, fraction = np.minimum(before + 1, len(self) - 1), (times - before)[:, None]
        rotations, offsets = self.local()
        rotations = geometry.slerp(rotations[before], rotations[after], fraction)
        offsets = offsets[before] + (offsets[after] - offsets[before]) * fraction[..., None]
        return Clip.from_local(self.skeleton, rotations, offsets, self.fps)

    def moved(self, turn: Floats, shift: Floats) -> "Clip":
        """Rotate the clip about the origin, then shift it by `[3]` or `[frame, 1, 3]`."""
        positions = geometry.rotate(turn, self.positions) + shift
        return replace(self, rotations=turn @ self.rotations, positions=positions)

    def posed(self, rotations: Mapping[int, Floats]) -> "Clip":
        """Give some bones new world rotations, `[frame, 3, 3]`. All others follow their parents."""
        old, old_turns, parents = self.positions, self.rotations, self.skeleton.parents
        new, turns = old.copy(), old_turns.copy()
        leaders: dict[int, int] = {}  # For each bone that turns, the nearest at or above it that has a new rotation.
        changes: dict[int, Floats] = {}
        for bone, parent in enumerate(parents):
            if bone in rotations:
                leaders[bone], turns[..., bone, :, :] = bone, rotations[bone]
            elif parent in leaders:
                leader = leaders[bone] = leaders[parent]
                if leader not in changes:
                    changes[leader] = rotations[leader] @ geometry.inverse(old_turns[..., leader, :, :])
                turns[..., bone, :, :] = changes[leader] @ old_turns[..., bone, :, :]
        if carried := [bone for bone, parent in enumerate(parents) if parent in leaders]:
            above = [parents[bone] for bone in carried]
            lines = old.take(carried, -2) - old.take(above, -2)
            lines = geometry.rotate(
                turns.take(above, -3), geometry.rotate(geometry.inverse(old_turns.take(above, -3)), lines)
            )
            for at, (bone, parent) in enumerate(zip(carried, above, strict=True)):
                new[..., bone, :] = new[..., parent, :] + lines[..., at, :]
        return replace(self, rotations=turns, positions=new)

    def with_frames(self, span: slice, part: "Clip") -> "Clip":
        """This clip with `part` in place of the frames in `span`."""
        return self.take(slice(span.start)).then(part, self.take(slice(span.stop, None)))

    def shifted(self, bone: int, shift: Floats) -> "Clip":
        """Move one bone and its descendants by `[frame, 3]`."""
        positions = self.positions.copy()
        positions[..., self.skeleton.family(bone), :] += shift[..., None, :]
        return replace(self, positions=positions)

    @classmethod
    def batch(cls, clips: Sequence["Clip"]) -> "Clip":
        """Stack variants as `[frame, variant, bone, ...]`, so that one call can pose or shift them all."""
        rotations, positions = (
            np.stack(arrays, 1) for arrays in zip(*((c.rotations, c.positions) for c in clips), strict=True)
        )
        return replace(clips[0], rotations=rotations, positions=positions)

    def some_variants(self, numbers: Ints) -> "Clip":
        return replace(self, rotations=self.rotations[:, numbers], positions=self.positions[:, numbers])

    def variants(self) -> list["Clip"]:
        """The inverse of `batch`."""
        pairs = zip(self.rotations.swapaxes(0, 1), self.positions.swapaxes(0, 1), strict=True)
        return [replace(self, rotations=rotations, positions=positions) for rotations, positions in pairs]

    def local(self) -> tuple[Floats, Floats]:
        """Rotations and offsets in each bone's parent's space."""
        parents = np.array(self.skeleton.parents)
        to_parent = geometry.inverse(self.rotations[:, parents])
        rotations = to_parent @ self.rotations
        offsets = geometry.rotate(to_parent, self.positions - self.positions[:, parents])
        roots = parents < 0
        rotations[:, roots], offsets[:, roots] = self.rotations[:, roots], self.positions[:, roots]
        return rotations, offsets

    @classmethod
    def from_local(cls, skeleton: Skeleton, rotations: Floats, offsets: Floats, fps: float) -> "Clip":
        """Forward kinematics: the inverse of `local`."""
        rotations, positions = rotations.copy(), offsets.copy()
        for bone, parent in enumerate(skeleton.parents):
            if parent >= 0:
                positions[:, bone] = positions[:, parent] + geometry.rotate(rotations[:, parent], offsets[:, bone])
                rotations[:, bone] = rotations[:, parent] @ rotations[:, bone]
        return cls(skeleton, rotations, positions, fps)
