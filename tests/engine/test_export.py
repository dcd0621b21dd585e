import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnx
import pytest
import torch

from followthrough.models.backends.runtime import load
from followthrough.models.backends.torch_runtime import new_network
from followthrough.models.file import MATRIX_PREFIX, WEIGHT_PREFIX, read_model
from followthrough.models.settings import Diffusion, Haar, Settings
from followthrough.training import export

SMALL = Diffusion(layers=2, width=16, feed_forward=32, heads=2)
ARCHITECTURES = {
    "difference": replace(SMALL, fan=True, gap_width=8, proposal_width=8),
    "noise": replace(SMALL, transform="dct", predicts="noise", rows_per_token=1, dropout=0.2, noise_skip=True),
    "haar": Haar(blocks=1, depth=1),
}


@pytest.fixture(scope="module", params=ARCHITECTURES)
def saved(request, tmp_path_factory):
    """A network that was saved with its first weights, many of them equal, and again after they changed."""
    torch.manual_seed(0)
    settings = Settings(ARCHITECTURES[request.param], steps_trained=7)
    network, path = new_network(settings), tmp_path_factory.mktemp("export") / "model.onnx"
    export.save_model(network, Settings(settings.architecture), path)
    for weight in network.parameters():
        weight.data = (0.1 * torch.randn_like(weight)).half().float()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(torch.onnx, "export", lambda *_, **__: pytest.fail("The network was traced again."))
        export.save_model(network, settings, path)
    assert network.training
    return network.eval(), settings, path


@pytest.mark.parametrize("batch", [1, 2, 5])
def test_the_file_computes_what_the_network_does_for_any_batch(saved, batch):
    network, _, path = saved
    inputs = {name: torch.rand(batch, *shape) for name, shape in export._signature(network)[0].items()}
    outputs = load(path).run(**{name: tensor.numpy() for name, tensor in inputs.items()})
    for output, expected in zip(outputs, network(**inputs), strict=True):
        assert output.shape == expected.shape and np.allclose(output, expected.detach(), 1e-3, 1e-4)


def test_the_file_holds_the_latest_weights_the_matrices_and_the_settings(saved):
    network, settings, path = saved
    stored = read_model(path)
    assert stored.settings == settings and stored.weights.keys() == network.state_dict().keys()
    for name, weight in network.state_dict().items():
        assert stored.weights[name].dtype == np.float16 and np.array_equal(stored.weights[name], weight)
    if isinstance(settings.architecture, Diffusion):
        for name, matrix in network.transform.matrices.items():
            assert np.array_equal(stored.transform.matrices[name], matrix)


def test_the_file_holds_no_second_copy_of_a_tensor_and_no_local_path(saved):
    path = saved[2]
    tensors = onnx.load(path).graph.initializer
    others = [tensor for tensor in tensors if not tensor.name.startswith((WEIGHT_PREFIX, MATRIX_PREFIX))]
    schedule_table = 8008 * getattr(saved[1].architecture, "noise_skip", False)
    assert sum(len(tensor.raw_data) for tensor in others) < 2000 + schedule_table
    assert Path(export.__file__).parents[1].as_posix().encode() not in path.read_bytes()


def test_the_file_names_its_inputs_and_outputs_and_suits_onnx_runtime_1_20(saved):
    model, (inputs, outputs) = onnx.load(saved[2]), export._signature(saved[0])
    onnx.checker.check_model(model, full_check=True)
    assert [value.name for value in model.graph.input] == list(inputs)
    assert [value.name for value in model.graph.output] == outputs
    assert model.ir_version <= 10 and all(not opset.domain and opset.version <= 21 for opset in model.opset_import)


def test_saving_prints_nothing(tmp_path):
    """This needs its own process, because pytest intercepts warnings and logs."""
    script = """from pathlib import Path
from followthrough.models.backends.torch_runtime import new_network
from followthrough.models.settings import Diffusion, Settings
from followthrough.training.export import save_model
settings = Settings(Diffusion(layers=1, width=16))
save_model(new_network(settings), settings, Path("model.onnx"))"""
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
