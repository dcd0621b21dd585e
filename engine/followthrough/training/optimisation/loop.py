"""The training run. It can be stopped at any moment, and shares its work under `torchrun`."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch
from torch import distributed, nn
from tqdm import tqdm

from ...core.errors import FollowthroughError
from ...models.backends.torch_runtime import Network, find_device
from ...models.recipes import Plan
from ...models.settings import Settings
from .checkpoints import RunIdentity, read_checkpoint, write_checkpoint
from .step import optimizer_for, take_step

_Value = TypeVar("_Value")
_CUDA_ADVICE = (
    "This is a CPU build of PyTorch. For an NVIDIA GPU, run `pip uninstall torch`, "
    "then install a CUDA build with the command from https://pytorch.org/get-started/locally/"
)


@dataclass(frozen=True)
class Process:
    """This process among those that share a run."""

    rank: int
    count: int
    device: torch.device

    def gather(self, value: _Value) -> list[_Value]:
        """Every process's value, by rank. Each process waits here for the others."""
        values = [value] * self.count
        if self.count > 1:
            distributed.all_gather_object(values, value)
        return values


@contextmanager
def joined(device_name: str) -> Iterator[Process]:
    count = int(os.environ.get("WORLD_SIZE", "1"))
    device = _device(device_name, count)
    if os.environ.get("RANK", "0") == "0":
        name = f" ({torch.cuda.get_device_name(device)})" if device.type == "cuda" else ""
        shared = f", in {count} processes" * (count > 1)
        print(f"Training with PyTorch {torch.__version__} on {device.type}{name}{shared}.", file=sys.stderr)
        if device.type == "cpu" and _lacks_cuda():
            print(_CUDA_ADVICE, file=sys.stderr)
    if count == 1:
        yield Process(0, 1, device)
        return
    if device.type == "cuda":
        torch.cuda.set_device(device)
    # PyTorch for Windows has no NCCL. Gloo is on every platform, and takes CUDA tensors too.
    distributed.init_process_group("nccl" if device.type == "cuda" and distributed.is_nccl_available() else "gloo")
    try:
        yield Process(distributed.get_rank(), distributed.get_world_size(), device)
    finally:
        distributed.destroy_process_group()


def _device(name: str, processes: int) -> torch.device:
    if name == "cuda" and _lacks_cuda():
        raise FollowthroughError(f"PyTorch {torch.__version__} finds no 'cuda' device. {_CUDA_ADVICE}")
    device = find_device(name)
    if processes == 1:
        return device
    if not distributed.is_available():
        raise FollowthroughError("This PyTorch cannot share a run between processes. Train without torchrun.")
    if name == "mps":
        raise FollowthroughError("Processes cannot share an Apple GPU. Train without torchrun, or use --device cpu.")
    if device.type != "cuda":
        return torch.device("cpu")
    if (rank := int(os.environ["LOCAL_RANK"])) >= (gpus := torch.cuda.device_count()):
        raise FollowthroughError(f"Each process needs a GPU of its own. Give torchrun --nproc-per-node {gpus}.")
    return torch.device("cuda", rank)


def _lacks_cuda() -> bool:
    """Whether this is a CPU build of PyTorch, on a platform that has a CUDA one."""
    return sys.platform != "darwin" and not (torch.version.cuda or torch.version.hip)


def optimise(
    objective: nn.Module,
    network: Network,
    settings: Settings,
    plan: Plan,
    process: Process,
    checkpoint: Path,
    save: Callable[[Network, Settings], None] | None = None,
    run: RunIdentity | None = None,
) -> Settings:
    """Train a network on the loss that its objective returns.

    A checkpoint of this `run` is resumed, and any other is refused. `save` is called beside each new one. If the plan
    has a moving average of the weights, that is what is saved, and what the network holds at the end.
    """
    objective.to(process.device).train()
    optimizer, averaged = optimizer_for(network, plan), deepcopy(network) if plan.average else network
    first_step, leader = 0, process.rank == 0
    if stored := read_checkpoint(checkpoint, run or {}):
        settings, first_step = _resume(stored, checkpoint, network, averaged, optimizer, settings)
        if leader:
            print(f"Resuming '{checkpoint}' at step {first_step}.", file=sys.stderr)
    module: nn.Module = objective
    if process.count > 1:
        module = nn.parallel.DistributedDataParallel(objective, broadcast_buffers=False, gradient_as_bucket_view=True)
    steps = tqdm(range(first_step, plan.steps), "Training", plan.steps, initial=first_step, disable=not leader)
    losses: list[float] = []
    for step in steps:
        began = time.monotonic()
        # Seeding each step by its number makes a resumed run the same as an unbroken one.
        random = np.random.default_rng([plan.seed, settings.steps_trained, process.rank])
        torch.manual_seed(int(random.integers(2**62)))
        given = random, max(plan.batch // process.count, 1), settings.steps_trained
        loss = take_step(module, network, optimizer, plan, step, given)
        if plan.average:
            # Early on the average is shorter, so that a brief run does not end near its starting weights.
            share = 1 - min(plan.average, (step + 1) / (step + 10))
            for mean, weight in zip(averaged.parameters(), network.parameters(), strict=True):
                if weight.requires_grad:
                    mean.detach().lerp_(weight.detach(), share)
        minutes = settings.minutes_trained + (time.monotonic() - began) / 60
        settings = replace(settings, steps_trained=settings.steps_trained + 1, minutes_trained=minutes)
        losses = [*losses[-500:], loss]
        steps.set_postfix_str(f"loss {np.mean(losses):.4f}", refresh=False)
        if leader and ((step + 1) % plan.save_every == 0 or step + 1 == plan.steps):
            state = {"network": network.state_dict(), "optimizer": optimizer.state_dict()}
            state |= {"averaged": averaged.state_dict()} if plan.average else {}
            write_checkpoint(checkpoint, run or {}, {**state, "settings": settings.to_json(), "step": step + 1})
            if save:
                save(averaged, settings)
    network.load_state_dict(averaged.state_dict())
    return settings


def _resume(
    state: dict[str, Any],
    path: Path,
    network: nn.Module,
    averaged: nn.Module,
    optimizer: torch.optim.Optimizer,
    wanted: Settings,
) -> tuple[Settings, int]:
    settings = Settings.from_json(state["settings"], path.name)
    if (settings.architecture, settings.spec) != (wanted.architecture, wanted.spec):
        raise FollowthroughError(f"'{path}' is from a run with another model. Remove it, or give -o another name.")
    averaged.load_state_dict(state.get("averaged", state["network"]))
    network.load_state_dict(state["network"])
    # A run that goes on with another optimiser keeps its weights, and starts its moments again.
    if ("betas" in state["optimizer"]["param_groups"][0]) == isinstance(optimizer, torch.optim.AdamW):
        optimizer.load_state_dict(state["optimizer"])
    return settings, state["step"]
