"""Train and measure on one of the papers' benchmarks. A stopped run resumes, and a finished one is measured again."""

import argparse
import sys
from pathlib import Path

from followthrough.cli.options import positive
from followthrough.cli.train import add_optimiser_options
from followthrough.core.errors import FollowthroughError
from followthrough.models.backends.runtime import DEVICES

from . import best_of, mpjpe, picture
from .protocols import PROTOCOLS
from .trial import NAMES


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="tools/dev.py papers", description=__doc__)
    add = parser.add_argument
    add("benchmark", choices=[*PROTOCOLS, "mpjpe"], help="best of 50 on either data set, or MPJPE on Human3.6M")
    add("data", type=Path, help="a data_3d_*.npz file; for mpjpe also the archive of exponential maps")
    add("--skeleton", type=Path, help="for exponential maps (default: h36m_skeleton.csv beside them)")
    add("--recipe", choices=NAMES, default="ours", help="for best of 50")
    add("--small", action="store_true", help="give a paper's recipe a network that trains on a CPU")
    add("--ablations", action="store_true", help="also measure what each guidance and the wavelet change")
    add(
        "--picture", type=Path, metavar="PNG", help="draw futures from our recipe and each paper's, and measure nothing"
    )
    add("--seeds", type=positive, default=1, metavar="N", help="train N models, for best of 50")
    add("--sampling-steps", type=positive, metavar="N", help="(default: the recipe's own)")
    add("--every", type=positive, default=1, metavar="N", help="use every Nth window, for best of 50")
    add("--validate", action="store_true", help="measure on motion held out of training, and not on the test set")
    add("--steps", type=positive, help="training steps (default: the recipe's own)")
    add("--batch", type=positive, help="(default: the recipe's own, and 32 for mpjpe)")
    add("--learning-rate", type=float)
    add_optimiser_options(parser)
    add("--device", choices=DEVICES, default="auto")
    add("--out", type=Path, default=Path("out/papers"), help="for checkpoints (default %(default)s)")
    options = parser.parse_args(arguments)
    try:
        (mpjpe if options.benchmark == "mpjpe" else picture if options.picture else best_of).run(options)
    except FollowthroughError as error:
        print(error, file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
