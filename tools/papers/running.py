"""Train a benchmark's model, or pick up the run that an earlier call left in its folder."""

from pathlib import Path

import numpy as np

from followthrough.core import Floats
from followthrough.models.backends.torch_runtime import TorchModel
from followthrough.models.recipes import Plan
from followthrough.models.settings import Settings
from followthrough.training.objectives import Objective
from followthrough.training.optimisation.loop import joined, optimise


def trained(objective: Objective, settings: Settings, plan: Plan, checkpoint: Path, device: str) -> TorchModel:
    checkpoint.parent.mkdir(parents=True, exist_ok=True)
    with joined(device) as process:
        done = optimise(objective, objective.network, settings, plan, process, checkpoint)
    model = TorchModel(objective.network, settings, device)
    size = sum(weight.numel() for weight in objective.network.parameters()) / 1e6
    print(f"{size:.2f}M weights, {done.steps_trained} steps of {plan.batch} in {done.minutes_trained:.1f} minutes")
    return model


def random_windows(takes: list[Floats], random: np.random.Generator, size: int, frames: int) -> Floats:
    """`[batch, frame, joint, 3]`; every window of every take is as likely."""
    starts = np.array([max(len(take) - frames + 1, 0) for take in takes])
    chosen = random.choice(len(takes), size, p=starts / starts.sum())
    return np.stack(
        [
            takes[take][start : start + frames]
            for take, start in zip(chosen, random.integers(starts[chosen]), strict=True)
        ]
    )
