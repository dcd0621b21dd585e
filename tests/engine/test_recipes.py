"""Every recipe must learn real motion. Correct formulas do not show that."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from followthrough import pipeline, sample, steps
from followthrough.core.body_map import LEGS
from followthrough.core.geometry import about_axis
from followthrough.evaluation.clips.measures import distance
from followthrough.humanoid.retarget.to_body import calibrate, read_joints
from followthrough.humanoid.root_space import RootSpace
from followthrough.models.backends.torch_runtime import TorchModel, network_from, new_network
from followthrough.models.file import read_model
from followthrough.models.inputs.features import from_channels, to_channels
from followthrough.models.recipes import RECIPES
from followthrough.request import Controls, Request
from followthrough.tasks import InBetween, Predict
from followthrough.training.data.examples import Examples
from followthrough.training.data.takes import Takes
from followthrough.training.objectives import RolloutObjective
from followthrough.training.objectives.choice import objective_for
from followthrough.training.optimisation.loop import Process, optimise

WALK = sample.walk(120)
MOTIONS = [WALK, WALK.between(np.arange(0, 119, 0.7)), WALK.take(slice(1)).held(119)]


def trained(name, folder, **changes):
    recipe = RECIPES[name].shrunk()
    settings = replace(recipe.settings, architecture=replace(recipe.settings.architecture, **changes))
    torch.manual_seed(0)
    network = new_network(settings)
    examples = Examples(Takes(MOTIONS, 24, restyled=0), settings.spec)
    objective = objective_for(network, examples, (0, 0), recipe.plan.rollout)
    plan = replace(recipe.plan, steps=36 if "wavelet" in name or name == "dct" else 80, batch=12, learning_rate=3e-3)
    optimise(objective, network, settings, plan, Process(0, 1, torch.device("cpu")), folder / "checkpoint")
    return TorchModel(network, settings, "cpu")


def errors(model):
    """The raw model's distance from a second of the walk, over the held pose's."""
    request = Request(Predict(59, 83), WALK.take(slice(60)), Controls(3, skip=steps.NAMES))
    truth = WALK.positions[60:84]
    made = [distance(variant.positions[60:], truth) for variant in pipeline.run(model, request).variants]
    return np.array(made) / distance(WALK.positions[59], truth)


@pytest.mark.parametrize("name", RECIPES)
def test_each_recipe_shrunk_beats_a_held_pose(name, tmp_path):
    model = trained(name, tmp_path)
    assert errors(model).mean() < 0.8
    if name == "motionwavelet":
        (locked,) = pipeline.run(model, Request(InBetween(59, 83), WALK, Controls(1, locks=frozenset(LEGS)))).variants
        ankles = [leg.end for leg in locked.skeleton.body.limbs[:2]]
        assert distance(locked.positions[:, ankles], WALK.positions[:, ankles]) < 1e-5
        assert 0 < distance(locked.positions[60:83], WALK.positions[60:83]) < 0.1


def test_a_haar_model_is_trained_on_the_steps_that_the_sampler_takes():
    network = network_from(read_model("haar"))
    joints = read_joints(WALK, calibrate(WALK))[None, :24] @ about_axis(1, 2.0) + [3, 0, -5]
    space = RootSpace.of(joints[:, -1])
    (channels,) = network(torch.from_numpy(to_channels(space.enter(joints))))
    objective = RolloutObjective(network, Takes(MOTIONS, 24, restyled=0))
    answer = objective.answer(objective.tensor(joints)).detach()
    np.testing.assert_allclose(answer, space.leave(from_channels(channels.detach().numpy())), atol=1e-4)


def test_without_its_skip_a_small_model_of_noise_is_far_worse_than_a_held_pose(tmp_path):
    assert errors(trained("humanmac-humaneva", tmp_path, noise_skip=False)).mean() > 2
