"""Carry the model's whole body to where it belongs: down to the floor, onto its route, and within reach of its pins.

Nothing bends here. The footsteps are planned for the body that results.
"""

from collections.abc import Sequence

import numpy as np

from ..analysis.flight import CLEAR, air_time, has_landed, true_clearance
from ..analysis.floor import floor_height
from ..analysis.gait import WALKING
from ..core import Floats, Mask, geometry
from ..core.body_map import Part
from ..core.clip import Clip
from ..core.geometry import Y, about_axis, dot, length, smoothstep, unit, wrapped
from ..core.timing import blurred, distance_to, eased_between, runs
from ..humanoid import standard
from ..humanoid.joint_limits import for_a_frame
from ..humanoid.retarget.excerpt import Excerpt
from ..humanoid.retarget.to_body import hips_of, hips_on_ground
from ..humanoid.volume import Volume
from ..ik.least_squares import without_pops
from ..ik.targets import PinTarget
from ..models.sampling.conditioning import SETTLING, PlannedRoute, Route
from ..models.sampling.variants import Answer
from .route.planner import Routing
from .route.stops import PinReach

_SWAY, _SWING = 0.03, np.radians(8)  # What the hips keep of their own motion on a waypoint.
_LONGEST_HOP = 0.7  # Seconds in the air, which take a real jump 0.6 m up.
_JOLT = 1.9  # Metres a second, within a frame.
_SEATED = (0.55, 0.75)  # Metres from the floor to hips that rise from a chair.


def on_route(batch: Clip, routing: Routing, pins: Sequence[PinTarget], excerpt: Excerpt) -> Clip:
    """For a batch of aligned clips. What the model has missed of a goal is spread over the time between goals."""
    hips, free = batch.skeleton.body.hips, excerpt.free[:, Part.ROOT]
    if not free.any() or not (routing.route or pins):
        return batch
    places, headings = hips_on_ground(batch)
    goals = places + _pull(places, routing.route, free, batch.fps) if routing.route else places
    shifts, turns, placed, turned = np.zeros_like(places), np.zeros_like(headings), ~free, ~free
    for goal in routing.met:
        if goal.places is not None:
            lack = (goal.places[:, None] - goals)[goal.frames]
            shifts[goal.frames], placed = lack - _kept(lack, _SWAY), placed | goal.frames
        if goal.headings is not None:
            lack = np.unwrap(wrapped(goal.headings[:, None] - headings)[goal.frames], axis=0)
            turns[goal.frames], turned = lack - _SWING * np.tanh(lack / _SWING), turned | goal.frames
    goals, turns = goals + eased_between(shifts, placed), eased_between(turns, turned)
    for pin in pins:
        if pin.places is not None and (frames := pin.holds & ~placed).any():
            reach = PinReach.of(pin, pin.places, excerpt)
            lines = reach.lines(goals, headings + turns)
            lack = geometry.capped(lines - geometry.softly_capped(lines, 1.2 * reach.radius), 0.5)
            goals, placed = goals + eased_between(lack * frames[:, None, None], placed | frames), placed | frames
    if turns.any():
        batch = batch.posed({hips: about_axis(1, turns) @ batch.rotations[:, :, hips]})
    return batch.shifted(hips, goals - hips_on_ground(batch)[0])


def _kept(offsets: Floats, leeway: float) -> Floats:
    return offsets if np.isinf(leeway) else unit(offsets) * (leeway * np.tanh(length(offsets) / leeway))[..., None]


def _pull(places: Floats, route: Route, free: Mask, fps: float) -> Floats:
    """The shifts that keep hips at `places[frame, variant, 3]` within a route's leeways."""
    frames = route.frames & free if isinstance(route, PlannedRoute) else free
    velocity = blurred(np.gradient(route.points, axis=0), SETTLING * fps / 2) * fps
    ahead, off = (velocity / np.maximum(length(velocity), WALKING)[:, None])[:, None], places - route.points[:, None]
    along = ahead * dot(off, ahead)[..., None]
    pull = _kept(along, route.leeways[0]) + _kept(off - along, route.leeways[1]) - off
    return eased_between(pull * smoothstep(distance_to(~free) / (SETTLING * fps))[:, None, None], frames | ~free)


def off_the_air(batch: Clip, volume: Volume, excerpt: Excerpt, answers: list[Answer]) -> Clip:
    """Take from a batch of predictions any height that is kept for longer than a hop."""
    body, new, has_fallen = batch.skeleton.body, excerpt.free.any(1), answers[0].floor is not None
    given, first = answers[-1].conditioning, int(new.argmax())
    is_pinned = given.known[given.first :, standard.ENDS].any() and not answers[-1].replaced_by
    if not has_fallen and (not excerpt.free[-1].all() or excerpt.has_locks or given.is_directed or is_pinned):
        return batch  # Something else may say where the body goes.
    heights = volume.clearance(batch)
    # A past that climbs has stood on its latest step within half a second.
    stood = max(floor_height(heights[:first, 0]), heights[:first][-max(round(batch.fps / 2), 1) :, 0].min())
    floor = stood + CLEAR / 4 if answers[0].floor is None else answers[0].floor
    heights = heights - floor
    answered = (
        true_clearance(np.stack([answer.on_clip_frames() for answer in answers], 1)) - floor if has_fallen else heights
    )
    landed = has_landed(np.where(new[:, None], np.minimum(answered, heights), np.inf), batch.fps)
    hover = _hover(np.maximum(heights, 0) * landed, batch.fps) * smoothstep(np.cumsum(landed, 0) / (0.25 * batch.fps))
    if not has_fallen:
        # A repeat of the animator's own motion is right as it is, and a seated body may lift both feet.
        hover *= geometry.ramp(hips_of(batch.positions, body)[..., 1] - floor, *_SEATED)
        hover *= [not answer.replaced_by for answer in answers]
    drop = np.minimum(blurred(hover, 0.04 * batch.fps), np.maximum(heights, 0)) * new[:, None]
    return batch.shifted(body.hips, -drop[..., None] * Y)


def _hover(heights: Floats, fps: float) -> Floats:
    """The part of `heights[frame, variant]` that no hop explains, because it lasts too long for its size."""
    reach = round(_LONGEST_HOP * fps / 2)
    hover = np.pad(heights, ((2 * reach, 2 * reach), (0, 0)))
    for extreme in (np.min, np.max):  # A morphological opening removes the peaks that are narrow enough for hops.
        hover = extreme(np.lib.stride_tricks.sliding_window_view(hover, 2 * reach + 1, axis=0), axis=2)
    for variant, rest in enumerate((heights - hover).T):
        for hop in runs(rest > CLEAR / 4):
            if (hop.stop - hop.start) / fps > 1.5 * air_time(rest[hop].max()):
                hover[hop, variant] += rest[hop]
    return hover


def steadied(batch: Clip, excerpt: Excerpt) -> Clip:
    """An unsure model can make the hips jump. They may change speed as a hard landing does, or as the animator's do."""
    hips, own = (hips_of(clip.positions, batch.skeleton.body) for clip in (batch, excerpt.aligned))
    real = ~excerpt.free.any(1) | excerpt.is_real
    most = length(np.diff(own, 2, axis=0))[real[2:] & real[1:-1] & real[:-2]].max(initial=for_a_frame(_JOLT, batch.fps))
    shifts = without_pops(hips, most, excerpt.free[:, Part.ROOT, None]) - hips
    return batch.shifted(batch.skeleton.body.hips, shifts) if shifts.any() else batch
