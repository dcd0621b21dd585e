"""A model file: an ONNX graph with its settings inside. Reading one only ever gives numbers and text.

The few fields that are needed are read here directly, because neither Blender's Python nor the
user's PyTorch one has the `onnx` package.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..core import Floats
from ..core.errors import FollowthroughError
from ..core.files import read_bytes, weights_folder
from .settings import Diffusion, Settings, Spec
from .transform import Transform

SHIPPED = ("wavelet", "dct", "haar")
METADATA_KEY = "followthrough"
WEIGHT_PREFIX, MATRIX_PREFIX, ACTIONS = "weight:", "matrix:", "actions:"
_PROPOSAL_EMBED, _NEW_FEATURES = "proposals.embed", 7  # Version 6 added the low speeds of `inputs/proposals.py`.

# Field numbers in onnx.proto.
_GRAPH, _METADATA, _INITIALIZER = 7, 14, 5
_KEY, _VALUE = 1, 2
_DIMENSION, _NAME, _RAW_DATA = 1, 8, 9


@dataclass(frozen=True)
class ModelFile:
    path: Path
    data: bytes
    settings: Settings
    weights: dict[str, Floats]
    """By their names in the network's state dict, as 16-bit floats."""
    transform: Transform | None
    actions: bytes = b""
    """Its own catalogue, as `acting/catalogue.py` stores one."""

    def part(self, name: str, shapes: dict[str, tuple[int, ...]]) -> dict[str, Floats]:
        """The weights of one module, as 32-bit floats. They must have these shapes."""
        if any(np.shape(self.weights.get(f"{name}.{own}", ())) != shape for own, shape in shapes.items()):
            raise self.damaged()
        return {own: self.weights[f"{name}.{own}"].astype(np.float32) for own in shapes}

    def damaged(self) -> FollowthroughError:
        return _damaged(self.path)


def locate(model: str | Path) -> Path:
    """A shipped model's name, or any path."""
    return weights_folder() / f"{model}.onnx" if model in SHIPPED else Path(model)


def read_model(model: str | Path) -> ModelFile:
    path = locate(model)
    data = read_bytes(path)
    try:
        metadata: dict[bytes, bytes] = {}
        tensors: dict[str, dict[str, Floats]] = {WEIGHT_PREFIX: {}, MATRIX_PREFIX: {}, ACTIONS: {}}
        for number, field in _fields(memoryview(data)):
            if number == _METADATA:
                entry = dict(_fields(field))
                metadata[bytes(entry[_KEY])] = bytes(entry[_VALUE])
            elif number == _GRAPH:
                for tensor in (value for key, value in _fields(field) if key == _INITIALIZER):
                    _keep_if_ours(tensor, tensors)
        text, weights = metadata.get(METADATA_KEY.encode(), b"").decode(), tensors[WEIGHT_PREFIX]
        settings = Settings.from_json(text, path.name)
        if json.loads(text)["version"] == 5 and (embed := weights.get(_PROPOSAL_EMBED)) is not None:
            # Its proposal network lacks the last features. With weights of zero for them, it answers as it did.
            weights[_PROPOSAL_EMBED] = np.pad(embed, ((0, 0), (0, _NEW_FEATURES)))
        if (settings.spec.features, settings.spec.channels) != (Spec.features, Spec.channels):
            raise FollowthroughError(f"'{path}' was not trained on Followthrough's body. Choose another model.")
        transform = None
        if isinstance(settings.architecture, Diffusion):
            transform = Transform(**tensors[MATRIX_PREFIX], bands=1 if settings.architecture.transform == "dct" else 2)
    except (ValueError, IndexError, KeyError, TypeError):
        raise _damaged(path) from None
    if json.loads(text)["version"] < 7 and "text" in settings.spec.inputs and path.parent != weights_folder():
        settings = replace(settings, has_captions=True)  # It may have, and does not say.
    return ModelFile(
        path, data, settings, weights, transform, b"".join(one.tobytes() for one in tensors[ACTIONS].values())
    )


def _damaged(path: Path) -> FollowthroughError:
    return FollowthroughError(
        f"'{path}' is damaged or is not a model. Choose another file, or install Followthrough again."
    )


def _keep_if_ours(tensor: memoryview, tensors: dict[str, dict[str, Floats]]) -> None:
    fields = list(_fields(tensor))
    name = bytes(dict(fields)[_NAME]).decode()
    for prefix, kind in ((WEIGHT_PREFIX, "<f2"), (MATRIX_PREFIX, "<f4"), (ACTIONS, "u1")):
        if name.startswith(prefix):
            shape = [_integer(value, 0)[0] for number, value in fields if number == _DIMENSION]
            tensors[prefix][name.removeprefix(prefix)] = np.frombuffer(dict(fields)[_RAW_DATA], kind).reshape(shape)


def _fields(message: memoryview) -> Iterator[tuple[int, memoryview]]:
    """Each field of a Protocol Buffers message: its number and its bytes."""
    end = 0
    while end < len(message):
        tag, start = _integer(message, end)
        if tag & 7 == 0:
            end = _integer(message, start)[1]
        elif tag & 7 == 2:
            size, start = _integer(message, start)
            end = start + size
        else:
            end = start + {1: 8, 5: 4}[tag & 7]
        if end > len(message):
            raise ValueError
        yield tag >> 3, message[start:end]


def _integer(data: memoryview, start: int) -> tuple[int, int]:
    """A variable-length integer, and where it ends."""
    value = 0
    for count in range(10):
        value |= (data[start + count] & 127) << 7 * count
        if data[start + count] < 128:
            return value, start + count + 1
    raise ValueError
