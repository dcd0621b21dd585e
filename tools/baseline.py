"""Print the seconds that the papers' method takes for 8 samples: HumanMAC's network, 100 steps, in PyTorch."""

import time

import numpy as np

from followthrough.models.backends.torch_runtime import TorchModel, new_network
from followthrough.models.recipes import RECIPES
from followthrough.models.sampling.sampler import Inputs, sample
from followthrough.models.sampling.window import CHANNELS, FRAMES, PAST

_SAMPLES = 8


def main() -> None:
    settings = RECIPES["humanmac"].settings
    model = TorchModel(new_network(settings.architecture), settings, "cpu")  # Untrained weights take as long.
    motion = np.zeros((_SAMPLES, FRAMES, CHANNELS), np.float32)
    given = Inputs(
        {"state": motion[:, :PAST]}, motion, np.broadcast_to(np.arange(FRAMES)[:, None] < PAST, motion.shape)
    )
    seconds = []
    for _ in range(2):
        began = time.perf_counter()
        sample(model, given, [(number,) for number in range(_SAMPLES)], np.ones(_SAMPLES))
        seconds.append(time.perf_counter() - began)
    print(min(seconds))


if __name__ == "__main__":
    main()
