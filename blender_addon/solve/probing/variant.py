"""Check each variant in Blender, and correct the ones that miss."""

from itertools import compress, pairwise

import numpy as np

from followthrough.core import Floats, Mask, geometry
from followthrough.core.geometry import inverse, rotate
from followthrough.core.timing import eased_between, runs

from ...rig import rotations
from ...rig.anatomy import rotations_of
from ...rig.graph import OBJECT
from ...rig.sampling import LOCATION, ROTATION
from ..controls.steps import Role
from ..poses.posing import Poser
from .correction import FADES_IN, Corrector, Goal
from .lengths import LimbScales
from .pose_errors import TOLERANCE
from .roles import states_of
from .stage import Stage

_GLANCE = 4  # After the first variant, every fourth frame is checked first.
_NEARLY_EXACT = 0.6 * TOLERANCE


class VariantSolver:
    """`poser` has posed all that it can, and the stage holds the frames of its span."""

    def __init__(self, stage: Stage, poser: Poser) -> None:
        self.stage, self.poser, self.controls, self.roles = stage, poser, poser.controls, poser.controls.adjustable
        self.frames = np.array([self._frames_of(role) for role in self.roles]).reshape(-1, len(stage.frames))
        """`[role, frame]`: where it gets keys."""
        self._matters = poser.keyed.copy()
        self._matters[:, self.controls.body.hips] |= poser.moved
        self._offsets = self._known_offsets() if self.controls.is_probed else None
        self._has_checked = self._needs_scales = False
        scales, is_switched = LimbScales(stage, self.controls), len(set(states_of(stage.graph, poser.take))) > 1
        self._scales = scales if scales.limbs and not is_switched else None

    def solve(self, variant: int) -> tuple[Floats, Floats]:
        """Its numbers, `[frame, node, 10]`, and the misses that remain, `[frame, bone]`."""
        poser, row, corrector = self.poser, variant + 1, Corrector(self.stage, self.controls)
        numbers, misses = self._posed(row), np.zeros(poser.keyed.shape)
        to_rig = np.linalg.pinv(poser.placements[min(row, len(poser.placements) - 1)]) @ poser.whole.space()
        body, places = (poser.rotations[row], poser.positions[row], self._matters), self._places(row)
        goals = [
            Goal(at, to_rig[at], *(part[at] for part in body), places[at], self.frames[:, at])  # type: ignore[call-arg]
            for at in np.flatnonzero(poser.span.new).tolist()
        ]
        if not self.controls.is_probed:
            numbers, misses = self._checked(corrector, goals, numbers)
            worst = misses.max(1)
            # A correction fades in from `FADES_IN`, so each stretch above that is corrected whole or not at all.
            wrong = [run for run in runs(~(worst <= FADES_IN)) if not (worst[run] <= TOLERANCE).all()]
            goals = [goal for goal in goals if any(run.start <= goal.at < run.stop for run in wrong)]
        for goal in goals:
            if self.controls.is_probed:
                for role in compress(self.controls.roles, goal.is_open):
                    part = ROTATION if role.turns else LOCATION
                    numbers[goal.at, role.node, part] = numbers[goal.at - 1, role.node, part]
            numbers[goal.at], misses[goal.at] = corrector.correct(goal, numbers[goal.at])
        return numbers, misses

    def _checked(self, corrector: Corrector, goals: list[Goal], numbers: Floats) -> tuple[Floats, Floats]:
        """The numbers, with limb scales once any variant has needed them, and their misses."""
        if self._scales and not self._needs_scales:
            misses = self._misses(corrector, goals, numbers, stops_at=TOLERANCE)
            if (misses <= TOLERANCE).all():
                return numbers, misses
            self._needs_scales = True
        numbers = self._scales.applied(goals, numbers) if self._scales else numbers
        return numbers, self._misses(corrector, goals, numbers)

    def _misses(self, corrector: Corrector, goals: list[Goal], numbers: Floats, stops_at: float = np.inf) -> Floats:
        """`[frame, bone]`. After the first variant, frames between two nearly exact ones are passed over."""
        misses, stride = np.zeros(self.poser.keyed.shape), _GLANCE if self._has_checked else 1
        sampled = sorted({*range(0, len(goals), stride), len(goals) - 1})
        for goal in (goals[at] for at in sampled):
            misses[goal.at] = corrector.misses(goal, numbers[goal.at])
            if misses[goal.at].max() > stops_at:
                return misses
        for before, after in pairwise(sampled):
            ends = misses[[goals[before].at, goals[after].at]]
            for goal in goals[before + 1 : after]:
                is_near = ends.max() <= _NEARLY_EXACT
                misses[goal.at] = ends.mean(0) if is_near else corrector.misses(goal, numbers[goal.at])
        self._has_checked = True
        return misses

    def _frames_of(self, role: Role) -> Mask:
        poser, body = self.poser, self.controls.body
        if role.scales:
            return poser.keyed[:, self.controls.limb_of(role.bone).bones].any(1) | poser.moved
        if not self.controls.is_probed:
            return (poser.turned if role.turns else poser.shifted).get(role.node, np.zeros_like(poser.moved))
        for limb in body.limbs:
            if role.bone in limb.bones and any(one.bone == limb.end and not one.turns for one in self.roles):
                return poser.keyed[:, limb.bones].any(1) | poser.moved
        if role.turns or not role.is_direct:
            return poser.keyed[:, role.bone]
        return poser.moved | poser.keyed[:, self.controls.humanoid.skeleton.lineage(role.bone)[:-1]].any(1)

    def _posed(self, row: int) -> Floats:
        """The animator's numbers, with what the poser has changed."""
        numbers, replay = self.stage.old.copy(), self.poser.replay
        for node, frames in self.poser.turned.items():
            own = rotations.to_numbers(replay.own[node][row], self.stage.nodes[node].mode, self._first(node))
            numbers[frames, node, 3 : 3 + own.shape[1]] = own[frames]
        for node, frames in self.poser.shifted.items():
            numbers[frames, node, LOCATION] += replay.shifts[node][row, frames]
        return numbers

    def _first(self, node: int) -> Floats:
        return self.stage.old[0, node, ROTATION][: 4 - self.stage.nodes[node].is_euler]

    def _places(self, row: int) -> Floats:
        """`[frame, role, 4, 4]`: where the controls belong."""
        poser = self.poser
        if self._offsets is not None:
            return self._hosts(poser.rotations[row], poser.positions[row]) @ self._offsets
        places = np.tile(np.eye(4), (len(poser.moved), len(self.roles), 1, 1))
        for at, role in enumerate(self.roles):
            turned, moved = poser.replay.rotation(role.node), poser.replay.position(role.node)
            places[:, at, :3, :3], places[:, at, :3, 3] = turned[row % len(turned)], moved[row % len(moved)]
        return places

    def _hosts(self, turned: Floats, moved: Floats) -> Floats:
        """`[frame, role, 4, 4]`: each role's bone. A pole goes with the line from hip to ankle, not with the thigh."""
        bones = [role.bone for role in self.roles]
        hosts = np.tile(np.eye(4), (len(turned), len(bones), 1, 1))
        hosts[..., :3, :3], hosts[..., :3, 3] = turned[:, bones], moved[:, bones]
        for at, role in enumerate(self.roles):
            if role.is_pole:
                base, middle, tip = (moved[:, bone] for bone in self.controls.limb_of(role.bone).bones)
                hosts[:, at, :3, :3] = geometry.swing(middle - base, tip - base) @ turned[:, role.bone]
        return hosts

    def _known_offsets(self) -> Floats:
        """`[frame, role, 4, 4]`: each control in its bone's space, eased between the frames that stay."""
        stage, span, graph = self.stage, self.poser.span, self.controls.graph
        known, nodes = np.flatnonzero(~span.new), [role.node for role in self.roles]
        world = np.array([stage.play(at, stage.old[at]) for at in known.tolist()])
        poses = np.concatenate([np.linalg.pinv(world[:, OBJECT:]) @ world, world[:1]])
        poses[-1] = poses[0]
        for at, node in enumerate(graph.nodes[:OBJECT]):  # The last pose is the rest pose.
            poses[-1, at] = node.rest if node.parent == OBJECT else poses[-1, node.parent] @ node.rest
        hosts = self._hosts(*stage.body(poses))
        turned = inverse(hosts[..., :3, :3]) @ rotations_of(poses[:, nodes])
        moved = rotate(inverse(hosts[..., :3, :3]), poses[:, nodes][..., :3, 3] - hosts[..., :3, 3])
        found = np.concatenate([turned, moved[..., None]], axis=-1)
        states, offsets = states_of(graph, self.poser.take), np.tile(np.eye(4), (len(span.new), len(nodes), 1, 1))
        for at, role in enumerate(self.roles):
            # An FK control says nothing of its bone while IK is on, but at rest the two agree.
            valid = ~span.new & [state == role.state for state in states]
            offsets[:, at, :3] = found[-1 if role.node < len(graph.nodes) - 1 else 0, at]
            if valid.any():
                offsets[known, at, :3] = found[:-1, at]
                if span.closes_on is not None:
                    valid[-1] = False
                offsets[:, at] = eased_between(offsets[:, at], valid)
        offsets[..., :3, :3] = rotations_of(offsets)
        return offsets
