"""What the engine needs from a back end, and the choice between the two."""

from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any, Protocol

from ...core import Floats
from ..file import locate, read_model
from ..settings import Settings
from ..transform import Transform

DEVICES = ("auto", "cuda", "mps", "cpu")


class Model(Protocol):
    """A loaded network. Its inputs, outputs and transform are in the back end's own arrays, on its device."""

    settings: Settings
    transform: Transform | None
    backend: str
    actions: bytes
    """The file's own part of the catalogue."""
    gaps: dict[str, Floats]
    proposals: dict[str, Floats]
    """The weights of the gap network and of the proposal network, if the model has them. They run in NumPy."""

    def run(self, **inputs: Any) -> Any:
        """The network's outputs, as a sequence."""

    def put(self, array: Floats) -> Any:
        """Onto the device, as 32-bit floats."""

    def get(self, array: Any) -> Floats:
        """Back from the device."""


def cached_model(model: str | PathLike[str], device: str | None) -> Model:
    """Loaded again only if its file has changed."""
    path = locate(model if isinstance(model, str) else Path(model))
    return _loaded(path, path.stat().st_mtime_ns if path.is_file() else 0, device)


@lru_cache(maxsize=3)
def _loaded(path: Path, changed_at: int, device: str | None) -> Model:
    return load(path, device)


def load(model: str | Path = "wavelet", device: str | None = None) -> Model:
    """With a `device`, PyTorch runs the model; otherwise ONNX Runtime. Only the one that is used is imported."""
    stored = read_model(model)
    if device:
        from .torch_runtime import TorchModel, network_from

        return TorchModel(network_from(stored), stored.settings, device, stored.actions)
    from .onnx_runtime import OnnxModel

    return OnnxModel(stored)
