"""A prompt's part in one request: the pace that it gives the planner, and each variant's guide."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..acting import upper_body
from ..acting.catalogue import Catalogue, Entry, Kind, Parts
from ..acting.fitting import primitives_of
from ..acting.loops import FPS, prepared
from ..acting.performer import Performer, Stage
from ..acting.poses import Poses
from ..acting.script import Script, Step, leading_to, script_of
from ..acting.timing import pace_of
from ..analysis.floor import lowest_point
from ..analysis.gait import WALKING
from ..analysis.posture import posture_of
from ..controls.prompt import Act, PromptPart
from ..core import Floats, Mask, geometry
from ..core.body_map import ARMS, LEGS, Part
from ..core.clip import Clip
from ..core.geometry import GROUND, length, ramp
from ..core.timing import blurred, distance_to, runs
from ..humanoid import standard
from ..humanoid.joint_limits import for_a_frame
from ..humanoid.parts import JOINTS_OF
from ..humanoid.retarget.excerpt import Excerpt
from ..ik.least_squares import without_pops
from ..models.inputs import text
from ..models.noise import Noise
from ..models.sampling.conditioning import Conditioning, Performed, treadmill_of
from ..models.sampling.directions import Cue, reference_of
from .route.course import known_velocity

_LIKE = "\0like"  # The entry for an action to move like. No prompt can name it.
_BESIDE_KEY = 0.45  # Seconds in which the model leaves the guide for a key.
_ROOT_JOLT, _LIMB_JOLT = 1.1, 1.6  # Metres a second by which a speed may change in a frame.
_LEG_JOINTS = [joint for leg in LEGS for joint in JOINTS_OF[leg]]
_SCENE_METRES = (0.2, 5)  # A rig with so many units to a metre of the standard body is taken to be in metres.
_GESTURE_STRENGTH = (0.5, 0.75)  # Over these strengths of Vary, other gestures come in.


@dataclass(frozen=True)
class Direction:
    script: Script
    cues: tuple[Cue, ...]
    excerpt: Excerpt
    forward: Floats | None = None

    @classmethod
    def of(
        cls, parts: Sequence[PromptPart], like: Clip | None, excerpt: Excerpt, catalogue: Catalogue, has_captions: bool
    ) -> "Direction":
        """With `has_captions`, a part that the catalogue lacks goes to the model's own text input."""
        free, fps = excerpt.free.any(1), excerpt.clip.fps
        key = int(free.argmax()) - 1
        velocity = known_velocity(excerpt.joints[:, 0] * GROUND, ~free, key, -1, fps) + treadmill_of(excerpt)[key] * fps
        if like and any(part.action for part in parts):
            parts, catalogue = _with_like(parts, like, catalogue)
        posture, frames = posture_of(excerpt.joints[key]), _new_frames(excerpt)
        travels, after = bool(length(velocity) > WALKING), frames.stop - excerpt.span.start
        script = script_of(parts, frames, fps, posture, travels, catalogue)
        if script.moves_legs and after < len(free) and script.posture != (ending := posture_of(excerpt.joints[after])):
            script = script_of(leading_to(ending, parts, frames, fps), frames, fps, posture, travels, catalogue)
        cues = [_cue(step, velocity @ standard.heading_of(excerpt.joints[key]), fps) for step in script.steps]
        cues = cues if script.moves_legs else []
        for part in (part for part in parts if has_captions and not part.is_understood):
            others = [cue for cue in cues if not part.start <= cue.start < part.end]
            cues = [*others, Cue(part.start, vector=text.shipped_encoder()([part.text])[0])]
            cues += [Cue(part.end)] * all(cue.start != part.end for cue in cues)
        if excerpt.has_locks and script.moves_legs:
            script = replace(
                script, notes=(*script.notes, "The locked parts keep their keys, so only the others follow the prompt.")
            )
        return cls(script, tuple(sorted(cues, key=lambda cue: cue.start)), excerpt)

    @property
    def frees_arms(self) -> bool:
        """Whether any part is more than a plain gait or a stand."""
        acts = [(step.act, step.entry) for step in self.script.steps if step.act and step.entry]
        return bool(self.script.gestures) or not all(entry.is_gait or act.name == "stand" for act, entry in acts)

    @property
    def gestures(self) -> Mask:
        """`[frame, part]`: where a gesture moves an arm."""
        found, frames = np.zeros_like(self.excerpt.free), np.arange(self.excerpt.span.start, self.excerpt.span.stop)
        for step in self.script.gestures:
            if step.act and step.entry and step.entry.parts != Parts.HEAD:
                arms = np.array(ARMS if step.entry.parts != Parts.ARM else [ARMS[step.act.side <= 0]])
                found[np.ix_((frames > step.start) & (frames <= step.end), arms)] = True
        return found

    def conditioned(
        self, given: Conditioning, noise: Noise, unprompted: Callable[[], Floats]
    ) -> tuple[Conditioning, list[str]]:
        """With a guide for each variant, and notes. `unprompted` gives the likeliest joints without the prompt."""
        if not given.first:  # The gap is shorter than one of the model's frames.
            return given, []
        is_steered = bool(given.known[given.first :, 0].any()) and self.script.moves_legs
        needs_base = is_steered or any(step.is_own for step in self.script.steps)
        stage = _stage(given, self.excerpt, unprompted() if needs_base else None, is_steered)
        if self.forward is not None:
            stage = replace(stage, forward=float(geometry.bearing(self.excerpt.calibration.upright @ self.forward)))
        performed, unmet = {}, []
        for number, size in zip(noise.numbers, noise.sizes.tolist(), strict=True):
            performer = _performer(stage, self.script, noise.seed, number, size)
            performed[number] = _guide(performer, given)
            unmet += performer.unmet * (number == noise.numbers[0])
        why = "a key, a pin or the route says where the body goes. Move those, or change the range."
        notes = [*self.script.notes, *(f"'{one}' is not met: {why}" for one in dict.fromkeys(unmet))]
        return replace(
            given, performed=_smoothed(performed, given), trust=0 * given.trust, is_open=False, is_directed=True
        ), notes


def with_upper_bodies(
    given: Conditioning,
    excerpt: Excerpt,
    noise: Noise,
    catalogue: Callable[[], Catalogue],
    unprompted: Callable[[], Floats],
) -> Conditioning:
    """Under locked legs, each variant that has noise gets a performance of its own for the upper body."""
    frames = excerpt.free[:, ARMS].any(1) & ~excerpt.free[:, [*LEGS, Part.ROOT]].any(1)
    if not (given.first and frames.any() and noise.sizes.any() and "guide" in given.spec.inputs):
        return given
    span, joints, fps = max(runs(frames), key=lambda run: run.stop - run.start), unprompted(), given.spec.fps
    stage, start, end = (
        _stage(given, excerpt, joints, False),
        excerpt.span.start + span.start - 1,
        excerpt.span.start + span.stop - 1,
    )
    own, performed = slice(stage.frame_of(start) + 1, stage.frame_of(end) + 1), {}
    if own.stop - own.start < fps / 2 or stage.base is None:
        return given
    goes_along = upper_body.only_goes_along(joints[own], fps) and (given.strength or 1) > _GESTURE_STRENGTH[0]
    for number, size in zip(noise.numbers, noise.sizes.tolist(), strict=True):
        if size and goes_along:
            act = upper_body.gestures_for(number, catalogue(), noise.shared())[-1]
            part = PromptPart(act.name, start, end, gesture=act, is_timed=True)
            script = script_of(
                [part], _new_frames(excerpt), excerpt.clip.fps, posture_of(joints[own.start]), False, catalogue()
            )
            made = _guide(_performer(stage, script, noise.seed, number, size), given)
            share = ramp(np.array(given.strength or 1), *_GESTURE_STRENGTH) * ramp(np.array(size), 0, 0.6)
            base = stage.base.joints()
            performed[number] = Performed(base + share * (made.joints - base), made.trust, act.name)
        elif size:
            poses = upper_body.retimed(stage.base, own, fps, number, noise.shared(number), size)
            performed[number] = Performed(poses.joints(), np.ones((stage.count, standard.JOINTS)))
    return replace(given, performed=performed)


def _new_frames(excerpt: Excerpt) -> range:
    new = np.flatnonzero(excerpt.free.any(1)) + excerpt.span.start
    return range(new[0], new[-1] + 1)


def _with_like(parts: Sequence[PromptPart], like: Clip, catalogue: Catalogue) -> tuple[list[PromptPart], Catalogue]:
    """An action that travels is the manner of every part. Any other gives a gait its upper body."""
    primitives = primitives_of([prepared(reference_of(like, FPS)[: 6 * FPS], True)], True, Parts.BODY)
    travels = primitives[0].mean.pace > 0.05 and primitives[0].mean.travel[2] > 0
    entry = Entry(
        _LIKE, "", Kind.MANNER if travels else Kind.LOOP, Parts.BODY if travels else Parts.UPPER, False, (), primitives
    )
    styled = [
        replace(part, manner=part.manner or Act(_LIKE))
        if travels
        else replace(part, gesture=part.gesture or Act(_LIKE))
        if part.action and catalogue[part.action.name].is_gait
        else part
        for part in parts
    ]
    return styled, Catalogue.of([*catalogue.entries.values(), entry])


def _cue(step: Step, own: Floats, fps: float) -> Cue:
    """`own` is the velocity that the body has, as it sees it."""
    act, entry = step.act, step.entry
    if not (act and entry):
        return Cue(step.start, own * step.is_own)
    turn = act.curve + (act.angle or 0) * fps / (step.end - step.start)
    if not entry.is_gait:
        return Cue(step.start, np.zeros(3) if entry.primitives[0].mean.pace < WALKING / 2 else None, turn)
    way = geometry.unit(entry.primitives[0].mean.travel) * (-1 if act.side > 0 else 1, 1, 1)
    return Cue(step.start, way * pace_of(act, entry), turn)


def _stage(given: Conditioning, excerpt: Excerpt, base: Floats | None, is_steered: bool) -> Stage:
    """It runs a window past the last frame, because a guide that stopped dead there would jolt the frames before."""
    count, scale = len(given.joints) + given.spec.future // 3, excerpt.calibration.scale

    def frame_of(frame: int) -> int:
        return round(given.model_frames[np.clip(frame - excerpt.span.start, 0, len(given.model_frames) - 1)])

    return Stage(
        Poses.of(given.joints[: given.first]),
        given.spec.fps,
        count,
        frame_of,
        None if base is None else Poses.of(_onward(base, count)),
        is_steered * int(np.flatnonzero(given.known[:, 0, 0])[-1]),
        given.known[:, 0, 1],
        np.gradient(_onward(given.treadmill, count), axis=0) if given.has_treadmill_gait else None,
        1 / scale if _SCENE_METRES[0] < scale < _SCENE_METRES[1] else 1,
    )


def _onward(track: Floats, count: int) -> Floats:
    return np.pad(track, [(0, count - len(track))] + [(0, 0)] * (track.ndim - 1), "reflect", reflect_type="odd")


def _performer(stage: Stage, script: Script, seed: int, number: int, size: float) -> Performer:
    return Performer(stage, script, lambda key: np.random.default_rng((seed, number, abs(key))), number, size)


def _smoothed(performed: dict[int, Performed], given: Conditioning) -> dict[int, Performed]:
    """Keyed sources snap, and a rushed action does too. The solver could only make a limb lag behind that."""
    joints, fps = np.stack([one.joints for one in performed.values()], 1), given.spec.fps
    is_new, root = (np.arange(len(joints)) >= given.first)[:, None, None], joints[:, :, :1]
    limbs = without_pops(joints - root, for_a_frame(_LIMB_JOLT, fps), is_new, 12)
    joints = without_pops(root, for_a_frame(_ROOT_JOLT, fps), is_new) + limbs
    return {number: replace(one, joints=joints[:, at]) for at, (number, one) in enumerate(performed.items())}


def _guide(performer: Performer, given: Conditioning) -> Performed:
    """The performance, led through the places that are known for the root."""
    joints, fps, first = _onward(performer.performed().joints(), performer.stage.count), given.spec.fps, given.first
    legs, trust = performer.leg_trust, np.ones(joints.shape[:2])
    if len(frames := first - 1 + np.flatnonzero(given.known[first - 1 :, 0, 0])) > 1:
        # A body makes up a miss best in the air, and worst while an action holds its feet.
        ease = np.where(lowest_point(joints) > 0.06, 4, np.where(performer.is_acting, 0.1, 1))
        way, misses = np.cumsum(blurred(ease, 2)), (given.joints[frames, 0] - joints[frames, 0]) * GROUND
        shifts = np.stack([np.interp(way, way[frames], axis) for axis in misses.T], 1)
        joints += shifts[:, None]
        legs = legs * (1 - ramp(length(np.gradient(shifts, axis=0)) * fps, 0.25, 0.6) * ~performer.is_acting)
    trust[:, _LEG_JOINTS] = blurred(legs, 0.06 * fps)[:, None]
    if len(keys := first + np.flatnonzero(given.known[first:].all((1, 2)))):
        trust *= ramp(distance_to(np.isin(np.arange(len(trust)), keys)), 0, _BESIDE_KEY * fps)[:, None]
    for cue, later in zip(given.directions.cues, given.directions.cues[1:], strict=False):
        trust[cue.start + 1 : later.start + 1] *= cue.vector is None
    return Performed(joints, trust)
