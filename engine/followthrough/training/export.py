"""Write a network as a model file, which both back ends can run and training can go on from."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from copy import deepcopy
from pathlib import Path
from weakref import WeakKeyDictionary

import onnx
import torch
from onnx import helper, numpy_helper
from torch import Tensor, nn

from ..core.files import write_whole
from ..models.backends.torch_runtime import Network
from ..models.file import ACTIONS, MATRIX_PREFIX, METADATA_KEY, WEIGHT_PREFIX
from ..models.inputs import optional
from ..models.networks.haarmodic import HaarMoDic
from ..models.settings import Settings

_OPSET, _IR_VERSION = 18, 10  # ONNX Runtime 1.20, the oldest that we support, reads both.
_TRACED: WeakKeyDictionary[Network, onnx.ModelProto] = WeakKeyDictionary()
"""Each network's graph, without its weights. Tracing takes seconds, and training saves the same network often."""


def save_model(network: Network, settings: Settings, path: Path, force: bool = False, actions: bytes = b"") -> None:
    if network not in _TRACED:
        _TRACED[network] = _trace(network)
    model = deepcopy(_TRACED[network])
    # Weights are stored as 16-bit floats, which halves the file. ONNX Runtime widens them once, as it loads.
    tensors = {WEIGHT_PREFIX + name: weight.half() for name, weight in network.state_dict().items()}
    tensors |= {MATRIX_PREFIX + name: matrix for name, matrix in _matrices(network).items()}
    if actions:
        tensors[f"{ACTIONS}catalogue"] = torch.frombuffer(bytearray(actions), dtype=torch.uint8)
    model.graph.initializer.extend(
        numpy_helper.from_array(tensor.cpu().numpy(), name) for name, tensor in tensors.items()
    )
    helper.set_model_props(model, {METADATA_KEY: settings.to_json()})
    write_whole(path, model.SerializeToString(), force)


def save_plain(network: nn.Module, name: str, shape: tuple[int, ...], path: Path) -> None:
    """A network that is only run, and has one input of `[1, frame, *shape]`."""
    with _quiet():
        program = torch.onnx.export(
            network.eval(),
            (torch.zeros(1, 32, *shape),),
            input_names=[name],
            dynamic_shapes=({1: torch.export.Dim.DYNAMIC},),
            opset_version=_OPSET,
            verbose=False,
        )
    assert program
    graph = program.model_proto.graph
    write_whole(path, _model_of(list(graph.node), graph, len(graph.input)).SerializeToString())


def _signature(network: Network) -> tuple[dict[str, tuple[int, ...]], list[str]]:
    """The shape of each input after its batch, and the names of the outputs."""
    if isinstance(network, HaarMoDic):
        return {"past": (network.spec.past, network.before.in_features)}, ["future"]
    spec = network.spec
    inputs: dict[str, tuple[int, ...]] = {"noisy": network.transform.shape, "time": ()}
    if network.architecture.predicts == "noise":
        return inputs | {"state": (spec.past, spec.channels)}, ["noise", "attention"]
    inputs["state"] = (network.embed_state.in_features,)
    inputs |= {"fill": (spec.frames, spec.channels), "mask": (spec.frames, spec.mask_size)}
    return inputs | optional.shapes(spec), ["clean", "attention", *["contacts"] * spec.contacts]


def _matrices(network: Network) -> dict[str, Tensor]:
    return {} if isinstance(network, HaarMoDic) else network.transform.matrices


def _trace(network: Network) -> onnx.ModelProto:
    """The network's graph. It refers to the weights and matrices by their stored names, but does not hold them.

    They are traced as inputs, because the exporter would otherwise transpose, merge and rename them.
    """
    network = deepcopy(network).cpu().eval()  # The original goes on training, with dropout and on its own device.
    shapes, outputs = _signature(network)
    # The example batch is 2, because the tracer takes a size of 1 to be fixed.
    inputs = {name: torch.zeros(2, *shape) for name, shape in shapes.items()}
    weights, matrices = network.state_dict(), _matrices(network)
    stored = {**weights, **matrices}

    class Stateless(nn.Module):
        def forward(self, inputs: dict[str, Tensor], stored: dict[str, Tensor]) -> tuple[Tensor, ...]:
            return torch.func.functional_call(network, stored, kwargs=inputs)

    batch = torch.export.Dim("batch")
    with _quiet():
        program = torch.onnx.export(
            Stateless().eval(),
            kwargs={"inputs": inputs, "stored": stored},
            input_names=[*inputs, *weights, *(MATRIX_PREFIX + name for name in matrices)],
            output_names=outputs,
            dynamic_shapes={"inputs": {name: {0: batch} for name in inputs}, "stored": {name: {} for name in stored}},
            opset_version=_OPSET,
            verbose=False,
        )
    assert program
    graph = program.model_proto.graph
    casts = [helper.make_node("Cast", [WEIGHT_PREFIX + name], [name], to=onnx.TensorProto.FLOAT) for name in weights]
    return _model_of([*casts, *graph.node], graph, len(inputs))


def _model_of(nodes: list[onnx.NodeProto], graph: onnx.GraphProto, inputs: int) -> onnx.ModelProto:
    plain = helper.make_graph(nodes, "network", graph.input[:inputs], graph.output, graph.initializer)
    # The exporter's notes hold stack traces with this computer's paths, and would enlarge the file.
    for item in (*plain.node, *plain.input, *plain.output, *plain.initializer):
        item.ClearField("metadata_props")
    return helper.make_model(plain, opset_imports=[helper.make_opsetid("", _OPSET)], ir_version=_IR_VERSION)


@contextmanager
def _quiet() -> Iterator[None]:
    """Hide the exporter's warnings, which concern PyTorch's own code and would break up the progress bar."""
    logger = logging.getLogger("torch.onnx")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)
