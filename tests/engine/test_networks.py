from dataclasses import replace

import numpy as np
import pytest
import pywt
import torch
from scipy import fft

from followthrough import pipeline, sample
from followthrough.models import fan
from followthrough.models.backends.runtime import load
from followthrough.models.backends.torch_runtime import TorchModel, new_network
from followthrough.models.file import SHIPPED
from followthrough.models.networks import haarmodic
from followthrough.models.recipes import RECIPES
from followthrough.models.sampling.sampler import Inputs, Sampler
from followthrough.models.schedule import SCHEDULES
from followthrough.models.settings import Guidance, Haar, Settings, Spec
from followthrough.request import Controls, Request
from followthrough.tasks import Predict
from followthrough.training.data.examples import Examples
from followthrough.training.data.takes import Takes
from followthrough.training.objectives import HaarObjective, NoiseObjective

EVERY_GUIDANCE = Guidance(steps=3, cfg=1.5, wmsg=True, tabg=1, blend_known=True, guided_share=0.7)


def test_zooming_is_the_2d_haar_transform():
    features = torch.randn(10, 3, 6)
    low, (high_time, high_space, high_both) = pywt.dwt2(features.numpy(), "haar", axes=(0, 2))
    zoomed = haarmodic.zoom_in(features)
    assert np.allclose(zoomed, np.concatenate([low, high_space, high_time, high_both], axis=2), atol=1e-5)
    assert np.allclose(haarmodic.zoom_out(zoomed), features, atol=1e-5)


def test_haarmodic_and_its_loss_agree_with_a_plain_computation():
    torch.manual_seed(0)
    network = haarmodic.HaarMoDic(Haar(blocks=1, depth=1), Spec(8, 3, channels=6))
    motion = np.random.default_rng(0).normal(size=(11, 6)).astype(np.float32)
    assert np.allclose(network(torch.tensor(motion[None, :8]))[0].detach(), motion[7])
    for weight in network.parameters():
        torch.nn.init.normal_(weight, std=0.3)
    weights = {name: value.numpy() for name, value in network.state_dict().items()}

    def change(features, name):
        mixed = weights[f"{name}.weight"] @ features + weights[f"{name}.bias"]
        normed = (mixed - mixed.mean(1, keepdims=True)) / np.sqrt(mixed.var(1, keepdims=True) + 1e-5)
        return normed * weights[f"{name}.norm.weight"] + weights[f"{name}.norm.bias"]

    features = fft.dct(motion[:8], axis=0, norm="ortho") @ weights["before.weight"].T + weights["before.bias"]
    low, (time, space, both) = pywt.dwt2(features, "haar")
    low, space, time, both = np.split(change(np.hstack([low, space, time, both]), "blocks.0.zoomed.0"), 4, axis=1)
    features = features + change(features, "blocks.0.plain.0") + pywt.idwt2((low, (time, space, both)), "haar")
    future = (
        fft.idct(features, axis=0, norm="ortho")[:3] @ weights["after.weight"].T + weights["after.bias"] + motion[7]
    )
    assert np.allclose(network(torch.tensor(motion[None, :8]))[0].detach(), future, atol=1e-4)
    error = (future - motion[8:]).reshape(3, 2, 3)
    expected = np.linalg.norm(error, axis=2).mean() + np.linalg.norm(np.diff(error, axis=0), axis=2).mean()
    assert HaarObjective(network, lambda *_: motion[None])(None, 1).item() == pytest.approx(expected, rel=1e-4)


def test_the_noise_loss_is_nothing_for_a_network_that_finds_the_noise(monkeypatch):
    architecture = replace(RECIPES["humanmac"].settings.architecture, layers=1, width=16, schedule="linear")
    architecture = replace(architecture, noise_skip=False)
    network, motion = new_network(Settings(architecture)), np.random.default_rng(0).normal(size=(8, 60, 78))
    objective = NoiseObjective(network, lambda *_: motion)
    assert objective(np.random.default_rng(0), 8).item() == pytest.approx(1, abs=0.05)
    bars = torch.tensor(np.cumprod(1 - np.linspace(1e-4, 0.02, 1000)))

    def find_noise(noisy, time, state):
        bar = bars[(time * 1000).round().long() - 1, None, None]
        return ((noisy - bar.sqrt() * torch.tensor(fft.dct(motion, axis=1, norm="ortho")[:, :20])) / (1 - bar).sqrt(),)

    monkeypatch.setattr(network, "forward", find_noise)
    assert objective(np.random.default_rng(0), 8).item() < 1e-6


@pytest.mark.parametrize("name", SCHEDULES)
def test_with_its_skip_an_untrained_network_finds_the_noise_in_a_held_pose(name):
    architecture = replace(RECIPES["motionwavelet"].shrunk().settings.architecture, schedule=name)
    network, time = new_network(Settings(architecture)), np.array([0.00991, 0.3, 0.7777, 0.991])
    held = np.random.default_rng(0).normal(size=(4, 1, 78)).repeat(60, 1)
    objective = NoiseObjective(network, lambda *_: held)
    noisy, noise = objective.noised(held, time)
    found, _ = network(noisy, objective.tensor(time), objective.tensor(held[:, :12]))
    assert (found - noise).abs().max() < 0.01


@pytest.mark.parametrize("name", SHIPPED)
@pytest.mark.parametrize("guidance", [None, EVERY_GUIDANCE], ids=["own guidance", "every guidance"])
def test_pytorch_agrees_with_onnx_runtime_for_one_seed(name, guidance):
    results = []
    for model in (load(name), load(name, "cpu")):
        model.settings = replace(model.settings, guidance=guidance or model.settings.guidance)
        results.append(pipeline.run(model, Request(Predict(23, 71), sample.walk(24), Controls(3, seed=5))).variants[-1])
    assert np.abs(results[0].positions - results[1].positions).max() < 1e-3


@pytest.mark.parametrize("name", [name for name in RECIPES if "haar" not in name])
def test_nothing_in_the_sampling_loop_leaves_the_device(name):
    """Tensors on the meta device hold no data: copying one out, or mixing it with NumPy's, is an error."""
    settings = replace(RECIPES[name].settings, guidance=EVERY_GUIDANCE)
    with torch.device("meta"):
        model = TorchModel(new_network(settings), settings, "meta")
    condition = Examples(Takes([sample.walk(60)], 24), settings.spec).batch(np.random.default_rng(0), 5).condition
    signal = np.zeros((5, settings.spec.frames, settings.spec.channels))
    if settings.architecture.predicts == "noise":
        condition = {"state": signal[:, : settings.spec.past]}
    if settings.architecture.fan:
        condition = fan.directed(condition, np.ones((5, fan.SIZE)))
    sampler = Sampler(model, Inputs(condition, signal, signal > 0, strength=0.8), np.ones(len(signal)))
    noise = model.put(np.zeros((sampler.draws, 5, *model.transform.shape)))
    model.put = model.get = None
    result = sampler.run(noise)
    assert (result.device.type, result.shape) == ("meta", signal.shape)
    with pytest.raises(NotImplementedError):
        result.cpu()
