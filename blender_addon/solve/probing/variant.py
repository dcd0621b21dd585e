"""Pose or check one variant in Blender, and correct the frames that miss."""

from itertools import compress, pairwise

import numpy as np

from followthrough.core import Floats, Ints, Mask
from followthrough.core.timing import eased_between, runs

from ...data.progress import Progress, Work
from ...rig import rotations
from ...rig.anatomy import rotations_of
from ...rig.graph import OBJECT
from ...rig.sampling import LOCATION, ROTATION
from ..controls.steps import LimbIk, Role
from ..poses.posing import Poser
from . import swivels
from .correction import FADES_IN, Corrector, Goal
from .lengths import LimbScales
from .pose_errors import TOLERANCE, misses_of
from .roles import states_of
from .snapping import Body, Snapper, placed, undone
from .stage import Stage

_GLANCE = 6  # Frames.
_EXACT, _NEARLY_EXACT = 0.25 * TOLERANCE, 0.6 * TOLERANCE  # For the hips, hands, feet and head, and for other joints.
_SNAPS, _GAIN, _GOOD_ENOUGH = 5, 0.7, 1.6  # Snapping ends once it leaves more than that share of the miss.
_POSING = "Posing the controls"


class VariantSolver:
    """`poser` has posed all that it can, and the stage holds the frames of its span."""

    def __init__(self, stage: Stage, poser: Poser) -> None:
        self.stage, self.poser, self.controls, self.roles = stage, poser, poser.controls, poser.controls.adjustable
        self.frames = np.array([self._frames_of(role) for role in self.roles]).reshape(-1, len(stage.frames))
        """`[role, frame]`: where it gets keys."""
        self._matters = poser.keyed.copy()
        self._matters[:, self.controls.body.hips] |= poser.moved
        self._start: Floats | None = None
        """`[frame, node, 4, 4]`: what the animator's own numbers give."""
        scales, is_switched = LimbScales(stage, self.controls), len(set(states_of(stage.graph, poser.take))) > 1
        self._scales = scales if scales.limbs and not is_switched else None

    def solve(self, variant: int) -> Work[tuple[Floats, Floats]]:
        """Its numbers, `[frame, node, 10]`, and the misses that remain, `[frame, bone]`."""
        poser, row, corrector = self.poser, variant + 1, Corrector(self.stage, self.controls)
        to_rig = np.linalg.pinv(poser.placements[min(row, len(poser.placements) - 1)]) @ poser.whole.space()
        body = poser.rotations[row], poser.positions[row]
        goals = [
            Goal(at, to_rig[at], body[0][at], body[1][at], self._matters[at], self.frames[:, at])
            for at in np.flatnonzero(poser.span.new).tolist()
        ]
        if self.controls.is_probed:
            numbers, misses = yield from self._snapped(self._posed(row), body, to_rig)
        else:
            numbers, misses = yield from self._checked(corrector, goals, self._posed(row))
            if strays := [ik for ik in swivels.seeded(self.controls) if self._strays(ik, misses)]:
                frames = np.array([goal.at for goal in goals])
                played = yield from self.stage.play_all(frames.tolist(), numbers[frames], _POSING)
                for ik in strays:
                    wanted, is_open = body[1][frames, ik.limb.lower], poser.turned[ik.seeds[0].node][frames]
                    own = swivels.swivelled(self.controls, ik, numbers[frames], to_rig[frames, None] @ played, wanted)
                    numbers[frames[is_open], ik.seeds[0].node, ROTATION] = own[is_open]
                misses = yield from self._misses(corrector, goals, numbers, np.inf)
        worst = misses[:, corrector.bones].max(1, initial=0)
        # A correction fades in from `FADES_IN`, so each stretch above that is corrected whole or not at all.
        wrong = [run for run in runs(~(worst <= FADES_IN)) if not (worst[run] <= TOLERANCE).all()]
        goals = [goal for goal in goals if any(run.start <= goal.at < run.stop for run in wrong)]
        for done, goal in enumerate(goals):
            yield Progress("Correcting the controls", done / len(goals))
            for role in compress(self.roles, goal.is_open):
                if self.controls.is_probed and not (role.is_direct or role.scales):
                    part = ROTATION if role.turns else LOCATION
                    numbers[goal.at, role.node, part] = numbers[goal.at - 1, role.node, part]
            numbers[goal.at], misses[goal.at] = corrector.correct(goal, numbers[goal.at])
        return numbers, misses

    def _strays(self, ik: LimbIk, misses: Floats) -> bool:
        return ik.seeds[0].node in self.poser.turned and misses[:, ik.limb.lower].max() > TOLERANCE

    def _snapped(self, numbers: Floats, wanted: Body, to_rig: Floats) -> Work[tuple[Floats, Floats]]:
        """First each control keeps its place against its bone, and then it makes up what that bone still misses by.

        All frames get the same steps, so none stands out.
        """
        stage, snapper = self.stage, Snapper(self.controls, self.frames[: len(self.controls.roles)])
        if self._start is None:
            self._start = self.poser.take.poses
            if stage.graph.objects:
                world = yield from stage.play_all(range(len(numbers)), stage.old, _POSING)
                self._start = np.linalg.pinv(world[:, OBJECT:]) @ world
        frames, matrices = np.flatnonzero(self.poser.span.new), self._start.copy()

        def play(some: Ints) -> Work[tuple[float, Floats]]:
            """The worst miss in these frames, as a share of what is good enough, and all misses."""
            matrices[some] = to_rig[some, None] @ (yield from stage.play_all(some.tolist(), numbers[some], _POSING))
            misses = misses_of(self.controls, *stage.body(matrices), *wanted) * self._matters
            ends = misses[some][:, [self.controls.body.hips, *self.controls.body.ends]]
            return max(ends.max() / _EXACT, misses[some][:, self.controls.body.bones].max() / _NEARLY_EXACT), misses

        if (numbers != stage.old).any():  # The root travels.
            yield from play(frames)
        hosts = snapper.hosts(snapper.reachable(wanted, stage.body(matrices)))
        places = hosts @ self._known_offsets(snapper, self._start)
        numbers = snapper.snapped(numbers, matrices, wanted, stage.body(matrices), places)
        worst, misses = yield from play(frames)
        for _ in range(_SNAPS):
            if worst <= 1:
                break
            played, last = stage.body(matrices), worst
            numbers = snapper.snapped(numbers, matrices, wanted, played, snapper.places_for(wanted, played, matrices))
            # The frame that missed most in each stretch shows whether that is enough.
            stretches = np.array_split(frames, -(-len(frames) // _GLANCE))
            sample = np.array([one[misses[one].max(1).argmax()] for one in stretches])
            worst, misses = yield from play(sample)
            if worst <= _GOOD_ENOUGH or not worst < _GAIN * last:
                misses[frames] = misses[sample.repeat(list(map(len, stretches)))]
                break
            worst, misses = yield from play(frames)
        return numbers, misses

    def _checked(self, corrector: Corrector, goals: list[Goal], numbers: Floats) -> Work[tuple[Floats, Floats]]:
        """The numbers, with limb scales if they need them, and their misses."""
        misses = yield from self._misses(corrector, goals, numbers, TOLERANCE if self._scales else np.inf)
        if self._scales and not (misses <= TOLERANCE).all():
            numbers = self._scales.applied(goals, numbers)
            misses = yield from self._misses(corrector, goals, numbers, np.inf)
        return numbers, misses

    def _misses(self, corrector: Corrector, goals: list[Goal], numbers: Floats, stops_at: float) -> Work[Floats]:
        """`[frame, bone]`. Rigify is known, so there the frames between two nearly exact ones are passed over."""
        misses, stride = np.zeros(self.poser.keyed.shape), _GLANCE if self.stage.graph.is_rigify else 1
        sampled = sorted({*range(0, len(goals), stride), len(goals) - 1})
        for at in sampled:
            yield Progress("Checking the controls", at / len(goals))
            misses[goals[at].at] = corrector.misses(goals[at], numbers[goals[at].at])
            if misses[goals[at].at].max() > stops_at:
                return misses
        for before, after in pairwise(sampled):
            ends = misses[[goals[before].at, goals[after].at]]
            for goal in goals[before + 1 : after]:
                is_near = ends.max() <= _NEARLY_EXACT
                misses[goal.at] = ends.mean(0) if is_near else corrector.misses(goal, numbers[goal.at])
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

    def _known_offsets(self, snapper: Snapper, matrices: Floats) -> Floats:
        """`[frame, role, 4, 4]`: each control in its bone's space, eased between the frames that stay."""
        span, graph, roles = self.poser.span, self.controls.graph, self.controls.roles
        known, nodes = np.flatnonzero(~span.new), [role.node for role in roles]
        poses = matrices[[*known, 0]]
        for at, node in enumerate(graph.nodes[:OBJECT]):  # The last pose is the rest pose.
            poses[-1, at] = node.rest if node.parent == OBJECT else poses[-1, node.parent] @ node.rest
        own = placed(rotations_of(poses[:, nodes]), poses[:, nodes][..., :3, 3])
        found = undone(snapper.hosts(self.stage.body(poses))) @ own
        states, offsets = states_of(graph, self.poser.take), np.tile(np.eye(4), (len(span.new), len(nodes), 1, 1))
        for at, role in enumerate(roles):
            # An FK control says nothing of its bone while IK is on, but at rest the two agree.
            valid = ~span.new & [state == role.state for state in states]
            offsets[:, at] = found[-1 if role.node < len(graph.nodes) - 1 else 0, at]
            if valid.any():
                offsets[known, at] = found[:-1, at]
                if span.closes_on is not None:
                    valid[-1] = False
                offsets[:, at] = eased_between(offsets[:, at], valid)
        offsets[..., :3, :3] = rotations_of(offsets)
        return offsets
