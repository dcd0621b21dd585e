"""The command that trains a model."""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..bvh import bvh_files
from ..core.errors import FollowthroughError
from ..models.backends.runtime import DEVICES
from ..models.file import ModelFile, locate, read_model
from ..models.recipes import RECIPES, SHIPPED
from ..models.schedule import SCHEDULES
from ..models.settings import Diffusion, Settings
from .options import positive, require

_TUNING_STEPS, _TUNING_RATE = 3000, 1e-4


def add_command(commands: Any) -> None:
    parser = commands.add_parser("train", help="teach a model the motion in a folder of BVH files")
    parser.set_defaults(run=_run)
    add = parser.add_argument
    add("folder", type=Path)
    add("-o", "--output", type=Path, default=Path("model.onnx"), help="(default %(default)s)")
    add("--model", type=str.lower, choices=RECIPES, default="wavelet", help="what to train (default %(default)s)")
    start = parser.add_mutually_exclusive_group()
    start.add_argument("--afresh", action="store_true", help="start from nothing, not from the shipped weights")
    start.add_argument("--start-from", type=Path, metavar="FILE", help="go on from this model")
    add("--add-inputs", action="store_true", help="give an older model the inputs that --model has today")
    add("--captions", type=Path, metavar="CSV", help="also train the text input; columns clip, start_s, end_s, text")
    add("--transform", help="for a new diffusion model: dct, or any discrete wavelet of PyWavelets")
    add("--schedule", choices=SCHEDULES, help="for a new diffusion model")
    add("--steps", type=positive, help=f"(default: {_TUNING_STEPS}, or the recipe's own for a new model)")
    add("--learning-rate", type=float, help=f"(default: {_TUNING_RATE}, or the recipe's own for a new model)")
    add("--batch", type=positive, help="(default: the recipe's own)")
    add("--hold-out", type=float, default=0.1, metavar="SHARE", help="clips kept to measure on (default %(default)s)")
    add("--save-every", type=positive, default=500, metavar="STEPS", help="(default %(default)s)")
    add("--device", choices=DEVICES, default="auto")
    add("--seed", type=int, default=0)


def _run(options: argparse.Namespace) -> None:
    output: Path = options.output
    if output.is_dir() or not output.parent.is_dir() or output.suffix != ".onnx":
        raise FollowthroughError(f"'{output}' cannot be written. Give -o an .onnx file in a folder that exists.")
    if (
        options.seed < 0
        or not (options.learning_rate is None or options.learning_rate > 0)
        or not 0 <= options.hold_out < 1
    ):
        raise FollowthroughError("Use a --seed of 0 or more, a --learning-rate above 0, and a --hold-out below 1.")
    start, files, recipe = _start(options), bvh_files(options.folder), RECIPES[options.model]
    steps, rate = (recipe.steps, recipe.learning_rate) if isinstance(start, Settings) else (_TUNING_STEPS, _TUNING_RATE)
    rate = options.learning_rate or rate
    if isinstance(start, ModelFile) and output.exists() and output.samefile(start.path):
        raise FollowthroughError(f"'{output}' is the model to start from, and would be lost. Give -o another name.")
    stored, settings = (start, start.settings) if isinstance(start, ModelFile) else (None, start)
    if options.add_inputs:
        if getattr(settings.architecture, "predicts", "") != "difference":
            raise FollowthroughError("This kind of model takes no further inputs. Leave --add-inputs out.")
        inputs = tuple(dict.fromkeys(settings.spec.inputs + recipe.settings.spec.inputs))
        contacts = settings.spec.contacts or recipe.settings.spec.contacts
        settings = replace(settings, spec=replace(settings.spec, inputs=inputs, contacts=contacts))
    if options.captions and "text" not in settings.spec.inputs:
        raise FollowthroughError("This model has no text input. Add --add-inputs, or leave --captions out.")
    require(
        "Training",
        "torch",
        "onnx",
        "onnxscript",
        "pywt",
        "scipy",
        *["huggingface_hub", "tokenizers"] * bool(options.captions),
    )
    from ..training.loop import Plan  # PyTorch is optional, and slow to load.
    from ..training.text.captions import read_captions
    from ..training.train import Start, train

    batch = options.batch or recipe.batch
    plan = Plan(options.steps or steps, batch, rate, recipe.weight_decay, options.seed, options.save_every)
    captions = read_captions(options.captions) if options.captions else None
    report = train(files, output, Start(settings, stored), plan, options.hold_out, options.device, captions)
    if report is None:
        return
    print(f"{output}: {report.settings.steps_trained} steps, {report.settings.minutes_trained:.1f} minutes in all")
    if report.errors:
        print(f"Held out: {', '.join(path.name for path in report.held_out)}")
        print("Prediction error on them, where a held pose is 1: {:.3f} before, {:.3f} after".format(*report.errors))
    elif options.hold_out:
        print("No held-out clip has 2.5 seconds of motion, so the error was not measured. Add clips.")


def _start(options: argparse.Namespace) -> ModelFile | Settings:
    changes = {name: value for name in ("transform", "schedule") if (value := getattr(options, name))}
    settings = RECIPES[options.model].settings
    if options.start_from or (options.model in SHIPPED and not options.afresh):
        if changes:
            raise FollowthroughError("A trained model keeps its transform and schedule. Add --afresh to choose others.")
        return read_model(options.start_from or locate(options.model))
    if changes and not isinstance(settings.architecture, Diffusion):
        raise FollowthroughError("A Haar model has no transform or schedule to choose. Leave those options out.")
    return replace(settings, architecture=replace(settings.architecture, **changes))
