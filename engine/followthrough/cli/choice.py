"""Options that several commands share: which model runs, and on which back end."""

import argparse
from importlib.util import find_spec
from pathlib import Path

from ..errors import FollowthroughError
from ..model.recipes import SHIPPED
from ..model.runtime import DEVICES, Model, load


def add_model_options(parser: argparse.ArgumentParser) -> None:
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--model", type=str.lower, choices=SHIPPED, default="wavelet", help="(default %(default)s)")
    which.add_argument("--weights", type=Path, metavar="FILE", help="a model of your own")
    parser.add_argument("--device", choices=DEVICES, help="run with PyTorch on this device (default: ONNX Runtime)")


def chosen_model(options: argparse.Namespace) -> Model:
    if options.device:
        require("--device", "torch")
    return load(options.weights or options.model, options.device)


def require(purpose: str, *packages: str) -> None:
    if missing := [package for package in packages if not find_spec(package)]:
        raise FollowthroughError(f"{purpose} needs {', '.join(missing)}. In a checkout, run: pip install '.[train]'")


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be 1 or more")
    return int(text)
