"""Options that several commands share: which model runs, on which back end, and where output may go."""

import argparse
import os
import sys
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from ..api import Motion, Options
from ..core.errors import FollowthroughError
from ..models.backends.runtime import DEVICES, cached_model
from ..models.file import SHIPPED


def add_model_options(parser: argparse.ArgumentParser) -> None:
    which = parser.add_mutually_exclusive_group()
    which.add_argument("--model", type=str.lower, choices=SHIPPED, default="wavelet", help="(default %(default)s)")
    which.add_argument("--weights", type=Path, metavar="FILE", help="a model of your own")
    parser.add_argument("--device", choices=DEVICES, help="run with PyTorch on this device (default: ONNX Runtime)")


def model_options(options: argparse.Namespace) -> Options:
    if options.device:
        require("--device", "torch")
    return {"model": options.weights or options.model, "device": options.device}


def check_model(chosen: Options) -> None:
    """It stays loaded for the task."""
    cached_model(chosen["model"], chosen["device"])


def read_motion(path: Path, body_map: Path | None = None) -> Motion:
    motion = Motion.read(path, body_map)
    for note in motion.notes:
        print(f"followthrough: {note}", file=sys.stderr)
    return motion


def check_outputs(outputs: list[Path], inputs: list[Path | None]) -> None:
    """Before the work, and not after it."""
    for output in outputs:
        if os.path.isdir(output):  # noqa: PTH112 (Path.is_dir raises for a name that is too long.)
            raise FollowthroughError(f"'{output}' is a folder. Give -o the name of a file.")
        if not os.path.isdir(output.parent):  # noqa: PTH112
            raise FollowthroughError(f"Cannot write '{output}': its folder does not exist. Choose another place.")
        for source in filter(None, inputs):
            with suppress(OSError):
                if output.samefile(source):
                    raise FollowthroughError(f"'{output}' is an input, and would be overwritten. Give -o another name.")


def require(purpose: str, *packages: str) -> None:
    if missing := [package for package in packages if not find_spec(package)]:
        raise FollowthroughError(f'{purpose} needs {", ".join(missing)}. In a checkout, run: pip install ".[train]"')


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be 1 or more")
    return int(text)
