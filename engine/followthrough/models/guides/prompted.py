"""Help a text along: with key poses, and by sampling an action again if it does not happen."""

from dataclasses import replace

import numpy as np

from ...analysis.actions import labels
from ...core import Floats, Mask
from ...core.geometry import GROUND
from ...humanoid.root_space import RootSpace
from ..sampling.window import Sampled, Window

_NOISE_SHARES = {False: 0.75, True: 0.3}  # By whether the cue is calm.
_COASTING = 0.4  # Seconds at its pace for which a moving body goes on, before the key poses.
_ROUNDS, _CANDIDATES = 2, 4


def add_prompt_poses(window: Window) -> Window:
    """Give an action its key poses, unless something else says where the body is. A text needs less noise too."""
    conditioning, spec = window.conditioning, window.conditioning.spec
    cue = conditioning.directions.cue_after(window.anchor)
    if cue is None:
        return window
    window = replace(window, noise=replace(window.noise, sizes=window.noise.sizes * _NOISE_SHARES[cue.is_calm]))
    begun = max(cue.start, conditioning.first - 1)
    keys = {begun + round(seconds * spec.fps) - window.anchor + spec.anchor: pose for seconds, pose in cue.poses}
    keys = {frame: pose for frame, pose in keys.items() if spec.past <= frame < spec.frames}
    if not keys or conditioning.known[window.anchor + 1 :][: spec.future].any():
        return replace(window, emphasis=0) if cue.is_calm else window
    joints, known, frames = window.joints.copy(), window.known.copy(), list(keys)
    poses = np.tile(np.array(list(keys.values())), (len(joints), 1, 1, 1))
    start = window.made[:, begun]
    coasting = (start - window.made[:, max(begun - 2, 0)])[:, :1] * GROUND * spec.fps / 2 * _COASTING
    joints[:, frames], known[frames] = RootSpace.of(start + coasting).leave(poses), True
    return replace(window, joints=joints, known=known, emphasis=0)


def redraw_disobedient(made: Sampled, window: Window) -> Sampled:
    """Rejection sampling, by the labels that the text was trained on. A variant stays if no candidate does better."""
    cue = window.conditioning.directions.cue_after(window.anchor)
    if (
        cue is None
        or not cue.action
        or cue.poses
        or (cue.velocity is not None and not cue.is_once)
        or window.has_known_parts
    ):
        return made
    failing = np.flatnonzero(~_obeys(made.joints, cue.action, window))
    for done in range(0, _ROUNDS * _CANDIDATES, _CANDIDATES):
        if not len(failing):
            break
        rows, attempts = failing.repeat(_CANDIDATES), np.tile(np.arange(_CANDIDATES) + done + 1, len(failing))
        again = window.for_rows(rows, window.noise.again(rows, attempts, 1.0)).sample()
        passing = np.flatnonzero(_obeys(again.joints, cue.action, window))
        for at in passing[::-1]:
            made.replace_row(rows[at], again, at)
        failing = np.setdiff1d(failing, rows[passing])
    return made


def _obeys(joints: Floats, action: str, window: Window) -> Mask:
    """`[variant]`. Frames that the window does not keep do not count."""
    spec = window.conditioning.spec
    frames = spec.anchor + np.minimum(np.arange(2 * spec.fps + 1), max(window.kept, spec.fps))
    return np.array([labels(one[np.minimum(frames, spec.frames - 1)], spec.fps, 1)[action][0] for one in joints])
