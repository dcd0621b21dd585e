"""Pairs of bone chains that may be the legs or the arms, each with a cost that is lower for human proportions.

Only the hierarchy and the bones' lengths count here, so the rest pose need not stand.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations, pairwise, permutations, product

import numpy as np

from ...core.body_map import Limb
from ...core.clip import Skeleton
from . import names

_SHORTEST = 0.1  # A limb's length, as a share of the skeleton's extent.
_MOST_BRANCHES, _MOST_CHILDREN, _LONGEST_CHAIN, _MOST_PAIRS = 24, 6, 13, 24
_NAMED_COST, _UNEVEN_TWIST_COST, _NO_END_BONE_COST, _FINGERS_COST = -5.0, 0.7, 1.5, -1.5
_UNEQUAL, _UNLIKE_COST = (0.3, 0.45), 2.5  # By how much of their length two bones of like and unlike sides may differ.
_HELPER_COST = 4.0  # For a joint that is locked, and again for one that is named as a helper.


@dataclass(frozen=True)
class LimbKind:
    """A human limb's length ratios, each as its usual value and its spread on a log scale."""

    upper_to_lower: tuple[float, float]
    width_to_length: tuple[float, float]
    beyond_to_length: tuple[float, float]
    conventions: tuple[tuple[str, str, str], ...]


LEG = LimbKind((1.0, 0.22), (0.23, 0.6), (0.26, 0.6), names.LEGS)
ARM = LimbKind((1.12, 0.25), (0.66, 0.35), (0.3, 0.7), names.ARMS)


@dataclass(frozen=True)
class Pair:
    """Two matching limbs. Which of them is the left one is decided later."""

    limbs: tuple[Limb, Limb]
    length: float
    cost: float


def ratio_cost(ratio: float, usual: tuple[float, float]) -> float:
    """The cost of an unusual ratio. It grows slowly far from the usual value, so that cartoon rigs still pass."""
    return 2 * math.log1p((math.log(max(ratio, 1e-3) / usual[0]) / usual[1]) ** 2 / 4) * 1.5


class Tree:
    """A skeleton's nodes: its bones, and after them the tail of each bone that has no child."""

    def __init__(self, skeleton: Skeleton, locked: Collection[str] = ()) -> None:
        self.bone_count = len(skeleton.bones)
        self.leaves = sorted(set(range(self.bone_count)) - set(skeleton.parents))
        self.parents = [*skeleton.parents, *self.leaves]
        self.rest = np.concatenate([skeleton.rest_positions, skeleton.tails()[self.leaves]])
        self.points = self.rest.tolist()
        self.size = float(np.ptp(self.rest, axis=0).max()) if self.bone_count else 0.0
        self.labels = [names.read_name(name) for name in skeleton.bones] + [("", "")] * len(self.leaves)
        self.doubts = [(name in locked) + names.is_helper(name) for name in skeleton.bones] + [0] * len(self.leaves)
        """For each node, how many signs there are that it is no joint of the body."""
        self.lengths = [self.distance(node, parent) if parent >= 0 else 0 for node, parent in enumerate(self.parents)]
        self.chain_lengths = list(self.lengths)
        """For each node, the length of the longest chain from its parent through it to a leaf."""
        self.children: dict[int, list[int]] = {node: [] for node in range(-1, len(self.parents))}
        for node in reversed(range(len(self.parents))):
            self.children[node].sort(key=lambda child: -self.chain_lengths[child])
            self.chain_lengths[node] += max((self.chain_lengths[child] for child in self.children[node]), default=0)
            self.children[self.parents[node]].append(node)

    def distance(self, first: int, second: int) -> float:
        return math.dist(self.points[first], self.points[second])

    def span(self, first: int, second: int) -> float:
        """The distance across the fork of two branches, and from there along the bones to each of the two nodes."""
        lines = self.lineage(first), self.lineage(second)
        shared = set(lines[0][:-1]) & set(lines[1][:-1])
        one, other = (line[len(shared) :] for line in lines)
        return self.distance(one[0], other[0]) + sum(self.lengths[node] for node in one[1:] + other[1:])

    def lineage(self, node: int) -> list[int]:
        line = []
        while node >= 0:
            line.append(node)
            node = self.parents[node]
        return line[::-1]

    def is_tail(self, node: int) -> bool:
        return node >= self.bone_count


def find_pairs(tree: Tree) -> tuple[list[Pair], list[Pair]]:
    """Return the candidates for the legs, and the candidates for the arms. Sides that are unlike cost more."""
    alike, unlike = (sorted(_matching_chains(tree, one), reverse=True)[:_MOST_PAIRS] for one in (False, True))
    chains = [(chain, 0.0) for _, chain in alike] + [(one[1], _UNLIKE_COST) for one in unlike if one not in alike]

    def pairs(kind: LimbKind) -> list[Pair]:
        found = [(one, more) for chain, more in chains for one in _best_joints(tree, chain, kind)]
        return [*_named_pairs(tree, kind), *(replace(one, cost=one.cost + more) for one, more in found)]

    return pairs(LEG), pairs(ARM)


def _matching_chains(tree: Tree, are_unlike: bool) -> Iterator[tuple[float, list[tuple[int, int]]]]:
    """Yield the length and the node pairs of two chains that share a parent and have similar bone lengths."""

    def onward(node: int) -> list[tuple[int, float]]:
        """Its children, and beyond one in a straight line that one's only child, with their distances."""
        children = tree.children[node][:_MOST_CHILDREN]
        beyond = [(own[0], child) for child in children if len(own := tree.children[child]) == 1]
        ways = {far: tree.lengths[child] + tree.lengths[far] for far, child in beyond if are_unlike}
        straight = [far for far, way in ways.items() if tree.distance(node, far) > 0.99 * way]
        return [(one, tree.distance(node, one)) for one in (*children, *straight)]

    @cache
    def follow(first: int, second: int) -> tuple[float, list[tuple[int, int]]]:
        best: tuple[float, list[tuple[int, int]]] = (0.0, [])
        for (one, own), (other, others) in product(onward(first), onward(second)):
            short, long = sorted((own, others))
            if tree.parents[one] != first and tree.parents[other] != second:
                continue
            if (
                long - short < _UNEQUAL[are_unlike] * long + 0.01 * tree.size
                or tree.is_tail(one)
                or tree.is_tail(other)
            ):
                length, chain = follow(one, other)
                best = max(best, (length + max(2 * short - long, 0), chain))
        return best[0], [(first, second), *best[1]]

    for children in tree.children.values():
        branches = [node for node in children if tree.chain_lengths[node] > _SHORTEST * tree.size][:_MOST_BRANCHES]
        starts = [sorted(two) for two in combinations(branches, 2)]
        if are_unlike:  # One side may have a collar bone more.
            starts += [[one, child] for one, other in permutations(branches, 2) for child in tree.children[other][:1]]
        taken: set[int] = set()
        for length, chain in sorted((follow(*two) for two in starts), reverse=True):
            apart = tree.distance(*chain[-1]) > 0.02 * tree.size
            if length > _SHORTEST * tree.size and apart and (are_unlike or not taken.issuperset(chain[0])):
                taken.update(chain[0])
                yield length, chain


def _best_joints(tree: Tree, chain: list[tuple[int, int]], kind: LimbKind) -> list[Pair]:
    """The three cheapest choices of a limb's joints along a chain. Nodes between the joints count as twist bones."""
    pairs = (
        _pair(tree, Limb(upper[0], lower[0], end[0]), Limb(upper[1], lower[1], end[1]), kind)
        for upper, lower, end in combinations(chain[:_LONGEST_CHAIN], 3)
    )
    return sorted(filter(None, pairs), key=lambda pair: pair.cost)[:3]


def _named_pairs(tree: Tree, kind: LimbKind) -> Iterator[Pair]:
    """Yield limbs that follow a naming convention. In a chain like `thigh.L`, `thigh.L.001`, the first is the joint."""
    nodes: dict[tuple[str, str], list[int]] = {}
    for node, label in enumerate(tree.labels):
        if label[1] and (tree.parents[node] < 0 or tree.labels[tree.parents[node]] != label):
            nodes.setdefault(label, []).append(node)
    for stems in kind.conventions:
        sides = [
            [
                Limb(upper, lower, end)
                for upper, lower, end in product(*(nodes.get((side, stem), [])[:4] for stem in stems))
                if upper in tree.lineage(lower) and lower in tree.lineage(end)
            ]
            for side in ("left", "right")
        ]
        for left, right in product(*sides):
            if pair := _pair(tree, left, right, kind):
                yield Pair(pair.limbs, pair.length, pair.cost + _NAMED_COST)


def _pair(tree: Tree, first: Limb, second: Limb, kind: LimbKind) -> Pair | None:
    lengths = [[tree.distance(*ends) for ends in pairwise(limb.bones)] for limb in (first, second)]
    if tree.is_tail(first.end) != tree.is_tail(second.end):  # Importers guess a tail, so the other side tells more.
        lengths[tree.is_tail(second.end)][1] = lengths[tree.is_tail(first.end)][1]
    if min(map(min, lengths)) < 0.01 * tree.size or tree.is_tail(first.lower) or tree.is_tail(second.lower):
        return None
    upper, lower = ((one + other) / 2 for one, other in zip(*lengths, strict=True))
    length = upper + lower
    beyond = min(tree.chain_lengths[limb.end] - tree.lengths[limb.end] for limb in (first, second))
    cost = ratio_cost(upper / lower, kind.upper_to_lower)
    cost += _UNLIKE_COST * 2 * abs(math.log(lengths[0][0] / lengths[0][1] * lengths[1][1] / lengths[1][0]))
    # Arms rest at any angle. Measured straight across, two bones halfway down lowered arms would pass for shoulders.
    width = (tree.span if kind is ARM else tree.distance)(first.upper, second.upper)
    cost += ratio_cost(width / length, kind.width_to_length)
    cost += min(ratio_cost(beyond / length, kind.beyond_to_length), 1 if beyond < length / 4 else math.inf)
    cost += _NO_END_BONE_COST * (tree.is_tail(first.end) + tree.is_tail(second.end)) / 2
    cost += _FINGERS_COST * (kind is ARM and len(tree.children[first.end]) > 2)
    cost += _HELPER_COST * sum(tree.doubts[node] for node in (*first.bones, *second.bones)) / 2
    cost += max(sum(_twist_cost(tree, *joints) for joints in pairwise(limb.bones)) for limb in (first, second))
    # Where several bones start at the same point, prefer the last one as the limb's first joint.
    cost += 0.1 * any(tree.lengths[child] < 1e-4 * length for child in tree.children[first.upper][:1])
    return Pair((first, second), length, cost)


def _twist_cost(tree: Tree, start: int, end: int) -> float:
    """The cost of taking the nodes between two joints for twist bones, which divide a straight line evenly.

    Nodes that do so are free. If they were not, a part of a limb would cost less than the whole limb.
    """
    nodes = [end]
    while (parent := tree.parents[nodes[-1]]) != start:
        nodes.append(parent)
    lengths = [tree.lengths[node] for node in nodes]
    uneven, cost = 1 - min(lengths) / max(lengths), 0.0
    for node in nodes[1:]:
        detour = (tree.distance(start, node) + tree.distance(node, end)) / tree.distance(start, end) - 1
        cost += (_UNEVEN_TWIST_COST * uneven + 18 * math.sqrt(max(detour - 0.004, 0))) / (1 + 2 * tree.doubts[node])
    return cost
