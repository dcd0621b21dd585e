"""The command that trains a model."""

import argparse
import math
import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..bvh import bvh_files
from ..core.errors import FollowthroughError
from ..models.backends.runtime import DEVICES
from ..models.file import SHIPPED, ModelFile, locate, read_model
from ..models.recipes import RECIPES
from ..models.recipes.plan import OPTIMISERS, RATE_SCHEDULES
from ..models.recipes.stages import PARTS, TUNING, stages_of
from ..models.schedule import SCHEDULES
from ..models.settings import Diffusion, Settings
from ..training.acting.stretches import with_stretches
from ..training.text.caption_file import Caption, by_file, listed, read_captions
from .options import Outputs, add_force_option, check_folder, positive, require

_DEFAULT_OUTPUT = Path("model.onnx")
_MOST = {"steps": 1_000_000_000, "batch": 65_536, "seed": 2**64 - 1}  # The last is PyTorch's own limit.


def add_command(commands: Any) -> None:
    parser = commands.add_parser("train", help="teach a model the motion in a folder of BVH files")
    parser.set_defaults(run=_run)
    add = parser.add_argument
    add("folder", type=Path)
    add("-o", "--output", type=Path, help=f"(default {_DEFAULT_OUTPUT})")
    add_force_option(parser)
    add("--model", type=str.lower, choices=RECIPES, default="wavelet", help="what to train (default %(default)s)")
    start = parser.add_mutually_exclusive_group()
    start.add_argument("--afresh", action="store_true", help="start from nothing, not from the shipped weights")
    start.add_argument("--start-from", type=Path, metavar="FILE", help="go on from this model")
    add("--add-inputs", action="store_true", help="give an older model the inputs that --model has today")
    add("--small", action="store_true", help="for a new model: a network that trains on a CPU in minutes")
    alone = parser.add_mutually_exclusive_group()
    for name in PARTS:
        said = f"train the {name} network alone"
        alone.add_argument(f"--{name}-network", dest="part", action="store_const", const=name, help=said)
    alone.add_argument("--actions-only", action="store_true", help="add the --actions, and train no network")
    add("--actions", type=Path, metavar="CSV", help="teach new actions; columns clip, start_s, end_s, action")
    add("--captions", type=Path, metavar="CSV", help="also train the text input; columns clip, start_s, end_s, text")
    add("--transform", help="for a new diffusion model: dct, or any discrete wavelet of PyWavelets")
    add("--schedule", choices=SCHEDULES, help="for a new diffusion model")
    add("--steps", type=positive, help=f"(default: {TUNING['steps']}, or the recipe's own for a new model)")
    add(
        "--learning-rate", type=float, help=f"(default: {TUNING['learning_rate']}, or the recipe's own for a new model)"
    )
    add("--batch", type=positive, help="(default: the recipe's own)")
    add_optimiser_options(parser)
    add("--hold-out", type=float, default=0.1, metavar="SHARE", help="clips kept to measure on (default %(default)s)")
    add("--save-every", type=positive, default=500, metavar="STEPS", help="(default %(default)s)")
    add("--device", choices=DEVICES, default="auto")
    add("--seed", type=int, default=0)


def add_optimiser_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--optimiser", choices=OPTIMISERS, help="(default: the recipe's own)")
    add("--rate-schedule", choices=RATE_SCHEDULES, help="how the learning rate falls (default: the recipe's own)")
    add("--average", type=_decay, metavar="DECAY", help="keep a moving average of the weights; 0 keeps none")


def _decay(text: str) -> float:
    if not 0 <= (decay := float(text)) < 1:
        raise argparse.ArgumentTypeError(f"{text} is not from 0 to below 1. Try 0.995.")
    return decay


def _run(options: argparse.Namespace) -> None:
    output: Path = options.output or _DEFAULT_OUTPUT
    if output.suffix != ".onnx":
        raise FollowthroughError(f"'{output}' cannot be written. Give -o an .onnx file in a folder that exists.")
    check_folder(output)
    for name, most in _MOST.items():
        if (getattr(options, name) or 0) > most:
            raise FollowthroughError(f"--{name} is too large. Use at most {most:,}.")
    if (
        options.seed < 0
        or not (options.learning_rate is None or 0 < options.learning_rate < math.inf)
        or not 0 <= options.hold_out < 1
    ):
        raise FollowthroughError("Use a --seed of 0 or more, a --learning-rate above 0, and a --hold-out below 1.")
    recipe = RECIPES[options.model].shrunk() if options.small else RECIPES[options.model]
    start, files = _start(options, recipe.settings), bvh_files(options.folder)
    stored, settings = (start, start.settings) if isinstance(start, ModelFile) else (None, start)
    if options.actions_only and not (options.actions and stored and not (options.captions or options.add_inputs)):
        raise FollowthroughError(
            "--actions-only adds --actions to a trained model. Give that table, and no other training options."
        )
    if (
        isinstance(settings.architecture, Diffusion) and not options.actions_only
    ):  # An older model's fan is not trained, so it would go stale.
        settings = replace(settings, architecture=replace(settings.architecture, fan=False))
    if options.add_inputs:
        settings = _with_inputs(settings, recipe.settings)
    if not (stages := stages_of(settings, recipe.plan, stored is None, options.part, vars(options))):
        raise FollowthroughError(
            f"This model has no {options.part} network. Add --add-inputs, or leave --{options.part}-network out."
        )
    if options.captions and "text" not in settings.spec.inputs:
        raise FollowthroughError("This model has no text input. Add --add-inputs, or leave --captions out.")
    if options.actions and "guide" not in settings.spec.inputs:
        raise FollowthroughError("This model takes no prompt. Add --add-inputs, or leave --actions out.")
    marked = _captions(options.actions, files, options.folder, "action") if options.actions else {}
    captions = _captions(options.captions, files, options.folder) if options.captions else {}
    suffixes = [f".{stage.part}.checkpoint" for stage in stages[:-1]] + [".checkpoint"]
    checkpoints = [output.with_suffix(suffix) for suffix in suffixes]
    outputs = Outputs.of(options, [*files, options.captions, options.actions, stored.path if stored else None])
    # Only `train` can tell whose a checkpoint is. A model beside the last stage's was written by the same run.
    replace(outputs, force=True).check(checkpoints)
    (replace(outputs, named=output) if os.path.lexists(checkpoints[-1]) else outputs).check([output])
    require(
        "Training",
        "torch",
        "onnx",
        "onnxscript",
        "pywt",
        *["huggingface_hub", "tokenizers"] * bool(options.captions),
    )
    from ..models.backends.torch_runtime import network_from  # PyTorch is optional, and slow to load.
    from ..training.export import save_model
    from ..training.run import Run
    from ..training.train import train

    actions = with_stretches(stored.actions if stored else b"", marked)
    if options.actions_only and stored:
        save_model(network_from(stored), settings, output, options.force, actions)
        print(f"{output}: {', '.join(dict.fromkeys(row.text for rows in marked.values() for row in rows))}")
        return
    run = Run(files, captions, settings, stored, stages, options.hold_out, actions)
    report = train(run, output, checkpoints, options.device, options.force)
    if report is None:
        return
    print(f"{output}: {report.settings.steps_trained} steps, {report.settings.minutes_trained:.1f} minutes in all")
    if report.gains:
        print(f"Held out: {', '.join(path.name for path in report.held_out)}")
        for gain in report.gains:
            print("{} error on them, where {} is 1: {:.3f} before, {:.3f} after".format(*gain))
    elif options.hold_out:
        print("No held-out clip is long enough for a measure, so the error was not measured. Add clips.")


def _captions(table: Path, files: list[Path], folder: Path, column: str = "text") -> dict[Path, list[Caption]]:
    matched, unmatched = by_file(read_captions(table, column), files, folder)
    advice = f"In the column clip, give the name of a BVH file in '{folder}', such as '{files[0].stem}'."
    if not matched:
        raise FollowthroughError(f"No caption in '{table}' matches a clip: {listed(unmatched)}. {advice}")
    if unmatched and os.environ.get("RANK", "0") == "0":
        print(f"These captions match no clip, and are not used: {listed(unmatched)}. {advice}", file=sys.stderr)
    return matched


def _with_inputs(settings: Settings, wanted: Settings) -> Settings:
    old, spec = settings.architecture, settings.spec
    if not isinstance(old, Diffusion) or old.predicts != "difference":
        raise FollowthroughError("This kind of model takes no further inputs. Leave --add-inputs out.")
    inputs = tuple(dict.fromkeys(spec.inputs + wanted.spec.inputs))
    gaps, proposals = (
        getattr(old, name) or getattr(wanted.architecture, name, 0) for name in ("gap_width", "proposal_width")
    )
    return replace(
        settings,
        architecture=replace(old, gap_width=gaps, proposal_width=proposals),
        spec=replace(spec, inputs=inputs, contacts=spec.contacts or wanted.spec.contacts),
    )


def _start(options: argparse.Namespace, settings: Settings) -> ModelFile | Settings:
    changes = {name: value for name in ("transform", "schedule") if (value := getattr(options, name))}
    if options.start_from or (options.model in SHIPPED and not options.afresh):
        if changes:
            raise FollowthroughError("A trained model keeps its transform and schedule. Add --afresh to choose others.")
        if options.small:
            raise FollowthroughError("A trained model keeps its size. Leave --small out, or start --afresh.")
        return read_model(options.start_from or locate(options.model))
    if changes and not isinstance(settings.architecture, Diffusion):
        raise FollowthroughError("A Haar model has no transform or schedule to choose. Leave those options out.")
    return replace(settings, architecture=replace(settings.architecture, **changes))
