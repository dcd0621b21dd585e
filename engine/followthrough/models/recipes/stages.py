"""The stages of a training run. A model's MLPs come first, because its main network learns from their answers."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from ..settings import Settings
from .plan import Plan


@dataclass(frozen=True)
class Stage:
    part: str
    """One of `PARTS`."""
    plan: Plan
    restyled: float
    """The share of the takes that get another build, posture, course and speed."""


PARTS = ("gap", "proposal", "main")
TUNING = {"steps": 3000, "learning_rate": 1e-4, "rate_schedule": "linear", "average": 0.0}
"""What changes in a recipe's plan for a model that is trained already."""
# The gap network learns true motion less well if more of it is restyled. The proposal network is apt to overfit.
_MLPS = (
    Stage("gap", Plan(9_000, 768, 1.6e-3, 0.1, optimiser="soap"), 0.35),
    Stage("proposal", Plan(7_500, 640, 1.6e-3, 0.1, optimiser="soap"), 0.7),
)
RESTYLED = 0.55
_SETTLING_STEPS = 100  # SOAP's first steps disturb trained weights. A shorter stage could not make up for them.
_MLP_STEP_SHARE, _MLP_BATCH_FACTOR, _MLP_TUNING_RATE = 1 / 8, 4, 5e-4  # Beside a run of the main network.


def stages_of(
    settings: Settings, plan: Plan, is_new: bool, part: str | None, options: Mapping[str, Any]
) -> list[Stage]:
    """From the recipe's plan and the command's options. There are none if the model lacks the `part` asked for."""
    mlps = [stage for stage in _MLPS if getattr(settings.architecture, f"{stage.part}_width", 0)]
    main = Stage("main", plan.changed({} if is_new else TUNING).changed(options), RESTYLED)
    if part:
        return [replace(stage, plan=stage.plan.changed(options)) for stage in (*mlps, main) if stage.part == part]
    return [*(_beside(stage, main.plan, is_new) for stage in mlps), main]


def _beside(stage: Stage, main: Plan, is_new: bool) -> Stage:
    """An MLP's stage, cut to suit the length of the main network's."""
    own = stage.plan
    steps = min(own.steps, math.ceil(_MLP_STEP_SHARE * main.steps))
    plan = replace(
        own,
        steps=steps,
        batch=min(own.batch, _MLP_BATCH_FACTOR * main.batch),
        learning_rate=own.learning_rate if is_new else _MLP_TUNING_RATE * min(steps / _SETTLING_STEPS, 1),
        seed=main.seed,
        save_every=main.save_every,
    )
    return replace(stage, plan=plan)
