"""One recipe under one best-of-50 protocol: its training, its samples and their figures."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from tqdm import tqdm

from followthrough.core import Floats
from followthrough.models.backends.runtime import Model
from followthrough.models.backends.torch_runtime import new_network
from followthrough.models.noise import Noise
from followthrough.models.recipes import RECIPES, Plan, Recipe
from followthrough.models.settings import Settings, Spec
from followthrough.training.objectives import Objective

from . import diffusion_recipe, own_recipe, published_recipes
from .protocols import SAMPLES, Protocol
from .running import trained
from .windows import Windows, headings_of, turned

NAMES = ("ours", *diffusion_recipe.RECIPES, "humanmac", "motionwavelet", "motionwavelet-dct")


@dataclass(frozen=True)
class Trial:
    protocol: Protocol
    recipe: Recipe
    network: Callable[[Settings], Any]
    objective: Callable[[Any, Windows], Objective]
    predict: Callable[[Model, Floats, Noise], Floats]

    @classmethod
    def named(cls, name: str, protocol: Protocol, small: bool) -> "Trial":
        channels = 3 * (len(protocol.joints) - 1)
        spec = Spec(protocol.past, protocol.future, features="benchmark", channels=channels)
        spec = replace(spec, mask_size=1, state_size=4 * channels)

        def fitted(recipe: Recipe, **changes: Any) -> Recipe:
            architecture = replace(recipe.settings.architecture, **changes)
            return replace(recipe, settings=replace(recipe.settings, architecture=architecture, spec=spec))

        if name == "ours":
            own = own_recipe
            return cls(protocol, fitted(own.RECIPE), lambda _: own.FanNetwork(spec), own.FanObjective, own.predict)
        if recipe := diffusion_recipe.RECIPES.get(name):
            objective = diffusion_recipe.DifferenceObjective
            return cls(protocol, fitted(recipe), new_network, objective, diffusion_recipe.predict)
        recipe = RECIPES[name.removesuffix("-dct") + protocol.recipe_suffix]
        recipe = fitted(recipe, transform="dct", dct_rows=20) if name.endswith("-dct") else fitted(recipe)
        predict = partial(published_recipes.predict, modulation=protocol.modulation if name == "humanmac" else 1)
        return cls(protocol, recipe.shrunk() if small else recipe, new_network, published_recipes.objective, predict)

    def model(self, takes: list[Floats], plan: Plan, stem: Path, device: str) -> Model:
        torch.manual_seed(plan.seed)
        objective = self.objective(self.network(self.recipe.settings), Windows(self.protocol, takes))
        return trained(objective, takes, self.recipe.settings, plan, stem, device)

    def futures(self, model: Model, window: Floats, seed: int) -> Floats:
        """`[sample, future frame, joint, 3]`, from the window's past alone."""
        past = window[None, : self.protocol.past]
        headings, noise = headings_of(self.protocol, past), Noise(seed, range(SAMPLES), np.ones(SAMPLES))
        made = self.predict(model, turned(past, headings).reshape(1, self.protocol.past, -1), noise)
        return made.reshape(SAMPLES, self.protocol.future, -1, 3) @ headings[0].T

    def figures(self, model: Model, windows: Floats, chosen: range) -> Floats:
        """`[window, measure]`. A window gets the same noise in every trial."""
        progress = tqdm(chosen, "Sampling", unit="window", leave=False, disable=None)
        return self.protocol.measure(windows, {at: self.futures(model, windows[at], at) for at in progress})
