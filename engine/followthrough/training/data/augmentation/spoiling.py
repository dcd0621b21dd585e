"""Guides for training, made by spoiling true motion as users' input is spoilt. Joints are `[frame, joint, 3]`."""

import numpy as np

from ....core import Floats, Ints, bezier, geometry
from ....core.timing import blurred, resample
from ....humanoid import standard
from .bones import local_turns, posed


def curves(joints: Floats, keys: Ints) -> Floats:
    """What plays if only these poses are keyed."""
    frames = np.arange(len(joints))
    turns = bezier.rotation_curve(keys, local_turns(joints[keys]), frames)
    return posed(turns, bezier.curve(keys, standard.hips_of(joints[keys]), frames))


def out_of_step(joints: Floats, frames: float, random: np.random.Generator) -> Floats:
    """The same motion, whose timing drifts by about so many frames."""
    times = np.arange(len(joints))
    drift = np.sin(random.uniform(0, 2 * np.pi) + random.uniform(0.04, 0.12) * times)
    return resample(joints, np.clip(times + frames * drift, 0, times[-1]))


def trembling(joints: Floats, turn: float, shift: float, fps: float, random: np.random.Generator) -> Floats:
    """With tremor of about `turn` radians on each bone and `shift` metres on the root, which may also drift."""
    sizes = turn * np.exp(random.normal(0, random.choice([0, 0.4]), (standard.SEGMENTS, 1)))
    turns = local_turns(joints) @ geometry.from_vector(random.normal(size=(len(joints), standard.SEGMENTS, 3)) * sizes)
    drift = blurred(random.normal(size=(3 * len(joints), 3)), random.uniform(0.04, 0.4) * fps)
    drift *= random.uniform(0.004, 0.025) * (random.random() < 0.6) / drift.std()
    wobble = drift[len(joints) : -len(joints)] + random.normal(size=(len(joints), 3)) * shift
    return posed(turns, standard.hips_of(joints) + wobble)
