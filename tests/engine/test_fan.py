from itertools import combinations

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from followthrough import pipeline, sample
from followthrough.core.geometry import length
from followthrough.models import fan
from followthrough.request import Controls, Request
from followthrough.tasks import Predict


@given(st.integers(0, 2**31))
def test_a_fan_is_even_and_its_first_three_are_at_least_square_to_each_other(seed):
    (directions,) = fan.directions(np.random.default_rng(seed), 1)
    cosines = directions @ directions.T - np.eye(fan.COUNT)
    assert np.allclose(length(directions), 1) and np.allclose(directions.sum(0), 0)
    assert cosines.max() < np.cos(np.radians(71.9)) and cosines[:3, :3].max() < 1e-9


def test_the_shipped_models_first_variants_spread_a_walk_further_than_chance_does(model):
    def spread(first):
        request = Request(Predict(47, 95), sample.walk(48), Controls(fan.COUNT, first_variant=first))
        ends = [variant.positions[-1, 0] for variant in pipeline.run(model, request).variants]
        return np.mean([length(one - other) for one, other in combinations(ends, 2)])

    assert spread(1) > 1.1 * np.mean([spread(first) for first in (8, 15, 22)])
