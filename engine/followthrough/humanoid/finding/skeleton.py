"""The humanoid skeleton: a rig's bones, reparented so that their hierarchy follows the body.

Real rigs may parent feet to the root, or end at the forearm. This hides such quirks from the rest of the engine.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from ...core import Floats, geometry
from ...core.body_map import BodyMap, Limb
from ...core.clip import Clip, Skeleton
from ...core.errors import FollowthroughError
from . import slots
from .mapping import DOUBTFUL, Found, QuadrupedError, find_bones
from .regrowing import rehung

_POSES = 4
_MARGIN = 3.0  # By which a later hierarchy must be cheaper.


@dataclass(frozen=True)
class HumanoidSkeleton:
    source: Skeleton
    skeleton: Skeleton
    """The reparented bones, with their body map."""
    bones: tuple[int, ...]
    """Each bone's index in the source."""
    tails: tuple[int, ...]
    """Bones that the source lacks. Each sits on the tail of its bone in `bones`."""

    @classmethod
    def of(cls, source: Skeleton, picks: slots.Picks, whole: bool, more: Collection[str] = ()) -> "HumanoidSkeleton":
        """`picks` must have every slot. `whole` also keeps all bones that are not in the body map, and `more` some."""
        count, body = len(source.bones), _body_map(source, picks)
        source = _with_likely_tails(source, body)
        links = _body_parents(source, body)
        _check_lengths(source, body)
        nodes = sorted({*(range(count) if whole else map(source.bones.index, more)), *links})
        parents = {}
        for node in nodes:
            line = [bone for bone in source.lineage(node)[:-1] if whole or bone in nodes] if node < count else []
            in_place = node not in links or links[node] in line or node == body.hips
            parents[node] = line[-1] if line and in_place else links.get(node, -1)
        order: dict[int, int] = {-1: -1}
        for node in nodes:
            line = [node]
            while line[-1] not in order:
                line.append(parents[line[-1]])
                if len(line) > len(nodes) + 1:
                    raise FollowthroughError(f"The bones of '{source.name}' hang upside down. Check its Body Map.")
            for missing in line[-2::-1]:
                order[missing] = len(order) - 1
        nodes, bones = list(order)[1:], [node % count for node in order][1:]
        skeleton = Skeleton(
            source.name,
            tuple(source.bones[node % count] + " (tail)" * (node >= count) for node in nodes),
            tuple(order[parents[node]] for node in nodes),
            source.rest_rotations[bones],
            np.concatenate([source.rest_positions, source.tails()])[nodes],
            body_map=_renumbered(body, order),
        )
        return cls(source, skeleton, tuple(bones), tuple(order[node] for node in nodes if node >= count))

    @classmethod
    def in_clip(cls, clip: Clip, corrections: slots.Picks | None = None) -> "HumanoidSkeleton":
        poses = clip.positions[np.linspace(len(clip) - 1, 0, _POSES, endpoint=False).astype(int)]
        return cls.of(clip.skeleton, pick_bones(clip.skeleton, poses, geometry.Z, corrections or {}), whole=True)

    def reduce(self, clip: Clip) -> Clip:
        """Convert a clip from the source skeleton to the humanoid skeleton."""
        rotations, positions = clip.rotations[:, self.bones], clip.positions[:, self.bones]
        positions[:, self.tails] += geometry.rotate(rotations[:, self.tails], self.tail_offsets())
        return Clip(self.skeleton, rotations, positions, clip.fps)

    def expand(self, clip: Clip) -> Clip:
        """The inverse of `reduce`, for a humanoid skeleton that was made with `whole`."""
        real = {bone: at for at, bone in enumerate(self.bones) if at not in self.tails}
        order = [real[bone] for bone in range(len(self.source.bones))]
        return Clip(self.source, clip.rotations[:, order], clip.positions[:, order], clip.fps)

    def plain_names(self) -> tuple[str, ...]:
        """Standard bone names, so that an export maps again without corrections. Only for `whole=False`."""
        body = self.skeleton.body_map
        assert body
        names = {bone: f"Spine{at + 1}" for at, bone in enumerate(body.spine)}
        names |= {bone: f"Neck{at + 1}" for at, bone in enumerate(body.neck)}
        names |= {body.pelvis: "Pelvis", body.hips: "Hips", body.head: "Head"}
        names |= {bone: slot for bone, slot in zip(body.collars, slots.COLLARS, strict=True) if bone is not None}
        for limb, three in zip(body.limbs, slots.LIMBS, strict=True):
            names |= zip(limb.bones, three, strict=True)
        return tuple(names[bone].title().replace("_", "") for bone in range(len(self.bones)))

    def tail_offsets(self) -> Floats:
        """`[tail, 3]`, each in its bone's own space."""
        bones = [self.bones[tail] for tail in self.tails]
        lines = self.source.tails()[bones] - self.source.rest_positions[bones]
        return geometry.rotate(geometry.inverse(self.source.rest_rotations[bones]), lines)


def humanoid(clip: Clip) -> Clip:
    """Return the clip on a skeleton with a body map, finding the body if necessary."""
    return clip if clip.skeleton.body_map else HumanoidSkeleton.in_clip(clip).reduce(clip)


def pick_bones(
    skeleton: Skeleton, poses: Floats, forward: Floats, corrections: slots.Picks, locked: Collection[str] = ()
) -> slots.Picks:
    """Find the bones, then apply the animator's corrections. If no body is found, the corrections alone are used."""
    skeleton.check_size()

    def search(tree: Skeleton) -> Found:
        order = [skeleton.bones.index(name) for name in tree.bones]
        return find_bones(tree, np.array([pose[order] for pose in poses]), forward, locked)

    try:
        best = search(skeleton)
    except FollowthroughError as error:
        found = [] if isinstance(error, QuadrupedError) else list(rehung(skeleton, search))
        if not (found or corrections):
            raise
        if not found:
            return dict.fromkeys(slots.SLOTS, "") | corrections
        best, *others = found
    else:
        others = list(rehung(skeleton, search)) if best.cost > DOUBTFUL or not best.picks["head"] else []
    for other in others:
        best = other if other.cost < best.cost - _MARGIN else best
    return best.picks | corrections


def _body_map(source: Skeleton, picks: slots.Picks) -> BodyMap:
    """The tail of bone `b` is numbered `b` plus the number of bones."""
    count, name = len(source.bones), source.name
    bones: dict[str, int] = {}
    for slot in slots.SLOTS:
        if picks[slot] in source.bones and picks[slot]:
            bone = source.bones.index(picks[slot])
            if other := next((other for other in bones if bones[other] == bone), None):
                raise FollowthroughError(
                    f"'{picks[slot]}' is both the {slots.label(other)} and the {slots.label(slot)} of '{name}'. "
                    "Correct one under Body Map."
                )
            bones[slot] = bone
        elif picks[slot]:
            raise FollowthroughError(
                f"'{name}' has no bone '{picks[slot]}' for its {slots.label(slot)}. Pick another under Body Map."
            )
        elif slot not in slots.OPTIONAL:
            raise FollowthroughError(f"No {slots.label(slot)} found in '{name}'. Pick it under Body Map.")
    hips, chest = bones["hips"], bones["chest"]
    limbs = tuple(Limb(bones[a], bones[b], bones.get(c, bones[b] + count)) for a, b, c in slots.LIMBS)
    pelvis = source.common_ancestor(limbs[0].upper, limbs[1].upper)
    pelvis = pelvis if hips in source.lineage(pelvis) and chest not in source.lineage(pelvis) else hips
    if chest in source.lineage(pelvis):
        raise FollowthroughError(f"The chest of '{name}' carries its legs. Pick a spine bone for it under Body Map.")
    picked, below = set(bones.values()), source.lineage(pelvis)
    spine = [bone for bone in source.lineage(chest)[:-1] if bone not in below and bone not in picked]
    head, below = bones.get("head", chest + count), below + source.lineage(chest)
    neck = [bone for bone in source.lineage(head % count) if bone not in below and bone not in picked]
    return BodyMap(hips, pelvis, (*spine, chest), tuple(neck), head, tuple(map(bones.get, slots.COLLARS)), limbs)


def _with_likely_tails(source: Skeleton, body: BodyMap) -> Skeleton:
    """Importers guess tails. One that stands for a hand or a foot ends at the fingers, or as its other side does."""
    heads, tails, reaches = source.rest_positions, source.tails(), {}
    short = [at for at, limb in enumerate(body.limbs) if limb.end >= len(heads)]
    for at, limb in enumerate(body.limbs):
        ends = np.flatnonzero(np.equal(source.parents, limb.lower)) if at in short else [limb.end]
        offsets = heads[ends] - heads[limb.lower]
        far = geometry.length(offsets) > geometry.length(heads[limb.lower] - heads[limb.upper]) / 2
        if far.any():
            reaches[at] = offsets[far].mean(0)
    for at, lower in ((at, body.limbs[at].lower) for at in short):
        if at in reaches:
            tails[lower] = heads[lower] + reaches[at]
        elif at ^ 1 in reaches:
            tails[lower] = heads[lower] + geometry.unit(tails[lower] - heads[lower]) * geometry.length(reaches[at ^ 1])
    return replace(source, rest_tails=tails) if short else source


def _body_parents(source: Skeleton, body: BodyMap) -> dict[int, int]:
    """Map each bone of the body to the bone that must be its ancestor."""
    chains = [(body.hips, *body.spine, *body.neck, body.head), *((body.pelvis, *leg.bones) for leg in body.limbs[:2])]
    for collar, arm in zip(body.collars, body.limbs[2:], strict=True):
        chains.append((body.spine[-1], *([] if collar is None else [collar]), *arm.bones))
    links = {body.pelvis: body.hips, body.hips: -1}
    return links | {child: parent for chain in chains for parent, child in pairwise(chain)}


def _check_lengths(source: Skeleton, body: BodyMap) -> None:
    points = np.concatenate([source.rest_positions, source.tails()])
    lengths = geometry.length(np.diff(points[[limb.bones for limb in body.limbs]], axis=1))
    for limb, bone in np.argwhere(~(lengths > 1e-4 * lengths.max()))[:1]:
        raise FollowthroughError(
            f"The {slots.label(slots.LIMBS[limb][bone])} of '{source.name}' has no length. "
            "Check it and the next bone under Body Map."
        )


def _renumbered(body: BodyMap, numbers: dict[int, int]) -> BodyMap:
    return replace(
        body,
        hips=numbers[body.hips],
        pelvis=numbers[body.pelvis],
        spine=tuple(numbers[bone] for bone in body.spine),
        neck=tuple(numbers[bone] for bone in body.neck),
        head=numbers[body.head],
        collars=tuple(None if bone is None else numbers[bone] for bone in body.collars),
        limbs=tuple(Limb(*(numbers[bone] for bone in limb.bones)) for limb in body.limbs),
    )
