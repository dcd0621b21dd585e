"""The commands that train and measure models."""

import argparse
from dataclasses import fields, replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from tqdm import tqdm

from .. import evaluation
from ..bvh import read_bvh
from ..errors import FollowthroughError
from ..model.runtime import Model
from ..model.settings import Guidance
from ..tasks.request import Controls

_UNITS = {"Foot slide": "/s", "Liveliness": "/s", "Seam": "/s2"}


def add_commands(commands: Any) -> None:
    train = commands.add_parser("train", help="train a model on a folder of BVH files")
    train.set_defaults(run=_train)
    train.add_argument("folder", type=Path)
    train.add_argument("-o", "--output", type=Path, default=Path("model.onnx"), help="(default %(default)s)")
    train.add_argument("--start-from", type=Path, metavar="MODEL", help="go on from this model's weights")
    train.add_argument("--steps", type=_positive, default=40000, help="(default %(default)s)")
    train.add_argument("--batch", type=_positive, default=64, help="(default %(default)s)")
    train.add_argument("--learning-rate", type=float, default=1.5e-3, help="(default %(default)s)")
    train.add_argument("--seed", type=int, default=0)

    evaluate = commands.add_parser("evaluate", help="measure a model on a folder of BVH files")
    evaluate.set_defaults(run=_evaluate)
    add = evaluate.add_argument
    add("folder", type=Path)
    add("--weights", type=Path, help="a model file (default: the shipped one)")
    add("--every", type=_positive, default=1, metavar="N", help="use every Nth window")
    add("--no-plant-feet", dest="plant_feet", action="store_false")
    add("--steps", type=_positive, help="DDIM steps (default: the model's own, as for the options below)")
    add("--temperature", type=float, help="the size of the starting noise")
    add("--cfg", type=float, help="classifier-free guidance; 1 is off")
    add("--tabg", type=float, help="temporal attention-based guidance; 0 is off")
    add("--wmsg", action=argparse.BooleanOptionalAction, help="wavelet manifold shaping guidance")
    add("--blend-known", action=argparse.BooleanOptionalAction, help="joint and frame masks while sampling")


def _train(options: argparse.Namespace) -> None:
    files = _bvh_files(options.folder)
    if not (find_spec("torch") and find_spec("onnx")):
        raise FollowthroughError("Training needs PyTorch and ONNX. In a checkout, run: pip install '.[train]'")
    if options.output.is_dir() or not options.output.parent.is_dir():
        raise FollowthroughError(f"'{options.output}' cannot be written. Give -o a file in a folder that exists.")
    if options.seed < 0 or not options.learning_rate > 0:
        raise FollowthroughError("The seed must be 0 or more, and the learning rate above 0.")
    from ..training.loop import Plan, train  # PyTorch is optional, and slow to load.

    plan = Plan(options.steps, options.batch, options.learning_rate, options.seed)
    settings = train(files, options.output, plan, options.start_from)
    print(f"{options.output}: {settings.steps_trained} steps, {settings.minutes_trained:.1f} minutes in all")


def _evaluate(options: argparse.Namespace) -> None:
    model = Model(options.weights)
    chosen = {f.name: value for f in fields(Guidance) if (value := getattr(options, f.name, None)) is not None}
    model.settings = replace(model.settings, guidance=replace(model.settings.guidance, **chosen))
    clips = [read_bvh(path).clip() for path in tqdm(_bvh_files(options.folder), "Reading", unit="clip", leave=False)]
    windows = [window for clip in clips for window in evaluation.windows(clip)][:: options.every]
    if not windows:
        raise FollowthroughError(f"No clip in '{options.folder}' is long enough. Add clips of 2.5 seconds or more.")
    controls = Controls(plant_feet=options.plant_feet)
    references = evaluation.average([evaluation.references(*window) for window in windows])
    measures = evaluation.average(
        [evaluation.measures(model, clip, frame, controls) for clip, frame in tqdm(windows, "Evaluating")]
    )
    print(f"{len(windows)} windows of {len(clips)} clips. Distances are in the files' unit.")
    print(f"{'Measure':<15}{'Ratio':>7}{'Model':>10}{'Reference':>11}")
    for name, value in measures.items():
        reference = references.get(name)
        ratio, against = (f"{value / reference:.3f}", f"{reference:.2f}") if reference else ("", "")
        print(f"{name:<15}{ratio:>7}{value:>10.2f}{against:>11} {_UNITS.get(name, '')}".rstrip())


def _bvh_files(folder: Path) -> list[Path]:
    files = sorted(path for path in folder.rglob("*") if path.suffix.lower() == ".bvh")
    if not files:
        raise FollowthroughError(f"No BVH files found in '{folder}'. Give a folder that holds some.")
    return files


def _positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be 1 or more")
    return int(text)
