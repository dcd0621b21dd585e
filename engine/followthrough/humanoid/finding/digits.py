"""Find a skeleton's fingers and toes by their shape."""

from dataclasses import dataclass

from ...core import Floats, geometry
from ...core.clip import Skeleton
from ...core.geometry import cross, dot, length, unit
from . import names

_ENDS = ("end", "nub")
JOINTS, _MOST_FINGERS = 3, 6
_LONGEST = 0.75  # Of the forearm, from a wrist to a joint of its fingers. Anything further is a prop.


@dataclass(frozen=True)
class Hand:
    """Each finger is its bones from the knuckle on. They run from the thumb's side."""

    thumb: tuple[int, ...]
    fingers: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, skeleton: Skeleton, arm: int) -> "Hand":
        rest, limb = skeleton.rest_positions, skeleton.body.limbs[arm]
        wrist, reach = rest[limb.end], _LONGEST * length(rest[limb.end] - rest[limb.lower])
        chains = [chain for chain in _chains(skeleton, limb.end) if len(chain) > 1]
        chains = [chain for chain in chains if length(rest[chain[1]] - wrist) < reach]
        chains = [chain for chain in chains if length(rest[chain[1]] - rest[chain[0]]) > 0.02 * reach]
        if not chains or len(chains) > _MOST_FINGERS:
            mittens = [chain for chain in _chains(skeleton, limb.end) if "fingers" in skeleton.bones[chain[0]].lower()]
            return cls((), tuple(chain[:1] for chain in mittens[:1]))
        thumb = min(chains, key=lambda chain: length(rest[chain[-1]] - wrist) + length(rest[chain[-2]] - wrist))
        away = length(rest - wrist)
        # A bone that runs through the palm starts near the wrist.
        fingers = [
            chain[1:] if len(chain) > JOINTS and away[chain[0]] < 0.6 * away[chain[1]] else chain
            for chain in chains
            if chain is not thumb or len(chains) == 1
        ]
        fingers.sort(key=lambda chain: length(rest[chain[0]] - rest[thumb[1]]))
        return cls(thumb if len(chains) > 1 else (), tuple(fingers))

    @property
    def bones(self) -> list[int]:
        return [bone for chain in (self.thumb, *self.fingers) for bone in chain]

    def palm(self, rest: Floats, wrist: int) -> Floats | None:
        """Its frame at rest: Y towards the knuckles, and X towards the thumb's side."""
        if len(self.fingers) < 3 or not self.thumb:
            return None
        knuckles = rest[[chain[0] for chain in self.fingers]]
        return geometry.frame(knuckles.mean(0) - rest[wrist], knuckles[0] - knuckles[-1])


def toe_of(skeleton: Skeleton, leg: int) -> int | None:
    """The foot's child that lies furthest from the ankle. A bone that only ends the chain is no toe."""
    rest, limb = skeleton.rest_positions, skeleton.body.limbs[leg]
    shin = rest[limb.end] - rest[limb.lower]
    children = [bone for bone, parent in enumerate(skeleton.parents) if parent == limb.end and _counts(skeleton, bone)]
    reaches = {bone: length(cross(rest[bone] - rest[limb.end], unit(shin))) / length(shin) for bone in children}
    toes = [bone for bone in children if reaches[bone] > 0.1 and not skeleton.bones[bone].lower().endswith(_ENDS)]
    return max(toes, key=reaches.__getitem__, default=None)


def digits_of(skeleton: Skeleton, limbs: tuple[int, ...]) -> list[int]:
    toes = [toe for leg in limbs if leg < 2 and (toe := toe_of(skeleton, leg)) is not None]
    return [*toes, *(bone for arm in limbs if arm >= 2 for bone in Hand.of(skeleton, arm).bones)]


def _chains(skeleton: Skeleton, start: int) -> list[tuple[int, ...]]:
    """The unbranched lines of bones that end below one."""
    below = skeleton.family(start)[1:]
    family = [bone for bone in below if all(_counts(skeleton, one) for one in _between(skeleton, start, bone))]
    children = {bone: [one for one in family if skeleton.parents[one] == bone] for bone in (start, *family)}
    chains = []
    for leaf in (bone for bone in family if not children[bone]):
        chain = [leaf]
        while (parent := skeleton.parents[chain[0]]) != start and len(children[parent]) == 1:
            chain.insert(0, parent)
        rest = skeleton.rest_positions
        if dot(rest[leaf] - rest[start], rest[start] - rest[skeleton.parents[start]]) > 0:
            chains.append(tuple(chain))
    return chains


def _between(skeleton: Skeleton, start: int, bone: int) -> list[int]:
    line = skeleton.lineage(bone)
    return line[line.index(start) + 1 :]


def _counts(skeleton: Skeleton, bone: int) -> bool:
    name = skeleton.bones[bone]
    return not (names.is_helper(name) or names.is_control(name))
