"""Print the seconds that the papers' method takes for 8 samples: HumanMAC's network, 100 steps, in PyTorch."""

import time

import numpy as np

from followthrough.models.backends.torch_runtime import TorchModel, new_network
from followthrough.models.noise import Noise
from followthrough.models.recipes import RECIPES
from followthrough.models.sampling.sampler import Inputs, sample

_SAMPLES = 8


def main() -> None:
    settings = RECIPES["humanmac"].settings
    model = TorchModel(new_network(settings), settings, "cpu")  # Untrained weights take as long.
    spec = settings.spec
    motion = np.zeros((_SAMPLES, spec.frames, spec.channels), np.float32)
    known = np.broadcast_to(np.arange(spec.frames)[:, None] < spec.past, motion.shape)
    given = Inputs({"state": motion[:, : spec.past]}, motion, known)
    seconds = []
    for _ in range(2):
        began = time.perf_counter()
        sample(model, given, Noise(0, range(_SAMPLES), np.ones(_SAMPLES)))
        seconds.append(time.perf_counter() - began)
    print(min(seconds))


if __name__ == "__main__":
    main()
