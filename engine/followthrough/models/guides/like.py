"""Guide each window with the stretch of the reference action that goes on best from the body's pose."""

from dataclasses import replace

import numpy as np

from ...analysis import gait
from ...core import Floats, Ints, geometry
from ...core.geometry import GROUND, length
from ...core.timing import resample
from ...humanoid import standard
from ...humanoid.parts import LOWER_BODY
from ...humanoid.root_space import RootSpace
from ...humanoid.standard import J
from ..sampling.window import BOLDNESS, Window

_RATES = (0.6, 1.6)  # How much slower and faster the reference may play to keep up with a route.
_SCATTER = 0.012  # Metres of mismatch that a noise of 1 adds to each frame, so that variants start elsewhere.
_SECONDS_PER_METRE = 4  # Of mismatch: the time that the body gets to find its way into the reference.
_ACCELERATION, _LONGEST_DELAY = 4.0, 0.9  # Metres a second squared, and seconds.
_MOVING = gait.WALKING / 2


def add_reference_guide(window: Window) -> Window:
    spec, reference = window.conditioning.spec, window.conditioning.directions.reference
    if reference is None or "guide" not in spec.inputs or window.conditioning.performed:
        return window
    roots = spec.anchor + np.flatnonzero(window.known[spec.anchor :, 0, 0])
    pace = own_pace = gait.pace_of(reference, spec.fps)
    if len(roots) > 1:
        pace = length(np.diff(window.joints[0, roots, 0] * GROUND, axis=0)).sum() * spec.fps / np.ptp(roots)
    travels = min(pace, own_pace) > _MOVING
    rate = float(np.clip(np.sqrt(pace / own_pace), *_RATES)) if travels else 1.0  # Cadence and stride share a change.
    starts, misses = _best_starts(reference, round(rate * spec.future), window)
    guide = np.array([resample(reference, start + rate * np.arange(spec.future + 1)) for start in starts])
    guide = RootSpace.of(window.joints[:, spec.anchor]).leave(RootSpace.of(guide[:, 0]).enter(guide))
    if len(roots) > 1:
        guide = _on_route(guide, window.joints[:, roots, 0], roots - spec.anchor, bool(travels))
    seconds = (np.arange(spec.frames) - spec.anchor) / spec.fps
    steps = (guide[:, 2, 0] - guide[:, 0, 0], window.joints[:, spec.anchor, 0] - window.joints[:, spec.anchor - 2, 0])
    delays = _SECONDS_PER_METRE * misses + length((steps[0] - steps[1]) * GROUND) * spec.fps / 2 / _ACCELERATION
    trust = np.clip(seconds / delays.clip(1e-3, _LONGEST_DELAY)[:, None], 0, 1)
    trust = np.repeat((trust * (1 - BOLDNESS * window.noise.sizes[:, None]))[..., None], standard.JOINTS, 2)
    # A gesture on a path leaves the walking to the model, and a walk that must stay leaves it the standing.
    trust[..., LOWER_BODY] *= travels or max(pace, own_pace) <= _MOVING or np.median(reference[:, J.NECK, 1]) < 0.8
    return replace(window, own_guide=(np.concatenate([window.joints[:, : spec.anchor], guide], axis=1), trust))


def _best_starts(reference: Floats, frames: int, window: Window) -> tuple[Ints, Floats]:
    """`[variant]`: the frame of the reference that is most like the body now, and the metres by which it misses."""
    spec, starts = window.conditioning.spec, np.arange(max(len(reference) - frames, 1))
    states = _states(reference[np.stack([np.maximum(starts - 2, 0), starts], 1)])
    misses = length(_states(window.joints[:, [spec.anchor - 2, spec.anchor]])[:, None] - states).mean(-1)
    # A stand must not match the standing at the reference's start again and again.
    way = np.cumsum(length(np.diff(reference, axis=0, prepend=reference[:1])).mean(1))
    moved = way[np.minimum(starts + spec.fps, len(way) - 1)] - way[starts]
    costs = (
        misses + 0.3 * (moved < 0.6 * moved.mean()) + _SCATTER * window.noise.normal((len(starts),), window.anchor, 3)
    )
    return costs.argmin(1), misses[np.arange(len(misses)), costs.argmin(1)]


def _states(pairs: Floats) -> Floats:
    """From `[batch, 2, joint, 3]`: the later pose, and how it moves."""
    poses = standard.poses_of(pairs)
    return np.concatenate([poses[:, 1], 2 * (poses[:, 1] - poses[:, 0])], axis=1)


def _on_route(guide: Floats, places: Floats, frames: Ints, travels: bool) -> Floats:
    """Turn the guide to go the route's way, and move its root through `places[variant, place, 3]` at `frames`."""
    own, wanted = (guide[:, frames[-1], 0] - guide[:, 0, 0]) * GROUND, (places[:, -1] - places[:, 0]) * GROUND
    if travels and min(length(wanted).min(), length(own).min()) > 0.2:
        turn = np.arctan2(geometry.cross(own, wanted)[:, 1], geometry.dot(own, wanted))
        origin = guide[:, :1, :1] * GROUND
        guide = geometry.rotate(geometry.about_axis(1, turn)[:, None, None], guide - origin) + origin
    shares = np.array([np.interp(np.arange(guide.shape[1]), frames, row) for row in np.eye(len(frames))]).T
    return guide + (shares @ ((places - guide[:, frames, 0]) * GROUND))[:, :, None]
