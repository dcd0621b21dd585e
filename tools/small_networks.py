"""Train one of Clean Up's or Pose's networks on the captures in a folder: `small_networks.py NAME FOLDER STEPS`."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from torch import nn
from tqdm import tqdm

from followthrough.bvh import bvh_files, read_bvh
from followthrough.cleaning import denoiser, support
from followthrough.core import Floats
from followthrough.core.timing import at_rate
from followthrough.humanoid.finding.skeleton import humanoid
from followthrough.humanoid.retarget.to_body import calibrate, read_joints
from followthrough.models.recipes import Plan
from followthrough.posing import network as poser
from followthrough.training import denoiser as denoiser_training
from followthrough.training import poser as poser_training
from followthrough.training import support as support_training
from followthrough.training.export import save_plain
from followthrough.training.optimisation.step import optimizer_for, take_step

_FPS = 24


def takes_in(folder: Path) -> list[Floats]:
    clips = (humanoid(read_bvh(path).clip()) for path in tqdm(bvh_files(folder), "Reading", disable=None))
    takes = [at_rate(read_joints(clip, calibrate(clip)), clip.fps, _FPS).astype(np.float32) for clip in clips]
    if max(map(len, takes)) < 4 * _FPS:
        sys.exit(f"No clip in '{folder}' is four seconds long. Add longer captures.")
    return takes


def train_denoiser(takes: list[Floats], steps: int) -> None:
    network = denoiser_training.Denoiser()
    _train(denoiser_training.DenoiserObjective(network, takes, _FPS), network, denoiser_training.PLAN, steps)
    save_plain(network, "features", (denoiser.FEATURES,), denoiser.FILE)


def train_support(takes: list[Floats], steps: int) -> None:
    network = support_training.support_network()
    _train(support_training.SupportObjective(network, takes), network, support_training.PLAN, steps)
    save_plain(network, "features", (support.FEATURES,), support.FILE)


def train_poser(takes: list[Floats], steps: int) -> None:
    network = poser_training.Poser()
    _train(poser_training.PoserObjective(network, takes, _FPS), network, poser_training.PLAN, steps)
    np.savez_compressed(poser.FILE, **{name: one.detach().half().numpy() for name, one in network.weights.items()})


def _train(objective: nn.Module, network: nn.Module, plan: Plan, steps: int) -> None:
    plan, random = replace(plan, steps=steps or plan.steps), np.random.default_rng(plan.seed)
    optimizer = optimizer_for(network, plan)
    losses = [
        take_step(objective, network, optimizer, plan, step, (random, plan.batch, step))
        for step in tqdm(range(plan.steps), "Training", disable=None)
    ]
    print(f"The last loss is {np.mean(losses[-200:]):.3f}.")


if __name__ == "__main__":
    torch.manual_seed(0)
    trainers = {"denoiser": train_denoiser, "support": train_support, "poser": train_poser}
    trainers[sys.argv[1]](takes_in(Path(sys.argv[2])), int(sys.argv[3]))
