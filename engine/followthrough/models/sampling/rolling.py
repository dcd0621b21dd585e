"""Complete body motion of any length, by rolling the model's window along it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from ...core import Floats, Mask
from ...core.geometry import GROUND, length
from ...humanoid import standard
from ...humanoid.root_space import RootSpace
from ..backends.runtime import Model
from ..inputs.features import bent_to_known, from_channels, to_channels
from ..noise import Noise
from ..settings import Spec
from .conditioning import SURE, Conditioning
from .directions import Cue
from .proposing import with_proposals
from .window import Sampled, Window, WindowSteps

# A window that goes on from generated motion gets a share of the noise: 0.92 of it at 0.3 m/s, and 0.65 at 0.7 m/s.
# With all of it a gait drifts from its style, and with much less a body that stays comes to rest.
_ROLLED_NOISE = ((0.3, 0.7), (0.92, 0.65))


Completion = Callable[[Model, Conditioning, Noise, WindowSteps, Callable[[float], None]], Sampled]


def complete(
    model: Model, conditioning: Conditioning, noise: Noise, steps: WindowSteps, progress: Callable[[float], None]
) -> Sampled:
    """The conditioning's joints, with those that are not known made anew."""
    spec, count = conditioning.spec, len(conditioning.joints)
    if "mask" not in spec.inputs:
        return Sampled(_feed_back(model, conditioning, progress))
    result = np.repeat(conditioning.joints[None], len(noise.numbers), axis=0)
    contacts = np.zeros((len(result), count, 2))
    known, is_keyed = conditioning.known.copy(), conditioning.known.all((1, 2))
    while not (whole := known.all((1, 2))).all():
        anchor = int(whole.argmin()) - 1
        kept = _until_next_cue(_frames_to_keep(whole[anchor + 1 :], spec), anchor, conditioning)
        frames = np.arange(spec.frames) + anchor - spec.anchor
        inside = np.clip(frames, 0, count - 1)
        given, mask = result[:, inside], known[inside] & (frames == inside)[:, None, None]
        report = partial(_report, progress, anchor / count, kept / count)
        window = _towards_far_target(
            Window(model, conditioning, steps, report, anchor, given, mask, noise, result, kept)
        )
        for prepare in steps.before:
            window = prepare(window)
        if not is_keyed[anchor]:
            pace = length((given[:, spec.anchor, 0] - given[:, 0, 0]) * GROUND) * spec.fps / spec.anchor
            sizes = window.noise.sizes * np.interp(pace, *_ROLLED_NOISE)
            window = replace(window, noise=replace(noise, sizes=sizes))
        window = with_proposals(window)
        made = window.sample()
        for step in steps.after:
            made = step(made, window)
        span, new = slice(anchor + 1, anchor + 1 + kept), slice(spec.past, spec.past + kept)
        joints = made.joints[:, new]
        if made.contacts is not None:
            contacts[:, span] = made.contacts[:, new]
        if anchor + 1 + kept < count and not whole[anchor + kept]:
            joints = _with_true_lengths(joints)
        result[:, span] = np.where(known[span], result[:, span], joints)
        known[span] = True
    return Sampled(result, contacts if spec.contacts else None)


def _report(progress: Callable[[float], None], start: float, width: float, share: float) -> None:
    progress(start + width * share)


def _frames_to_keep(whole: Mask, spec: Spec) -> int:
    """How much of a window's answer is kept, given which frames after its anchor are wholly known."""
    if len(whole) <= spec.future:
        return len(whole)
    keys = np.flatnonzero(whole[: spec.future]) + 1
    if not len(keys):
        return spec.future // 2  # The later half is the least certain, so the next window makes it again.
    # Stop at a key that the window has seen beyond, where there is one.
    return int(keys[keys <= max(keys[0], spec.future * 3 // 4)][-1])


def _until_next_cue(kept: int, anchor: int, conditioning: Conditioning) -> int:
    """Each text gets a window of its own."""
    cues = conditioning.directions.cues
    changes = [
        later.start for cue, later in pairwise((Cue(0), *cues)) if cue.vector is not None or later.vector is not None
    ]
    return min([kept, *(frame - anchor for frame in changes if frame > anchor)])


def _towards_far_target(window: Window) -> Window:
    """When the next known root lies beyond the window, ask for the guide's place, or an even share of the way."""
    conditioning, spec = window.conditioning, window.conditioning.spec
    ahead = np.flatnonzero(conditioning.known[window.anchor + 1 :, 0, 0]) + 1
    if not len(ahead) or ahead[0] <= spec.future:
        return window
    if conditioning.trust[last := window.frames[-1]] > SURE:
        return window.with_root_goal(conditioning.guide[None, last, 0])
    here, there = window.joints[:, spec.anchor, 0], conditioning.joints[window.anchor + ahead[0], 0]
    return window.with_root_goal(here + (there - here) * spec.future / ahead[0])


def _feed_back(model: Model, conditioning: Conditioning, progress: Callable[[float], None]) -> Floats:
    """For a model that takes only the past, as HaarMoDic does: a few frames at a time, each from those before."""
    spec, joints = conditioning.spec, conditioning.joints
    made = joints[None].copy()
    for start in range(conditioning.first, len(joints), spec.future):
        progress(start / len(joints))
        space = RootSpace.of(made[:, start - 1])
        past = to_channels(space.enter(made[:, np.maximum(np.arange(start - spec.past, start), 0)]))
        (future,) = model.run(past=model.put(past))
        future = _with_true_lengths(space.leave(from_channels(model.get(future))))
        made[:, start : start + spec.future] = future[:, : len(joints) - start]
    return bent_to_known(made, joints[None], conditioning.known[None])


def _with_true_lengths(joints: Floats) -> Floats:
    """The next window must see a real body, or errors would feed on themselves."""
    posed = standard.pose(standard.segments_of(joints), standard.hips_of(joints))
    return posed + (joints - posed)[..., :1, :] * GROUND
