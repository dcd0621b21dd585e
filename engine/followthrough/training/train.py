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
from ..evaluation.clips import measures
from ..humanoid.finding.skeleton import humanoid
from ..models.backends.torch_runtime import Network, TorchModel, gap_arrays, network_from, new_network
from ..models.file import ModelFile
from ..models.networks.branches import TEXT_COMPONENTS
from ..models.networks.haarmodic import HaarMoDic
from ..models.networks.translinear import TransLinear
from ..models.settings import Settings
from .data.examples import Examples
from .data.takes import SHORTEST_SECONDS, Takes, is_long_enough
from .export import save_model
from .objectives import GapObjective, HaarObjective, MaskedObjective, NoiseObjective, Objective
from .optimisation.loop import joined, optimise
from .optimisation.plan import Plan
from .text.captions import Caption, Captions

_RESTYLED_GAPS = 0.35  # The gap network is small, and learns true motion less well from more.
_MOST_SAMPLING_STEPS = 800  # Bounds the time that measuring takes.


@dataclass(frozen=True)
class Start:
    """A model to train. It may have inputs that the `stored` one lacks."""

    settings: Settings
    stored: ModelFile | None
    gaps_only: bool = False
    """Whether its gap network is to be trained, and not the rest."""

    def network(self) -> Network:
        network = new_network(self.settings, self.stored.transform if self.stored else None)
        if self.stored:
            network.load_state_dict(network.state_dict() | network_from(self.stored).state_dict())
        return network


@dataclass(frozen=True)
class Report:
    settings: Settings
    held_out: list[Path]
    errors: tuple[float, float] | None
    """The Prediction measure, or In-between for a gap network, before and after. It needs a long enough clip."""


def train(
    files: list[Path],
    output: Path,
    start: Start,
    plan: Plan,
    hold_out: float,
    device: str,
    written: list[Caption] | None,
) -> Report | None:
    """The text input is trained only with `written` captions. Only the first process of a run reports."""
    checkpoint = output.with_suffix(".checkpoint")
    order = np.random.default_rng(plan.seed).permutation(len(files))
    held_count = min(int(np.ceil(hold_out * len(files))), len(files) - 1)
    held, kept = ([files[index] for index in sorted(part)] for part in (order[:held_count], order[held_count:]))
    with joined(device) as process:
        torch.manual_seed(plan.seed)
        settings, network = start.settings, start.network()
        untrained = deepcopy(network)
        leader = process.rank == 0
        clips = _usable(kept[process.rank % len(kept) :: process.count], leader)
        objective: Objective
        if start.gaps_only:
            assert isinstance(network, TransLinear)
            objective = GapObjective(network, Takes(clips, settings.spec.fps, _RESTYLED_GAPS))
        else:
            takes = Takes(clips, settings.spec.fps)
            captions = None if written is None else _captions(network, takes, written)
            examples = Examples(takes, settings.spec, captions, gap_arrays(network))
            objective = objective_for(network, examples, (plan.seed, process.rank))
        windows = [window for clip in _usable(held if leader else [], False) for window in measures.windows(clip)]
        save = partial(save_model, path=output)
        settings = optimise(objective, network, settings, plan, process, checkpoint, save)
    if not leader:
        return None
    save(network, settings)
    checkpoint.unlink(missing_ok=True)
    if not windows:
        return Report(settings, held, None)
    windows = windows[:: 1 + len(windows) * settings.guidance.steps // _MOST_SAMPLING_STEPS]
    models = (TorchModel(one, settings, device) for one in (untrained, network))
    measure = measures.in_between if start.gaps_only else measures.prediction
    before, after = (measure(partial(pipeline.run, model), windows) for model in models)
    return Report(settings, held, (before, after))


def _usable(files: list[Path], show_progress: bool) -> Iterator[Clip]:
    for path in tqdm(files, "Reading", unit="clip", disable=not show_progress):
        try:
            clip = humanoid((bvh := read_bvh(path)).clip())
            if not is_long_enough(clip):
                raise FollowthroughError(f"It is shorter than {SHORTEST_SECONDS:g} seconds, and is not a cycle.")
        except FollowthroughError as error:
            tqdm.write(f"Skipped {path}: {error}", file=sys.stderr)
        else:
            for note in bvh.notes:
                tqdm.write(note, file=sys.stderr)
            yield clip


def _captions(network: Network, takes: Takes, written: list[Caption]) -> Captions:
    assert isinstance(network, TransLinear)
    captions = Captions(takes.clips, takes.names, written, takes.fps)
    if not network.text.axes.any():
        mean, axes = captions.principal_axes(TEXT_COMPONENTS)
        network.text.mean[:], network.text.axes[:] = torch.tensor(mean.copy()), torch.tensor(axes.copy())
    return captions


def objective_for(network: Network, examples: Examples, seed: tuple[int, int]) -> Objective:
    if isinstance(network, HaarMoDic):
        return HaarObjective(network, partial(examples.plain, reversible=True))
    if network.architecture.predicts == "noise":
        return NoiseObjective(network, partial(examples.plain, reversible=False))
    return MaskedObjective(network, examples, seed)
