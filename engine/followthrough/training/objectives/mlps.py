"""What the gap network and the proposal network are trained to do. TransLinear stays as it is meanwhile."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ...humanoid.standard import JOINTS
from ...models.inputs import gaps, mlp, proposals
from ...models.inputs.features import from_channels
from ...models.networks.translinear import TransLinear
from ..data.futures import STRIDE, future_examples
from ..data.gaps import gap_examples
from ..data.takes import Takes
from .base import Objective
from .loss import motion_error, pace_error

_COMPARED_FRAMES = 4  # Of a future, to find the nearest head.
# A network that recognises a training clip sends every head its way, so the past is shown only roughly.
_DROPOUT, _FEATURE_NOISE = 0.15, 0.05
_SPEED_WEIGHT = 2.0
_STRAY_SHARE = 0.02  # These futures go to any head, so that every head gives real motion for every past.
_OFF_FLOOR = 0.15  # Metres, as a mean over a future, beyond the true one's.
_FIRST_EVERY, _FIRST_WEIGHT, _PACE_WEIGHT = 4, 0.1, 0.08  # Head 0 also learns from every fourth future.


class GapObjective(Objective):
    """The gap network's mean joint distance. Short gaps count for more, as their errors are smaller."""

    def __init__(self, network: TransLinear, takes: Takes) -> None:
        super().__init__(network, "gaps")
        self.weights, self.takes = network.gaps, takes

    def forward(self, random: np.random.Generator, size: int, step: int = 0) -> Tensor:
        examples, since, truth = gap_examples(self.takes, random, size, step, self.spec.future)
        bent = gaps.bend(dict(self.weights), self.tensor(examples.features()), self.tensor(examples.waves(since)))
        error = _joint_moves(bent + self.tensor(examples.plain_fill(since) - truth))
        return (error.norm(dim=-1).mean((1, 2)) * self.tensor((24 / examples.spans) ** 0.7)).mean()


class ProposalObjective(Objective):
    """TransLinear's loss for the head that comes nearest to each future. Head 0 must also keep the true pace."""

    def __init__(self, network: TransLinear, takes: Takes) -> None:
        super().__init__(network, "proposals")
        self.weights, self.takes = network.proposals, takes

    def forward(self, random: np.random.Generator, size: int, step: int = 0) -> Tensor:
        examples, weights = future_examples(self.takes, random, size, step, self.spec), dict(self.weights)
        features, some = self.tensor(examples.pasts.features()), slice(None, None, _FIRST_EVERY)
        rough = functional.dropout(features, _DROPOUT) + _FEATURE_NOISE * torch.randn_like(features)
        rough[:, proposals.STILLNESS] = 0
        rough[some] = features[some]  # Head 0 would otherwise take its pace from the noise.
        # The fill carries a fast rise or drop on for a metre. The network can take that back only if it sees the step.
        rough[:, proposals.ROOT_SPEED] = features[:, proposals.ROOT_SPEED]
        state = mlp.encode(weights, rough)
        fill = self.tensor(from_channels(examples.pasts.plain_fill(examples.since)))
        truth, counted = self.tensor(examples.joints), self.tensor(examples.weights)
        waves = self.tensor(proposals.waves(examples.since, self.spec.future))
        stride = len(waves) // _COMPARED_FRAMES
        few = slice(stride // 2 + 1, None, stride)
        heads = self._learners(state, waves[few], fill[:, few], truth[:, few], counted[:, few])
        heads = torch.where(
            torch.rand_like(counted[:, 0]) < _STRAY_SHARE, torch.randint_like(heads, proposals.COUNT), heads
        )

        speed_weights = torch.full_like(counted[:, 0], _SPEED_WEIGHT)

        def error(rows: slice, heads: Tensor) -> tuple[Tensor, Tensor]:
            amounts = proposals.decode(weights, state[rows], heads[rows, None])[:, 0]
            with torch.autocast("cuda" if fill.is_cuda else "cpu", enabled=False):
                moves = waves @ _joint_moves(amounts * self.tensor(proposals.UNITS)).flatten(2)
                joints = fill[rows] + moves.unflatten(2, (JOINTS, 3))
                return joints, motion_error(joints, truth[rows], counted[rows, 1:], speed_weights[rows], STRIDE).mean()

        (_, nearest), (joints, first) = error(slice(None), heads), error(some, 0 * heads)
        return (
            nearest + _FIRST_WEIGHT * first + _PACE_WEIGHT * pace_error(joints, truth[some], counted[some, 1:], STRIDE)
        )

    @torch.no_grad()
    def _learners(self, state: Tensor, waves: Tensor, fill: Tensor, truth: Tensor, counted: Tensor) -> Tensor:
        """`[past]`: the head that is nearest to the truth in the frames of `waves`, unless one floats or sinks.

        After a rare past, such as half a roll, only the nearest head would ever learn that there is a floor.
        """
        # With few frames, it is quicker to apply the waves to the last layer than to its output.
        output = (waves @ self.weights["output"].reshape(proposals.WAVES, -1)).reshape(-1, state.shape[1])
        heads = torch.arange(proposals.COUNT, device=state.device)[None]
        moves = proposals.decode(dict(self.weights) | {"output": output}, state, heads) * self.tensor(proposals.UNITS)
        joints = fill[:, None] + _joint_moves(moves)
        distances = (joints - truth[:, None]).norm(dim=-1).mean(-1)
        # The output starts at zero, so chance must decide between equal heads.
        nearest = ((distances * counted[:, None]).sum(-1) + 1e-5 * torch.rand_like(distances[..., 0])).argmin(1)
        misses = (joints[..., 1].amin(-1).abs() - truth[:, None, ..., 1].amin(-1).abs()) * (counted[:, None] > 0)
        worst = misses.mean(-1).max(1)
        return torch.where(worst.values > _OFF_FLOOR, worst.indices, nearest)


def _joint_moves(channels: Tensor) -> Tensor:
    """`[..., joint, 3]`, from a change of `[..., channel]`. The root carries the other joints."""
    moves = channels.unflatten(-1, (JOINTS, 3))
    return torch.cat([moves[..., :1, :], moves[..., 1:, :] + moves[..., :1, :]], dim=-2)
