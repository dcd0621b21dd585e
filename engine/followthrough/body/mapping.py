"""Find the bones of a humanoid in a skeleton."""

from dataclasses import dataclass
from itertools import product

from .. import geometry
from ..clip import Skeleton
from ..errors import FollowthroughError
from . import names
from .parts import ARMS, LEGS, Part


@dataclass(frozen=True)
class Limb:
    upper: int
    lower: int
    end: int


@dataclass(frozen=True)
class BodyMap:
    """Bone indices. Chains run away from the hips, and limbs come in the standard order."""

    hips: int
    """The bone that carries the whole body, and so its travel."""
    pelvis: int
    """The bone that carries the legs; often the same as `hips`."""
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
        limb = self.limbs[part]
        collar = self.collars[ARMS.index(part)] if part in ARMS else None
        return [bone for bone in (collar, limb.upper, limb.lower, limb.end) if bone is not None]


def map_body(skeleton: Skeleton) -> BodyMap:
    """Find the limbs by name; the hierarchy between them gives the rest."""
    labels = [names.read_name(name) for name in skeleton.bones]
    limbs = tuple(_find_limb(skeleton, labels, part) for part in LEGS + ARMS)
    pelvis = skeleton.common_ancestor(limbs[0].upper, limbs[1].upper)
    chest = skeleton.common_ancestor(limbs[2].upper, limbs[3].upper)
    hips = skeleton.common_ancestor(pelvis, chest)
    if hips < 0 or chest in skeleton.lineage(pelvis):
        raise FollowthroughError(
            f"No spine joins the arms and legs of '{skeleton.name}'. Use a rig whose limbs hang from hips and a spine."
        )
    to_head = _find_head(skeleton, labels, chest, limbs)
    # A Biped hangs its collar bones from the neck and its thighs from the first spine bone.
    if labels[chest][1] == "neck" and skeleton.parents[chest] != hips:
        chest = skeleton.parents[chest]
    fork = skeleton.common_ancestor(chest, to_head[-1])
    collars = tuple(_find_collar(skeleton, limb, to_head, chest) for limb in limbs[2:])
    spine = tuple(skeleton.lineage(chest)[len(skeleton.lineage(hips)) :])
    if (parent := skeleton.parents[hips]) >= 0 and labels[parent][1] == "pelvis" and labels[hips][1] != "hips":
        hips = parent
    neck = tuple(to_head[to_head.index(fork) + 1 : -1])
    return BodyMap(hips, pelvis, spine, neck, to_head[-1], collars, limbs)


def _find_limb(skeleton: Skeleton, labels: list[tuple[str, str]], part: Part) -> Limb:
    side, kind = part.name.lower().split("_")
    for stems in names.LEGS if part in LEGS else names.ARMS:
        named = ([bone for bone, label in enumerate(labels) if label == (side, stem)] for stem in stems)
        for upper, lower, end in product(*named):
            rest = skeleton.rest_positions
            has_length = geometry.length(rest[[lower, end]] - rest[[upper, lower]]).min() > 0
            if has_length and upper in skeleton.lineage(lower) and lower in skeleton.lineage(end):
                return Limb(upper, lower, end)
    example = "UpperLeg, LowerLeg and Foot" if part in LEGS else "UpperArm, LowerArm and Hand"
    raise FollowthroughError(
        f"No {side} {kind} found in '{skeleton.name}', so it does not look like a humanoid. Select a humanoid rig, "
        f"or name the {kind}'s chain of bones {example}, each with '{side.title()}' in front."
    )


def _find_head(skeleton: Skeleton, labels: list[tuple[str, str]], chest: int, limbs: tuple[Limb, ...]) -> list[int]:
    """The bones from the root to the head: the first bone of that name, or else the last of the neck."""
    taken = {bone for limb in limbs for bone in skeleton.lineage(limb.end)}
    above = [
        bone
        for bone in range(len(labels))
        if bone not in taken and skeleton.parents[chest] in skeleton.lineage(bone) and not labels[bone][0]
    ]
    heads = [bone for bone in above if labels[bone][1] == "head"]
    heads += [bone for bone in reversed(above) if "neck" in skeleton.bones[bone].lower()]
    if not heads:
        raise FollowthroughError(f"No head found in '{skeleton.name}'. Name the bone above its neck 'Head'.")
    return skeleton.lineage(heads[0])


def _find_collar(skeleton: Skeleton, arm: Limb, to_head: list[int], chest: int) -> int | None:
    own = [bone for bone in skeleton.lineage(arm.upper)[:-1] if bone not in to_head and bone != chest]
    return own[0] if own else None
