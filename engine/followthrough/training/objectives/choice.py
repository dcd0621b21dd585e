"""The objective that a main network learns."""

from functools import partial

from ...models.backends.torch_runtime import Network
from ...models.networks.haarmodic import HaarMoDic
from ..data.examples import Examples
from . import HaarObjective, MaskedObjective, NoiseObjective, Objective, RolloutObjective


def objective_for(network: Network, examples: Examples, seed: tuple[int, int], rollout: bool) -> Objective:
    if isinstance(network, HaarMoDic) and rollout:
        return RolloutObjective(network, examples.takes)
    if isinstance(network, HaarMoDic):
        return HaarObjective(network, partial(examples.plain, reversible=True))
    if network.architecture.predicts == "noise":
        return NoiseObjective(network, partial(examples.plain, reversible=False))
    return MaskedObjective(network, examples, seed)
