from itertools import combinations

import numpy as np
import torch
from hypothesis import given
from hypothesis import strategies as st

from followthrough import pipeline, sample
from followthrough.core.geometry import length
from followthrough.models import fan
from followthrough.models.backends.torch_runtime import new_network
from followthrough.models.settings import Diffusion, Settings, Spec
from followthrough.request import Controls, Request
from followthrough.tasks import Predict
from followthrough.training.data.examples import Examples
from followthrough.training.data.takes import Takes
from followthrough.training.objectives import MaskedObjective


@given(st.integers(0, 2**31))
def test_a_fan_is_even_and_its_first_three_are_at_least_square_to_each_other(seed):
    (directions,) = fan.directions(np.random.default_rng(seed), 1)
    cosines = directions @ directions.T - np.eye(fan.COUNT)
    assert np.allclose(length(directions), 1) and np.allclose(directions.sum(0), 0)
    assert cosines.max() < np.cos(np.radians(71.9)) and cosines[:3, :3].max() < 1e-9


def test_a_future_is_learnt_under_the_direction_that_comes_nearest(monkeypatch):
    examples = Examples(Takes([sample.walk(90)], 24), Spec())
    batch = examples.batch(np.random.default_rng(0), 160)
    rows = np.flatnonzero(batch.fanned & (batch.weights[:, Spec().past :] > 0).all(1))
    truth = torch.tensor(batch.fill.difference(batch.joints)[rows.repeat(fan.COUNT)])
    network, tried = new_network(Settings(Diffusion(layers=1, width=16, fan=True))), []

    def miss_unless_the_direction_is_x(noisy, time, state, fill, mask):
        tried.append(state[:, -fan.SIZE].reshape(-1, fan.COUNT))
        return truth + (1 - state[:, -fan.SIZE, None, None]).expand(-1, Spec().frames, 1), None

    monkeypatch.setattr(network, "difference", miss_unless_the_direction_is_x)
    chosen = MaskedObjective(network, examples)._nearest_directions(batch, rows, np.random.default_rng(0))
    assert len(rows) > 10 and np.isclose(chosen[:, 0], tried[0].amax(1), atol=1e-6).mean() > 0.8


def test_the_shipped_models_first_variants_spread_a_walk_further_than_chance_does(model):
    def spread(first):
        request = Request(Predict(47, 95), sample.walk(48), Controls(fan.COUNT, first_variant=first))
        ends = [variant.positions[-1, 0] for variant in pipeline.run(model, request).variants]
        return np.mean([length(one - other) for one, other in combinations(ends, 2)])

    assert spread(1) > 1.1 * np.mean([spread(first) for first in (8, 15, 22)])
