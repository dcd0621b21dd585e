"""Channels, and new values for them."""

import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import bpy
import numpy as np
from bpy.types import FCurve, Object, PoseBone

from followthrough.arrays import Floats, Mask

_QUOTED = r'\["((?:[^"\\]|\\.)*)"\]'
_BONE, _CUSTOM = re.compile(rf"pose\.bones{_QUOTED}"), re.compile(rf"(.*){_QUOTED}", re.DOTALL)


class Channel(NamedTuple):
    """One animated number of a rig."""

    path: str
    axis: int

    @classmethod
    def of(cls, curve: FCurve) -> "Channel":
        return cls(curve.data_path, curve.array_index)

    @classmethod
    def on(cls, bone: PoseBone, name: str, axis: int) -> "Channel":
        return cls(f"{bone.path_from_id()}.{name}", axis)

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
        value = rig.path_resolve(self.path)
        return value[self.axis] if hasattr(value, "__len__") else value

    def set_on(self, rig: Object, value: Any) -> None:
        if hasattr(present := rig.path_resolve(self.path), "__len__"):
            present[self.axis] = value
        elif custom := _CUSTOM.fullmatch(self.path):
            (rig.path_resolve(custom[1]) if custom[1] else rig)[bpy.utils.unescape_identifier(custom[2])] = value
        else:
            owner, _, name = self.path.rpartition(".")
            setattr(rig.path_resolve(owner) if owner else rig, name, value)


@dataclass(frozen=True)
class Channels:
    """New keys for a rig."""

    names: tuple[Channel, ...]
    first_frame: int
    keyed: Mask
    """`[channel, frame]`."""
    values: Floats
    """`[variant, channel, frame]`."""
    breaks: Mask
    """`[variant, channel, frame]`: keys whose next key spells the same rotation in far-off numbers."""

    def beside(self, shared: "Channels") -> "Channels":
        """With further channels, whose one variant goes with each of these."""
        variants, _, frames = self.values.shape
        return replace(
            self,
            names=self.names + shared.names,
            keyed=np.concatenate([self.keyed, shared.keyed[:, :frames]]),
            values=np.concatenate([self.values, shared.values[..., :frames].repeat(variants, 0)], axis=1),
            breaks=np.concatenate([self.breaks, shared.breaks[..., :frames].repeat(variants, 0)], axis=1),
        )
