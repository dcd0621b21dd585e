"""The commands that make motion, from one BVH file to others. Frames count from 0."""

import argparse
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ..acting.reading import check_prompt
from ..api import Pin, controls_of, write_all
from ..api.motion import PIN_KINDS
from ..core.body_map import Part
from ..core.errors import FollowthroughError
from ..core.timing import check_frame
from ..request import Controls
from ..tasks import Task, Vary
from ..tasks.task import check_strength
from .options import (
    Outputs,
    add_force_option,
    add_model_options,
    check_folder,
    check_model,
    model_file,
    model_options,
    numbered,
    read_motion,
)

_ARGUMENTS = {
    "predict": ("frame", "length", "lock", "prompt"),
    "in_between": ("start", "end", "keys", "lock", "prompt"),
    "vary": ("start", "end", "strength", "lock", "prompt"),
    "pose": ("frame", "prompt"),
    "switch": ("frame", "length"),
    "loop": ("start", "end", "in_place"),
}
_EXAMPLE_PATH = '"0,0 0,100 50,200"'
_DEFAULT_SECONDS = {"predict": 2, "switch": 1}


def add_commands(commands: Any) -> None:
    _add(commands, "predict", "carry the motion on")
    in_between = _add(commands, "in_between", "fill the gap between two poses")
    in_between.add_argument("--keys", type=int, nargs="+", default=[], metavar="FRAME", help="poses to pass through")
    vary = _add(commands, "vary", "make new motion for the parts that are not locked")
    vary.add_argument("--strength", type=float, default=Vary.strength, help="0 to 1 (default %(default)s)")
    _add(commands, "pose", "make one pose that meets the pins of a frame")
    switch = _add(commands, "switch", "make a transition into another file's motion")
    switch.add_argument("--action", type=Path, required=True, metavar="BVH", help="the motion or pose to switch to")
    loop = _add(commands, "loop", "make a range cycle")
    loop.add_argument("--in-place", action="store_true", help="remove the travel")


def _add(commands: Any, task: str, summary: str) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(task.replace("_", "-"), help=summary, description=summary)
    parser.set_defaults(run=_run, task=task, action=None, like=None)
    add = parser.add_argument
    add("input", type=Path, help="a BVH file")
    add("-o", "--output", type=Path, required=True, help="the first variant; others get _2, _3 and so on")
    add_force_option(parser)
    if task in _DEFAULT_SECONDS:
        add("--frame", type=int, help="the last frame that stays (default: the file's last)")
        add("--length", type=int, help=f"new frames (default: {_DEFAULT_SECONDS[task]} s)")
    elif task == "pose":
        add("--frame", type=int, help="the new pose's frame (default: one after the file's last)")
    else:
        add("--start", type=int, default=0, help="the range's first frame (default 0)")
        add("--end", type=int, help="the range's last frame (default: the file's last)")
    add("--variants", type=int, default=1)
    add("--seed", type=int, default=0)
    add("--variety", type=float, default=Controls.variety, help="0 (all alike) to 1 (surprising)")
    if "lock" in _ARGUMENTS[task]:
        add("--lock", type=str.upper, nargs="+", default=[], choices=Part.__members__, help="parts that stay")
    if "prompt" in _ARGUMENTS[task]:
        add("--prompt", default="", metavar="TEXT", help='what happens, such as "walk forward, then sit down"')
    if "prompt" in _ARGUMENTS[task] and task != "pose":
        add("--like", type=Path, metavar="BVH", help="a motion whose manner to take, on any humanoid skeleton")
    add(
        "--pin",
        action="append",
        default=[],
        metavar="LIMB:START:END[:X,Y,Z[:X,Y,Z]][:rotation]",
        help="hold a hand, a foot or the head, and with :rotation its turn too; "
        "ROOT is a waypoint, which may add a direction to face; GAZE is a point to look at",
    )
    add("--path", metavar='"X,Z X,Z ..."', help="points on the ground for the root to follow; X,Y if Z is up")
    add("--no-plant-feet", dest="plant_feet", action="store_false", help="leave the feet as the model puts them")
    add("--body-map", type=Path, metavar="FILE", help="a body map, for a skeleton whose bones are found wrongly")
    add_model_options(parser)
    return parser


def _run(options: argparse.Namespace) -> None:
    chosen = model_options(options)
    chosen["variants"], chosen["seed"], chosen["variety"] = options.variants, options.seed, options.variety
    chosen["pins"], chosen["plant_feet"] = [_pin(text) for text in options.pin], options.plant_feet
    chosen["path"] = None if options.path is None else _path(options.path)
    arguments = {name: getattr(options, name) for name in _ARGUMENTS[options.task]}
    # A long file takes long to read, so first check all that does not depend on it.
    check_numbers(arguments)
    check_prompt(arguments.get("prompt", ""))
    controls_of(chosen)
    outputs = Outputs.of(options, [options.input, options.action, options.like, model_file(options), options.body_map])
    check_folder(options.output)
    outputs.check(paths := numbered(options.output, options.variants))
    check_model(chosen)
    motion = read_motion(options.input, options.body_map)
    if options.action:
        arguments["action"] = read_motion(options.action)
    if options.like:
        arguments["like"] = read_motion(options.like)
    with progress_bar("Generating") as chosen["progress"]:
        made = getattr(motion, options.task)(**arguments, **chosen)
    outputs.check(paths)
    write_all(made, paths, options.force)
    print(*paths[: len(made)], *made[0].notes, sep="\n")


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[float], None]]:
    with tqdm(total=100, desc=title, bar_format="{l_bar}{bar}| {elapsed}", leave=False, disable=None) as bar:

        def show(share: float) -> None:
            bar.update(round(100 * share) - bar.n)

        yield show


def check_numbers(arguments: dict[str, Any]) -> None:
    """Refuse those that are wrong for any file."""
    given = {name: value for name, value in arguments.items() if value is not None}
    frames = [*(given.get(name, 0) for name in ("frame", "start", "end")), *given.get("keys", ())]
    if min(frames) < 0:
        raise FollowthroughError(f"A file has no frame {min(frames)}. Frames count from 0.")
    check_frame(max(frames), "The command")
    if given.get("length", 1) < 1:
        raise FollowthroughError(f"A length of {given['length']} frames cannot be made. Ask for 1 or more.")
    check_strength(given.get("strength", 0))
    if "end" in given and given["end"] - given["start"] < Task.shortest:
        Task(given["start"], given["end"]).check(fps=1)  # So short a range is refused at any frame rate.


def _pin(text: str) -> Pin:
    try:
        limb, start, end, *points = text.upper().removesuffix(":ROTATION").split(":", 4)
        if limb in PIN_KINDS:
            pin = Pin(limb, int(start), int(end), *(_point(point, 3) for point in points))  # type: ignore[arg-type]
            return replace(pin, rotation=text.upper().endswith(":ROTATION"))
    except ValueError:
        pass
    raise FollowthroughError(
        f"'{text}' is not a pin. Write LIMB:START:END or LIMB:START:END:X,Y,Z with one of {', '.join(PIN_KINDS)}."
    )


def _path(text: str) -> list[list[float]]:
    try:
        return [_point(word, 2) for word in text.split()]
    except ValueError:
        raise FollowthroughError(f"'{text}' is not a path. Write points on the ground as {_EXAMPLE_PATH}.") from None


def _point(text: str, size: int) -> list[float]:
    return np.asarray_chkfinite([float(number) for number in text.split(",")]).reshape(size).tolist()
