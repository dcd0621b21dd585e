"""Train a model on the motion in some BVH files, and measure what it gained on clips that it did not see."""

import sys
from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import torch
from tqdm import tqdm

from ..bvh import read_bvh
from ..core.clip import Clip
from ..core.errors import FollowthroughError
from ..humanoid.finding.skeleton import humanoid
from ..models.backends.torch_runtime import Network, TorchModel, mlp_arrays, network_from, new_network
from ..models.file import ModelFile
from ..models.networks.branches import TEXT_COMPONENTS
from ..models.networks.haarmodic import HaarMoDic
from ..models.networks.translinear import TransLinear
from ..models.recipes import Stage
from ..models.settings import Settings
from .data.examples import Examples
from .data.takes import SHORTEST_SECONDS, Takes, is_long_enough
from .export import save_model
from .held_out import Gain, gains
from .objectives import (
    GapObjective,
    HaarObjective,
    MaskedObjective,
    NoiseObjective,
    Objective,
    ProposalObjective,
    RolloutObjective,
)
from .optimisation.loop import joined, optimise
from .text.captions import Caption, Captions

_MLP_OBJECTIVES = {"gap": GapObjective, "proposal": ProposalObjective}


@dataclass(frozen=True)
class Start:
    """A model to train. It may have inputs that the `stored` one lacks."""

    settings: Settings
    stored: ModelFile | None

    def network(self) -> Network:
        network = new_network(self.settings, self.stored.transform if self.stored else None)
        if self.stored:
            new, old = network.state_dict(), network_from(self.stored).state_dict()
            # A model whose fan gives way to proposals loses the last inputs of its state.
            network.load_state_dict(new | {name: own[..., : new[name].shape[-1]] for name, own in old.items()})
        return network


@dataclass(frozen=True)
class Report:
    settings: Settings
    held_out: list[Path]
    gains: list[Gain]


def train(
    files: list[Path],
    output: Path,
    start: Start,
    stages: Sequence[Stage],
    hold_out: float,
    device: str,
    written: list[Caption] | None,
) -> Report | None:
    """The text input is trained only with `written` captions. Only the first process of a run reports."""
    plan = stages[-1].plan
    # An earlier stage's checkpoint stays to the end, so that a resumed run passes through it at once.
    suffixes = [f".{stage.part}.checkpoint" for stage in stages[:-1]] + [".checkpoint"]
    checkpoints = [output.with_suffix(suffix) for suffix in suffixes]
    order = np.random.default_rng(plan.seed).permutation(len(files))
    held_count = min(int(np.ceil(hold_out * len(files))), len(files) - 1)
    held, kept = ([files[index] for index in sorted(part)] for part in (order[:held_count], order[held_count:]))
    with joined(device) as process:
        torch.manual_seed(plan.seed)
        settings, network = start.settings, start.network()
        untrained = deepcopy(network)
        leader = process.rank == 0
        takes = Takes(_usable(kept[process.rank % len(kept) :: process.count], leader), settings.spec.fps)
        captions = None if written is None else _captions(network, takes, written)
        unseen = list(_usable(held if leader else [], False))
        save = partial(save_model, path=output)
        for stage, checkpoint in zip(stages, checkpoints, strict=True):
            own = takes.with_restyled(stage.restyled)
            if stage.part in _MLP_OBJECTIVES:
                assert isinstance(network, TransLinear)
                objective: Objective = _MLP_OBJECTIVES[stage.part](network, own)
            else:
                examples = Examples(own, settings.spec, captions, mlp_arrays(network))
                objective = objective_for(network, examples, (plan.seed, process.rank), plan.rollout)
            if leader and len(stages) > 1:
                print(f"The {stage.part} network:", file=sys.stderr)
            saving = save if stage is stages[-1] else None
            settings = optimise(objective, network, settings, stage.plan, process, checkpoint, saving)
    if not leader:
        return None
    save(network, settings)
    for checkpoint in checkpoints:
        checkpoint.unlink(missing_ok=True)
    before, after = (TorchModel(one, settings, device) for one in (untrained, network))
    return Report(settings, held, gains(unseen, before, after, only_gaps=stages[-1].part == "gap"))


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


def objective_for(network: Network, examples: Examples, seed: tuple[int, int], rollout: bool) -> Objective:
    if isinstance(network, HaarMoDic) and rollout:
        return RolloutObjective(network, examples.takes)
    if isinstance(network, HaarMoDic):
        return HaarObjective(network, partial(examples.plain, reversible=True))
    if network.architecture.predicts == "noise":
        return NoiseObjective(network, partial(examples.plain, reversible=False))
    return MaskedObjective(network, examples, seed)
