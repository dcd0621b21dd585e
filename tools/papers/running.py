"""Train a benchmark's model, or pick up the run that an earlier call left in its folder."""

import hashlib
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from followthrough.core import Floats
from followthrough.core.errors import FollowthroughError
from followthrough.models.backends.torch_runtime import TorchModel
from followthrough.models.recipes import Plan
from followthrough.models.settings import Guidance, Settings
from followthrough.training.objectives import Objective
from followthrough.training.optimisation.checkpoints import RunIdentity, read_checkpoint
from followthrough.training.optimisation.loop import joined, optimise


def trained(
    objective: Objective, takes: list[Floats], settings: Settings, plan: Plan, stem: Path, device: str
) -> TorchModel:
    """`takes` are those that the objective draws from.

    The checkpoint's name is `stem` and a hash of the run, so that many runs can share a folder.
    """
    stem.parent.mkdir(parents=True, exist_ok=True)
    with joined(device) as process:
        run = _identity(takes, settings, plan, process.count)
        checkpoint = stem.with_name(f"{stem.name}-{hashlib.sha256(repr(run).encode()).hexdigest()[:12]}.checkpoint")
        try:
            read_checkpoint(checkpoint, run)
        except FollowthroughError:  # Its message names options that only the train command has.
            raise FollowthroughError(
                f"'{checkpoint}' is damaged or is from another run. Remove it, or give --out another folder."
            ) from None
        done = optimise(objective, objective.network, settings, plan, process, checkpoint, run=run)
    model = TorchModel(objective.network, settings, device)
    size = sum(weight.numel() for weight in objective.network.parameters()) / 1e6
    print(f"{size:.2f}M weights, {done.steps_trained} steps of {plan.batch} in {done.minutes_trained:.1f} minutes")
    return model


def _identity(takes: list[Floats], settings: Settings, plan: Plan, processes: int) -> RunIdentity:
    """It leaves out the guidance, which only sampling uses, and how often the run saves."""
    options = asdict(plan)
    del options["save_every"]
    return {
        "the takes": hashlib.sha256(b"".join(hashlib.sha256(take.tobytes()).digest() for take in takes)).hexdigest(),
        "the starting model": replace(settings, guidance=Guidance()).to_json(),
        "the options": repr(options),
        "the number of processes": str(processes),
    }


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
