"""Channels, and new values for them."""

import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import bpy
import numpy as np
from bpy.types import FCurve, Object

from followthrough.core import Floats, Mask

TRANSFORMS = {"location": 3, "rotation_quaternion": 4, "rotation_axis_angle": 4, "rotation_euler": 3, "scale": 3}
_QUOTED = r'\["((?:[^"\\]|\\.)*)"\]'
_BONE, _CUSTOM = re.compile(rf"pose\.bones{_QUOTED}"), re.compile(rf"(.*){_QUOTED}", re.DOTALL)


class Channel(NamedTuple):
    """One animated number of a rig."""

    path: str
    axis: int

    @classmethod
    def of(cls, curve: FCurve) -> "Channel":
        return cls(curve.data_path, curve.array_index)

    @property
    def bone(self) -> str:
        """The name of the bone that it belongs to, or ""."""
        found = _BONE.match(self.path)
        return bpy.utils.unescape_identifier(found[1]) if found else ""

    def exists_on(self, rig: Object) -> bool:
        try:
            return isinstance(self.value_on(rig), int | float)
        except (ValueError, IndexError):
            return False

    def value_on(self, rig: Object) -> Any:
        value = self._resolved(rig)
        return value[self.axis] if hasattr(value, "__len__") else value

    def set_on(self, rig: Object, value: Any) -> None:
        if hasattr(present := self._resolved(rig), "__len__"):
            present[self.axis] = value
        elif custom := _CUSTOM.fullmatch(self.path):
            (rig.path_resolve(custom[1]) if custom[1] else rig)[bpy.utils.unescape_identifier(custom[2])] = value
        else:
            owner, _, name = self.path.rpartition(".")
            setattr(rig.path_resolve(owner) if owner else rig, name, value)

    def _resolved(self, rig: Object) -> Any:
        """A custom property that is a menu, such as Rigify's IK parent, is keyed as its item's number."""
        value = rig.path_resolve(self.path)
        if isinstance(value, str) and (custom := _CUSTOM.fullmatch(self.path)):
            return (rig.path_resolve(custom[1]) if custom[1] else rig)[bpy.utils.unescape_identifier(custom[2])]
        return value


@dataclass(frozen=True)
class Channels:
    """New keys for a rig."""

    names: tuple[Channel, ...]
    first_frame: int
    keyed: Mask
    """`[channel, frame]`."""
    values: Floats
    """`[variant, channel, frame]`. Frames without a new key have the values that they had."""
    breaks: Mask
    """`[variant, channel, frame]`: keys that must step, because the next has far-off numbers for its rotation."""

    @property
    def frames(self) -> range:
        """From the first new key to the last."""
        first, last = np.flatnonzero(self.keyed.any(0))[[0, -1]].tolist()
        return range(self.first_frame + first, self.first_frame + last + 1)

    @classmethod
    def in_turn(cls, parts: list["Channels"]) -> "Channels":
        """Parts with the same channels. Each overlaps the one before, and overrides it after its own first frame."""
        first, last = parts[0], parts[-1]
        frames = np.arange(last.first_frame - first.first_frame + last.keyed.shape[1])
        keyed, values, breaks = (
            array.take(frames, -1, mode="clip") for array in (first.keyed, first.values, first.breaks)
        )
        turns = np.array(["rotation" in name.path for name in first.names])
        for part in parts[1:]:
            rows, seam = [part.names.index(name) for name in first.names], part.first_frame - first.first_frame
            span = slice(seam + 1, seam + part.keyed.shape[1])
            for whole, own in ((keyed, part.keyed), (values, part.values), (breaks, part.breaks)):
                whole[..., span] = own[..., rows, 1:]
            # Each part has chosen its own signs and whole turns.
            breaks[:, turns, seam] = (np.abs(values[:, turns, seam + 1] - values[:, turns, seam]) > 0.9).any(1)[:, None]
        return cls(first.names, first.first_frame, keyed, values, breaks)

    def with_shared(self, shared: "Channels") -> "Channels":
        """Add the channels of `shared` that are missing here. If it has one variant, that goes with every variant."""
        wanted = set(shared.names) - set(self.names)
        shared = shared._over([row for row, name in enumerate(shared.names) if name in wanted], self)
        repeats = len(self.values) // len(shared.values)
        return replace(
            self,
            names=self.names + shared.names,
            keyed=np.concatenate([self.keyed, shared.keyed]),
            values=np.concatenate([self.values, shared.values.repeat(repeats, 0)], axis=1),
            breaks=np.concatenate([self.breaks, shared.breaks.repeat(repeats, 0)], axis=1),
        )

    def renamed(self, names: dict[Channel, Channel], rig: Object) -> "Channels":
        """Any other channel that the rig no longer has is left out."""
        kept = self._over([row for row, name in enumerate(self.names) if name in names or name.exists_on(rig)], self)
        return replace(kept, names=tuple(names.get(name, name) for name in kept.names))

    def _over(self, rows: list[int], other: "Channels") -> "Channels":
        """The channels in `rows`, cut or padded to the frames of `other`."""
        frames = np.arange(other.keyed.shape[1]) + other.first_frame - self.first_frame
        inside = np.clip(frames, 0, self.keyed.shape[1] - 1)
        keyed, values, breaks = (array[..., rows, :][..., inside] for array in (self.keyed, self.values, self.breaks))
        return Channels(
            tuple(self.names[row] for row in rows), other.first_frame, keyed & (frames == inside), values, breaks
        )
