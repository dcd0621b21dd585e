"""Train one recipe under a best-of-50 protocol, and print its figures beside the papers'."""

import argparse
from dataclasses import replace

import numpy as np
import torch
from tqdm import tqdm

from followthrough.arrays import Floats
from followthrough.model.recipes import RECIPES, Recipe
from followthrough.model.runtime import Model
from followthrough.model.sampler import Given, sample
from followthrough.model.settings import Diffusion, Guidance, Settings
from followthrough.model.translinear import TransLinear
from followthrough.training.loop import Plan
from followthrough.training.objectives import NoiseObjective, Objective

from . import own_recipe
from .protocols import MEASURES, PROTOCOLS, SAMPLES, Protocol
from .running import random_windows, trained

_OWN = Diffusion(rows_per_token=6, layers=3, width=128, feed_forward=256)
_OWN_GUIDANCE = Guidance(temperature=1.5)
OWN_RECIPES = {
    "ours": Recipe(Settings(_OWN, _OWN_GUIDANCE), 3000, 2e-3, weight_decay=0.1),
    "ours-dct": Recipe(
        Settings(replace(_OWN, transform="dct", dct_rows=24, rows_per_token=3), _OWN_GUIDANCE),
        3000,
        2e-3,
        weight_decay=0.1,
    ),
}
_ABLATIONS: dict[str, dict] = {
    "WMSG": {"wmsg": True, "blend_known": False},
    "no WMSG": {"wmsg": False, "blend_known": False},
    "CFG 1.5": {"cfg": 1.5, "tabg": 0.0},
    "CFG 1.5, TABG": {"cfg": 1.5, "tabg": 1.0},
    "4 steps": {"steps": 4},
    "100 steps": {"steps": 100},
    "100 steps, noise 1": {"steps": 100, "temperature": 1.0},
}


def run(options: argparse.Namespace) -> None:
    protocol = PROTOCOLS[options.benchmark]
    takes, windows = protocol.read(options.data, options.validate)
    windows = windows[:: options.every]
    recipe = OWN_RECIPES.get(options.recipe) or RECIPES[options.recipe + protocol.recipe_suffix]
    plan = Plan(
        options.steps or recipe.steps, options.batch, options.learning_rate or recipe.learning_rate, recipe.weight_decay
    )
    name = f"{options.benchmark}-{options.recipe}-{plan.steps}{'-validate' * options.validate}.checkpoint"
    torch.manual_seed(0)
    model = trained(
        _objective(recipe.settings, protocol, takes), recipe.settings, plan, options.out / name, options.device
    )

    print(f"{len(windows)} windows\n{'':<24}" + "".join(f"{measure:>8}" for measure in MEASURES))
    _print_row("Held pose", protocol.held_pose(windows))
    chosen = recipe.settings.guidance
    tried = {options.recipe: chosen} | {
        f"  {name}": replace(chosen, **changes) for name, changes in _ABLATIONS.items() if options.ablations
    }
    for label, guidance in tried.items():
        if label == options.recipe or guidance != chosen:
            model.settings = replace(model.settings, guidance=guidance)
            _print_row(label, figures(model, protocol, windows))
    for paper, published in protocol.published.items():
        _print_row(f"{paper}, published", np.array(published))


def figures(model: Model, protocol: Protocol, windows: Floats) -> Floats:
    assert isinstance(model.settings.architecture, Diffusion)
    predict = own_recipe.predict if model.settings.architecture.predicts == "difference" else _predict_as_published
    samples = [
        predict(model, protocol, window[None].repeat(SAMPLES, 0), [(index, number) for number in range(SAMPLES)])
        for index, window in enumerate(tqdm(windows, "Sampling", unit="window", leave=False, disable=None))
    ]
    return protocol.measure(windows, samples)


def _objective(settings: Settings, protocol: Protocol, takes: list[Floats]) -> Objective:
    assert isinstance(settings.architecture, Diffusion)
    layout = own_recipe.layout_of(protocol)
    network = TransLinear(settings.architecture, layout, settings.architecture.transform_for(layout))
    if settings.architecture.predicts == "difference":
        return own_recipe.OwnObjective(network, protocol, takes)
    return NoiseObjective(
        network,
        lambda random, size: random_windows(takes, random, size, layout.frames).reshape(size, layout.frames, -1),
    )


def _predict_as_published(model: Model, protocol: Protocol, windows: Floats, seeds: list[tuple[int, int]]) -> Floats:
    frames, past = np.arange(windows.shape[1]), protocol.past
    padded = windows[:, np.minimum(frames, past - 1)].reshape(*windows.shape[:2], -1)
    given = Given({"state": padded[:, :past]}, padded, np.broadcast_to(frames[:, None] < past, padded.shape))
    return sample(model, given, seeds, np.ones(len(seeds))).reshape(windows.shape)[:, past:]


def _print_row(name: str, values: Floats) -> None:
    print(f"{name:<24}" + "".join(f"{value:8.3f}" for value in values), flush=True)
