"""What a BVH file holds, and conversion between its channel values and a clip."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..core import Floats, geometry
from ..core.clip import Clip, Skeleton


@dataclass(frozen=True)
class Bvh:
    """A file's content, with its bones in the file's depth-first order. `values` is `[frame, channel]`, in degrees."""

    skeleton: Skeleton
    offsets: Floats
    channels: tuple[tuple[str, ...], ...]
    end_sites: dict[int, Floats]
    frame_time: float
    values: Floats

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
        for bone, order, turns, axes, moves in self._layout():
            offsets[:, bone, axes] = self.values[:, moves]
            for axis, column in zip(order, turns, strict=True):
                turn = geometry.about_axis("XYZ".index(axis), np.radians(self.values[:, column]))
                rotations[:, bone] = rotations[:, bone] @ turn
        # A body map knows a bone by its name, so a name that is empty or used twice gets the bone's number.
        uses = Counter(self.skeleton.bones)
        names = tuple(
            name if name and uses[name] == 1 else f"{name}#{at}" for at, name in enumerate(self.skeleton.bones)
        )
        return Clip.from_local(replace(self.skeleton, bones=names), rotations, offsets, self.fps)

    def with_clip(self, clip: Clip) -> "Bvh":
        """Replace the motion. A bone keeps its exact channel values in each frame where its pose is unchanged."""
        rotations, offsets = clip.local()
        shared = min(len(clip), len(self.values))
        old_rotations, old_offsets = self.clip().take(slice(shared)).local()
        values = np.zeros((len(clip), self.values.shape[1]))
        values[:shared] = self.values[:shared]
        turned, moved = np.ones((2, len(clip), len(self.channels)), bool)
        turned[:shared] = np.abs(rotations[:shared] - old_rotations).max((2, 3)) > 1e-9
        moved[:shared] = np.abs(offsets[:shared] - old_offsets).max(2) > 1e-9 * np.abs(offsets).max()
        for bone, order, turns, axes, moves in self._layout():
            values[np.ix_(moved[:, bone], moves)] = offsets[moved[:, bone], bone][:, axes]
            frames = np.flatnonzero(turned[:, bone])
            if order and len(frames):
                full_order = order + "".join(axis for axis in "XYZ" if axis not in order)
                eulers = np.degrees(geometry.to_euler(rotations[frames, bone], full_order))
                for frame, angles in zip(frames, eulers, strict=True):
                    values[frame, turns] = _nearest_euler(angles, values[max(frame - 1, 0), turns])
        return replace(self, values=values)

    def _layout(self) -> Iterator[tuple[int, str, list[int], list[int], list[int]]]:
        """For each bone: its rotation order and their columns, its position axes and their columns."""
        first = 0
        for bone, channels in enumerate(self.channels):
            turns = [(first + at, name[0].upper()) for at, name in enumerate(channels) if name.endswith("rotation")]
            moves = [(first + at, "xyz".index(name[0])) for at, name in enumerate(channels) if "position" in name]
            order = "".join(axis for _, axis in turns)
            yield bone, order, [at for at, _ in turns], [axis for _, axis in moves], [at for at, _ in moves]
            first += len(channels)


def _nearest_euler(angles: Floats, previous: Floats) -> Floats:
    """Choose the equivalent Euler angles, in degrees, that are nearest to the previous frame's, to avoid jumps."""
    options = np.array([angles, angles * [1, -1, 1] + 180] if len(previous) == 3 else [angles[: len(previous)]])
    options += 360 * np.round((previous - options) / 360)
    return options[np.abs(options - previous).sum(1).argmin()]
