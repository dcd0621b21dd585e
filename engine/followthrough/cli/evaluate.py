"""The command that measures a model."""

import argparse
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any

from tqdm import tqdm

from .. import pipeline
from ..bvh import bvh_files, read_bvh
from ..core.errors import FollowthroughError
from ..evaluation import measures
from ..evaluation.lookup import Lookup
from ..evaluation.measures import Runner
from ..humanoid.finding.skeleton import humanoid
from ..models.backends.runtime import load
from ..models.settings import Guidance
from ..postprocess import steps
from ..request import Controls
from .options import add_model_options, model_options, positive

Row = dict[str, float]
_UNITS = {"Foot slide": "/s", "Liveliness": "/s", "Seam": "/s2"}


def add_command(commands: Any) -> None:
    evaluate = commands.add_parser("evaluate", help="measure a model on a folder of BVH files")
    evaluate.set_defaults(run=_run)
    add = evaluate.add_argument
    add("folder", type=Path)
    add_model_options(evaluate)
    add("--every", type=positive, default=1, metavar="N", help="use every Nth window")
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
    chosen_model = model_options(options)
    model = load(str(chosen_model["model"]), chosen_model["device"])
    chosen = {f.name: value for f in fields(Guidance) if (value := getattr(options, f.name, None)) is not None}
    model.settings = replace(model.settings, guidance=replace(model.settings.guidance, **chosen))
    clips = [read_bvh(path).clip() for path in tqdm(bvh_files(options.folder), "Reading", unit="clip", leave=False)]
    windows = [window for clip in clips for window in measures.windows(clip)][:: options.every]
    if not windows:
        raise FollowthroughError(f"No clip in '{options.folder}' is long enough. Add clips of 2.5 seconds or more.")
    skip = (*options.skip, *["plant_feet"] * (not options.plant_feet))
    references = measures.average([measures.references(*window) for window in windows])
    has_masks = "mask" in model.settings.spec.inputs

    def measured(title: str, skip: tuple[str, ...], rival: Runner | None = None) -> Row:
        run = rival or partial(pipeline.run, model)
        rows, controls = [], Controls(skip=skip)
        for truth, frame in tqdm(windows, title, leave=False):
            rows.append(measures.of_predictions(run, truth, frame, controls))
            if has_masks and not rival:
                rows.append(measures.of_in_betweens(run, truth, frame, controls))
        return measures.average(rows)

    whole, others = measured("Evaluating", skip), {"Raw": measured("The raw model", steps.NAMES)}
    if options.lookup:
        paths = tqdm(bvh_files(options.lookup), "Reading", unit="clip", leave=False)
        others["Lookup"] = measured("Looking up", skip, Lookup(humanoid(read_bvh(path).clip()) for path in paths).run)
    print(f"{len(windows)} windows of {len(clips)} clips. Distances are in the files' unit.")
    replaced = round(whole.pop("Replaced") * len(windows))
    names = sorted(whole, key=lambda name: not name.startswith(("Prediction", "In-between")))
    print(f"{'Measure':<15}{'Ratio':>7}{'Model':>10}{'Reference':>11}{'':5}", *(f"{n + ', ratio':>13}" for n in others))
    for name in names:
        reference = references.get(name)
        ratios = [
            f"{row[name] / reference:.3f}" if reference and name in row else "" for row in (whole, *others.values())
        ]
        line = f"{name:<15}{ratios[0]:>7}{whole[name]:>10.2f}{f'{reference:.2f}' if reference else '':>11}"
        print(f"{line} {_UNITS.get(name, ''):<4}{''.join(f'{ratio:>14}' for ratio in ratios[1:])}".rstrip())
    print(f"A step replaced the model's first variant in {replaced} of {len(windows)} predictions.")
    if options.each_step:
        names = [name for name in names if references.get(name)]
        print(f"\nWhat each step adds to the ratio\n{'':<16}", *(f"{name:>13}" for name in names))
        for step in steps.NAMES:
            without = measured(step, (*skip, step))
            print(f"{step:<16}", *(f"{(whole[name] - without[name]) / references[name]:>+13.3f}" for name in names))
