"""Which bones of a skeleton make up the humanoid body."""

from dataclasses import dataclass
from enum import IntEnum


class Part(IntEnum):
    """The limbs come first, in the standard order, so a limb's index is its part."""

    LEFT_LEG = 0
    RIGHT_LEG = 1
    LEFT_ARM = 2
    RIGHT_ARM = 3
    HEAD = 4
    TORSO = 5
    ROOT = 6


LEGS = (Part.LEFT_LEG, Part.RIGHT_LEG)
ARMS = (Part.LEFT_ARM, Part.RIGHT_ARM)


@dataclass(frozen=True)
class Limb:
    upper: int
    lower: int
    end: int

    @property
    def bones(self) -> tuple[int, int, int]:
        return self.upper, self.lower, self.end


@dataclass(frozen=True)
class BodyMap:
    """Bone indices. Chains run away from the hips, and limbs come in the standard order."""

    hips: int
    """The ancestor of the whole body, which holds the root motion."""
    pelvis: int
    """The common ancestor of the legs. It is often the same as `hips`."""
    spine: tuple[int, ...]
    neck: tuple[int, ...]
    head: int
    collars: tuple[int | None, ...]
    limbs: tuple[Limb, ...]

    @property
    def bones(self) -> list[int]:
        return [bone for part in Part for bone in self.bones_of(part)]

    @property
    def ends(self) -> list[int]:
        """The bones that a pin can hold, by their `Part`: the feet, the hands and the head."""
        return [*(limb.end for limb in self.limbs), self.head]

    def bones_of(self, part: Part) -> list[int]:
        """The bones that get new keys when `part` moves."""
        if part == Part.ROOT:
            return sorted({self.hips, self.pelvis})
        if part == Part.TORSO:
            return list(self.spine)
        if part == Part.HEAD:
            return [*self.neck, self.head]
        collar = self.collars[ARMS.index(part)] if part in ARMS else None
        return [bone for bone in (collar, *self.limbs[part].bones) if bone is not None]
