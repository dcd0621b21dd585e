"""HaarMoDic's benchmark: the mean error per joint on Human3.6M at 25 fps."""

import argparse
from dataclasses import replace

import numpy as np
import torch

from followthrough.core import Floats
from followthrough.core.errors import FollowthroughError
from followthrough.core.geometry import frame, length
from followthrough.models.backends.runtime import Model
from followthrough.models.networks.haarmodic import HaarMoDic
from followthrough.models.recipes import RECIPES, Plan
from followthrough.models.settings import Haar
from followthrough.training.objectives import HaarObjective

from .datasets import Takes, read_exponential_maps, read_positions
from .running import random_windows, trained

SEEN = [2, 3, 4, 5, 7, 8, 9, 10, 12, 13, 14, 15, 17, 18, 19, 21, 22, 25, 26, 27, 29, 30]
_COPIES, _ORIGINALS = [16, 20, 23, 24, 28, 31], [13, 19, 22, 13, 27, 30]
_MIRRORED = [0, 6, 7, 8, 9, 10, 1, 2, 3, 4, 5, *range(11, 16), *range(24, 32), *range(16, 24)]
_PAST, _FUTURE = 50, 25
MILLISECONDS = np.array([80, 160, 320, 400, 560, 720, 880, 1000])
_PAPER = [9.5, 21.5, 45.7, 56.6, 75.3, 89.8, 101.4, 109.1]
_PAPER_HELD = [23.8, 44.4, 76.1, 88.2, 107.4, 121.6, 131.6, 136.6]


def run(options: argparse.Namespace) -> None:
    takes = read(options)
    windows = windows_of(takes, "S11" if options.validate else "S5")
    training = [
        take[phase::2, SEEN] for (subject, _), take in takes.items() for phase in (0, 1) if subject not in ("S5", "S11")
    ]
    mirrored = [SEEN.index(_MIRRORED[joint]) for joint in SEEN]
    settings = RECIPES["haarmodic"].settings
    assert isinstance(settings.architecture, Haar)
    frames = _PAST + settings.spec.future

    def draw(random: np.random.Generator, size: int, step: int) -> Floats:
        motion = random_windows(training, random, size, frames)
        mirror, reverse = random.random((2, size)) < 0.5
        motion[mirror] = motion[mirror][:, :, mirrored] * np.array([-1, 1, 1], np.float32)
        motion[reverse] = motion[reverse, ::-1]
        return motion.reshape(size, frames, -1)

    torch.manual_seed(0)
    spec = replace(settings.spec, features="benchmark", channels=3 * len(SEEN))
    objective = HaarObjective(HaarMoDic(settings.architecture, spec), draw)
    plan = Plan(20_000, 32, 2e-3, 1e-4).changed(vars(options))
    model = trained(objective, training, settings, plan, options.out / "haarmodic", options.device)
    held, ours = held_pose(windows), errors(windows, _rolled(model, windows[:, :_PAST, SEEN]))
    rows = {"Held pose": held, "Ours": ours, "Ours / held": ours / held}
    rows |= {"Paper": np.array(_PAPER), "Paper / held": np.divide(_PAPER, _PAPER_HELD)}
    print(f"{len(windows)} windows; MPJPE in mm\n{'ms':<14}" + "".join(f"{time:>8}" for time in MILLISECONDS))
    for name, values in rows.items():
        print(f"{name:<14}" + "".join(f"{value:8.{3 if '/' in name else 1}f}" for value in values))


def read(options: argparse.Namespace) -> Takes:
    """At 50 fps, 32 joints, with the root at the origin, the hips' left along X and Y up."""
    if options.data.suffix != ".npz":
        return read_exponential_maps(options.data, options.skeleton or options.data.with_name("h36m_skeleton.csv"))
    takes = {}
    for (subject, name), take in read_positions(options.data).items():
        if take.shape[1:] != (32, 3):
            raise FollowthroughError(f"'{options.data}' is not Human3.6M, which has 32 joints. Give data_3d_h36m.npz.")
        left = take[:, 6] - take[:, 1]
        frames = frame(take[:, 12] - take[:, 0], left)
        takes[subject, name] = ((take - take[:, :1]) @ frames).astype(np.float32)
    return takes


def windows_of(takes: Takes, subject: str) -> Floats:
    """128 from each of an action's two takes, placed as the usual protocol places them."""
    actions: dict[str, list[Floats]] = {}
    for (owner, name), take in sorted(takes.items()):
        if owner == subject:
            actions.setdefault(name.rstrip("0123456789_ "), []).append(take[::2])
    windows = []
    for pair in (pair for pair in actions.values() if len(pair) == 2):
        random = np.random.RandomState(1234567890)
        for take in pair * 128:
            start = random.randint(16, len(take) - 150)
            windows.append(take[start : start + _PAST + _FUTURE])
    if not windows:
        raise FollowthroughError(f"The data has no action with two takes by {subject}. Give all of Human3.6M.")
    return np.array(windows)


def held_pose(windows: Floats) -> Floats:
    return errors(windows, windows[:, _PAST - 1 : _PAST, SEEN])


def errors(windows: Floats, predicted: Floats) -> Floats:
    """Over all 32 joints: some copy a predicted one, and the fixed ones come from the truth."""
    truth = windows[:, _PAST:]
    whole = truth.copy()
    whole[:, :, SEEN] = predicted
    whole[:, :, _COPIES] = whole[:, :, _ORIGINALS]
    return 1000 * length(whole - truth).mean((0, 2))[MILLISECONDS // 40 - 1]


def _rolled(model: Model, past: Floats) -> Floats:
    motion = past.reshape(len(past), _PAST, -1)
    while motion.shape[1] < _PAST + _FUTURE:
        motion = np.concatenate([motion, model.get(model.run(past=model.put(motion[:, -_PAST:]))[0])], axis=1)
    return motion[:, _PAST : _PAST + _FUTURE].reshape(len(past), _FUTURE, -1, 3)
