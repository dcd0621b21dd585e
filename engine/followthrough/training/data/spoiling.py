"""Guides for training, made by spoiling true motion as users' input is spoilt. Joints are `[frame, joint, 3]`."""

import numpy as np

from ...core import Floats, Ints, bezier, geometry
from ...core.timing import blurred, resample
from ...humanoid import standard

# Each of the standard body's segments hangs from this one. The pelvis hangs from nothing.
_PARENTS = [0, 0, 1, 2, 3, 2, 2, 0, 0, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14]


def curves(joints: Floats, keys: Ints) -> Floats:
    """What plays if only these poses are keyed."""
    frames = np.arange(len(joints))
    turns = bezier.rotation_curve(keys, _local(joints[keys]), frames)
    return _posed(turns, bezier.curve(keys, standard.hips_of(joints[keys]), frames))


def out_of_step(joints: Floats, frames: float, random: np.random.Generator) -> Floats:
    """The same motion, whose timing drifts by about so many frames."""
    times = np.arange(len(joints))
    drift = np.sin(random.uniform(0, 2 * np.pi) + random.uniform(0.04, 0.12) * times)
    return resample(joints, np.clip(times + frames * drift, 0, times[-1]))


def trembling(joints: Floats, turn: float, shift: float, fps: float, random: np.random.Generator) -> Floats:
    """With tremor of about `turn` radians on each bone and `shift` metres on the root, which may also drift."""
    sizes = turn * np.exp(random.normal(0, random.choice([0, 0.4]), (standard.SEGMENTS, 1)))
    turns = _local(joints) @ geometry.from_vector(random.normal(size=(len(joints), standard.SEGMENTS, 3)) * sizes)
    drift = blurred(random.normal(size=(3 * len(joints), 3)), random.uniform(0.04, 0.4) * fps)
    drift *= random.uniform(0.004, 0.025) * (random.random() < 0.6) / drift.std()
    wobble = drift[len(joints) : -len(joints)] + random.normal(size=(len(joints), 3)) * shift
    return _posed(turns, standard.hips_of(joints) + wobble)


def _local(joints: Floats) -> Floats:
    segments = standard.segments_of(joints)
    segments[:, 1:] = geometry.inverse(segments[:, _PARENTS[1:]]) @ segments[:, 1:]
    return segments


def _posed(turns: Floats, hips: Floats) -> Floats:
    for segment, parent in list(enumerate(_PARENTS))[1:]:
        turns[:, segment] = turns[:, parent] @ turns[:, segment]
    return standard.pose(turns, hips)
