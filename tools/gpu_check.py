"""Check the PyTorch back end on CUDA against the CPU, and time both: `gpu_check.py SECONDS`. It installs nothing."""

import statistics
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import torch
from torch import nn

from followthrough import pipeline, sample
from followthrough.acting.reading import read
from followthrough.controls.pins import Pin, Waypoint
from followthrough.core.body_map import LEGS
from followthrough.core.geometry import length
from followthrough.humanoid.finding.skeleton import humanoid
from followthrough.humanoid.retarget.to_body import calibrate, read_joints
from followthrough.models.backends.runtime import Model, load
from followthrough.models.backends.torch_runtime import mlp_arrays, network_from
from followthrough.models.file import read_model
from followthrough.models.networks.translinear import TransLinear
from followthrough.models.recipes import RECIPES, Plan
from followthrough.models.recipes.stages import stages_of
from followthrough.request import Controls, Request
from followthrough.tasks import CleanUp, InBetween, Loop, Predict, Switch, Vary
from followthrough.training import denoiser
from followthrough.training.data.examples import Examples
from followthrough.training.data.takes import Takes
from followthrough.training.objectives import GapObjective, ProposalObjective
from followthrough.training.objectives.choice import objective_for
from followthrough.training.optimisation.step import optimizer_for, take_step

_TOLERANCE, _REPEATS = 0.005, 3  # Metres.
_WALK = humanoid(sample.walk(144))


def requests() -> Iterator[tuple[str, Request]]:
    ahead, controls = Predict(47, 95), Controls(8)
    past, hand = _WALK.take(slice(48)), _WALK.positions[80, _WALK.skeleton.body.ends[2]] + [0.1, 0.2, 0]
    yield "Predict", Request(ahead, past, controls)
    yield "Predict, 20 s", Request(Predict(47, 527), past, controls)
    yield "Predict, prompted", Request(ahead, past, replace(controls, prompt=read("jump", 47, 95, 24).parts))
    yield "Predict, pinned", Request(ahead, past, replace(controls, pins=(Pin(2, 80, 80, hand[None]),)))
    stop = Waypoint(95, 95, _WALK.positions[85, :1] + [0.5, 0, 0])
    yield "Predict, to a waypoint", Request(ahead, past, replace(controls, waypoints=(stop,)))
    yield "Predict, Like", Request(ahead, past, replace(controls, like=_WALK))
    yield from ((f"Predict, {name} model", Request(ahead, past, controls, model=name)) for name in ("dct", "haar"))
    yield "In-between", Request(InBetween(47, 71), _WALK, controls)
    yield "Vary", Request(Vary(24, 72), _WALK, replace(controls, locks=tuple(LEGS)))
    yield "Switch", Request(Switch(47, 59, target=_WALK), past, controls)
    yield "Loop", Request(Loop(10, 70), _WALK, controls)
    if find_spec("onnxruntime"):  # Its denoiser runs there, whatever the back end.
        frozen = _WALK.take(np.where((np.arange(144) > 60) & (np.arange(144) < 75), 60, np.arange(144)))
        yield "Clean Up", Request(CleanUp(0, 143), frozen, Controls(1))


def timed(model: Model, request: Request) -> tuple[np.ndarray, float]:
    """The variants' joints, and the median seconds after a first run."""
    seconds = []
    for _ in range(1 + _REPEATS):
        began = time.perf_counter()
        result = pipeline.run(model, request)
        seconds.append(time.perf_counter() - began)
    return np.array([variant.positions for variant in result.variants]), statistics.median(seconds[1:])


def objectives() -> Iterator[tuple[str, nn.Module, nn.Module, Plan]]:
    """Each kind of network, with its objective and its plan. The shipped ones are trained further."""
    takes = Takes([_WALK, _WALK.between(np.arange(0, 143, 0.7)), _WALK.take(slice(1)).held(119)], 24)
    for name in ("wavelet", "dct", "haar"):
        stored = read_model(name)
        for stage in stages_of(stored.settings, RECIPES[name].plan, False, None, {}):
            network = network_from(stored)
            if stage.part == "main":
                examples = Examples(takes, stored.settings.spec, None, mlp_arrays(network))
                objective: nn.Module = objective_for(network, examples, (0, 0), stage.plan.rollout)
            else:
                assert isinstance(network, TransLinear)
                objective = (GapObjective if stage.part == "gap" else ProposalObjective)(network, takes)
            yield f"{name}, {stage.part}", network, objective, stage.plan
    small, joints = denoiser.Denoiser(), read_joints(_WALK, calibrate(_WALK))
    yield "denoiser", small, denoiser.DenoiserObjective(small, [joints], 24), denoiser.PLAN


def trained(network: nn.Module, objective: nn.Module, plan: Plan, device: str, seconds: float) -> list[float]:
    """The loss of each step."""
    objective.to(device).train()
    optimizer, random, began = optimizer_for(network, plan), np.random.default_rng(0), time.monotonic()
    losses: list[float] = []
    while len(losses) < 2 or (time.monotonic() - began < seconds and len(losses) < plan.steps):
        step = len(losses)
        losses.append(take_step(objective, network, optimizer, plan, step, (random, plan.batch, step)))
    return losses


def main(seconds: float) -> int:
    device = "cuda" if torch.cuda.is_available() else "cpu"
    if device == "cpu":
        print(f"PyTorch {torch.__version__} finds no CUDA device, so the same runs on the CPU. CUDA is not checked.")
    models = {name: (load(name, "cpu"), load(name, device)) for name in ("wavelet", "dct", "haar")}
    print(f"{models['wavelet'][1].backend}\n\n{'Task':<26}{'cpu, ms':>10}{f'{device}, ms':>10}{'Apart, mm':>11}")
    failed = []
    for name, request in requests():
        (wanted, slow), (made, fast) = (timed(model, request) for model in models[request.model])
        apart = float(length(made - wanted).max())
        failed += [name] * (not apart < _TOLERANCE)
        print(f"{name:<26}{1000 * slow:>10.0f}{1000 * fast:>10.0f}{1000 * apart:>11.2f}", flush=True)
    if not find_spec("onnxruntime"):
        print("Clean Up is left out: it needs ONNX Runtime.")
    print(f"\n{f'Training on {device}':<26}{'Steps':>10}{'A second':>10}{'First loss':>12}{'Last loss':>11}")
    for name, network, objective, plan in objectives():
        began = time.monotonic()
        losses = trained(network, objective, plan, device, seconds)
        rate, (first, last) = len(losses) / (time.monotonic() - began), np.array_split(losses, 2)
        print(f"{name:<26}{len(losses):>10}{rate:>10.1f}{first.mean():>12.4f}{last.mean():>11.4f}", flush=True)
    if failed:
        print(f"\nThese differ from the CPU by over {1000 * _TOLERANCE:.0f} mm: {'; '.join(failed)}.")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main(float(sys.argv[1])))
