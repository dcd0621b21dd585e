"""Guide each window with the stretch of the reference action that goes on best from the body's pose."""

from dataclasses import replace

import numpy as np

from ...core import Floats, geometry
from ...core.geometry import GROUND, length
from ...core.timing import resample
from ...humanoid import gait, standard
from ...humanoid.root_space import RootSpace
from ...models.sampling.window import Window

_RATES = (0.6, 1.6)  # How much slower and faster the reference may play to keep up with a route.
_BOLDNESS = 0.25  # The trust that a noise of 1 takes away.
_JUMPINESS = 0.012  # Metres of mismatch that a noise of 1 adds to each frame, so that variants start elsewhere.


def add_reference_guide(window: Window) -> Window:
    reference, spec = window.conditioning.directions.reference, window.conditioning.spec
    if reference is None or "guide" not in spec.inputs:
        return window
    anchors, ahead = window.joints[:, spec.anchor], np.arange(spec.future + 1)
    roots = spec.anchor + np.flatnonzero(window.known[spec.anchor :, 0, 0])
    own_pace, rate = gait.pace_of(reference, spec.fps), 1.0
    if len(roots) > 1 and own_pace > gait.WALKING / 2:
        way = length(np.diff(window.joints[0, roots, 0] * GROUND, axis=0)).sum()
        # People change cadence and stride about equally.
        rate = float(np.clip(np.sqrt(way * spec.fps / (roots[-1] - roots[0]) / own_pace), *_RATES))
    starts = np.arange(max(len(reference) - round(rate * spec.future), 1))
    states = _states(reference[np.stack([np.maximum(starts - 2, 0), starts], 1)])
    misses = length(_states(window.joints[:, [spec.anchor - 2, spec.anchor]])[:, None] - states).mean(-1)
    misses += _JUMPINESS * window.noise.normal((len(starts),), window.anchor, 3)
    # A stand must not match the standing at the reference's start again and again.
    speeds = np.cumsum(length(np.diff(reference, axis=0, prepend=reference[:1])).mean(1))
    livelinesses = speeds[np.minimum(starts + spec.fps, len(speeds) - 1)] - speeds[starts]
    misses += 0.3 * (livelinesses < 0.5 * np.median(livelinesses))
    guide = np.array([resample(reference, start + rate * ahead) for start in misses.argmin(1)])
    guide = RootSpace.of(anchors).leave(RootSpace.of(guide[:, 0]).enter(guide))
    if len(roots) > 1:
        guide = _on_route(guide, window.joints[:, roots, 0], roots - spec.anchor, own_pace > gait.WALKING / 2)
    trust = np.outer(1 - _BOLDNESS * np.minimum(window.noise.sizes, 2), np.ones(spec.frames))
    guide = np.concatenate([window.joints[:, : spec.anchor], guide], axis=1)
    return replace(window, own_guide=(guide, trust))


def _states(pairs: Floats) -> Floats:
    """From `[batch, 2, joint, 3]`: the later pose, and how it moves."""
    poses = (pairs - pairs[:, :, :1] * GROUND) @ standard.heading_of(pairs)
    return np.concatenate([poses[:, 1], 2 * (poses[:, 1] - poses[:, 0])], axis=1)


def _on_route(guide: Floats, places: Floats, frames: Floats, travels: bool) -> Floats:
    """Turn the guide to go the route's way, and move its root through `places[variant, place, 3]` at `frames`."""
    own, wanted = (guide[:, frames[-1], 0] - guide[:, 0, 0]) * GROUND, (places[:, -1] - places[:, 0]) * GROUND
    if travels and min(length(wanted).min(), length(own).min()) > 0.2:
        turn = np.arctan2(geometry.cross(own, wanted)[:, 1], geometry.dot(own, wanted))
        origin = guide[:, :1, :1] * GROUND
        guide = geometry.rotate(geometry.about_axis(1, turn)[:, None, None], guide - origin) + origin
    shares = np.array([np.interp(np.arange(guide.shape[1]), frames, row) for row in np.eye(len(frames))]).T
    return guide + (shares @ ((places - guide[:, frames, 0]) * GROUND))[:, :, None]
