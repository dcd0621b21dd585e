"""Train `weights/denoiser.onnx` on the captures in a folder: `denoiser.py FOLDER STEPS`."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import torch
from tqdm import tqdm

from followthrough.bvh import bvh_files, read_bvh
from followthrough.cleaning.denoiser import FEATURES, FILE
from followthrough.core.timing import at_rate
from followthrough.humanoid.finding.skeleton import humanoid
from followthrough.humanoid.retarget.to_body import calibrate, read_joints
from followthrough.training.denoiser import PLAN, Denoiser, DenoiserObjective
from followthrough.training.export import save_plain
from followthrough.training.optimisation.step import optimizer_for, take_step

_FPS = 24


def main(folder: Path, steps: int) -> None:
    clips = (humanoid(read_bvh(path).clip()) for path in tqdm(bvh_files(folder), "Reading", disable=None))
    takes = [at_rate(read_joints(clip, calibrate(clip)), clip.fps, _FPS) for clip in clips]
    if max(map(len, takes)) < 4 * _FPS:
        sys.exit(f"No clip in '{folder}' is four seconds long. Add longer captures.")
    torch.manual_seed(PLAN.seed)
    plan, random, network = replace(PLAN, steps=steps), np.random.default_rng(PLAN.seed), Denoiser()
    objective, optimizer = DenoiserObjective(network, takes, _FPS), optimizer_for(network, plan)
    losses = [
        take_step(objective, network, optimizer, plan, step, (random, plan.batch, step))
        for step in tqdm(range(steps), "Training", disable=None)
    ]
    save_plain(network, "features", (FEATURES,), FILE)
    print(f"Wrote {FILE}, with a loss of {np.mean(losses[-200:]):.3f}.")


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]))
