"""Where the feet go on a flat floor. Arrays are `[frame, variant, foot, ...]`, for a batch of aligned clips.

A standing foot keeps its place, and catches up while it swings. Where the model lifts no foot in time to follow a
route, as in a turn on the spot, a step is added.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..analysis.contacts import contact, pivots, predicted_contact, slips, stances
from ..core import Floats, Mask, geometry
from ..core.body_map import LEGS
from ..core.clip import Clip
from ..core.geometry import GROUND, Y, about_axis, bearing, length, smoothstep, softly_capped, wrapped
from ..core.timing import at_frames, blurred, eased_between, neighbours, resample, runs
from ..humanoid.retarget.to_body import hips_of, hips_on_ground
from ..humanoid.volume import Volume
from ..ik.least_squares import faded
from ..ik.targets import PinTarget
from ..models.sampling.variants import Answer

_UPRIGHT = 0.55  # Metres over the floor: the least for hips that step.
_STEP_SECONDS, _LOOK_AHEAD = 0.38, 0.7
_LIFT, _SWAY = 0.08, 0.025  # Metres that a step lifts the foot, and shifts the hips over the other one.
_DRIFT, _TWIST = 0.12, 0.45  # Metres and radians that a standing foot may lag before it must step.
_MOST_LAG = (0.2, 0.3)  # Metres that it may lag in all, off a route and on one.
_SINK, _RISE_SECONDS = 0.003, 0.12  # Metres that a sole may be under the floor, and the time to come up from deeper.


@dataclass(frozen=True)
class Feet:
    ankles: Floats
    turns: Floats
    contacts: Floats
    treadmill: Floats
    """`[frame, variant, 3]`: the travel that a cycle in place implies. A standing foot glides back by as much."""

    @classmethod
    def of(cls, batch: Clip, volume: Volume, floor: float, answers: list[Answer], new: Mask) -> "Feet":
        """As the model has them. In the `new` frames its own contacts are used, if it gives any."""
        body, times = batch.skeleton.body, answers[0].conditioning.model_frames
        ankles, turns = batch.positions.take(body.ends[:2], 2), batch.rotations.take(body.ends[:2], 2)
        treadmill = resample(np.stack([one.conditioning.treadmill for one in answers], 1), times)
        heights = volume.heights(batch, body.ends[:2]) - floor
        pace = length(_steps(hips_of(batch.positions, body) + treadmill) * GROUND)[..., None] * batch.fps
        contacts = contact(heights, length(slips(pivots(ankles + treadmill[:, :, None], turns))) * batch.fps, pace)
        if told := {at: one.contacts for at, one in enumerate(answers) if one.contacts is not None}:
            predicted = resample(np.stack(list(told.values()), 1), times)
            contacts[np.ix_(new, np.array(list(told)))] = predicted_contact(heights[:, list(told)], predicted)[new]
        return cls(ankles, turns, contacts, treadmill)

    def of_body(self, batch: Clip) -> "Feet":
        """With the same contacts, after the body was carried elsewhere."""
        feet = batch.skeleton.body.ends[:2]
        return replace(self, ankles=batch.positions.take(feet, 2), turns=batch.rotations.take(feet, 2))

    def slips(self) -> Floats:
        return slips(pivots(self.ankles + self.treadmill[:, :, None], self.turns))


def on_pins(feet: Feet, pins: Sequence[PinTarget], free: Mask, fps: float) -> tuple[Feet, Mask]:
    """The feet led to their pins, and `[frame, foot]` where they are still free."""
    ankles, turns, contacts, free = feet.ankles.copy(), feet.turns.copy(), feet.contacts.copy(), free.copy()
    for pin in (pin for pin in pins if pin.limb in LEGS):
        own = ankles[:, :, pin.limb]
        lack = geometry.capped((own[pin.source] if pin.places is None else pin.places[:, None]) - own, 1.0)
        own += faded(lack, pin.holds[:, None], free[:, pin.limb, None], _RISE_SECONDS * fps)
        if pin.keeps_turn:
            own = turns[:, :, pin.limb]
            lack = geometry.to_vector(
                (own[pin.source] if pin.turns is None else pin.turns[:, None]) @ geometry.inverse(own)
            )
            own[:] = (
                geometry.from_vector(faded(lack, pin.holds[:, None], free[:, pin.limb, None], _RISE_SECONDS * fps))
                @ own
            )
        free[pin.holds, pin.limb], contacts[pin.holds, :, pin.limb] = False, 1
    return replace(feet, ankles=ankles, turns=turns, contacts=contacts), free


def with_steps(feet: Feet, batch: Clip, free: Mask, routed: Mask, floor: float, heights: Floats) -> tuple[Feet, Floats]:
    """In the `routed` frames, feet step and turn to follow the body. Also the hips' sway, `[frame, variant, 3]`."""
    fps, (_, headings) = batch.fps, hips_on_ground(batch)
    is_upright = (hips_of(batch.positions, batch.skeleton.body)[..., 1] - floor > _UPRIGHT) & routed[:, None]
    may_change, stands = free[:, None] & is_upright[..., None], stances(feet.contacts, fps)
    spin = wrapped(_steps(bearing(feet.turns[..., 0]))) * (length(feet.turns[..., 0] * GROUND) > 0.5)
    drift = np.cumsum(np.concatenate([feet.slips() / _DRIFT, spin[..., None] / _TWIST], 3), axis=0)
    lifts = np.stack(
        [
            _added_steps(drift[:, at], stands[:, at], (stands & may_change)[:, at], headings[:, at], fps)
            for at in range(stands.shape[1])
        ],
        1,
    )
    is_lifted = lifts > 0.4
    lag = lag_for(
        (spin * stands)[..., None],
        stands & ~is_lifted,
        np.broadcast_to(free[:, None] & routed[:, None, None], stands.shape),
    )
    turns = about_axis(1, softly_capped(lag, 2 * _TWIST)[..., 0]) @ feet.turns
    rises = _LIFT * lifts + _clearance(heights, feet.ankles, ~stands & may_change)
    sway = (
        about_axis(1, headings)[..., 0]
        * blurred(lifts @ [-_SWAY, _SWAY], 0.08 * fps)[..., None]
        * routed[:, None, None]
    )
    contacts = np.where(may_change, np.maximum(feet.contacts, stands), feet.contacts) * ~is_lifted
    return replace(feet, ankles=feet.ankles + rises[..., None] * Y, turns=turns, contacts=contacts), sway


def planted(feet: Feet, free: Mask, routed: Mask, fps: float) -> Feet:
    stands = stances(feet.contacts, fps)
    lag = lag_for(feet.slips() * feet.contacts[..., None], stands, np.broadcast_to(free[:, None], stands.shape))
    return replace(feet, ankles=feet.ankles + softly_capped(lag, np.take(_MOST_LAG, routed)[:, None, None]))


def above_floor(feet: Feet, heights: Floats, free: Mask, fps: float) -> Feet:
    """A known pose may be below the floor. The feet come up from it gradually, and a gap may keep a little of it."""
    depths, frames, allowed = np.maximum(-heights - _SINK, 0), np.arange(len(free))[:, None, None], np.zeros(1)
    deepest, ends = depths.max(2, keepdims=True).repeat(2, 2), neighbours(~free)
    for end in (np.broadcast_to(nearest[:, None], depths.shape) for nearest in ends):
        depth = at_frames(deepest, np.minimum(end, len(free) - 1)) * (end < len(free))
        share = 1 - smoothstep(np.abs(frames - end) / ((_RISE_SECONDS + 4 * np.maximum(depth - 0.05, 0)) * fps))
        allowed = np.maximum(
            allowed, np.maximum(depth * share, np.minimum(depth, 0.01) * (ends[1] < len(free))[:, None])
        )
    return replace(feet, ankles=feet.ankles + (np.maximum(depths - allowed, 0) * free[:, None])[..., None] * Y)


def _steps(track: Floats) -> Floats:
    return track - np.concatenate([track[:1], track[:-1]])


def lag_for(slip: Floats, stands: Mask, free: Mask) -> Floats:
    """What to add to a track so that it does not `slip`.

    A foot stands where the body has it on average, or else where a known frame has it.
    """
    drift, count, stands = np.cumsum(slip, axis=0), len(slip), stands & free
    before, after = neighbours(~stands)
    last, sums = np.minimum(after, count - 1), np.cumsum(drift, axis=0)
    starts_known, ends_known = (
        ~at_frames(free, before)[..., None],
        ((after < count) & ~at_frames(free, last))[..., None],
    )
    mean = (at_frames(sums, np.maximum(after - 1, 0)) - at_frames(sums, before)) / np.maximum(after - before - 1, 1)[
        ..., None
    ]
    start, end = at_frames(drift, before), at_frames(drift, last)
    start, end = (
        np.where(starts_known, start, np.where(ends_known, end, mean)),
        np.where(ends_known, end, np.where(starts_known, start, mean)),
    )
    shares = (np.arange(count)[:, None, None] - before) / np.maximum(after - before, 1)
    return (
        eased_between(np.where(stands[..., None], start + (end - start) * shares[..., None], drift), stands | ~free)
        - drift
    )


def _added_steps(drift: Floats, stands: Mask, may_step: Mask, headings: Floats, fps: float) -> Floats:
    """For one variant: from 0 to 1, how far a foot is lifted for a step that the model did not make."""
    count, ahead = max(round(_STEP_SECONDS * fps), 2), round(_LOOK_AHEAD * fps)
    lifts, landed, frame = np.zeros(stands.shape), np.zeros(2, int), 1
    # A step needs the foot free to go, and the other one standing, until it is over.
    frames, next_lifted = np.arange(len(stands))[:, None], neighbours(~stands)[1]
    can_step = (next_lifted[:, ::-1] >= frames + count) & (neighbours(~may_step)[1] > frames + count)
    last_lifted, options = neighbours(~stands)[0], can_step.tolist()
    while frame + count < len(stands):
        if not any(options[frame]):
            frame += 1
            continue
        urges = np.zeros(2)
        for leg in LEGS:
            if options[frame][leg]:
                until = min(next_lifted[frame, leg], frame + ahead) - 1
                now, soon = drift[[frame, until], leg] - drift[max(landed[leg], last_lifted[frame, leg]), leg]
                # The foot on the side to which the body goes or turns leads, or the legs would cross.
                leftwards = soon[0] * np.cos(headings[frame]) - soon[2] * np.sin(headings[frame]) + soon[3]
                if length(now) > 0.15 and length(soon) > 1:
                    urges[leg] = length(now) + 0.2 * (leftwards * (1 - 2 * leg) > 0)
        if urges.any():
            foot = urges.argmax()
            lifts[frame : frame + count, foot] = np.sin(np.pi * np.arange(1, count + 1) / (count + 1)) ** 1.3
            frame = landed[foot] = frame + count
        else:
            frame += 1
    return lifts


def _clearance(heights: Floats, ankles: Floats, swings: Mask) -> Floats:
    """The metres by which to lift a foot that the model drags through its swing."""
    lifts = np.zeros(heights.shape)
    for column in np.ndindex(heights.shape[1:]):
        for swing in runs(swings[:, *column]):
            arc, own = np.sin(np.pi * np.linspace(0, 1, swing.stop - swing.start + 2)[1:-1]), ankles[swing, *column]
            lifts[swing, *column] = arc * max(
                min(0.9 * _LIFT, length((own[-1] - own[0]) * GROUND) / 2) - heights[swing, *column].max(), 0
            )
    return lifts
