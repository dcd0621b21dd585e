"""How a body travels. Joints are the standard body's, `[frame, joint, 3]`."""

import numpy as np

from ..core import Floats, geometry
from ..core.geometry import GROUND, length
from ..humanoid import standard

WALKING, RUNNING = 0.4, 2.0
"""The paces, in metres a second, from which a body counts as walking and as running."""
_STRIDE_SECONDS = (0.5, 1.5)
_SHORT_SECONDS, _LENGTHENED_SECONDS = 4.6, 5.85


def pace_of(joints: Floats, fps: float) -> float:
    """The ground speed over whole seconds, in which swaying cancels out."""
    lag = min(round(fps), len(joints) - 1)
    return float(length(joints[lag:, 0, ::2] - joints[:-lag, 0, ::2]).mean()) * fps / lag


def lengthened(joints: Floats, fps: float) -> Floats:
    """A short walk or run with one of its strides repeated. Any other motion is returned unchanged.

    A runner crosses a capture studio in less than one window, so no clip shows a run going on.
    """
    shortest, longest = (round(seconds * fps) for seconds in _STRIDE_SECONDS)
    count, roots = len(joints), joints[:, :1] * GROUND
    if not shortest + 2 < count < round(_SHORT_SECONDS * fps) or (pace := pace_of(joints, fps)) < WALKING:
        return joints
    headings = standard.heading_of(joints)
    to_local = geometry.inverse(headings)[:-1, None]
    poses = geometry.rotate(to_local, (joints - roots)[:-1])
    states = np.concatenate([poses, fps / 8 * geometry.rotate(to_local, np.diff(joints, axis=0))], axis=1)
    mismatch = length(states[:, None] - states).mean(-1)
    spans = np.arange(count - 1) - np.arange(count - 1)[:, None]
    mismatch[(spans < shortest) | (spans > longest)] = np.inf
    start, end = np.unravel_index(mismatch.argmin(), mismatch.shape)
    if mismatch[start, end] > 0.035 * max(pace, 1):
        return joints

    turn = headings[end] @ headings[start].T
    if length(geometry.to_vector(turn)) < np.radians(8):
        turn = np.eye(3)

    def advanced(motion: Floats) -> Floats:
        return geometry.rotate(turn, motion - roots[start]) + roots[end]

    error = advanced(joints[start]) - joints[end]
    stride = joints[start:end] + np.linspace(0, 1, end - start, endpoint=False)[:, None, None] * error
    pieces, rest = [joints[:start]], joints[start:]
    for _ in range(max((round(_LENGTHENED_SECONDS * fps) - count) // (end - start), 1)):
        pieces.append(stride)
        stride, rest = advanced(stride), advanced(rest)
    return np.concatenate([*pieces, rest])
