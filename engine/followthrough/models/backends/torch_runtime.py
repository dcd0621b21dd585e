"""The PyTorch back end, for CUDA, Apple's GPUs and the CPU."""

import numpy as np
import torch
from torch import Tensor

from ...core import Floats
from ...core.errors import BackendError
from ..file import ModelFile
from ..networks.haarmodic import HaarMoDic
from ..networks.translinear import TransLinear
from ..settings import Haar, Settings
from ..transform import Transform

Network = TransLinear | HaarMoDic
MLPS = ("gaps", "proposals")


def new_network(settings: Settings, transform: Transform | None = None) -> Network:
    architecture, spec = settings.architecture, settings.spec
    if isinstance(architecture, Haar):
        return HaarMoDic(architecture, spec)
    return TransLinear(architecture, spec, transform or architecture.transform_for(spec))


def network_from(stored: ModelFile) -> Network:
    try:
        network = new_network(stored.settings, stored.transform)
        network.load_state_dict({name: torch.tensor(values).float() for name, values in stored.weights.items()})
    except (RuntimeError, ValueError, TypeError, ZeroDivisionError):
        raise stored.damaged() from None
    return network


def mlp_arrays(network: Network) -> list[dict[str, Floats]]:
    """The weights of the gap network and of the proposal network."""
    parts = (getattr(network, name, {}) for name in MLPS)
    return [{name: own.detach().cpu().numpy() for name, own in part.items() if not own.is_meta} for part in parts]


def find_device(name: str) -> torch.device:
    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available(), "cpu": True}
    if name == "auto":
        name = next(kind for kind, there in present.items() if there)
    if not present.get(name, True):
        raise BackendError(f"PyTorch {torch.__version__} finds no '{name}' device. Choose another device.")
    return torch.device(name)


class TorchModel:
    def __init__(self, network: Network, settings: Settings, device: str, actions: bytes = b"") -> None:
        self.settings, self.device, self.actions = settings, find_device(device), actions
        name = f" ({torch.cuda.get_device_name(self.device)})" if self.device.type == "cuda" else ""
        self.backend = f"PyTorch {torch.__version__} on {self.device.type}{name}"
        self.network = network.to(self.device).eval()
        self.transform = network.transform if isinstance(network, TransLinear) else None
        self.gaps, self.proposals = mlp_arrays(network)

    def run(self, **inputs: Tensor) -> tuple[Tensor, ...]:
        with torch.no_grad():
            return self.network(**inputs)

    def put(self, array: Floats) -> Tensor:
        return torch.from_numpy(np.array(array, np.float32)).to(self.device)

    def get(self, array: Tensor) -> Floats:
        return array.cpu().numpy()
