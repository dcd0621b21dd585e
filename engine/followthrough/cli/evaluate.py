"""The command that measures a model."""

import argparse
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ..bvh import bvh_files, read_bvh
from ..core.clip import Clip
from ..core.errors import FollowthroughError
from ..evaluation import measures
from ..humanoid.finding.skeleton import humanoid
from ..models.backends.runtime import load
from ..models.settings import Guidance
from ..request import Controls
from .options import add_model_options, model_options, positive, require

_UNITS = {"Foot slide": "/s", "Liveliness": "/s", "Seam": "/s2"}


def add_command(commands: Any) -> None:
    evaluate = commands.add_parser("evaluate", help="measure a model on a folder of BVH files")
    evaluate.set_defaults(run=_run)
    add = evaluate.add_argument
    add("folder", type=Path)
    add_model_options(evaluate)
    add("--every", type=positive, default=1, metavar="N", help="use every Nth window")
    add("--lookup", type=Path, metavar="FOLDER", help="also measure looking up similar pasts in these clips")
    add("--no-plant-feet", dest="plant_feet", action="store_false")
    add("--steps", type=positive, help="DDIM steps (default: the model's own, as for the options below)")
    add("--temperature", type=float, help="the size of the starting noise")
    add("--cfg", type=float, help="classifier-free guidance; 1 is off")
    add("--tabg", type=float, help="temporal attention-based guidance; 0 is off")
    add("--wmsg", action=argparse.BooleanOptionalAction, help="wavelet manifold shaping guidance")
    add("--blend-known", action=argparse.BooleanOptionalAction, help="joint and frame masks while sampling")


def _run(options: argparse.Namespace) -> None:
    chosen_model = model_options(options)
    model = load(str(chosen_model["model"]), chosen_model["device"])
    chosen = {f.name: value for f in fields(Guidance) if (value := getattr(options, f.name, None)) is not None}
    model.settings = replace(model.settings, guidance=replace(model.settings.guidance, **chosen))
    clips = [read_bvh(path).clip() for path in tqdm(bvh_files(options.folder), "Reading", unit="clip", leave=False)]
    windows = [window for clip in clips for window in measures.windows(clip)][:: options.every]
    if not windows:
        raise FollowthroughError(f"No clip in '{options.folder}' is long enough. Add clips of 2.5 seconds or more.")
    controls = Controls(plant_feet=options.plant_feet)
    references = measures.average([measures.references(*window) for window in windows])
    values = measures.average(
        [measures.measures(model, clip, frame, controls) for clip, frame in tqdm(windows, "Evaluating")]
    )
    rival = _looked_up(options.lookup, windows, controls) if options.lookup else {}
    print(f"{len(windows)} windows of {len(clips)} clips. Distances are in the files' unit.")
    print(f"{'Measure':<15}{'Ratio':>7}{'Model':>10}{'Reference':>11}{'Lookup, ratio' * bool(rival):>19}".rstrip())
    for name, value in values.items():
        reference = references.get(name)
        ratio, against = (f"{value / reference:.3f}", f"{reference:.2f}") if reference else ("", "")
        theirs = f"{rival[name] / reference:.3f}" if reference and name in rival else ""
        print(f"{name:<15}{ratio:>7}{value:>10.2f}{against:>11} {_UNITS.get(name, ''):<4}{theirs:>14}".rstrip())


def _looked_up(folder: Path, windows: list[tuple[Clip, int]], controls: Controls) -> dict[str, float]:
    require("--lookup", "scipy")
    from ..evaluation.lookup import Lookup

    paths = tqdm(bvh_files(folder), "Reading", unit="clip", leave=False)
    lookup = Lookup.of(humanoid(read_bvh(path).clip()) for path in paths)
    rows = [measures.of_predictions(lookup.predict, clip, at, controls) for clip, at in tqdm(windows, "Looking up")]
    return measures.average(rows)
