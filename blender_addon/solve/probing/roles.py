"""Give each bone of the body its controls, by what nudging them has shown."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from bpy.types import Object, Scene

from followthrough.core import Floats
from followthrough.core.geometry import cross, length

from ...data.progress import Work
from ...rig.graph import COPYING, OBJECT, RigGraph, Standing
from ...rig.sampling import LOCATION, ROTATION, Take
from ..controls.finding import NEAR, RigControls
from ..controls.steps import Role
from .effects import Effects, learnt

_RIGID, _REACHES, _SLIGHT = 0.85, 0.55, 0.03
"""Shares of a nudge. A straight limb cannot follow its IK target outwards, so that shows only two thirds."""
_MOST_STATES = 4
_SECONDARY = re.compile(r"(^|[^a-z])(root|pivot|str|tweak|toon|roll|stretch|curve|bend|m|p)($|[^a-z])", re.IGNORECASE)
"""The names of controls that an animator leaves for polish, where another does the same job."""


def probed(scene: Scene, rig: Object, controls: RigControls, frames: Sequence[int]) -> Work[RigControls]:
    """The traced controls if probing finds the same ones, and else those that it finds. `frames` are the take's."""
    graph = controls.graph
    if not (graph.constraints or graph.is_driven) or (graph.is_rigify and not graph.objects):
        return controls
    take = controls.take.at(controls.asked)
    states, clearness = states_of(graph, take), np.abs(take.weights - 0.5).sum(1)
    chosen = {states[0]: 0} | {state: int(np.argmax(clearness * [one == state for one in states])) for state in states}
    chosen = dict(list(chosen.items())[:_MOST_STATES])
    effects = yield from learnt(scene, rig, controls, frames[controls.asked], list(chosen.values()))
    roles: dict[tuple[int, bool], Role] = {}
    for state, own in zip(chosen, effects.values(), strict=True):
        cast = list(_Casting(controls, _summed(own, controls), state).roles())
        for role in _with_spaces([*cast, *_adrift(cast, own, controls)], own, controls):
            roles.setdefault((role.node, role.turns), role)
    found, traced = {node for node, _ in roles}, {role.node for role in controls.roles}
    is_traced = found <= traced and all(graph.nodes[node].is_animated for node in traced - found)
    controls = controls if is_traced else controls.with_roles(tuple(roles.values()))
    controls.effects = effects
    return controls


def states_of(graph: RigGraph, take: Take) -> list[bytes]:
    """For each frame, which of the constraints that switch between IK and FK are on."""
    switches = [one.number for one in graph.constraints if one.kind in (*COPYING, "IK", "SPLINE_IK")]
    return [row.tobytes() for row in take.weights[:, switches] > 0.5]


@dataclass(frozen=True)
class _Effect:
    """What turning or moving one control does to each bone of the humanoid."""

    node: int
    turns: bool
    follows: Floats
    """1 where the bone turns or moves just as the control does, and 0 or less where it stays."""
    bends: Floats
    """How much it turns against its parent, as a share of the nudge."""
    shifts: Floats
    distances: Floats
    """From the control, in leg lengths."""


def _summed(effects: Effects, controls: RigControls) -> list[_Effect]:
    """Over each control's axes."""
    parents, found = np.array(controls.humanoid.skeleton.parents), []
    count = len(parents)
    places = dict(zip(effects.controls.tolist(), effects.places[count:], strict=True))
    for node, turns in dict.fromkeys(zip(effects.nudged.tolist(), effects.turns.tolist(), strict=True)):
        rows = (effects.nudged == node) & (effects.turns == turns)
        spins, shifts = (one[rows, :count].astype(float) for one in (effects.spins, effects.shifts))
        misses = (spins if turns else shifts) - effects.ways[rows, None]
        follows = 1 - (length(misses) ** 2).mean(0)
        if turns:
            missed, asked = ((length(cross(one, effects.axes[:count])) ** 2).sum(0) for one in (misses, spins - misses))
            follows = np.where(controls.aimed & (asked > 0.5), 1 - missed / np.maximum(asked, 0.5), follows)
        bends = length(spins - spins[:, parents] * (parents >= 0)[:, None]).max(0)
        distances = length(effects.places[:count] - places[node])
        found.append(_Effect(node, turns, follows, bends, length(shifts).max(0), distances))
    return found


def _adrift(roles: list[Role], effects: Effects, controls: RigControls) -> Iterator[Role]:
    """Location keys for what would not keep its place on the body: an eye target, or an automatic shoulder.

    A hinged control that the animator has moved drifts too, because its offset does not turn with the body.
    """
    count, parents, rows = len(controls.humanoid.bones), controls.humanoid.skeleton.parents, _rows_of(roles, effects)
    spins, shifts = (one[rows].astype(float) for one in (effects.spins, effects.shifts))
    placed = {role.node for role in roles if not role.turns}
    ends = {limb.end for limb in controls.body.limbs}
    turners = [role for role in roles if role.turns and role.is_direct and role.bone not in (*ends, controls.body.hips)]
    eyes = [Role(node, controls.body.head, False, state=roles[0].state) for node in controls.graph.eye_targets if roles]
    for role in (*turners, *eyes):
        if role.node in placed or role.node not in effects.controls:
            continue
        part, carrier = (
            count + effects.controls.tolist().index(role.node),
            parents[role.bone] if role.turns else role.bone,
        )
        lever = effects.places[part] - effects.places[carrier]
        drift = length(shifts[:, carrier] + cross(spins[:, carrier], lever) - shifts[:, part])
        is_at_joint = length(effects.places[part] - effects.places[role.bone]) < _SLIGHT
        is_moved = (
            role.node < len(controls.graph.nodes) - 1
            and controls.take.values[controls.asked][0, role.node, LOCATION].any()
        )
        drifts = (is_at_joint and (is_moved or drift.max() > 3 * _SLIGHT)) if role.turns else drift.max() > _RIGID
        if drifts and controls.graph.movers[role.node].open_location.all():
            yield replace(role, turns=False)


def _rows_of(roles: list[Role], effects: Effects) -> list[bool]:
    """Which nudges are of the controls in use."""
    used = {(role.node, role.turns) for role in roles}
    return [pair in used for pair in zip(effects.nudged.tolist(), effects.turns.tolist(), strict=True)]


def _with_spaces(roles: list[Role], effects: Effects, controls: RigControls) -> Iterator[Role]:
    """Find what each control's parent space turns and moves with, while the controls in use change."""
    count, nodes = len(controls.humanoid.bones), list(dict.fromkeys(role.node for role in roles))
    parts = [*range(count), *(count + effects.controls.tolist().index(node) for node in nodes)]
    rows = _rows_of(roles, effects)
    # The first candidate stands still. A later one must be clearly better.
    spins, shifts = (
        np.pad(one[rows][:, parts].astype(float), [(0, 0), (1, 0), (0, 0)]) for one in (effects.spins, effects.shifts)
    )
    places, leaders = np.pad(effects.places[parts], [(1, 0), (0, 0)]), [None, *(~bone for bone in range(count)), *nodes]
    turned = {role.node for role in roles if role.turns}
    doubts = 0.01 * np.array([0, *[2] * count, *(1 if node in turned else np.inf for node in nodes)])
    for role in roles:
        part, by_others = 1 + count + nodes.index(role.node), (effects.nudged[rows] != role.node)[:, None, None]
        carried = shifts + cross(spins, places[part] - places)
        errors = (spins - spins[:, [part]] * by_others, carried - shifts[:, [part]] * by_others)
        costs = np.array([(one**2).sum((0, 2)) + doubts for one in errors])
        costs[:, (np.maximum(length(spins), length(shifts)) * ~by_others[..., 0]).max(0) > _RIGID] = np.inf
        turning, moving = (leaders[at] for at in costs.argmin(1))
        yield replace(role, turns_with=turning, moves_with=moving)


class _Casting:
    """Give each bone of the body the control that does most nearly what it needs, and that the animator keys."""

    def __init__(self, controls: RigControls, effects: list[_Effect], state: bytes) -> None:
        self.controls, self.state = controls, state
        self.nodes, self.parents = controls.graph.movers, controls.humanoid.skeleton.parents
        spans = np.ptp(controls.take.values[:, :OBJECT], axis=0)
        self.travels = set(np.flatnonzero(spans[:, LOCATION].max(1) > 1e-3 * controls.leg).tolist())
        self.moving = self.travels | set(np.flatnonzero(spans[:, ROTATION].max(1) > 1e-3).tolist())
        """The controls whose keys change. Animators key whole rigs at once, so a key alone says less."""
        chained = {node for ik in controls.graph.constraints if len(ik.chain) > 1 for node in ik.chain}
        # Moving a bone of an IK chain only breaks the chain.
        self.free = [one for one in effects if one.turns or one.node not in chained]
        self.turners: dict[int, _Effect] = {}
        self.bent: set[int] = set()
        """The bones of an IK spine, which lie between its handles."""

    def roles(self) -> Iterator[Role]:
        body, tails = self.controls.body, self.controls.humanoid.tails
        yield from self._hips(body.hips)
        # What is left and still carries the hips is a root, which keeps its keys.
        roots = {one.node for one in self.free if one.follows[body.hips] > _RIGID and one.distances[body.hips] > NEAR}
        self.free = [one for one in self.free if one.node not in roots]
        reaching = set()
        for limb in body.limbs:
            for role in self._ik(*limb.bones):
                reaching |= {limb.upper, limb.lower}
                yield role
        for bone in dict.fromkeys((body.spine[-1], *range(len(self.parents)))):
            if self.parents[bone] >= 0 and bone not in (*tails, *reaching, *self.turners, *self.bent):
                yield from self._turner(bone, self.parents[bone])
        yield from self._loose(reaching | {limb.end for limb in body.limbs if limb.upper in reaching})
        for bone in range(len(self.parents)):
            if bone not in (*self.turners, *reaching, *tails):
                yield from self._indirect(bone)

    def _hips(self, hips: int) -> Iterator[Role]:
        def rank(one: _Effect) -> tuple:
            return one.distances[hips] < NEAR, not one.turns and one.node in self.travels

        self.cog = self._take(False, hips, lambda one: one.follows[hips] > _RIGID, rank)
        if self.cog:
            yield Role(self.cog.node, hips, False, state=self.state)
        if found := self._take(True, hips, lambda one: one.follows[hips] > _RIGID, rank):
            self.turners[hips] = found
            yield Role(found.node, hips, True, state=self.state)

    def _turner(self, bone: int, parent: int) -> Iterator[Role]:
        def fits(one: _Effect) -> bool:
            return one.follows[bone] > _RIGID > one.follows[parent]

        def rank(one: _Effect) -> tuple:
            # A foot's roll control turns it too, but has locks, and does not travel.
            node = self.nodes[one.node]
            return one.node in self.moving, node.standing, node.open_rotation.sum(), one.node in self.travels

        # A control that the animator keys goes before one that is only visible, even if it acts indirectly.
        keyed = any(self._is_keyed(one) and one.bends[bone] > 0.3 and one.shifts[bone] < _SLIGHT for one in self.free)
        if found := self._take(True, bone, lambda one: fits(one) and (self._is_keyed(one) or not keyed), rank):
            self.turners[bone] = found
            yield Role(found.node, bone, True, state=self.state)
            # The chest control of an IK spine bends the bones below it, and its place counts too.
            is_handle = bone == self.controls.body.spine[-1] and found.bends[parent] > _SLIGHT
            if is_handle and self._take(False, bone, lambda one: one.node == found.node, lambda one: ()):
                self.bent |= set(np.flatnonzero(found.bends > _SLIGHT).tolist()) & set(self.controls.body.spine[:-1])
                yield Role(found.node, bone, False, state=self.state)

    def _ik(self, upper: int, lower: int, end: int) -> Iterator[Role]:
        def reaches(one: _Effect) -> bool:
            alone = one.follows[upper] < 0.3 and one.follows[lower] < _RIGID
            return one.follows[end] > _REACHES and alone and one.bends[upper] > _SLIGHT

        def steers(one: _Effect) -> bool:
            still = max(one.shifts[upper], one.shifts[end]) < 0.2
            return still and one.bends[upper] > _SLIGHT and (one.turns or one.follows[lower] < _RIGID)

        def rank(one: _Effect) -> tuple:
            turns = any(other.node == one.node and other.turns and other.follows[end] > _RIGID for other in self.free)
            return one.node in self.travels, self._is_keyed(one), turns

        if not self.controls.is_solved_by_ik(lower) or not (handle := self._take(False, end, reaches, rank)):
            return
        yield Role(handle.node, end, False, state=self.state)
        if turner := self._take(True, end, lambda one: one.node == handle.node and one.follows[end] > _RIGID, rank):
            self.turners[end] = turner
            yield Role(turner.node, end, True, state=self.state)
        if pole := self._take(False, lower, steers, lambda one: (one.node not in self.controls.graph.body,)):
            yield Role(pole.node, upper, False, is_pole=True, state=self.state)
        else:
            while seed := self._take(True, upper, steers, lambda one: ()):
                yield Role(seed.node, upper, True, is_direct=False)
                if not any(one.turns and self._is_keyed(one) and steers(one) for one in self.free):
                    return

    def _loose(self, placed: set[int]) -> Iterator[Role]:
        """A bone needs location keys if whatever carries its parent leaves it behind."""
        carriers = {-1: self.cog}
        for bone, parent in enumerate(self.parents):
            carrier = carriers[bone] = carriers[parent]
            if carrier and bone not in placed and carrier.follows[parent] > _RIGID > carrier.follows[bone]:
                found = self._take(
                    False,
                    bone,
                    lambda one, bone=bone, parent=parent: one.follows[bone] > _RIGID > one.follows[parent],  # type: ignore[misc]
                    lambda one: (),
                )
                if found:
                    carriers[bone] = found
                    yield Role(found.node, bone, False, state=self.state)

    def _indirect(self, bone: int) -> Iterator[Role]:
        """Controls that bend a bone by way of a curve, a driver, an action or a share of their turn."""
        body = self.controls.body
        trunk = [body.hips, *body.spine, *body.neck, body.head]
        on_curve = bone in trunk and any(one.kind == "SPLINE_IK" for one in self.controls.graph.constraints)
        acting = [one for one in self.free if one.bends[bone] > _SLIGHT and one.follows[body.hips] < _RIGID]
        acting = [one for one in acting if bone not in self.bent or one.node in self.moving]
        least = max((self.nodes[one.node].standing for one in acting), default=Standing.MECHANISM)
        for one in acting:
            if self.nodes[one.node].standing >= (min(least, Standing.VISIBLE) if on_curve else least):
                self.free = [other for other in self.free if other is not one]
                is_hook = on_curve and not one.turns and one.distances[trunk].min() < NEAR
                host = trunk[one.distances[trunk].argmin()] if is_hook else bone
                yield Role(one.node, host, one.turns, is_direct=is_hook, state=self.state)

    def _take(
        self, turns: bool, bone: int, fits: Callable[[_Effect], bool], rank: Callable[[_Effect], tuple]
    ) -> _Effect | None:
        """Of equals, the control that carries most of the body: a tweak control moves its own joint alone."""

        def order(one: _Effect) -> tuple:
            node, carried = self.nodes[one.node], (one.follows > _RIGID).sum()
            # A handle carries the foot's other controls, and an FK control hangs from its limb's root.
            depth = len(self.controls.carriers(one.node)) if one.node < len(self.controls.graph.nodes) - 1 else 0
            usual = node.standing, not _SECONDARY.search(node.name)
            return *rank(one), *usual, carried, -round(one.distances[bone], 2), depth if turns else -depth

        best = max((one for one in self.free if one.turns == turns and fits(one)), key=order, default=None)
        self.free = [one for one in self.free if one is not best]
        return best

    def _is_keyed(self, effect: _Effect) -> bool:
        return self.nodes[effect.node].is_animated
