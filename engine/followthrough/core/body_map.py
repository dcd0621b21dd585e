"""Which bones of a skeleton make up the humanoid body."""

from dataclasses import dataclass

from ..humanoid.parts import ARMS, Part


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
