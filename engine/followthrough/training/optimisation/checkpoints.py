"""Checkpoints. Each one records the run that wrote it, and only that run resumes from it."""

import io
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import torch

from ...core.errors import FollowthroughError
from ...core.files import write_whole

RunIdentity = Mapping[str, str]
"""What decides a run's weights: a text, such as a hash, under the name that a message gives to each part."""
_NEXT_STEP = "Give -o another name, or add --force to discard it and start again."


def write_checkpoint(path: Path, run: RunIdentity, state: Mapping[str, Any]) -> None:
    buffer = io.BytesIO()
    torch.save({**state, "run": dict(run)}, buffer)
    write_whole(path, buffer.getvalue(), force=True)  # It replaces only the run's own earlier checkpoint.


def read_checkpoint(path: Path, run: RunIdentity) -> dict[str, Any] | None:
    """The state that this run saved, or None if nothing is at the path. Anything else there is refused."""
    if not os.path.lexists(path):
        return None
    try:
        state = torch.load(path, map_location="cpu", weights_only=True)
        is_checkpoint, owner = {"network", "optimizer", "settings", "step"} <= state.keys(), dict(state.get("run", {}))
    except Exception:  # PyTorch's errors here share no narrower base class.
        is_checkpoint = False
    if not is_checkpoint:
        raise FollowthroughError(f"'{path}' is damaged or is not a checkpoint. {_NEXT_STEP}")
    if run and not owner:
        raise FollowthroughError(
            f"'{path}' is from Followthrough 0.6.0 or earlier, and does not record its clips and options. "
            "Finish that run with that release, or go on from its model with --start-from and another -o, "
            "or add --force to discard it and start again."
        )
    if differences := [name for name in {**run, **owner} if run.get(name) != owner.get(name)]:
        raise FollowthroughError(
            f"'{path}' is from another run, which differs in: {', '.join(differences)}. "
            f"Its own command resumes it. {_NEXT_STEP}"
        )
    return state


def foreign_checkpoints(paths: Iterable[Path], run: RunIdentity, force: bool) -> list[Path]:
    """The paths that hold something other than this run's checkpoint. Without `force`, one of them is refused."""
    foreign = []
    for path in paths:
        try:
            read_checkpoint(path, run)
        except FollowthroughError:
            if not force:
                raise
            foreign.append(path)
    return foreign
