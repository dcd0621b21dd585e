"""Fit one variant to the ground: stand its feet on their footsteps, swing them over edges, and carry the hips."""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...analysis.surface import DROP, STEP, Surface, line_through
from ...core import Floats, Mask, geometry
from ...core.body_map import LEGS, Part
from ...core.clip import Clip
from ...core.geometry import GROUND, Y, dot, length, ramp, rotate, smoothstep
from ...core.timing import blurred, bridges, distance_to, eased_between, runs
from ...humanoid.retarget.seams import smooth_points
from ...humanoid.retarget.to_body import hips_of
from . import footholds
from .feet import Foot, FootTrack, without_tilt
from .flattening import TOUCHING
from .footholds import Footstep
from .legs import (
    CARRY_SECONDS,
    CLEARANCE,
    LIFT_SECONDS,
    LONGEST_SWING,
    SWING_SECONDS,
    by_progress,
    envelope,
    lifted_swing,
    overreach,
)

_JOIN_SECONDS = 0.5
_SETTLING = 0.08  # Metres that the hips travel while a foot settles.
_STAIRS = (0.04, 0.12)  # Metres of rise, from a step on a floor to one on stairs.
_TOES_UP, _TOES_DOWN = 0.85, 0.45  # The shares of a foot's pitch that it loses on stairs.
_TIPTOE = 0.85  # Radians by which a heel may rise.
_LEEWAY = 0.5  # Metres that a footstep may move where the hips are free to go with it.
_STEEPEST_STEP = 0.45  # Metres up or down in one step towards a key that the ground does not lead to.


class Fitted(NamedTuple):
    shifts: Floats
    """`[frame, 3]`: of the hips, from the flat floor."""
    tracks: list[FootTrack]
    stands: Mask
    levels: Floats
    """`[frame]`: the ground's height under the hips."""
    off_ground: Mask
    """`[frame]`: where the keys keep the feet from it."""


@dataclass(frozen=True)
class Fitting:
    """What the variants of an excerpt share. Clips are aligned, so lengths are in metres."""

    real: Clip
    """The excerpt as it is in the scene."""
    shortening: Floats
    """`[frame, 3]`: what undoes the lengthening of its steps on the flat floor."""
    feet: list[Foot]
    free: Mask
    """`[frame, part]`."""
    levels: Floats
    """`[frame, 3]`: the ground's height for each foot and for the hips, where these are known."""
    pins: Floats
    """`[frame, leg, 3]`: where a pin puts an ankle, or NaN."""
    sets_pace: bool
    """Whether nothing fixes where the root ends, so that steps may be shortened."""
    keeps_route: bool
    has_pins: bool

    def fit(self, flat: Clip, tracks: list[FootTrack], stands: Mask, surface: Surface) -> Fitted:
        """For one variant, whose feet have these tracks on the flat floor and stand in `stands[frame, leg]`."""
        hips, fps, off_ground = _hips(flat), flat.fps, np.zeros(len(flat), bool)
        if self._is_level(tracks, surface):
            shifts = self.levels[:, 2:] * Y
            return Fitted(
                shifts, [replace(one, ankles=one.ankles + shifts) for one in tracks], stands, shifts[:, 1], off_ground
            )
        shares = [smoothstep(distance_to(~self.free[:, leg]) / (LIFT_SECONDS * fps)) for leg in LEGS]
        tracks = [without_tilt(track, hips, share, fps) for track, share in zip(tracks, shares, strict=True)]
        limits = self._limits(hips, surface)
        steps = self._footsteps(tracks, stands, limits, surface)
        first = max(int(self.free.any(1).argmax()) - 1, 0)
        is_tied = self.keeps_route or self.has_pins or not self.free[self.free.any(1), Part.ROOT].all()
        leeway = None if self.sets_pace else footholds.NUDGE if is_tied else _LEEWAY
        rate = footholds.place(steps, tracks, surface, self.levels[first, 2], leeway)
        self._make_time(steps, tracks)
        bases = np.stack([self._base(leg, tracks, steps, rate, surface) for leg in LEGS])
        carried = blurred(bases.mean(0), CARRY_SECONDS * fps, keep_slope=True) * (Y if self.keeps_route else 1)
        shifts = self._meeting_keys(carried, hips)
        body, stands = flat.shifted(flat.skeleton.body.hips, shifts), stands.copy()
        for leg in (leg for leg in LEGS if self.free[:, leg].any()):
            track, stands[:, leg] = self._stood(leg, tracks[leg], steps, bases[leg], body)
            tracks[leg] = self._swung(leg, track, stands[:, leg], steps, bases[leg, :, 1], body, surface)
        off_ground[[gap.stop - 1 for gap in runs(np.isfinite(limits[0]) & self.free[:, Part.ROOT])]] = True
        for step in steps:
            off_ground[step.frames] |= step.is_limited
        return Fitted(
            shifts, tracks, stands, np.where(self.free[:, Part.ROOT], carried[:, 1], self.levels[:, 2]), off_ground
        )

    def _is_level(self, tracks: list[FootTrack], surface: Surface) -> bool:
        level = self.levels[0, 0]
        soles = np.stack([track.placed(track.foot.pivots)[self.free.any(1)] for track in tracks])
        heights = surface.under(soles, level - DROP, level + STEP)[0]
        return bool(np.ptp(self.levels) < 1e-4 and not (np.abs(heights - level) > 0.002).any())

    def _given(self, leg: int, track: FootTrack) -> tuple[Mask, Floats]:
        """The frames in which an ankle's place is known or pinned, and that place."""
        pinned = ~np.isnan(self.pins[:, leg, 0])
        known = track.foot.track(self.real).ankles
        return pinned | ~self.free[:, leg], np.where(pinned[:, None], self.pins[:, leg], known)

    def _footsteps(self, tracks: list[FootTrack], stances: Mask, limits: Floats, surface: Surface) -> list[Footstep]:
        """In the order in which they land, from the last ones before the new frames."""
        steps = []
        for leg, (track, stands) in enumerate(zip(tracks, stances.T.copy(), strict=True)):
            given, places = self._given(leg, track)
            # A lone key shows no speed, and a pin is not yet met, so there a foot stands if it is down.
            for run in runs(given):
                is_pin = self.free[run.start, leg] and length(np.ptp(places[run], axis=0)) < CLEARANCE
                if is_pin or run.stop - run.start == 1:
                    stands[run] |= track.heights[run].min() < (TOUCHING if is_pin else CLEARANCE)
            for stance in runs(stands):
                # Of frames in which the foot is about as flat, an early one leaves room to lift it sooner.
                tilt = np.linspace(0, 0.02, stance.stop - stance.start) - track.turns[stance, 1, 1] - 10 * given[stance]
                step = Footstep(leg, stance, stance.start + int(tilt.argmin()), bool(given[stance].any()))
                if step.is_given:
                    step.shift = places[step.frame] - track.ankles[step.frame]
                    step.shift[1] = self._level_under(leg, step, places[step.frame], surface)
                else:
                    step.shift = self.shortening[(stance.start + stance.stop) // 2].copy()
                step.limits = (limits[0, step.frame], limits[1, step.frame])
                steps.append(step)
        return sorted(steps, key=lambda step: (step.frames.start, step.frames.stop))

    def _level_under(self, leg: int, step: Footstep, ankle: Floats, surface: Surface) -> float:
        """The ground's height under the ankle of a foot that is pinned or known."""
        if self.free[step.frame, leg]:
            return float(np.nan_to_num(surface.under(ankle, ankle[1] - STEP, ankle[1])[0], nan=step.shift[1]))
        foot = self.feet[leg]
        (sole,) = foot.track(self.real.take(np.array([step.frame]))).placed(foot.pivots)
        heights, gradients = surface.under(sole, sole[:, 1].min() - STEP / 2, sole[:, 1].min() + TOUCHING)
        heights = heights + dot(gradients, ankle - sole)
        return float(self.levels[step.frame, leg] if np.isnan(heights).all() else np.nanmax(heights))

    def _limits(self, hips: Floats, surface: Surface) -> Floats:
        """`[2, frame]`: the lowest and highest ground from which the body still gets to its keys."""
        free, levels = self.free[:, Part.ROOT], self.levels[:, 2].copy()
        room = np.where(free, np.inf, STEP)
        for gap in runs(free):
            if gap.stop < len(free):
                line, _ = line_through(hips[gap.start - 1 : gap.stop + 1])
                if abs(surface.trace(line, levels[gap.start - 1])[0][-1] - levels[gap.stop]) > STEP:
                    seconds = np.arange(gap.stop - gap.start, 0, -1) / self.real.fps
                    room[gap], levels[gap] = _STEEPEST_STEP * (0.5 + 2 * seconds), levels[gap.stop]
        return np.stack([levels - room, levels + room])

    def _make_time(self, steps: list[Footstep], tracks: list[FootTrack]) -> None:
        """Lift a foot sooner where its swing has become too far for its time, if the other foot stands by then."""
        stands = np.zeros((2, len(self.free)), bool)
        for step in steps:
            stands[step.leg, step.frames] = True
        for leg, track in enumerate(tracks):
            given = self._given(leg, track)[0]
            for step, following in pairwise(step for step in steps if step.leg == leg):
                line = track.ankles[following.frame] + following.shift - track.ankles[step.frame] - step.shift
                seconds = SWING_SECONDS * min(float(length(line * GROUND) + 2 * abs(line[1])), 1) ** 0.5
                start, stop = step.frames.start, step.frames.stop
                earliest = max(following.frames.start - round(seconds * self.real.fps), (start + stop + 1) // 2)
                while stop > max(earliest, step.frame + 1) and stands[1 - leg, stop - 1] and not given[stop - 1]:
                    stop -= 1
                stands[leg, stop : step.frames.stop], step.frames = False, slice(start, stop)

    def _base(self, leg: int, tracks: list[FootTrack], steps: list[Footstep], rate: Floats, surface: Surface) -> Floats:
        """`[frame, 3]`: a foot's shift from the flat floor, going evenly from each footstep to the next."""
        track = tracks[leg]
        fixed, places = self._given(leg, track)
        shifts = places - track.ankles
        shifts[:, 1] = np.where(self.free[:, leg], shifts[:, 1], self.levels[:, leg])
        for step in steps:
            if step.leg == leg:
                shifts[step.frames] = np.where(fixed[step.frames, None], shifts[step.frames], step.shift)
                fixed[step.frames] = True
        if not fixed[-1] and steps:
            # The motion ends in mid-swing, so the foot ends over the ground that it has got to.
            last = steps[-1]
            start = tracks[last.leg].ankles[last.frame]
            shifts[-1] = last.shift * self.sets_pace + rate @ (track.ankles[-1] - start)
            line, _ = line_through(np.array([start + last.shift, track.ankles[-1] + shifts[-1]]))
            level = np.clip(surface.trace(line, last.shift[1])[0][-1], *last.limits)
            lift = np.flatnonzero(fixed)[-1]
            share = smoothstep((len(fixed) - 1 - lift) / (LIFT_SECONDS * self.real.fps))
            shifts[-1, 1], fixed[-1] = shifts[lift, 1] + (level - shifts[lift, 1]) * share, True
        shifts = by_progress(shifts, fixed, track.ankles)
        for swing in runs(~fixed):
            if swing.stop - swing.start > LONGEST_SWING * self.real.fps:
                # A foot that takes no step, as in a glide or a crawl, follows the ground under it.
                ends = slice(swing.start - 1, swing.stop + 1)
                line, index = line_through(track.ankles[ends] + shifts[ends])
                frames = np.arange(len(fixed[ends]))
                levels = np.interp(frames, index, surface.trace(line, shifts[ends.start, 1])[0])
                levels = blurred(levels, CARRY_SECONDS * self.real.fps)
                shifts[ends, 1] = levels + eased_between(shifts[ends, 1] - levels, fixed[ends])
        return shifts

    def _stood(
        self, leg: int, flat: FootTrack, steps: list[Footstep], base: Floats, body: Clip
    ) -> tuple[FootTrack, Mask]:
        """A foot on its footsteps, and the frames that these fix. Its heel rises where `body` is too high for it."""
        (given, places), fps = self._given(leg, flat), self.real.fps
        own, hips = [step for step in steps if step.leg == leg], _hips(body)
        travelled = np.cumsum(length(np.diff(hips, axis=0, prepend=hips[:1])))

        def on_footsteps(turns: Floats) -> tuple[FootTrack, Mask]:
            ankles, fixed = np.where(given[:, None], places, flat.ankles + base), given.copy()
            for step in own:
                standing, frames = _rolled(flat, turns, step), step.frames
                if step.is_given:
                    miss = eased_between(places[frames] - standing, given[frames])
                    # A key's foot may dig in or hover. It settles on the ground as the body moves on.
                    before, after, _ = bridges(given[frames])
                    way = travelled[frames]
                    miss[:, 1] *= 1 - smoothstep(np.minimum(abs(way - way[before]), abs(way - way[after])) / _SETTLING)
                    standing += miss
                ankles[frames], fixed[frames] = standing, True
            shifts = base + by_progress(ankles - flat.ankles - base, fixed, flat.ankles)
            ankles = np.where(fixed[:, None], ankles, flat.ankles + smooth_points(shifts, ~given, fps))
            return FootTrack(flat.foot, ankles, turns), fixed

        track, fixed = on_footsteps(self._turns(leg, flat, own, steps))
        room = np.maximum(_TIPTOE - track.pitches, 0)
        needs = np.minimum(overreach(body, leg, track.ankles) / flat.foot.toe, room) * fixed
        raised = np.minimum(_over_gaps(needs, ~given, LIFT_SECONDS * fps), room)
        return on_footsteps(geometry.from_vector(track.turns[..., 0] * raised[:, None]) @ track.turns)

    def _swung(
        self,
        leg: int,
        track: FootTrack,
        fixed: Mask,
        steps: list[Footstep],
        levels: Floats,
        body: Clip,
        surface: Surface,
    ) -> FootTrack:
        """The foot with each swing lifted over the ground, and into the leg's reach."""
        ankles = track.ankles.copy()
        limited = [step.frames for step in steps if step.leg == leg and step.is_limited]
        for swing in runs(~fixed):
            ends = slice(swing.start - 1, swing.stop + 1)
            if not any(ends.start < frames.stop and frames.start < ends.stop for frames in limited):
                lack = partial(overreach, body.take(ends), leg)
                part = FootTrack(track.foot, ankles[ends], track.turns[ends])
                beside = ankles[[max(swing.start - 2, 0), min(swing.stop + 1, len(fixed) - 1)]]
                ankles[swing] = lifted_swing(
                    part, beside, levels[ends], surface, lack, body.fps, swing.stop == len(fixed)
                )
        return replace(track, ankles=ankles)

    def _turns(self, leg: int, flat: FootTrack, own: list[Footstep], steps: list[Footstep]) -> Floats:
        """A foot lies along a slope. On stairs it rolls less, and does not land on its heel."""
        count, fps, known = len(flat.turns), self.real.fps, ~self.free[:, leg]
        gradients, stands, stairs = np.zeros((count, 3)), np.zeros(count, bool), np.zeros(count)
        for step in own:
            gradients[step.frames], stands[step.frames] = step.gradient, True
        if steps:
            landings, rises = zip(*((step.frames.start, abs(step.rise)) for step in steps), strict=True)
            stairs = blurred(
                np.interp(np.arange(count), landings, ramp(np.array(rises), *_STAIRS)), CARRY_SECONDS * fps
            )
        left, pitch = flat.turns[..., 0], flat.pitches
        less = -np.sin(pitch) * np.where(pitch > 0, _TOES_DOWN, _TOES_UP) * stairs
        if (pinned := stands & ~np.isnan(self.pins[:, leg, 0])).any():
            # A foot cannot roll under a pinned ankle.
            less += (-pitch - less) * (1 - smoothstep(distance_to(pinned) / (LIFT_SECONDS * fps)))
        turns = geometry.from_vector(left * less[:, None]) @ flat.turns
        if stands.any():
            turns = geometry.swing(Y, Y - eased_between(gradients, stands)) @ turns
        miss = geometry.to_vector(flat.foot.track(self.real).turns @ geometry.inverse(turns))
        return geometry.from_vector(_joined(miss, known, LIFT_SECONDS * fps)) @ turns

    def _meeting_keys(self, shifts: Floats, hips: Floats) -> Floats:
        """Shifts of the flat `hips`, changed to meet the known frames in place and in speed."""
        free, fps, known = self.free[:, Part.ROOT], self.real.fps, _hips(self.real) - hips
        return smooth_points(shifts + _joined(known - shifts, ~free, _JOIN_SECONDS * fps), free, fps)


def _hips(clip: Clip) -> Floats:
    return hips_of(clip.positions, clip.skeleton.body)


def _over_gaps(needs: Floats, free: Mask, width: float) -> Floats:
    """An envelope in the free frames. It falls short beside a known frame, where it would have to jump."""
    curve, eased = np.zeros(len(needs)), needs * smoothstep(distance_to(~free) / width)
    for gap in runs(free):
        curve[gap] = envelope(eased[gap], width, (False, gap.stop == len(free)))
    return curve


def _joined(miss: Floats, known: Mask, frames: float) -> Floats:
    """`miss[frame, 3]` in the known frames. It fades within so many frames of them."""
    return eased_between(miss * known[:, None], known | (distance_to(known) >= frames))


def _rolled(flat: FootTrack, turns: Floats, step: Footstep) -> Floats:
    """`[frame, 3]`: the ankle of a foot that rolls on its footstep without sliding."""
    sole = flat.foot.keel(*step.edges)
    pivots = rotate(turns[step.frames, None], sole)
    heights = dot(pivots, Y - step.gradient)
    weights = np.exp((heights.min(1, keepdims=True) - heights) / 0.005)
    # Even in its flattest frame the foot may be tilted. What touches the ground then is where it would be if flat.
    at = step.frame - step.frames.start
    lying = rotate(geometry.frame(Y - step.gradient, turns[step.frame, :, 0]), sole)
    tilted = weights[at] @ (lying - pivots[at]) / weights[at].sum()
    weights = weights[1:] + weights[:-1]
    moves = (np.diff(pivots, axis=0) * weights[..., None]).sum(1) / weights.sum(1)[:, None]
    way = np.concatenate([np.zeros((1, 3)), -np.cumsum(moves, axis=0)]) * GROUND
    way += tilted * GROUND - way[at]
    return flat.ankles[step.frame] * GROUND + step.shift + way + (dot(way, step.gradient) - heights.min(1))[:, None] * Y
