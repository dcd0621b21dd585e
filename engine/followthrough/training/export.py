"""A network as one ONNX file that holds its settings, and that PyTorch can load again."""

import io
import warnings
from pathlib import Path

import numpy as np
import onnx
import torch
from onnx import helper, numpy_helper

from ..files import write_whole
from ..model.network import TransLinear
from ..model.runtime import Model
from ..model.settings import METADATA_KEY, Settings
from ..model.window import CHANNELS, FRAMES, MASK_SIZE, STATE_SIZE

_STORED = ".half"


def save_model(network: TransLinear, settings: Settings, path: Path) -> None:
    shapes = {
        "noisy": network.transform.shape,
        "time": (),
        "fill": (FRAMES, CHANNELS),
        "mask": (FRAMES, MASK_SIZE),
        "state": (STATE_SIZE,),
    }
    outputs = ["clean", "attention"]
    buffer = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):
        # Without constant folding this exporter keeps the state dict's names.
        torch.onnx.export(
            network,
            tuple(torch.zeros(2, *shape) for shape in shapes.values()),
            buffer,  # type: ignore[arg-type]
            input_names=list(shapes),
            output_names=outputs,
            dynamic_axes={name: {0: "batch"} for name in [*shapes, *outputs]},
            do_constant_folding=False,
            opset_version=17,
            dynamo=False,
        )
    model = onnx.load_from_string(buffer.getvalue())
    _store_as_half(model.graph, network)
    helper.set_model_props(model, {METADATA_KEY: settings.to_json()})
    write_whole(path, model.SerializeToString())


def load_model(path: Path) -> tuple[TransLinear, Settings]:
    settings = Model(path).settings
    network = TransLinear(settings.architecture)
    stored = onnx.load(path, load_external_data=False).graph.initializer
    network.load_state_dict(
        {
            tensor.name.removesuffix(_STORED): torch.from_numpy(numpy_helper.to_array(tensor).astype(np.float32))
            for tensor in stored
            if tensor.name.endswith(_STORED)
        }
    )
    return network, settings


def _store_as_half(graph: onnx.GraphProto, network: TransLinear) -> None:
    """Halve the file. ONNX Runtime widens the weights once, as it loads them."""
    weights = network.state_dict()
    # The exporter stores equal tensors once, with Identity nodes for the others; each gets its own here.
    nodes = [node for node in graph.node if node.output[0] not in weights]
    tensors = [tensor for tensor in graph.initializer if tensor.name not in weights]
    tensors += [numpy_helper.from_array(value.half().numpy(), name + _STORED) for name, value in weights.items()]
    casts = [helper.make_node("Cast", [name + _STORED], [name], to=onnx.TensorProto.FLOAT) for name in weights]
    del graph.node[:], graph.initializer[:]
    graph.node.extend(casts + nodes)
    graph.initializer.extend(tensors)
