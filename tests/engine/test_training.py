import numpy as np
import pytest

from clips import write_walk
from followthrough import sample
from followthrough.cli import main
from followthrough.model.runtime import Model, shipped_model

torch = pytest.importorskip("torch", reason="training needs PyTorch")

from followthrough.training import export, loop  # noqa: E402
from followthrough.training.examples import Examples  # noqa: E402
from followthrough.training.loss import DenoisingLoss  # noqa: E402


def loss_of(path):
    random = np.random.default_rng(0)
    with torch.no_grad():
        return DenoisingLoss(export.load_model(path)[0])(Examples([sample.walk(96)]).batch(random, 64), random).item()


def test_pytorch_and_onnx_runtime_agree_on_the_shipped_file(model):
    random = np.random.default_rng(0)
    condition = Examples([sample.walk(96)]).batch(random, 3).condition
    noisy, time = random.standard_normal((3, *model.transform.shape), np.float32), np.float32([1, 0.5, 0.2])
    tensors = {name: torch.from_numpy(values) for name, values in {"noisy": noisy, "time": time, **condition}.items()}
    outputs = export.load_model(shipped_model())[0](**tensors)
    for ours, theirs in zip(model.denoise(noisy, time, condition), outputs, strict=True):
        assert np.allclose(ours, theirs.detach(), atol=1e-3)


def test_training_goes_on_from_the_shipped_weights_and_learns(tmp_path, model):
    write_walk(tmp_path / "walk.bvh", 96)
    output = tmp_path / "own.onnx"
    arguments = ["--start-from", str(shipped_model()), "--steps", "40", "--batch", "8"]
    assert main(["train", str(tmp_path), "-o", str(output), *arguments]) == 0
    assert Model(output).settings.steps_trained == model.settings.steps_trained + 40
    assert loss_of(output) < loss_of(shipped_model())


def test_a_stopped_run_resumes_with_the_same_result(tmp_path, monkeypatch):
    files, plan = [write_walk(tmp_path / "walk.bvh", 96)], loop.Plan(4, 4, 1e-3, 0)
    loop.train(files, tmp_path / "whole.onnx", plan)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(loop, "_SAVE_EVERY", 2)
        patch.setattr(loop, "save_model", lambda *_: 1 / 0)
        loop.train(files, tmp_path / "broken.onnx", plan)
    assert (tmp_path / "broken.checkpoint").exists()
    loop.train(files, tmp_path / "broken.onnx", plan)
    whole, broken = (export.load_model(tmp_path / name)[0].state_dict() for name in ("whole.onnx", "broken.onnx"))
    assert all(torch.equal(whole[name], broken[name]) for name in whole)
