"""Perform a script as one variant. The result is the guide that the diffusion model follows.

Frames are the model's, and places are its conditioning's. Each piece begins with the last frame of the one before.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..analysis.posture import Posture, posture_of
from ..analysis.standing import facing
from ..controls.prompt import Act
from ..core import Floats, Ints, Mask, geometry
from ..core.geometry import GROUND, about_axis, inverse, length, ramp, rotate, smoothstep, unit
from ..core.timing import blurred
from ..humanoid.standard import ENDS, PELVIS, J
from . import gaits, layers
from .catalogue import Entry, Kind
from .generator import Performance
from .loops import stance_of
from .poses import LEGS, Poses
from .script import Script, Step
from .timing import QUICKEST, SETTLING, STRETCHES, lead_of, pace_of
from .transitions import joined_to

_UNTURNED = np.radians(50)  # An action that turns the body by less leaves it facing as it did.
_GESTURE_FADE = 0.4  # Seconds.


@dataclass(frozen=True)
class Stage:
    """What all variants start from."""

    past: Poses
    fps: float
    count: int
    """Of the frames to make, with the past's."""
    frame_of: Callable[[int], int]
    """From the clip's frames."""
    base: Poses | None
    """The likeliest motion without the prompt, if the script needs it."""
    steered_until: int
    """The last frame for which keys or a route say where the root goes."""
    is_locked: Mask
    """`[frame]`: where the hips keep their keys."""
    treadmill: Floats | None
    """`[frame, 3]`: the travel in each frame that a gait in place must imply."""
    metre: float
    """The prompt's, in those of the standard body."""
    forward: float | None = None
    """The heading of the rig's forward axis."""

    @cached_property
    def stance(self) -> Poses | None:
        """The last pose, facing +Z, if the past ends standing still with the hands low."""
        joints, last = self.past[-12:].joints(), self.past[-1:]
        is_low = joints[-1, ENDS[2:], 1].max() < joints[-1, J.SPINE, 1]
        if not (is_low and length(joints - joints[-1]).max() < 0.06 and posture_of(joints[-1]) == Posture.STANDING):
            return None
        heading = last.headings()[0] + stance_of(joints[-1:]) if self._ready is None else self._ready
        return last.moved(-heading, np.zeros(3))

    @cached_property
    def _ready(self) -> float | None:
        """The forward axis, if the body stands side-on to it."""
        joints = self.past[-max(round(self.fps / 2), 1) :].joints()
        stays = length((joints[-1, 0] - joints[0, 0]) * GROUND) < 0.12
        return self.forward if stays and facing(joints, self.forward) == self.forward else None

    @cached_property
    def heading(self) -> float:
        """The hips swing to and fro within a stride, and may stand side-on."""
        hips = float(self.past[-max(round(self.fps / 2), 1) :].headings().mean())
        if self._ready is not None:
            return self._ready
        return hips - (float(self.stance.headings()[0]) if self.stance else 0)


class Performer:
    def __init__(
        self, stage: Stage, script: Script, choose: Callable[[int], np.random.Generator], number: int, spread: float
    ) -> None:
        """`choose` gives the random numbers for each step. With a `spread` of 0 the likeliest is performed."""
        self.stage, self.script, self.choose, self.number, self.spread = stage, script, choose, number, spread
        self.pieces, self.plain = [stage.past], script.catalogue["walk"]
        self.heading = stage.heading
        self.leg_trust, self.is_acting = np.ones(stage.count), np.zeros(stage.count, bool)
        self.unmet: list[str] = []
        """The texts of the gaits that the root's route does not let go as they say."""

    def performed(self) -> Poses:
        """It has the stage's count of frames only if its last step goes on."""
        steps, stage = self.script.steps, self.stage
        for at, step in enumerate(steps):
            first, last = sum(map(len, self.pieces)) - 1, stage.frame_of(step.end)
            if last > first or step is steps[-1]:
                self._step(step, steps[at + 1] if at + 1 < len(steps) else None, first, max(last, first + 1))
        body = Poses.joined(self.pieces)
        locked = [step for step in steps if step.act and self._is_locked(step)]
        for step in sorted([*self.script.gestures, *locked], key=lambda step: step.start):
            body = self._with_gesture(body, step)
        return body

    def _is_locked(self, step: Step) -> bool:
        own = self.stage.is_locked[self.stage.frame_of(step.start) + 1 : self.stage.frame_of(step.end) + 1]
        return bool(2 * own.sum() > len(own) and self.stage.base)

    def _step(self, step: Step, following: Step | None, first: int, last: int) -> None:
        act, entry, stage = step.act, step.entry, self.stage
        goes_on = following is None and not (act and (act.count or act.distance or (entry and entry.kind == Kind.ONCE)))
        frames = np.arange(first, stage.count if goes_on else last + 1)
        is_steered = first < stage.steered_until
        stands = is_steered and posture_of(self.pieces[-1][-1:].joints()[0]) == Posture.STANDING
        is_plain = entry is self.plain or not act
        if step.is_own or self._is_locked(step) or (is_plain and stands):
            piece = self._own(frames, step)
        elif not (act and entry):
            piece = self._rest(frames, step)
        elif entry.is_gait:
            stops = not (goes_on or (following and following.entry and following.entry.is_gait))
            piece = self._gait(frames, last - first, step, act, entry, stops and not _leaps(following))
        else:
            self.is_acting[frames] = True
            for piece in self._action(frames, step, act, entry):
                self._append(self._styled(piece, step, act.name == "stand"))
            return
        if is_steered and act and (act.distance or act.count or act.angle or act.curve):
            self.unmet.append(step.text)
        self._append(piece)

    def _performance(self, entry: Entry, step: Step, side: int, travels: bool | None = None) -> Performance:
        """The variants take an action's primitives in turn."""
        first, random = entry.primitives[0], self.choose(step.start)
        travels = entry.is_gait if travels is None else travels
        alike = [
            one
            for one in entry.primitives
            if (entry.is_gesture and not entry.is_strike)
            or (
                (one.start, one.end) == (first.start, first.end)
                and (not one.is_loop or (one.mean.pace > 0.05) == travels)
            )
        ] or [first]
        is_mirrored = side > 0 if entry.has_side else bool(self.spread and entry.is_gait and random.integers(2))
        return alike[self.number % len(alike) * bool(self.spread)].sample(random, self.spread, is_mirrored)

    def _manner(self, step: Step) -> Entry | None:
        return self.script.catalogue[step.manner.name] if step.manner else None

    def _tempo(self, step: Step, act: Act) -> float:
        manner = self._manner(step)
        return act.tempo * (layers.tempo_of(manner, self.plain) if manner and manner is not step.entry else 1)

    def _styled(self, piece: Poses, step: Step, swings_arms: bool) -> Poses:
        manner = self._manner(step)
        if not manner or manner is step.entry or (step.act and step.act.name == "stand" and _stands(manner)):
            return piece
        return layers.with_manner(piece, manner, self.plain, swings_arms)

    def _own(self, frames: Ints, step: Step) -> Poses:
        assert self.stage.base
        self.heading = float(self.stage.base[frames[-1:]].headings()[0])
        piece = self.stage.base[frames]
        if step.act and step.entry is self.plain and length((piece.hips[-1] - piece.hips[0]) * GROUND) < 0.3:
            self.unmet += [step.text] * (not self._is_locked(step))
        return self._styled(piece.moved(0, self.pieces[-1].hips[-1]), replace(step, entry=None), True)

    def _rest(self, frames: Ints, step: Step) -> Poses:
        """A body that is down breathes in its last pose. One that stands takes the animator's stance again."""
        held = self.pieces[-1][-1:]
        idle = self._performance(self.script.catalogue["stand"], step, 0)
        piece = idle.at((frames - frames[0]) / self.stage.fps / idle.seconds)
        if posture_of(held.joints()[0]) != Posture.STANDING:
            breath = piece.turns @ inverse(piece.turns[0])
            breath[:, [PELVIS, *LEGS]] = np.eye(3)
            return Poses(breath @ held.turns, held.hips.repeat(len(frames), 0))
        if self.stage.stance:
            piece = piece.eased_from(self.stage.stance, np.ones(len(frames)))
        return self._on_feet(self._styled(piece, step, True))

    def _action(self, frames: Ints, step: Step, act: Act, entry: Entry) -> Iterator[Poses]:
        """Its pieces. Each is placed where the one before has ended."""
        manner, times = self._manner(step), (frames - frames[0]) / self.stage.fps
        entry = manner if manner and act.name == "stand" and _stands(manner) else entry
        performance = self._performance(entry, step, act.side, False)
        if entry.kind != Kind.ONCE:
            if act.name == "stand" and not manner:
                yield self._rest(frames, step)
                return
            rate = act.count / performance.primitive.beats / max(times[-1] - SETTLING, 0.1)
            usual = self._tempo(step, act) / performance.seconds
            piece = performance.at(times * min(rate or usual, QUICKEST * usual))
            turns = (act.angle or 0) * smoothstep(times / times[-1])
            yield self._on_feet(piece.placed(turns, piece.hips))
            self.heading += turns[-1]
            return
        lead = min(round(lead_of(entry) * self.stage.fps), (len(frames) - 1) // 4)
        shortest = performance.seconds / self._tempo(step, act) / QUICKEST * self.stage.fps
        count = int(np.clip((len(frames) - 1 - lead) / shortest + 0.2, 1, act.count or 1))
        for at, run in enumerate(np.array_split(frames[1 + lead :], count)):
            # With time to spare a performance keeps some of its own timing, and with too little it is cut short.
            share = np.clip(len(run) / shortest / QUICKEST, 1, 1.15) if self.spread else 1
            piece = performance.at(np.arange(0 if at else -lead, len(run) + 1) * min(share / len(run), 1.2 / shortest))
            piece, turn = _with_angle_and_distance(piece, act, self.stage.metre)
            yield self._on_feet(piece)
            is_upright = performance.primitive.start == performance.primitive.end == Posture.STANDING
            self.heading += turn * (abs(turn) > _UNTURNED or bool(act.angle) or not is_upright)

    def _on_feet(self, piece: Poses) -> Poses:
        """Facing as the body does, and with its feet as near to the body's as they get."""
        piece, here = piece.moved(self.heading, np.zeros(3)), self.pieces[-1][-1:]
        there, feet = (one.joints()[0, ENDS[:2]].mean(0) for one in (here, piece[:1]))
        return piece.placed(0, piece.hips + here.hips + geometry.capped(there - feet - here.hips, 0.25))

    def _gait(self, frames: Ints, given: int, step: Step, act: Act, entry: Entry, stops: bool) -> Poses:
        """`given` is the frames that the script gives it. It may go on past the end of the range."""
        stage, manner, here, fps = self.stage, self._manner(step), self._latest(), self.stage.fps
        tempo, side, pace = self._tempo(step, act) / act.tempo, act.side, pace_of(act, entry)
        if manner and step.manner and manner.has_side and entry.primitives[0].mean.travel[2] > 0:
            # A hurt leg shows only in its own walk.
            entry, side, pace = manner, step.manner.side, min(pace, 2.2 * pace_of(act, manner))
        performance = self._performance(entry, step, side)
        pace *= np.clip(performance.pace / entry.primitives[0].mean.pace, 0.8, 1.2) ** 0.5
        way, stride = unit(performance.travel), length(performance.travel) / performance.primitive.beats
        distance = (act.distance or 0) * stage.metre or act.count * float(stride)
        if frames[0] < stage.steered_until and stage.base:
            piece = self._on_route(performance, stage.base, frames, step.text)
        else:
            seconds = (frames - frames[0]) / fps
            turning = smoothstep(seconds / 1.3) if abs(act.angle or 0) <= np.pi / 2 + 0.01 else seconds * fps / given
            headings = self.heading + act.curve * seconds + (act.angle or 0) * np.minimum(turning, 1)
            ways = rotate(about_axis(1, headings), way)
            present = float((here.hips[-1] - here.hips[0]) @ ways[0]) * fps / max(len(here) - 1, 1)
            speeds = gaits.speeds_for(seconds, max(present, 0), pace * tempo, stops)
            if distance:
                speeds *= min(distance / max(speeds[1 : given + 1].sum() / fps, 1e-6), QUICKEST**1.6)
            velocities = ways * speeds[:, None] if stage.treadmill is None else stage.treadmill[frames] * fps
            piece, self.heading = gaits.along(performance, here, velocities, headings, fps), float(headings[-1])
        return piece if entry is manner else self._styled(piece, step, True)

    def _on_route(self, performance: Performance, base: Poses, frames: Ints, text: str) -> Poses:
        """Where the route's pace or direction does not suit a gait, the model's own legs take over."""
        fps = self.stage.fps
        headings = blurred(base.headings(), 0.25 * fps)[frames]
        velocities = np.gradient(blurred(base.hips * GROUND, 0.2 * fps, True), axis=0)[frames] * fps
        piece, ratios = (
            gaits.along(performance, self._latest(), velocities, headings, fps),
            length(velocities) / performance.pace,
        )
        agrees = ramp(
            geometry.dot(unit(velocities), rotate(about_axis(1, headings), unit(performance.travel))), 0.5, 0.8
        )
        shares = blurred(agrees * ramp(ratios, 0.12, 0.35) * (1 - ramp(ratios, 2.2, 3)), 0.15 * fps)
        piece = piece.towards(base.turns[frames], 1 - shares[:, None])
        piece.hips[:, 1] += (base.hips[frames] - piece.hips)[:, 1] * (1 - shares)
        self.heading, self.leg_trust[frames] = float(headings[-1]), np.abs(2 * shares - 1)
        self.unmet += [text] * bool((shares * (ratios > 0.45)).mean() < 0.2)
        return piece

    def _latest(self) -> Poses:
        return Poses.joined([piece[-4:] for piece in self.pieces[-4:]])[-4:]

    def _append(self, piece: Poses) -> None:
        first, (piece, trust) = sum(map(len, self.pieces)) - 1, joined_to(self._latest(), piece, self.stage.fps)
        self.leg_trust[first : first + len(piece)] *= trust
        self.pieces.append(piece[1:])

    def _with_gesture(self, body: Poses, step: Step) -> Poses:
        act, entry, stage, fade = step.act, step.entry, self.stage, _GESTURE_FADE * self.stage.fps
        assert act and entry
        first, last = stage.frame_of(step.start), stage.frame_of(step.end)
        performance, is_once = self._performance(entry, step, act.side), entry.kind == Kind.ONCE
        goes_on = step.end >= self.script.steps[-1].end and not (is_once or act.count)
        last, seconds = stage.count if goes_on else max(last, first + 1), performance.seconds / self._tempo(step, act)
        # What happens once has its own way back, and a loop fades out after its frames.
        frames = np.arange(first, min(last + 1 + round(fade * (0.5 if is_once else 1)), len(body)))
        times, room = (frames - first) / stage.fps, (last - first) / stage.fps
        if is_once:
            lead, count = min(lead_of(entry), 0.3 * room), act.count or 1
            rounds = np.clip(times - lead, 0, room - lead) * min(count / (room - lead), QUICKEST / seconds)
            gesture, fade = performance.at(np.minimum(rounds, count - 1e-9) % 1), min(fade, 0.35 * (last - first))
            if count > 1:  # Its last pose is not quite its first.
                gesture = Poses(geometry.nearest_rotation(blurred(gesture.turns, 0.7)), gesture.hips)
        elif act.count:
            rate = act.count / performance.primitive.beats / max(room - _GESTURE_FADE, 0.1)
            gesture = performance.at((times - _GESTURE_FADE / 2) * min(rate, QUICKEST / seconds))
        else:
            phase = self.spread * self.choose(step.end).random()
            gesture = performance.at(phase + times / layers.in_step(seconds, body[frames].joints(), stage.fps))
        ending = frames[-1] - frames if frames[-1] < len(body) - 1 else np.full(len(frames), np.inf)
        shares = smoothstep((frames - first) / fade) * smoothstep(ending / (_GESTURE_FADE * stage.fps))
        part = body[frames]
        if manner := self._manner(step):
            gesture = layers.with_manner(gesture, manner, self.plain, False)
        body.turns[frames] = layers.with_gesture(part, gesture, entry.parts, performance.is_mirrored, shares).turns
        return body


def _stands(manner: Entry) -> bool:
    return any(one.mean.pace <= 0.05 for one in manner.primitives)


def _leaps(step: Step | None) -> bool:
    """Whether it begins at speed, so that a gait need not stop for it."""
    if not (step and step.entry and step.entry.kind == Kind.ONCE):
        return False
    own = step.entry.primitives[0]
    return bool(length(np.diff(own.mean.at(np.array([0, 0.1])).hips, axis=0) * GROUND)[0] > 0.1 * own.seconds)


def _with_angle_and_distance(piece: Poses, act: Act, metre: float) -> tuple[Poses, float]:
    """An action with the turn and the travel that were asked for, and that turn."""
    turned, way = piece.headings() - piece.headings()[0], (piece.hips - piece.hips[0]) * GROUND
    if act.distance and length(way[-1]) > 0.1:
        way = way * np.clip(act.distance * metre / (act.count or 1) / length(way[-1]), *STRETCHES)
    if act.angle is None:
        return piece.placed(0, way), float(turned[-1])
    angle = act.angle / (act.count or 1)
    progress = turned / turned[-1] if abs(turned[-1]) > _UNTURNED else ramp(np.linspace(0, 1, len(piece)), 0.3, 0.7)
    return piece.placed((angle - turned[-1]) * progress, way), angle
