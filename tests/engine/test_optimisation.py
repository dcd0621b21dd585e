from dataclasses import replace

import pytest
import torch

from followthrough.models.recipes import Plan
from followthrough.models.settings import Settings
from followthrough.training.optimisation.loop import Process, optimise


class Regression(torch.nn.Module):
    """Its inputs move together, as joints do: the rarest direction is a hundredth of the commonest."""

    def __init__(self):
        super().__init__()
        torch.manual_seed(0)
        self.network, self.truth = torch.nn.Linear(16, 4, bias=False), torch.randn(16, 4) / 4
        self.mixing = torch.logspace(0, -2, 16)[:, None] * torch.linalg.qr(torch.randn(16, 16)).Q

    def forward(self, random, size, step):
        inputs = torch.randn(size, 16) @ self.mixing
        return (self.network(inputs) - inputs @ self.truth).square().mean()


def weights_after(plan, checkpoint, seen=None):
    task = Regression()

    def save(network, _):
        if seen is not None:
            seen.append((task.network.weight.clone(), network.weight.clone()))

    optimise(task, task.network, Settings(), plan, Process(0, 1, torch.device("cpu")), checkpoint, save)
    return task.network.weight.detach(), task.truth.T


def test_soap_learns_the_rare_directions_that_adam_misses(tmp_path):
    soap, adam = (
        torch.dist(*weights_after(Plan(300, 32, 0.02, optimiser=name), tmp_path / name)) for name in ("soap", "adamw")
    )
    assert soap < 0.5 * adam


def test_the_moving_average_is_what_is_saved_and_kept(tmp_path):
    seen, expected = [], Regression().network.weight
    final, _ = weights_after(Plan(20, 8, 0.1, save_every=1, average=0.5), tmp_path / "run", seen)
    for step, (weight, saved) in enumerate(seen):
        decay = min(0.5, (step + 1) / (step + 10))
        expected = decay * expected + (1 - decay) * weight
        assert torch.allclose(saved, expected, atol=1e-6)
    assert torch.allclose(final, expected, atol=1e-6) and not torch.allclose(final, seen[-1][0])


@pytest.mark.parametrize("names", [("adamw", "soap"), ("soap", "adamw")])
def test_a_checkpoint_goes_on_with_the_other_optimiser(tmp_path, names):
    plan = Plan(20, 32, 0.02, optimiser=names[0])
    first = torch.dist(*weights_after(plan, tmp_path / "run"))
    assert torch.dist(*weights_after(replace(plan, steps=80, optimiser=names[1]), tmp_path / "run")) < first


@pytest.mark.parametrize(
    ("name", "epoch", "share"),
    [
        ("linear", 125, 0.75),
        ("humanmac", 74, 1),
        ("humanmac", 300, 0.9**4),
        ("motionwavelet", 200, 0.04),
        ("motionwavelet-humaneva", 50, 0.81 / 2),
    ],
)
def test_the_papers_schedules_run_over_500_epochs(name, epoch, share):
    assert Plan(5000, 1, 1.0, rate_schedule=name).rate_at(10 * epoch) == pytest.approx(share)
