"""Train one recipe under a best-of-50 protocol, and print its figures beside the papers'."""

import argparse
from dataclasses import replace
from typing import Any

import numpy as np

from followthrough.core import Floats
from followthrough.core.errors import FollowthroughError
from followthrough.models.backends.runtime import Model

from .protocols import MEASURES, PROTOCOLS
from .trial import Trial

# Each ablation changes the guidance, and is compared with an earlier one or with the recipe itself. The masks
# transform the motion there and back at every step, as WMSG does, so WMSG is tried without them.
_ABLATIONS: dict[str, tuple[dict[str, Any], str]] = {
    "CFG off": ({"cfg": 1.0}, ""),
    "CFG 1.5": ({"cfg": 1.5}, "CFG off"),
    "TABG": ({"tabg": 1.0}, ""),
    "No masks": ({"blend_known": False, "wmsg": False}, ""),
    "WMSG": ({"blend_known": False, "wmsg": True}, "No masks"),
}
_WITH_DCT = {"motionwavelet": "motionwavelet-dct", "ours-wavelet": "ours-dct"}


def run(options: argparse.Namespace) -> None:
    protocol = PROTOCOLS[options.benchmark]
    if options.ablations and options.recipe == "ours":
        raise FollowthroughError("This recipe has no guidance to switch. Choose another --recipe for --ablations.")
    takes, windows, count = protocol.read(options.data, options.validate)
    chosen = range(0, count, options.every)

    def figures(trial: Trial, models: list[Model], **changes: Any) -> Floats:
        """`[seed, window, measure]`."""
        settings = trial.recipe.settings
        guidance = replace(settings.guidance, **changes)
        for model in models:
            model.settings = replace(settings, guidance=guidance)
        return np.array([trial.figures(model, windows, chosen) for model in models])

    trial, models = trained_models(options.recipe, takes, options)
    print(f"{len(chosen)} windows\n{'':<26}" + "".join(f"{measure:>16}" for measure in MEASURES))
    _print_row("Held pose", protocol.held_pose(windows, chosen))
    rows = {"": figures(trial, models)}
    means = rows[""].mean(1)
    _print_row(options.recipe, means.mean(0), means.std(0, ddof=1) if len(means) > 1 else None)
    for paper, published in protocol.published.items():
        _print_row(f"{paper}, published", np.array(published))
    if not options.ablations:
        return
    print("Differences, with their standard errors")
    for label, (changes, other) in _ABLATIONS.items():
        rows[label] = figures(trial, models, **changes)
        _print_row(label + f", from {other}" * bool(other), *mean_and_error(rows[label] - rows[other]))
    if dct := _WITH_DCT.get(options.recipe):
        _print_row("DCT", *mean_and_error(figures(*trained_models(dct, takes, options)) - rows[""]))


def trained_models(name: str, takes: list[Floats], options: argparse.Namespace) -> tuple[Trial, list[Model]]:
    """One for each training seed."""
    trial, models = Trial.named(name, PROTOCOLS[options.benchmark], options.small), []
    if options.sampling_steps:
        settings = trial.recipe.settings
        settings = replace(settings, guidance=replace(settings.guidance, steps=options.sampling_steps))
        trial = replace(trial, recipe=replace(trial.recipe, settings=settings))
    for seed in range(options.seeds):
        plan = trial.recipe.plan.changed(vars(options) | {"seed": seed})
        models.append(trial.model(takes, plan, options.out / f"{options.benchmark}-{name}", options.device))
    return trial, models


def mean_and_error(values: Floats) -> tuple[Floats, Floats]:
    """Of `[seed, window, measure]`. The standard error counts both the choice of windows and that of seeds."""
    means = (values.mean(0), values.mean(1))
    return values.mean((0, 1)), np.sqrt(sum(mean.var(0, ddof=1) / len(mean) for mean in means if len(mean) > 1))


def _print_row(name: str, values: Floats, spreads: Floats | None = None) -> None:
    cells = [f"{value:.3f}" for value in values]
    if spreads is not None:
        cells = [f"{cell} +-{spread:.3f}" for cell, spread in zip(cells, spreads + 0 * values, strict=True)]
    print(f"{name:<26}" + "".join(f"{cell:>16}" for cell in cells), flush=True)
