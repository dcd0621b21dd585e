"""More motion from the same clips: other performers' postures and pace, and longer walks and runs."""

import numpy as np
from scipy.ndimage import gaussian_filter1d

from .. import geometry
from ..arrays import Floats
from ..body import standard
from ..body.standard import FPS
from ..timing import resample

# How far rigs differ in what they call neutral, in degrees about each segment's X, Y and Z.
_POSTURE = np.radians([[7, 1, 1]] * 3 + [[8, 2, 2]] * 2 + [[0, 7, 7]] * 2 + [[0, 0, 0]] * 8 + [[9, 9, 3]] * 4)
_STRIDE_FRAMES = (12, 36)
_SHORT, _LENGTHENED = 110, 130


def restyled(segments: Floats, hips: Floats, fps: float, random: np.random.Generator) -> Floats:
    """Joints at the body's frame rate with another posture and speed, and sometimes as smooth as keyed motion."""
    joints = standard.pose(segments @ geometry.from_vector(random.normal(size=_POSTURE.shape) * _POSTURE), hips)
    joints = at_body_rate(joints, fps * np.exp(random.uniform(-0.16, 0.2)))
    if random.random() < 0.25:
        # Odd padding keeps the speed at the ends, where plain padding would brake.
        padded = np.pad(joints, ((4, 4), (0, 0), (0, 0)), "reflect", reflect_type="odd")
        joints = gaussian_filter1d(padded, random.uniform(0.5, 1.0), axis=0)[4:-4]
    return joints


def at_body_rate(joints: Floats, fps: float) -> Floats:
    return joints if fps == FPS else resample(joints, np.arange(0, len(joints) - 1 + 1e-9, fps / FPS))


def lengthened(joints: Floats) -> Floats:
    """A short walk or run with one of its strides repeated; any other motion unchanged.

    A runner crosses a capture studio in less than one window, so no clip shows a run going on.
    """
    shortest, longest = _STRIDE_FRAMES
    count = len(joints)
    roots = joints[:, :1] * geometry.GROUND
    if not shortest + 2 < count < _SHORT or geometry.length(roots[-1, 0] - roots[0, 0]) * FPS / count < 0.7:
        return joints
    headings = standard.heading_of(joints)
    to_local = geometry.inverse(headings)[:-1, None]
    poses = geometry.rotate(to_local, (joints - roots)[:-1])
    states = np.concatenate([poses, 3 * geometry.rotate(to_local, np.diff(joints, axis=0))], axis=1)
    mismatch = geometry.length(states[:, None] - states).mean(-1)
    spans = np.arange(count - 1) - np.arange(count - 1)[:, None]
    mismatch[(spans < shortest) | (spans > longest)] = np.inf
    start, end = np.unravel_index(mismatch.argmin(), mismatch.shape)
    if mismatch[start, end] > 0.035:
        return joints

    turn = headings[end] @ headings[start].T
    if geometry.length(geometry.to_vector(turn)) < np.radians(8):
        turn = np.eye(3)

    def advanced(motion: Floats) -> Floats:
        return geometry.rotate(turn, motion - roots[start]) + roots[end]

    error = advanced(joints[start]) - joints[end]
    stride = joints[start:end] + np.linspace(0, 1, end - start, endpoint=False)[:, None, None] * error
    pieces, rest = [joints[:start]], joints[start:]
    for _ in range(max((_LENGTHENED - count) // (end - start), 1)):
        pieces.append(stride)
        stride, rest = advanced(stride), advanced(rest)
    return np.concatenate([*pieces, rest])
