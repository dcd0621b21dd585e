"""What a BVH file holds, and conversion between its channel values and a clip."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from ..core import Floats, Ints, geometry
from ..core.clip import Clip, Skeleton
from ..core.timing import runs


@dataclass(frozen=True)
class Bvh:
    """A file's content, with its bones in the file's depth-first order. `values` is `[frame, channel]`, in degrees."""

    skeleton: Skeleton
    offsets: Floats
    channels: tuple[tuple[str, ...], ...]
    end_sites: dict[int, Floats]
    frame_time: float
    values: Floats
    notes: tuple[str, ...] = ()
    """What the reader mended."""
    lost: str = ""
    """If any value is NaN, the message for a task that cannot take that."""

    @classmethod
    def of(cls, clip: Clip, order: str = "zxy") -> "Bvh":
        """Convert a clip whose rest pose is in world space. Rest rotations are removed, because BVH has none."""
        old = clip.skeleton
        bones = sorted(range(len(old.bones)), key=old.lineage)
        names = tuple(re.sub(r"[\s{}]", "_", old.bones[bone]) for bone in bones)
        parents = tuple(bones.index(old.parents[bone]) if old.parents[bone] >= 0 else -1 for bone in bones)
        skeleton = Skeleton(old.name, names, parents, np.tile(np.eye(3), (len(bones), 1, 1)), old.rest_positions[bones])
        rotations = (clip.rotations @ geometry.inverse(old.rest_rotations))[:, bones]
        clip = Clip(skeleton, rotations, clip.positions[:, bones], clip.fps)
        rest = Clip(skeleton, skeleton.rest_rotations[None], skeleton.rest_positions[None], clip.fps).local()[1][0]
        shifts = np.abs(clip.local()[1] - rest).max((0, 2)) > 1e-4 * np.ptp(skeleton.rest_positions, axis=0).max()
        turns = tuple(axis + "rotation" for axis in order)
        channels = tuple(
            ("xposition", "yposition", "zposition") * bool(shift or parent < 0) + turns
            for shift, parent in zip(shifts, parents, strict=True)
        )
        tails = rest / 2 if old.rest_tails is None else (old.rest_tails - old.rest_positions)[bones]
        tips = {bone: tails[bone] for bone in range(len(bones)) if bone not in parents}
        return cls(skeleton, rest, channels, tips, 1 / clip.fps, np.zeros((1, sum(map(len, channels))))).with_clip(clip)

    @property
    def fps(self) -> float:
        """Files round their frame time: 0.0333333 means 30 frames a second."""
        fps = 1 / self.frame_time
        return round(fps) if abs(fps - round(fps)) < 2e-4 * fps else fps

    def clip(self) -> Clip:
        rotations = np.tile(np.eye(3), (len(self.values), len(self.channels), 1, 1))
        offsets = np.tile(self.offsets, (len(self.values), 1, 1))
        for bone, _, _, axes, moves in self._layout():
            offsets[:, bone, axes] = self.values[:, moves]
        for order, (bones, turns) in self._by_order.items():
            angles = np.radians(self.values[:, turns])
            about = (geometry.about_axis("XYZ".index(axis), angles[..., at]) for at, axis in enumerate(order))
            rotations[:, bones] = reduce(np.matmul, about)
        return Clip.from_local(replace(self.skeleton, bones=self._unique_names()), rotations, offsets, self.fps)

    def with_bones(self, bones: Sequence[int]) -> tuple["Bvh", Ints]:
        """Only these bones, which must include their ancestors, and the columns that their values had."""
        old, bones, names = self.skeleton, list(bones), self._unique_names()
        numbers = {bone: at for at, bone in enumerate(bones)} | {-1: -1}
        skeleton = Skeleton(
            old.name,
            tuple(names[bone] for bone in bones),
            tuple(numbers[old.parents[bone]] for bone in bones),
            old.rest_rotations[bones],
            old.rest_positions[bones],
            None if old.rest_tails is None else old.rest_tails[bones],
        )
        owners = np.repeat(np.arange(len(self.channels)), list(map(len, self.channels)))
        columns, channels = np.flatnonzero(np.isin(owners, bones)), tuple(self.channels[bone] for bone in bones)
        end_sites = {numbers[bone]: site for bone, site in self.end_sites.items() if bone in numbers}
        return Bvh(
            skeleton, self.offsets[bones], channels, end_sites, self.frame_time, self.values[:, columns]
        ), columns

    def with_clip(self, clip: Clip) -> "Bvh":
        """Replace the motion. A bone keeps its exact channel values in each frame where its pose is unchanged."""
        rotations, offsets = clip.local()
        shared = min(len(clip), len(self.values))
        old_rotations, old_offsets = (array[:shared] for array in self._local)
        values = self.values[np.minimum(np.arange(len(clip)), shared - 1)]  # Added frames hold the last scales.
        turned, moved = np.ones((2, len(clip), len(self.channels)), bool)
        turned[:shared] = np.abs(rotations[:shared] - old_rotations).max((2, 3)) > 1e-9
        moved[:shared] = np.abs(offsets[:shared] - old_offsets).max(2) > 1e-9 * np.abs(offsets).max()
        for bone, _, _, axes, moves in self._layout():
            if moves:
                values[np.ix_(moved[:, bone], moves)] = offsets[moved[:, bone], bone][:, axes]
        for order, (bones, turns) in self._by_order.items():
            full_order, alike = order + "".join(axis for axis in "XYZ" if axis not in order), defaultdict(list)
            for at, bone in enumerate(bones):
                alike[turned[:, bone].tobytes()].append(at)
            for members in alike.values():
                for run in runs(turned[:, bones[members[0]]]):
                    eulers = np.degrees(geometry.to_euler(rotations[run, bones[members]], full_order))
                    values[run, turns[members]] = _continuous(eulers, values[max(run.start - 1, 0), turns[members]])
        return replace(self, values=values)

    @cached_property
    def _local(self) -> tuple[Floats, Floats]:
        """Each variant of a task is compared with it."""
        return self.clip().local()

    @cached_property
    def _by_order(self) -> dict[str, tuple[Ints, Ints]]:
        """For each rotation order, its bones and their columns, `[bone, axis]`."""
        groups = defaultdict(list)
        for bone, order, turns, _, _ in self._layout():
            if order:
                groups[order].append([bone, *turns])
        return {order: (np.array(rows)[:, 0], np.array(rows)[:, 1:]) for order, rows in groups.items()}

    def _unique_names(self) -> tuple[str, ...]:
        """A body map knows a bone by its name, so a name that is empty or used twice gets the bone's number."""
        uses = Counter(self.skeleton.bones)
        return tuple(
            name if name and uses[name] == 1 else f"{name}#{at}" for at, name in enumerate(self.skeleton.bones)
        )

    def _layout(self) -> Iterator[tuple[int, str, list[int], list[int], list[int]]]:
        """For each bone: its rotation order and their columns, its position axes and their columns."""
        first = 0
        for bone, channels in enumerate(self.channels):
            turns = [(first + at, name[0].upper()) for at, name in enumerate(channels) if name.endswith("rotation")]
            moves = [(first + at, "xyz".index(name[0])) for at, name in enumerate(channels) if "position" in name]
            order = "".join(axis for _, axis in turns)
            yield bone, order, [at for at, _ in turns], [axis for _, axis in moves], [at for at, _ in moves]
            first += len(channels)


def _continuous(angles: Floats, previous: Floats) -> Floats:
    """For each of `[frame, bone, 3]` in degrees, the equivalent Euler angles that are nearest to the frame before."""

    def apart(steps: Floats) -> Floats:
        return np.abs((steps + 180) % 360 - 180).sum(-1)

    angles = np.concatenate([previous[None], angles[..., : previous.shape[-1]]])
    if previous.shape[-1] == 3:
        # Flipping two frames keeps their distance, so each step can be judged without the choices before it.
        flipped = angles * [1, -1, 1] + 180
        flips = np.cumsum(apart(flipped[1:] - angles[:-1]) < apart(angles[1:] - angles[:-1]), axis=0) % 2
        angles[1:] = np.where(flips[..., None], flipped[1:], angles[1:])
    return angles[1:] - 360 * np.cumsum(np.round(np.diff(angles, axis=0) / 360), axis=0)
