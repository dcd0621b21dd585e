"""Train a model on the motion in some BVH files, and measure what it gained on clips that it did not see."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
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
from ..models.networks.translinear import TransLinear
from ..models.settings import Settings
from .data.examples import Examples
from .data.takes import SHORTEST_SECONDS, Takes, is_long_enough
from .export import save_model
from .held_out import Gain, gains
from .objectives import (
    GapObjective,
    Objective,
    ProposalObjective,
)
from .objectives.choice import objective_for
from .optimisation.checkpoints import foreign_checkpoints
from .optimisation.loop import Process, joined, optimise
from .run import Run
from .text.caption_file import Caption, listed
from .text.captions import Captions, principal_axes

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
            # A model with a fan loses it, and with it the last inputs of its state.
            network.load_state_dict(new | {name: own[..., : new[name].shape[-1]] for name, own in old.items()})
        return network


@dataclass(frozen=True)
class Report:
    settings: Settings
    held_out: list[Path]
    gains: list[Gain]


def train(run: Run, output: Path, checkpoints: Sequence[Path], device: str, force: bool) -> Report | None:
    """Each stage has one of the `checkpoints`. Only the first process of a run reports.

    With `force`, checkpoints of other runs are discarded, and a write-protected model is replaced.
    """
    files, stages, plan = run.files, run.stages, run.stages[-1].plan
    order = np.random.default_rng(plan.seed).permutation(len(files))
    held_count = min(int(np.ceil(run.hold_out * len(files))), len(files) - 1)
    held, kept = ([files[index] for index in sorted(part)] for part in (order[:held_count], order[held_count:]))
    with joined(device) as process:
        identity, leader = run.identity(process.count), process.rank == 0
        foreign = foreign_checkpoints(checkpoints, identity, force)
        torch.manual_seed(plan.seed)
        settings, network = run.settings, Start(run.settings, run.stored).network()
        untrained = deepcopy(network)
        seconds: dict[Path, float] = {}
        takes = Takes(_usable(kept[process.rank % len(kept) :: process.count], seconds, leader), settings.spec.fps)
        trained_on = list(seconds)
        unseen = list(_usable(held if leader else [], seconds, False))
        captions = None
        if run.captions:
            written = _usable_captions(run.captions, seconds, held, process)
            captions = Captions(takes.clips, takes.names, [written.get(path, ()) for path in trained_on], takes.fps)
            _fit_text_axes(network, captions, process)
            settings = replace(settings, has_captions=True)
        _discard(foreign, process)
        save = partial(save_model, path=output, force=force, actions=run.actions)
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
            settings = optimise(objective, network, settings, stage.plan, process, checkpoint, saving, identity)
    if not leader:
        return None
    save(network, settings)
    # An earlier stage's checkpoint stays until now, so that a resumed run passes through it at once.
    for checkpoint in checkpoints:
        checkpoint.unlink(missing_ok=True)
    before, after = (TorchModel(one, settings, device) for one in (untrained, network))
    return Report(settings, held, gains(unseen, before, after, only_gaps=stages[-1].part == "gap"))


def _discard(checkpoints: Sequence[Path], process: Process) -> None:
    """Only once every process has read its data, so that a run that cannot start loses nothing."""
    process.gather(None)
    for path in checkpoints if process.rank == 0 else ():
        try:
            path.unlink()
        except OSError as error:
            raise FollowthroughError(f"Cannot remove '{path}': {error.strerror}. Give -o another name.") from None
        print(f"Discarded '{path}', which is not from this run.", file=sys.stderr)
    process.gather(None)


def _usable(files: list[Path], seconds: dict[Path, float], show_progress: bool) -> Iterator[Clip]:
    """The clips that can be trained on. The length of each is added to `seconds`."""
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
            seconds[path] = len(clip) / clip.fps
            yield clip


def _usable_captions(
    written: Mapping[Path, Sequence[Caption]], own_seconds: Mapping[Path, float], held: Sequence[Path], process: Process
) -> dict[Path, list[Caption]]:
    """Those that describe a moment of a usable clip, in any process's share. The others are named."""
    seconds = {path: length for share in process.gather(own_seconds) for path, length in share.items()}
    usable = {path: [one for one in own if one.start < seconds.get(path, 0)] for path, own in written.items()}
    unused: dict[str, list[Caption]] = {}
    for path, own in written.items():
        for caption in own:
            if path not in seconds:
                unused.setdefault("their clips were skipped", []).append(caption)
            elif caption not in usable[path]:
                unused.setdefault("they start after their clips end", []).append(caption)
            elif path in held:
                unused.setdefault("their clips are held out", []).append(caption)
    for reason, captions in unused.items() if process.rank == 0 else ():
        print(f"These captions are not used, because {reason}: {listed(captions)}.", file=sys.stderr)
    if not any(usable.values()):
        raise FollowthroughError("No caption lies within a clip that can be trained on. Check their clips and times.")
    return usable


def _fit_text_axes(network: Network, captions: Captions, process: Process) -> None:
    """Fit them to the sentences of all processes, unless the model has them already. DDP does not share buffers."""
    assert isinstance(network, TransLinear)
    sentences = {words: vector for share in process.gather(captions.vectors) for words, vector in share.items()}
    if not sentences:
        raise FollowthroughError("Every clip with a caption is held out. Add captions, or use --hold-out 0.")
    if not network.text.axes.any():
        # All take the first process's, because another computer may give an axis the opposite sign.
        mean, axes = process.gather(principal_axes(sentences, TEXT_COMPONENTS))[0]
        # They are rounded as the model file will store them.
        network.text.mean[:], network.text.axes[:] = (torch.tensor(one.copy()).half() for one in (mean, axes))
