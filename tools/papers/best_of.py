"""Train one recipe under a best-of-50 protocol, and print its figures beside the papers'."""

import argparse
from dataclasses import replace

import numpy as np
import torch
from tqdm import tqdm

from followthrough.core import Floats
from followthrough.models.backends.runtime import Model
from followthrough.models.networks.translinear import TransLinear
from followthrough.models.recipes import RECIPES, Recipe
from followthrough.models.sampling.noise import Noise
from followthrough.models.sampling.sampler import Inputs, sample
from followthrough.models.settings import Diffusion, Guidance, Settings
from followthrough.training.loop import Plan
from followthrough.training.objectives import NoiseObjective, Objective

from . import own_recipe
from .protocols import MEASURES, PROTOCOLS, SAMPLES, Protocol
from .running import random_windows, trained

_SMALL = Diffusion(rows_per_token=6, layers=3, width=128, feed_forward=256)
_SMALL_DCT = replace(_SMALL, transform="dct", dct_rows=24, rows_per_token=3)
OWN_RECIPES = {
    name: Recipe(Settings(architecture, Guidance(steps=8)), 15_000, 2e-3, weight_decay=0.1)
    for name, architecture in (("ours", _SMALL), ("ours-dct", _SMALL_DCT))
}
_ABLATIONS: dict[str, dict] = {
    "WMSG": {"wmsg": True, "blend_known": False},
    "no WMSG": {"wmsg": False, "blend_known": False},
    "CFG 1.5": {"cfg": 1.5, "tabg": 0.0},
    "CFG 1.5, TABG": {"cfg": 1.5, "tabg": 1.0},
    "4 steps": {"steps": 4},
    "100 steps": {"steps": 100},
}


def run(options: argparse.Namespace) -> None:
    protocol, own = PROTOCOLS[options.benchmark], options.recipe in OWN_RECIPES
    takes, windows = protocol.read(options.data, options.validate)
    recipe = OWN_RECIPES[options.recipe] if own else RECIPES[options.recipe + protocol.recipe_suffix]
    settings = recipe.settings
    if options.small:
        sizes = {name: getattr(_SMALL, name) for name in ("layers", "width", "feed_forward", "heads")}
        settings = replace(settings, architecture=replace(settings.architecture, **sizes))
    rate = options.learning_rate or recipe.learning_rate
    plan = Plan(options.steps or recipe.steps, options.batch or recipe.batch, rate, recipe.weight_decay)
    name = f"{options.benchmark}-{options.recipe}{'-small' * options.small}-{plan.steps}{'-val' * options.validate}"
    torch.manual_seed(0)
    objective = _objective(settings, protocol, takes)
    model = trained(objective, settings, plan, options.out / f"{name}.checkpoint", options.device)

    print(f"{len(windows[:: options.every])} windows\n{'':<26}" + "".join(f"{measure:>8}" for measure in MEASURES))
    _print_row("Held pose", protocol.held_pose(windows, options.every))
    _print_row(options.recipe, _figures(model, protocol, windows, options.every))
    if own:
        _print_row(f"  {SAMPLES} merged from {4 * SAMPLES}", _figures(model, protocol, windows, options.every, 4))
    for label, changes in _ABLATIONS.items() if options.ablations else ():
        model.settings = replace(settings, guidance=replace(settings.guidance, **changes))
        if model.settings != settings:
            _print_row(f"  {label}", _figures(model, protocol, windows, options.every))
    for paper, published in protocol.published.items():
        _print_row(f"{paper}, published", np.array(published))


def _figures(model: Model, protocol: Protocol, windows: Floats, every: int, surplus: int = 1) -> Floats:
    assert isinstance(model.settings.architecture, Diffusion)
    predict = own_recipe.predict if model.settings.architecture.predicts == "difference" else _predict_as_published
    chosen = tqdm(range(0, len(windows), every), "Sampling", unit="window", leave=False, disable=None)
    return protocol.measure(
        windows, {at: predict(model, protocol, windows[at], at, surplus * SAMPLES) for at in chosen}
    )


def _objective(settings: Settings, protocol: Protocol, takes: list[Floats]) -> Objective:
    assert isinstance(settings.architecture, Diffusion)
    spec = own_recipe.spec_of(protocol)
    network = TransLinear(settings.architecture, spec, settings.architecture.transform_for(spec))
    if settings.architecture.predicts == "difference":
        return own_recipe.OwnObjective(network, protocol, takes)
    return NoiseObjective(
        network,
        lambda random, size, step: random_windows(takes, random, size, spec.frames).reshape(size, spec.frames, -1),
    )


def _predict_as_published(model: Model, protocol: Protocol, window: Floats, seed: int, count: int) -> Floats:
    frames, past = np.arange(len(window)), protocol.past
    padded = window[None, np.minimum(frames, past - 1)].reshape(1, len(window), -1).repeat(count, 0)
    given = Inputs({"state": padded[:, :past]}, padded, np.broadcast_to(frames[:, None] < past, padded.shape))
    (made,) = sample(model, given, Noise(seed, range(count), np.ones(count)))
    return made.reshape(count, *window.shape)[:, past:]


def _print_row(name: str, values: Floats) -> None:
    print(f"{name:<26}" + "".join(f"{value:8.3f}" for value in values), flush=True)
