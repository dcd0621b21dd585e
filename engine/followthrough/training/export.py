"""Write a network as a model file, which both back ends can run and training can go on from."""

import io
import warnings
from pathlib import Path

import onnx
import torch
from onnx import helper, numpy_helper

from ..core.files import write_whole
from ..models.backends.torch_runtime import Network
from ..models.file import MATRIX_PREFIX, METADATA_KEY, WEIGHT_PREFIX
from ..models.networks.haarmodic import HaarMoDic
from ..models.settings import Settings


def save_model(network: Network, settings: Settings, path: Path) -> None:
    inputs, outputs = _signature(network)
    device, buffer = next(network.parameters()).device, io.BytesIO()
    with warnings.catch_warnings(action="ignore"):
        # Without constant folding this exporter keeps the state dict's names.
        torch.onnx.export(
            network,
            tuple(torch.zeros(2, *shape, device=device) for shape in inputs.values()),
            buffer,  # type: ignore[arg-type]
            input_names=list(inputs),
            output_names=outputs,
            dynamic_axes={name: {0: "batch"} for name in [*inputs, *outputs]},
            do_constant_folding=False,
            opset_version=17,
            dynamo=False,
        )
    model = onnx.load_from_string(buffer.getvalue())
    _store_by_name(model.graph, network)
    helper.set_model_props(model, {METADATA_KEY: settings.to_json()})
    write_whole(path, model.SerializeToString())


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
    return inputs, ["clean", "attention"]


def _store_by_name(graph: onnx.GraphProto, network: Network) -> None:
    """Weights are stored as 16-bit floats, which halves the file. ONNX Runtime widens them once, as it loads."""
    weights = network.state_dict()
    matrices = {} if isinstance(network, HaarMoDic) else network.transform.matrices
    # The exporter stores equal tensors once, with Identity nodes for the others; each gets its own here.
    nodes = [node for node in graph.node if node.output[0] not in weights]
    tensors = [tensor for tensor in graph.initializer if tensor.name not in weights]
    for prefix, arrays in (
        (WEIGHT_PREFIX, {name: value.half() for name, value in weights.items()}),
        (MATRIX_PREFIX, matrices),
    ):
        tensors += [numpy_helper.from_array(value.cpu().numpy(), prefix + name) for name, value in arrays.items()]
    casts = [helper.make_node("Cast", [WEIGHT_PREFIX + name], [name], to=onnx.TensorProto.FLOAT) for name in weights]
    del graph.node[:], graph.initializer[:]
    graph.node.extend(casts + nodes)
    graph.initializer.extend(tensors)
