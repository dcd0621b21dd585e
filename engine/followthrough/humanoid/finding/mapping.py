"""Find the humanoid in a skeleton, by its structure. Bone names count as evidence, but do not decide."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...core import Floats
from ...core.body_map import Limb
from ...core.clip import Skeleton
from ...core.errors import FollowthroughError
from ...core.geometry import cross, dot, length, unit
from . import slots
from .limbs import Pair, Tree, find_pairs, ratio_cost

_LEG_TO_TORSO, _ARM_TO_LEG = (1.65, 0.4), (0.63, 0.35)
_MOST_COST, _MOST_TRIES = 25.0, 2000
DOUBTFUL = 10.0
"""A body that costs more may be a chance likeness."""
_MOST_GAIN = 2.0  # The most that long legs can lower a candidate's cost.
_HIGHEST_HEAD, _LOWEST_HEAD = 0.56, 0.18  # Above the shoulders, in torso lengths.


@dataclass(frozen=True)
class _Body:
    """One choice of limbs, seen in one pose. `limbs` is two legs, then two arms in the same order of sides."""

    limbs: tuple[Limb, ...]
    points: Floats
    cost: float

    def middle(self, first: int, joint: str = "upper") -> Floats:
        return self.points[[getattr(limb, joint) for limb in self.limbs[first : first + 2]]].mean(0)

    @property
    def torso(self) -> Floats:
        return self.middle(2) - self.middle(0)


@dataclass(frozen=True)
class Found:
    picks: slots.Picks
    cost: float


class QuadrupedError(FollowthroughError):
    """The body was found, so no other hierarchy is worth trying."""


def find_bones(skeleton: Skeleton, poses: Floats, forward: Floats, locked: Collection[str]) -> Found:
    """Choose a bone for each slot of the Body Map.

    `poses`, `[pose, bone, 3]`, help where the rest pose is ambiguous. `forward` is the way such rigs usually face.
    The `locked` bones cannot swing.
    """
    tree = Tree(skeleton, locked)
    views = [tree.rest, *(np.concatenate([pose, pose[tree.leaves]]) for pose in poses if np.isfinite(pose).all())]
    legs, arms = find_pairs(tree)
    body = None
    for pairs in sorted(product(legs, arms), key=lambda pairs: pairs[0].cost + pairs[1].cost)[:_MOST_TRIES]:
        if pairs[0].cost + pairs[1].cost - _MOST_GAIN > (body.cost if body else _MOST_COST):
            break
        for view in views[:3] if _joined_by_a_spine(tree, *pairs) else ():
            scored = _scored(tree, *pairs, view, posed=view is not tree.rest)
            body = scored if scored.cost < (body.cost if body else _MOST_COST) else body
    if body is None:
        missing = "arms and legs joined by a spine" if legs else "pair of legs"
        raise FollowthroughError(
            f"No {missing} found in '{skeleton.name}', so it does not look like a humanoid. "
            "Select a humanoid rig, or pick its bones under Body Map."
        )
    if _on_all_fours(_Body(body.limbs, tree.rest, 0)):
        raise QuadrupedError(
            f"'{skeleton.name}' stands on four legs, and the model knows only humanoid motion. "
            "Select a humanoid rig, or pick its bones under Body Map."
        )
    order = (0, 1, 2, 3) if _left_score(tree, body, views, forward) > 0 else (1, 0, 3, 2)
    found = _trunk(tree, body)
    for names, limb in zip(slots.LIMBS, (body.limbs[index] for index in order), strict=True):
        end = _end_bone(tree, skeleton, limb, found["hips"], limb in body.limbs[2:])
        found |= zip(names, (limb.upper, limb.lower, end), strict=True)
    spine = {*tree.lineage(found["head"] or 0), *tree.lineage(_ancestor(tree, *body.limbs[2:]))}
    for slot, index in zip(slots.COLLARS, order[2:], strict=True):
        found[slot] = next((node for node in tree.lineage(body.limbs[index].upper)[:-1] if node not in spine), None)
    picks = {slot: "" if (bone := found[slot]) is None else skeleton.bones[bone] for slot in slots.SLOTS}
    return Found(picks, body.cost)


def _ancestor(tree: Tree, *limbs: Limb) -> int:
    lines = zip(*(tree.lineage(limb.upper) for limb in limbs), strict=False)
    return ([-1] + [nodes[0] for nodes in lines if len(set(nodes)) == 1])[-1]


def _joined_by_a_spine(tree: Tree, legs: Pair, arms: Pair) -> bool:
    pelvis, chest = _ancestor(tree, *legs.limbs), _ancestor(tree, *arms.limbs)
    in_a_leg = any(leg.upper in tree.lineage(chest) for leg in legs.limbs)
    return _ancestor(tree, *legs.limbs, *arms.limbs) >= 0 and chest not in tree.lineage(pelvis) and not in_a_leg


def _scored(tree: Tree, legs: Pair, arms: Pair, points: Floats, posed: bool) -> _Body:
    hips, shoulders = (points[pair.limbs[0].upper] - points[pair.limbs[1].upper] for pair in (legs, arms))
    alike = float(dot(unit(hips), unit(shoulders)))
    body = _Body((*legs.limbs, *arms.limbs[:: 1 if alike > 0 else -1]), points, 0)
    torso = max(float(length(body.torso)), 1e-9)
    up = body.torso / torso
    straight = float(dot(up, body.middle(0) - body.middle(0, "end"))) / legs.length
    # These costs reject wings and coat tails, which begin behind the spine, and skirts, which end above the feet.
    beside = [body.middle(first) - points[_ancestor(tree, *pair.limbs)] for first, pair in ((0, legs), (2, arms))]
    cost = legs.cost + arms.cost + 4 * (1 - abs(alike)) + 3 * (1 - straight) + 2 * posed
    cost += 5 * min(sum(float(length(cross(offset, up))) for offset in beside) / torso, 1)
    if not posed:
        cost += 10 * (1 - float(dot(*unit(np.diff(points[list(legs.limbs[0].bones)], axis=0)))))
        # Where only one side has a collar bone, that must not pass for its upper arm.
        droops = dot(unit(np.array([points[arm.lower] - points[arm.upper] for arm in arms.limbs])), up)
        cost += 4 * float(np.ptp(droops))
    cost += 10 * max(float(length(beside[0])) / legs.length - 0.3, 0)
    cost += ratio_cost(legs.length / torso, _LEG_TO_TORSO) + ratio_cost(arms.length / legs.length, _ARM_TO_LEG)
    cost -= min(3 * math.log(legs.length / tree.size / 0.45), _MOST_GAIN)
    # What hangs from the head is more likely hair than arms.
    return _Body(body.limbs, points, cost + 9 * (_head(tree, body) in (None, _ancestor(tree, *arms.limbs))))


def _on_all_fours(body: _Body) -> bool:
    legs, arms = (body.middle(first, "end") - body.middle(first) for first in (0, 2))
    return bool(dot(unit(legs), unit(arms)) > 0.6 and abs(dot(unit(legs), unit(body.torso))) < 0.6)


def _left_score(tree: Tree, body: _Body, views: list[Floats], usual: Floats) -> float:
    """Positive if the first leg and arm are the left ones, given that toes and knees point forward and elbows back."""
    first, second = body.limbs[:2]
    named = sum(
        {"left": 1, "right": -1}.get(tree.labels[limb.upper][0], 0) * sign
        for limb, sign in zip(body.limbs, (1, -1, 1, -1), strict=True)
    )
    votes = []
    for points in views:
        left = unit(points[first.upper] - points[second.upper])
        upper, lower = unit(np.diff(points[[limb.bones for limb in body.limbs]], axis=1)).swapaxes(0, 1)
        forward = unit(cross(left, _Body(body.limbs, points, 0).torso))
        vote = 2 * np.clip(3 * dot(cross(upper[:2], lower[:2]), left), -1, 1).mean()
        vote += 0.7 * np.clip(2 * dot(lower[2:] - upper[2:], forward), -1, 1).mean()
        for leg, shin in zip(body.limbs[:2], lower, strict=False):
            for toe in tree.children[leg.end][:1]:
                # A leaf bone's tail counts for less, because importers guess it.
                trust = 0.3 if tree.is_tail(toe) else 1
                vote += trust * np.clip(2 * dot(unit(points[toe] - points[leg.end]), cross(shin, left)), -1, 1)
        votes.append(vote + (0.6 * dot(forward, usual) if points is tree.rest else 0))
    return float(votes[0] + sum(votes[1:]) / max(len(votes) - 1, 1) + 0.4 * named)


def _trunk(tree: Tree, body: _Body) -> dict[str, int | None]:
    hips, chest, head = _ancestor(tree, *body.limbs), _ancestor(tree, *body.limbs[2:]), _head(tree, body)
    up = unit(body.torso)
    # An old Biped hangs its collar bones from the neck, and its thighs from the first spine bone.
    heights = dot(body.points - body.middle(2), up) / length(body.torso)
    while head is not None and chest != hips and tree.parents[chest] != hips:
        if heights[chest] <= (0.03 if tree.parents[head] == chest else 0.08) and chest != head:
            break
        chest = tree.parents[chest]
    away = length(body.points - body.middle(0)) / length(body.torso)
    nearest = min(tree.lineage(hips)[::-1], key=lambda node: round(float(away[node]), 3))
    return {"hips": nearest if away[nearest] < away[hips] / 2 - 0.02 else hips, "chest": chest, "head": head}


def _head(tree: Tree, body: _Body) -> int | None:
    """The bone named "head", or else the end of the chain that rises from between the shoulders."""
    chest = _ancestor(tree, *body.limbs[2:])
    taken = {node for limb in body.limbs for node in tree.lineage(limb.end)}
    for node, label in enumerate(tree.labels):
        if label == ("", "head") and (node not in taken or node == chest) and tree.parents[chest] in tree.lineage(node):
            return node
    places = (body.points - body.middle(2)) / max(float(length(body.torso)), 1e-9)
    heights, asides = dot(places, unit(body.torso)), length(cross(places, unit(body.torso)))

    def rising(node: int) -> list[int]:
        free = [child for child in tree.children[node] if child not in taken and not tree.is_tail(child)]
        return sorted(
            (child for child in free if asides[child] < 0.35),
            key=lambda child: asides[child] - tree.chain_lengths[child] / tree.size,
        )

    def top(node: int) -> float:
        return max([heights[node], *map(top, rising(node)[:2])])

    head = next((node for node in rising(chest) + rising(tree.parents[chest]) if top(node) > 0.05), None)
    if heights[chest] > _LOWEST_HEAD and (head is None or heights[head] > _HIGHEST_HEAD):
        return chest  # The arms hang from the head.
    while head is not None and (above := [node for node in rising(head) if top(node) > heights[head] + 0.04]):
        step = places[above[0]] - places[head]
        is_neck = heights[head] < _LOWEST_HEAD
        alone = len(tree.children[head]) == 1 and dot(step, unit(body.torso)) > max(0.6 * length(step), 0.03)
        if not is_neck and not (alone and heights[above[0]] < _HIGHEST_HEAD):
            break
        head = above[0]
    return head


def _end_bone(tree: Tree, skeleton: Skeleton, limb: Limb, hips: int | None, is_arm: bool) -> int | None:
    """Find a limb's hand or foot. If the chain stops short, it may be parented to the root, like an IK target.

    A leaf bone that an exporter added to the chain deforms nothing, so such a detached bone is preferred to it.
    """
    if tree.is_tail(limb.end) or skeleton.bones[limb.end].lower().endswith(("end", "nub")):
        near = 0.4 * tree.distance(limb.lower, limb.end)
        nearby = [node for node in range(tree.bone_count) if tree.distance(node, limb.end) < near]
        lines = {node: tree.lineage(node) for node in nearby}
        nearby = [node for node in nearby if hips not in lines[node] and node not in tree.lineage(limb.end)]
        if nearby:
            return min(nearby, key=lambda node: (round(5 * tree.distance(node, limb.end) / near), len(lines[node])))
    # Fingers that hang straight from a forearm start side by side, and none of them is its hand.
    away = tree.lengths[limb.end]
    beside = [node for node in tree.children[limb.lower] if tree.distance(node, limb.end) < 0.4 * away]
    is_finger = len(beside) > 1 and all(len(tree.children[node]) == 1 for node in beside) and limb.end in beside
    is_finger &= min((tree.distance(node, limb.end) for node in beside if node != limb.end), default=0) > 0.02 * away
    return None if tree.is_tail(limb.end) or (is_finger and is_arm) else limb.end
