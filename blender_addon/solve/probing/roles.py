"""Find the animator's controls by what they do: nudge each one in Blender, and see which bones of the body move."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from bpy.types import Object, Scene

from followthrough.core import Floats, Mask, geometry
from followthrough.core.geometry import inverse, length, to_vector

from ...rig.anatomy import rotations_of
from ...rig.graph import COPYING, OBJECT, RigGraph, Standing
from ...rig.sampling import LOCATION, Take
from ..controls.finding import NEAR, RigControls
from ..controls.steps import Role
from .stage import Stage, location_axes, own_rotation, turn

_ANGLE, _SHIFT = 0.05, 0.01  # A nudge, in radians and in leg lengths.
_RIGID, _REACHES, _SLIGHT = 0.85, 0.55, 0.03
"""Shares of a nudge. A straight limb cannot follow its IK target outwards, so that shows only two thirds."""
_MOST_STATES, _MOST_REMEMBERED = 4, 8
_REMEMBERED: dict[tuple, tuple[Role, ...]] = {}


def probed(scene: Scene, rig: Object, controls: RigControls, frames: Sequence[int]) -> RigControls:
    """The traced controls if probing finds the same ones, and else those that it finds. `frames` are the take's."""
    graph = controls.graph
    if not (graph.constraints or graph.is_driven) or (graph.is_rigify and not graph.objects):
        return controls
    roles = _roles(scene, rig, controls, frames)
    found = {role.node for role in roles}
    traced = {role.node for role in controls.roles}
    if found <= traced and all(graph.nodes[node].is_animated for node in traced - found):
        return controls
    return controls.with_roles(roles)


def remembered() -> tuple[tuple[Role, ...], ...]:
    return tuple(_REMEMBERED.values())


def forget() -> None:
    """A constraint's settings can change what a control does, and they are not watched."""
    _REMEMBERED.clear()


def states_of(graph: RigGraph, take: Take) -> list[bytes]:
    """For each frame, which of the constraints that switch between IK and FK are on."""
    switches = [one.number for one in graph.constraints if one.kind in (*COPYING, "IK", "SPLINE_IK")]
    return [row.tobytes() for row in take.weights[:, switches] > 0.5]


def _roles(scene: Scene, rig: Object, controls: RigControls, frames: Sequence[int]) -> tuple[Role, ...]:
    graph, take, frames = controls.graph, controls.take.at(controls.asked), frames[controls.asked]
    states, clearness = states_of(graph, take), np.abs(take.weights - 0.5).sum(1)
    chosen = {states[0]: 0} | {state: int(np.argmax(clearness * [one == state for one in states])) for state in states}
    chosen = dict(list(chosen.items())[:_MOST_STATES])
    nodes = [(n.name, n.parent, n.standing, *n.open_location, *n.open_rotation, n.rest.tobytes()) for n in graph.movers]
    key = (*nodes, graph.constraints, graph.body, *chosen, *_travels(controls))
    if key not in _REMEMBERED:
        roles: dict[tuple[int, bool], Role] = {}
        with Stage.of(scene, rig, graph, take, frames) as stage:
            for state, at in chosen.items():
                # The pose is the first frame's, because the later keys are to be replaced and may make no sense.
                for role in _Casting(controls, _effects(stage, at, controls), state).roles():
                    roles.setdefault((role.node, role.turns), role)
        if len(_REMEMBERED) >= _MOST_REMEMBERED:
            forget()
        _REMEMBERED[key] = tuple(roles.values())
    return _REMEMBERED[key]


def _travels(controls: RigControls) -> Mask:
    """`[node]`: whether its location changes in the take."""
    return np.ptp(controls.take.values[:, :OBJECT, LOCATION], axis=0).max(1) > 1e-3 * controls.leg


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


def _effects(stage: Stage, at: int, controls: RigControls) -> list[_Effect]:
    leg, numbers, parents = controls.leg, stage.old[0], np.array(stage.graph.humanoid.skeleton.parents)
    world = stage.play(at, numbers)
    to_rig = np.linalg.pinv(world[OBJECT])
    matrices = to_rig @ world
    rotations, positions = stage.body(matrices)
    effects = []
    for index, node in enumerate(stage.nodes[:OBJECT]):
        for turns, axes in ((True, node.open_rotation), (False, node.open_location)):
            if node.standing == Standing.MECHANISM or not axes.any():
                continue
            own, tried, nudges = own_rotation(node, numbers[index]), [], []
            for axis in np.eye(3)[axes]:
                changed = numbers.copy()
                if turns:
                    turn(node, changed[index], axis * _ANGLE)
                    local = (own.inverted() @ own_rotation(node, changed[index])).to_matrix()
                    nudges.append(rotations_of(matrices[index]) @ to_vector(np.array(local)))
                else:
                    way = np.array(location_axes(node, numbers[index], matrices[index])) @ axis
                    changed[index, LOCATION] += axis * _SHIFT * leg / max(length(way), 1e-9)
                    nudges.append(geometry.unit(way) * _SHIFT * leg)
                tried.append(to_rig @ stage.play(at, changed))
                if np.abs(tried[-1] - matrices)[list(stage.graph.body)].max() < 1e-7 and not turns:
                    # A slider at the end of its range only acts the other way.
                    tried[-1] = 2 * matrices - to_rig @ stage.play(at, 2 * numbers - changed)
            turned, moved = stage.body(np.array(tried))
            size = _ANGLE if turns else _SHIFT
            spins, shifts = to_vector(turned @ inverse(rotations)) / size, (moved - positions) / (size * leg)
            misses = (spins if turns else shifts) - geometry.unit(np.array(nudges))[:, None]
            bends = length(spins - spins[:, parents] * (parents >= 0)[:, None]).max(0)
            distances = length(positions - matrices[index, :3, 3]) / leg
            follows = 1 - (length(misses) ** 2).mean(0)
            if turns:
                missed, asked = (
                    (length(geometry.cross(spin, rotations[..., 1])) ** 2).sum(0) for spin in (misses, spins - misses)
                )
                follows = np.where(controls.aimed & (asked > 0.5), 1 - missed / np.maximum(asked, 0.5), follows)
            effects.append(_Effect(index, turns, follows, bends, length(shifts).max(0), distances))
    return effects


class _Casting:
    """Give each bone of the body the control that does most nearly what it needs, and that the animator keys."""

    def __init__(self, controls: RigControls, effects: list[_Effect], state: bytes) -> None:
        self.controls, self.state = controls, state
        self.nodes, self.parents = controls.graph.movers, controls.humanoid.skeleton.parents
        self.travels = set(np.flatnonzero(_travels(controls)).tolist())
        chained = {node for ik in controls.graph.constraints if len(ik.chain) > 1 for node in ik.chain}
        # Moving a bone of an IK chain only breaks the chain.
        self.free = [one for one in effects if one.turns or one.node not in chained]
        self.turners: dict[int, _Effect] = {}

    def roles(self) -> Iterator[Role]:
        body, tails = self.controls.body, self.controls.humanoid.tails
        yield from self._hips(body.hips)
        # What is left and still carries the hips is a root, which keeps its keys.
        roots = {one.node for one in self.free if one.follows[body.hips] > _RIGID and one.distances[body.hips] > NEAR}
        self.free = [one for one in self.free if one.node not in roots]
        for bone, parent in enumerate(self.parents):
            if parent >= 0 and bone not in tails:
                yield from self._turner(bone, parent)
        reaching = set()
        for limb in body.limbs:
            for role in self._ik(*limb.bones):
                reaching |= {limb.upper, limb.lower}
                yield role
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
            return self.nodes[one.node].standing, self.nodes[one.node].open_rotation.sum(), one.node in self.travels

        # A control that the animator keys goes before one that is only visible, even if it acts indirectly.
        keyed = any(self._is_keyed(one) and one.bends[bone] > 0.3 and one.shifts[bone] < _SLIGHT for one in self.free)
        if found := self._take(True, bone, lambda one: fits(one) and (self._is_keyed(one) or not keyed), rank):
            self.turners[bone] = found
            yield Role(found.node, bone, True, state=self.state)

    def _ik(self, upper: int, lower: int, end: int) -> Iterator[Role]:
        def reaches(one: _Effect) -> bool:
            alone = one.shifts[upper] < 0.2 and one.follows[lower] < _RIGID
            return one.follows[end] > _REACHES and alone and one.bends[upper] > _SLIGHT

        def steers(one: _Effect) -> bool:
            still = max(one.shifts[upper], one.shifts[end]) < 0.2
            return still and one.bends[upper] > _SLIGHT and (one.turns or one.follows[lower] < _RIGID)

        if upper in self.turners and lower in self.turners:
            return
        turner = self.turners.get(end)
        handle = self._take(
            False, end, reaches, lambda one: (self._is_keyed(one), bool(turner and turner.node == one.node))
        )
        if handle is None:
            return
        yield Role(handle.node, end, False, state=self.state)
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
            return *rank(one), self.nodes[one.node].standing, (one.follows > _RIGID).sum(), -one.distances[bone]

        best = max((one for one in self.free if one.turns == turns and fits(one)), key=order, default=None)
        self.free = [one for one in self.free if one is not best]
        return best

    def _is_keyed(self, effect: _Effect) -> bool:
        return self.nodes[effect.node].is_animated
