"""The trunk's terms. The unknowns are a shift and a turn of the hips, a turn of the spine, and one of the neck."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..core import Floats, Ints, geometry
from ..core.body_map import ARMS, LEGS, Part
from ..core.clip import Clip
from ..core.geometry import GROUND, X, Y, Z, cross, dot, from_vector, inverse, length, to_vector, unit
from ..core.timing import distance_to
from ..humanoid.joint_limits import Limits, for_a_frame, limb_lines
from ..humanoid.retarget.to_body import hips_of
from ..humanoid.volume import Volume
from . import gaze, limbs
from .least_squares import EXACT, SOFT, STRONG, Term, minimise
from .targets import Targets

_SPREADS = np.array([0.1, 0.15, 0.1, 0.3, 0.15, 0.3, 0.35, 0.35, 0.35, 0.6, 0.6, 0.6])  # Metres and radians.
_SECONDS, _JOLT = 0.2, 5.0  # How long a correction lingers, and the spreads a second by which its speed may jump.
_BALANCE, _OFF_BALANCE = 0.04, 0.18  # Metres by which the weight shifts readily, and at most.
_SQUAT = 0.25  # Metres from a planted ankle up to its hip.
_LEANING_BACK = 0.3  # The sine of the most that a body leans back to reach.


class Trunk:
    """One solve. `start` is the motion that the result stays near."""

    def __init__(self, start: Clip, targets: Targets, volume: Volume, limits: Limits) -> None:
        self.start, self.targets, self.volume, self.limits = start, targets, volume, limits
        self.body, self.is_reaching = start.skeleton.body, bool(targets.pinned.any())
        self._line = [self.body.pelvis, self.body.spine[-1], self.body.head]
        self.reach = limbs.easy_reach(start)
        self.folded = limbs.span_at(start, np.array([limits.squat] * 2 + list(limits.bends[1, 2:])))
        is_low = targets.clearances < _SQUAT
        self.is_low = (targets.planted[..., :2] | is_low) & targets.free[..., :2] & ~targets.pinned[..., :2]
        # Right beside a key the hips have no time to move, so a foot or the floor must wait. A pin does not.
        waits = geometry.smoothstep(distance_to(~targets.free[..., Part.ROOT]) / (_SECONDS * start.fps))
        locked = limbs.spans(start)[1] * (1 - 0.005 * waits[..., None])
        self.reach = np.where(targets.pinned[..., :4], np.minimum(self.reach, locked), self.reach)
        self.share = np.where(targets.pinned.any(2) | ~targets.free[..., Part.ROOT], 1, waits)[..., None]
        self.squat = np.minimum((limb_lines(start)[0] - targets.places[:, :, :4])[:, :, :2, 1], _SQUAT)

    def solved(self) -> Clip:
        free = self.targets.free[..., [Part.ROOT, Part.ROOT, Part.TORSO, Part.HEAD]].repeat(3, 2)
        return minimise(
            self.start,
            self._terms,
            self._corrected,
            _SPREADS,
            free,
            _SECONDS * self.start.fps,
            for_a_frame(_JOLT, self.start.fps),
        )

    @cached_property
    def _shares(self) -> Floats:
        """`[bone, 2, joint]`: the share of the spine's and the neck's turn that a bone gets from each joint above."""
        body, skeleton = self.body, self.start.skeleton
        # Some rigs hang the arms from the first bone of the neck.
        neck = [bone for bone in body.neck if bone not in skeleton.lineage(body.limbs[Part.LEFT_ARM].upper)]
        own = np.zeros((2, len(skeleton.bones)))
        own[0, list(body.spine)], own[1, neck] = 1 / len(body.spine), 0.5 / max(len(neck), 1)
        own[1, body.head] = 1 - own[1].sum()
        shares = np.zeros((len(skeleton.bones), *own.shape))
        for bone in body.bones:
            shares[bone][:, skeleton.lineage(bone)] = own[:, skeleton.lineage(bone)]
        return shares

    def _corrected(self, clip: Clip, step: Floats) -> Clip:
        body, (shift, hips, spine, neck) = self.body, np.split(step, 4, 2)
        bones = [body.hips, *body.spine, *body.neck, body.head]
        of_spine, of_neck = self._shares[bones].sum(2).T[..., None]
        turns = hips[:, :, None] + of_spine * spine[:, :, None] + of_neck * neck[:, :, None]
        # Arms turn with the chest, but mostly go on hanging as it leans.
        bones += [body.limbs[arm].upper for arm in ARMS]
        turns = np.concatenate([turns, ((hips + spine) * [0.3, 1, 0.3])[:, :, None].repeat(2, 2)], 2)
        rotations = from_vector(turns) @ clip.rotations.take(bones, 2)
        posed = clip.posed(dict(zip(bones, np.moveaxis(rotations, 2, 0), strict=True)))
        return posed.shifted(body.hips, shift + hips_of(clip.positions, body) - hips_of(posed.positions, body))

    def _gradients(self, clip: Clip, bones: list[int] | Ints, points: Floats, directions: Floats) -> Floats:
        """`[frame, variant, row, unknown]`: of the distance along `directions` of points that these bones carry."""
        shares = self._shares[bones]
        hips = points - hips_of(clip.positions, self.body)[:, :, None]
        levers = [shares[:, at].sum(1)[:, None] * points - shares[:, at] @ clip.positions for at in (0, 1)]
        parts = np.broadcast_arrays(directions, *(cross(lever, directions) for lever in (hips, *levers)))
        return np.concatenate(parts, 3)

    def _terms(self, clip: Clip) -> list[Term]:
        groups = self._reach, self._head, self._joint_limits, self._floor, self._stance
        return [term for group in groups for term in group(clip)]

    def _reach(self, clip: Clip) -> Iterator[Term]:
        """Each planted or pinned limb can get to its place."""
        uppers, targets = [limb.upper for limb in self.body.limbs], self.targets
        bases = clip.positions.take(uppers, 2)
        lines, held = bases - targets.places[:, :, :4], (targets.planted & targets.free[..., :5])[..., :4]

        def gradients() -> Floats:
            return self._gradients(clip, uppers, bases, unit(lines))

        far, near = length(lines) - self.reach, self.folded - length(lines)
        is_foot = np.arange(4) < 2
        yield Term(
            far * self.share,
            gradients,
            EXACT if self.is_reaching else STRONG,
            held & is_foot,
            True,
            0.0005 if self.is_reaching else 0.002,
        )
        up = unit(lines[:, :, :2] + _SQUAT * Y)  # A body that has sunk onto its heels rises from them.
        yield Term(
            near[..., :2] * self.share,
            lambda: -self._gradients(clip, uppers[:2], bases[:, :, :2], up),
            STRONG,
            self.is_low,
            True,
            0.01,
        )
        if self.is_reaching:
            yield Term(far, gradients, STRONG / 4, held & ~is_foot, True, 0.0005)
            yield Term(near, lambda: -gradients(), STRONG / 4, held & targets.pinned[..., :4], is_limit=True)
            errors = self.squat - lines[:, :, :2, 1]
            yield Term(errors, lambda: -self._gradients(clip, uppers[:2], bases[:, :, :2], Y), EXACT, self.is_low, True)

    def _head(self, clip: Clip) -> Iterator[Term]:
        head, targets = self.body.head, self.targets
        if (pinned := targets.pinned[..., Part.HEAD, None]).any():
            place = clip.positions[:, :, head]
            errors = place - targets.places[:, :, Part.HEAD]
            yield Term(errors, lambda: self._gradients(clip, [head], place[:, :, None], np.eye(3)), EXACT / 2, pinned)
        # A body that only looks round keeps its hips as they are.
        gradients = np.hstack([np.zeros((3, 3)), self.is_reaching * np.eye(3), np.eye(3), np.eye(3)])
        if (turned := targets.turned[..., Part.HEAD, None]).any():
            errors = to_vector(clip.rotations[:, :, head] @ inverse(targets.turns[:, :, Part.HEAD]))
            yield Term(errors, lambda: gradients, STRONG / 4, turned, tolerance=0.01)
        if targets.gazes:
            wanted, turns = gaze.head_turns(self.start, clip, targets.gazes, targets.free[:, 0, Part.HEAD])
            errors = to_vector(clip.rotations[:, :, head] @ inverse(wanted))
            # The head needs time to come from a gaze to a pin's rotation, which comes first.
            turns = turns & (~turned[..., 0].any(0) | (distance_to(turned[..., 0]) > 2 * _SECONDS * clip.fps))
            yield Term(errors, lambda: gradients, SOFT, turns[..., None], tolerance=0.03)

    def _joint_limits(self, clip: Clip) -> Iterator[Term]:
        if not (self.is_reaching or self.targets.gazes):
            return
        turns, most = self._joint_turns(clip), np.array([self.limits.spine, self.limits.neck])
        gradients = np.zeros((*turns.shape[:3], len(_SPREADS)))
        gradients[:, :, 0, 6:9], gradients[:, :, 1, 9:] = np.moveaxis(unit(turns), 2, 0)
        most = np.maximum(most, length(self._joint_turns(self.start)))
        yield Term(length(turns) - most, lambda: gradients, STRONG, is_limit=True, tolerance=0.02)

    def _joint_turns(self, clip: Clip) -> Floats:
        line = clip.rotations.take(self._line, 2)
        return to_vector(line[:, :, 1:] @ inverse(line[:, :, :-1]))

    def _floor(self, clip: Clip) -> Iterator[Term]:
        """The trunk and the knees stay out of the floor. Feet and arms can do so by themselves."""
        body, targets = self.body, self.targets
        if targets.floor is None:
            return
        if clip is not self.start and (hips_of(clip.positions, body)[..., 1] - targets.floor.levels).min() < 0.7:
            clip = limbs.reaching(clip, LEGS, targets.places[:, :, :2])
        far = [limb.end for limb in body.limbs] + [body.limbs[arm].lower for arm in ARMS]
        bones = [bone for bone in self.volume.hulls if bone not in far]
        depths, points = (
            np.stack(part, 2)
            for part in zip(*(targets.floor.depth_of(clip, self.volume, bone) for bone in bones), strict=True)
        )
        for arm in ARMS:
            # An upper arm that points down props the trunk up. Swinging it would take a large turn for a small rise.
            at, drop = bones.index(body.limbs[arm].upper), -clip.rotations[:, :, body.limbs[arm].upper, 1, 1]
            is_shoulder = 1 - geometry.ramp(drop, -0.2, 0.2)
            depths[..., at] = np.minimum(
                depths[..., at], depths[..., at] * (geometry.ramp(drop, 0.6, 0.9) + is_shoulder)
            )
        may_move = targets.free[..., Part.ROOT, None] | (
            targets.free[..., Part.HEAD, None] & (np.array(bones) == body.head)
        )
        yield Term(
            depths * self.share, lambda: -self._gradients(clip, bones, points, Y), STRONG, may_move, is_limit=True
        )

    def _stance(self, clip: Clip) -> Iterator[Term]:
        """The hips keep to their route, and a body that reaches keeps its weight over its feet."""
        targets, level, top = self.targets, np.array([X, Z]), self.body.head
        shift = hips_of(clip.positions - self.start.positions, self.body)
        if targets.routed.any():
            left, own = (one.rotations[:, :, self.body.pelvis, :, 0] for one in (clip, self.start))
            errors = np.dstack([shift[..., ::2], cross(own, left)[..., 1]])
            yield Term(
                errors, lambda: np.eye(len(_SPREADS))[[0, 2, 4]], SOFT, targets.routed[..., None], tolerance=np.inf
            )
        if (held := np.isfinite(targets.hips)).any():
            errors = np.nan_to_num(hips_of(clip.positions, self.body) - targets.hips)
            yield Term(errors, lambda: np.eye(3, len(_SPREADS)), EXACT / 2, held, is_linear=True)
        if not self.is_reaching:
            return
        head, stands = clip.positions[:, :, top, None], targets.planted[..., :2].any(2, keepdims=True)
        weight = (0.65 * shift + 0.35 * (head[:, :, 0] - self.start.positions[:, :, top])) * GROUND

        def gradients(directions: Floats) -> Floats:
            return 0.65 * directions @ np.eye(3, len(_SPREADS)) + 0.35 * self._gradients(clip, [top], head, directions)

        yield Term(weight[..., ::2], lambda: gradients(level), _BALANCE**-2, stands, tolerance=np.inf)
        errors = length(weight)[..., None] - _OFF_BALANCE
        yield Term(errors, lambda: gradients(unit(weight)[:, :, None]), EXACT, is_limit=True, tolerance=0.01)
        back = unit(cross(Y, self.start.rotations[:, :, self.body.pelvis, :, 0]))
        up, own = (one.rotations[:, :, self.body.spine[-1], :, 1] for one in (clip, self.start))
        errors, axes = dot(up, back) - np.maximum(dot(own, back), _LEANING_BACK), cross(up, back)
        leaning = np.dstack([0 * axes, axes, axes, 0 * axes])[:, :, None]
        yield Term(errors[..., None], lambda: leaning, STRONG, is_limit=True, tolerance=0.02)
