"""Options that several commands share: which model runs, on which back end, and where output may go."""

import argparse
import os
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from ..api import Motion, Options
from ..core.errors import FollowthroughError
from ..core.files import check_writable
from ..models.backends.runtime import DEVICES, cached_model
from ..models.file import SHIPPED, locate
from ..request import MAX_VARIANTS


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


def add_force_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--force", action="store_true", help="also replace write-protected files, and any that -o does not name"
    )


@dataclass(frozen=True)
class Outputs:
    """Which files a command may replace."""

    named: Path | None
    """The file that the user gave to `-o`."""
    inputs: frozenset[tuple[int, int]]
    force: bool

    @classmethod
    def of(cls, options: argparse.Namespace, inputs: Iterable[Path | None]) -> "Outputs":
        return cls(options.output, frozenset(filter(None, map(_identity, filter(None, inputs)))), options.force)

    def check(self, paths: Sequence[Path]) -> None:
        """Call it before the work, and again before writing, because a file may have appeared meanwhile."""
        for path in paths:
            if _identity(path) in self.inputs:
                raise FollowthroughError(f"'{path}' is an input, and would be overwritten. Give -o another name.")
        in_the_way = [path for path in paths if path != self.named and os.path.lexists(path)]
        for path in paths:
            check_writable(path, self.force or path != self.named)
        if in_the_way and not self.force:
            which = f"'{in_the_way[0]}' exists"
            if len(in_the_way) > 1:
                which = f"'{in_the_way[0]}' and {len(in_the_way) - 1} more of the outputs exist"
            raise FollowthroughError(f"{which} already. Give -o another name, or add --force to overwrite.")


def _identity(path: Path) -> tuple[int, int] | None:
    """It is the same for every link to a file, and for every spelling of its name."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def check_folder(output: Path) -> None:
    """Refuse an output whose folder cannot take a new file."""
    if not os.path.isdir(output.parent):  # noqa: PTH112 (Path.is_dir raises for a name that is too long.)
        raise FollowthroughError(f"Cannot write '{output}': its folder does not exist. Choose another place.")
    if not os.access(output.parent, os.W_OK):
        raise FollowthroughError(f"Cannot write '{output}': its folder is write-protected. Choose another place.")


def numbered(first: Path, variants: int) -> list[Path]:
    """A file for each variant."""
    later = range(2, min(variants, MAX_VARIANTS) + 1)
    return [first, *(first.parent / f"{first.stem}_{number}{first.suffix}" for number in later)]


def model_file(options: argparse.Namespace) -> Path:
    return locate(options.weights or options.model)


def require(purpose: str, *packages: str) -> None:
    if missing := [package for package in packages if not find_spec(package)]:
        raise FollowthroughError(f'{purpose} needs {", ".join(missing)}. In a checkout, run: pip install ".[train]"')


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be 1 or more")
    return int(text)
