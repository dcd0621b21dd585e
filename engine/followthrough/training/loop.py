"""The training run. It can be stopped at any moment, and shares its work under `torchrun`."""

import io
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from torch import distributed, nn
from tqdm import tqdm

from ..bvh import read_bvh
from ..errors import FollowthroughError
from ..files import write_whole
from ..model.network import TransLinear
from ..model.settings import Settings
from .examples import Examples
from .export import load_model, save_model
from .loss import DenoisingLoss

_WARM_UP_STEPS = 150
_SAVE_EVERY = 500


@dataclass(frozen=True)
class Plan:
    steps: int
    batch: int
    learning_rate: float
    seed: int

    def rate_at(self, step: int) -> float:
        return self.learning_rate * min((step + 1) / _WARM_UP_STEPS, 1) * (1 - step / self.steps)


def train(files: list[Path], output: Path, plan: Plan, start_from: Path | None = None) -> Settings:
    """Train into `output`. A checkpoint beside it is resumed, and removed when the run is complete."""
    checkpoint = output.with_suffix(".checkpoint")
    with _processes() as (rank, world):
        torch.manual_seed(plan.seed)
        network, optimizer, settings, first_step = _begin(checkpoint, start_from)
        own_files = files[rank % len(files) :: world]
        examples = Examples(read_bvh(path).clip() for path in tqdm(own_files, "Reading", unit="clip", disable=rank > 0))
        objective: nn.Module = DenoisingLoss(network)
        if world > 1:
            objective = nn.parallel.DistributedDataParallel(
                objective, broadcast_buffers=False, gradient_as_bucket_view=True
            )
        steps = tqdm(range(first_step, plan.steps), "Training", plan.steps, initial=first_step, disable=rank > 0)
        losses: list[float] = []
        for step in steps:
            began = time.monotonic()
            # Seeding each step by its number makes a resumed run the same as an unbroken one.
            random = np.random.default_rng([plan.seed, settings.steps_trained, rank])
            with torch.autocast("cpu", torch.bfloat16, enabled=_has_bfloat16()):
                loss = objective(examples.batch(random, max(plan.batch // world, 1)), random)
            optimizer.zero_grad()
            loss.backward()
            if not nn.utils.clip_grad_norm_(network.parameters(), 1.0).isfinite():
                raise FollowthroughError(f"Training diverged at step {step}. Try a lower --learning-rate.")
            optimizer.param_groups[0]["lr"] = plan.rate_at(step)
            optimizer.step()
            minutes = settings.minutes_trained + (time.monotonic() - began) / 60
            settings = replace(settings, steps_trained=settings.steps_trained + 1, minutes_trained=minutes)
            losses = [*losses[-_SAVE_EVERY:], loss.item()]
            steps.set_postfix_str(f"loss {np.mean(losses):.4f}", refresh=False)
            if rank == 0 and (step + 1) % _SAVE_EVERY == 0:
                _save_checkpoint(checkpoint, network, optimizer, settings, step + 1)
                save_model(network, settings, output)
        if rank == 0:
            save_model(network, settings, output)
            checkpoint.unlink(missing_ok=True)
    return settings


def _begin(checkpoint: Path, start_from: Path | None) -> tuple[TransLinear, torch.optim.Optimizer, Settings, int]:
    state = None
    if checkpoint.exists():
        try:
            state = torch.load(checkpoint, weights_only=True)
        except Exception:  # PyTorch's errors here share no narrower base class.
            raise FollowthroughError(f"'{checkpoint}' is damaged. Remove it, and go on with --start-from.") from None
        settings = Settings.from_json(state["settings"], checkpoint.name)
        network = TransLinear(settings.architecture)
        network.load_state_dict(state["network"])
    elif start_from:
        network, settings = load_model(start_from)
    else:
        settings = Settings()
        network = TransLinear(settings.architecture)
    optimizer = torch.optim.AdamW(network.parameters(), betas=(0.9, 0.98), weight_decay=0.1, fused=True)
    if state:
        optimizer.load_state_dict(state["optimizer"])
    return network, optimizer, settings, state["step"] if state else 0


def _save_checkpoint(
    path: Path, network: TransLinear, optimizer: torch.optim.Optimizer, settings: Settings, step: int
) -> None:
    buffer = io.BytesIO()
    state = {"network": network.state_dict(), "optimizer": optimizer.state_dict()}
    torch.save({**state, "settings": settings.to_json(), "step": step}, buffer)
    write_whole(path, buffer.getvalue())


def _has_bfloat16() -> bool:
    """Emulated bfloat16 is several times slower than float32."""
    return bool(torch.cpu._is_avx512_bf16_supported())


@contextmanager
def _processes() -> Iterator[tuple[int, int]]:
    """This process's rank, and the number of processes."""
    if int(os.environ.get("WORLD_SIZE", "1")) == 1:
        yield 0, 1
        return
    distributed.init_process_group("gloo")
    try:
        yield distributed.get_rank(), distributed.get_world_size()
    finally:
        distributed.destroy_process_group()
