"""The command that measures a model."""

import argparse
from collections.abc import Iterator
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from .. import steps
from ..bvh import bvh_files, read_bvh
from ..core.clip import Clip
from ..core.errors import FollowthroughError
from ..evaluation.clips.lookup import Lookup
from ..evaluation.report import MEASURES, Evaluation
from ..humanoid.finding.skeleton import humanoid
from ..models.backends.runtime import load
from ..models.schedule import STEPS
from ..models.settings import Guidance
from .options import add_model_options, model_options, positive


def add_command(commands: Any) -> None:
    evaluate = commands.add_parser("evaluate", help="measure a model on a folder of BVH files")
    evaluate.set_defaults(run=_run)
    add = evaluate.add_argument
    add("folder", type=Path)
    add_model_options(evaluate)
    add("--every", type=positive, default=1, metavar="N", help="use every Nth window, clip, airborne frame or prompt")
    add(
        "--only",
        nargs="+",
        default=MEASURES,
        type=str.lower,
        choices=MEASURES,
        metavar="MEASURE",
        help="some of: %(choices)s",
    )
    add("--no-raw", dest="raw", action="store_false", help="leave out the raw model")
    add("--lookup", type=Path, metavar="FOLDER", help="also measure looking up similar pasts in these clips")
    add("--skip", nargs="+", default=[], choices=steps.NAMES, metavar="STEP", help="switch off some of: %(choices)s")
    add("--no-plant-feet", dest="plant_feet", action="store_false", help="the same as --skip plant_feet")
    add("--each-step", action="store_true", help="also measure with each post-processing step switched off in turn")
    add("--steps", type=positive, help="DDIM steps (default: the model's own, as for the options below)")
    add("--temperature", type=float, help="the size of the starting noise")
    add("--cfg", type=float, help="classifier-free guidance; 1 is off")
    add("--tabg", type=float, help="temporal attention-based guidance; 0 is off")
    add("--wmsg", action=argparse.BooleanOptionalAction, help="wavelet manifold shaping guidance")
    add("--blend-known", action=argparse.BooleanOptionalAction, help="joint and frame masks while sampling")


def _run(options: argparse.Namespace) -> None:
    if (options.steps or 0) > STEPS:
        raise FollowthroughError(f"The noise schedule has only {STEPS} steps. Use a --steps from 1 to {STEPS}.")
    chosen_model = model_options(options)
    model = load(str(chosen_model["model"]), chosen_model["device"])
    chosen = {f.name: value for f in fields(Guidance) if (value := getattr(options, f.name, None)) is not None}
    model.settings = replace(model.settings, guidance=replace(model.settings.guidance, **chosen))
    skip = (*options.skip, *["plant_feet"] * (not options.plant_feet))
    evaluation = Evaluation(model, _read(options.folder), options.only, options.every, skip)
    lookup = Lookup(clip for _, clip in _read(options.lookup)) if options.lookup else None
    for line in evaluation.report(options.raw, lookup, options.each_step):
        print(line, flush=True)


def _read(folder: Path) -> Iterator[tuple[str, Clip]]:
    for path in tqdm(bvh_files(folder), "Reading", unit="clip", leave=False, disable=None):
        yield str(path.relative_to(folder)), humanoid(read_bvh(path).clip())
