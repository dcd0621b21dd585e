"""Train a model on the motion in some BVH files, and measure what it gained on clips that it did not see."""

import sys
from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import torch
from tqdm import tqdm

from .. import pipeline
from ..bvh import read_bvh
from ..core.clip import Clip
from ..core.errors import FollowthroughError
from ..evaluation import measures
from ..humanoid.finding.skeleton import humanoid
from ..humanoid.retarget import to_body
from ..models.backends.torch_runtime import Network, TorchModel, network_from, new_network
from ..models.file import ModelFile
from ..models.networks.haarmodic import HaarMoDic
from ..models.settings import Settings
from .data.examples import Examples
from .export import save_model
from .loop import Plan, joined, optimise
from .objectives import HaarObjective, MaskedObjective, NoiseObjective, Objective

_SHORTEST = 0.75  # Seconds.
_MOST_SAMPLING_STEPS = 800  # Bounds the time that measuring takes.


@dataclass(frozen=True)
class Report:
    settings: Settings
    held_out: list[Path]
    errors: tuple[float, float] | None
    """The Prediction measure before and after, if a held-out clip was long enough for it."""


def train(
    files: list[Path], output: Path, start: ModelFile | Settings, plan: Plan, hold_out: float, device: str
) -> Report | None:
    """`start` is a model to go on from, or the settings of a new one. Only the first process of a run reports."""
    checkpoint = output.with_suffix(".checkpoint")
    order = np.random.default_rng(plan.seed).permutation(len(files))
    held_count = min(int(np.ceil(hold_out * len(files))), len(files) - 1)
    held, kept = ([files[index] for index in sorted(part)] for part in (order[:held_count], order[held_count:]))
    with joined(device) as process:
        torch.manual_seed(plan.seed)
        settings = start if isinstance(start, Settings) else start.settings
        network = new_network(start) if isinstance(start, Settings) else network_from(start)
        untrained = deepcopy(network)
        leader = process.rank == 0
        examples = Examples(_usable(kept[process.rank % len(kept) :: process.count], leader), settings.spec)
        windows = [window for clip in _usable(held if leader else [], False) for window in measures.windows(clip)]
        save = partial(save_model, network, path=output)
        settings = optimise(_objective(network, examples), settings, plan, process, checkpoint, save)
    if not leader:
        return None
    save(settings)
    checkpoint.unlink(missing_ok=True)
    if not windows:
        return Report(settings, held, None)
    windows = windows[:: 1 + len(windows) * settings.guidance.steps // _MOST_SAMPLING_STEPS]
    models = (TorchModel(one, settings, device) for one in (untrained, network))
    before, after = (measures.prediction(partial(pipeline.run, model), windows) for model in models)
    return Report(settings, held, (before, after))


def _usable(files: list[Path], show_progress: bool) -> Iterator[Clip]:
    for path in tqdm(files, "Reading", unit="clip", disable=not show_progress):
        try:
            clip = humanoid(read_bvh(path).clip())
            to_body.calibrate(clip)
            if (len(clip) - 1) / clip.fps < _SHORTEST:
                raise FollowthroughError(f"It is shorter than {_SHORTEST:g} seconds.")
        except FollowthroughError as error:
            tqdm.write(f"Skipped {path}: {error}", file=sys.stderr)
        else:
            yield clip


def _objective(network: Network, examples: Examples) -> Objective:
    if isinstance(network, HaarMoDic):
        return HaarObjective(network, partial(examples.plain, reversible=True))
    if network.architecture.predicts == "noise":
        return NoiseObjective(network, partial(examples.plain, reversible=False))
    return MaskedObjective(network, examples)
