"""The commands that make motion, from one BVH file to others. Frames count from 0."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ..arrays import Floats
from ..body import slots
from ..body.figure import Figure
from ..body.parts import Part
from ..bvh import read_bvh, write_bvh
from ..clip import Clip
from ..errors import FollowthroughError
from ..files import read_bytes
from ..tasks.fulfil import fulfil
from ..tasks.request import DEFAULT_STRENGTH, PIN_LIMBS, Controls, Order, Pin, Task, check_frames
from .choice import add_model_options, chosen_model

_DEFAULT_SECONDS = {"predict": 2, "switch": 1}


def add_commands(commands: Any) -> None:
    _add(commands, "predict", "carry the motion on")
    in_between = _add(commands, "in_between", "fill the gap between two poses")
    in_between.add_argument("--keys", type=int, nargs="+", default=[], metavar="FRAME", help="poses to pass through")
    vary = _add(commands, "vary", "make new motion for the parts that are not locked")
    vary.add_argument("--strength", type=float, default=DEFAULT_STRENGTH, help="0 to 1 (default %(default)s)")
    switch = _add(commands, "switch", "make a transition into another file's motion")
    switch.add_argument("--action", type=Path, required=True, metavar="BVH", help="the motion or pose to switch to")
    loop = _add(commands, "loop", "make a range cycle")
    loop.add_argument("--in-place", action="store_true", help="remove the travel")


def _add(commands: Any, task: Task, summary: str) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = commands.add_parser(task.replace("_", "-"), help=summary, description=summary)
    parser.set_defaults(run=_run, task=task, keys=[], strength=DEFAULT_STRENGTH, action=None, in_place=False)
    add = parser.add_argument
    add("input", type=Path, help="a BVH file")
    add("-o", "--output", type=Path, required=True, help="the first variant; others get _2, _3 and so on")
    if task in _DEFAULT_SECONDS:
        add("--frame", dest="start", type=int, help="the last frame that stays (default: the file's last)")
        add("--length", type=int, help=f"new frames (default: {_DEFAULT_SECONDS[task]} s)")
    else:
        add("--start", type=int, default=0, help="the range's first frame (default 0)")
        add("--end", type=int, help="the range's last frame (default: the file's last)")
    add("--variants", type=int, default=1)
    add("--seed", type=int, default=0)
    add("--variety", type=float, default=Controls.variety, help="0 (likeliest) to 1 (surprising)")
    if task in ("switch", "loop"):
        parser.set_defaults(lock=[])
    else:
        add("--lock", type=str.upper, nargs="+", default=[], choices=Part.__members__, help="parts that stay")
    add("--pin", action="append", default=[], metavar="LIMB:START:END[:X,Y,Z]", help="hold a hand or foot")
    add("--path", metavar="'X,Z X,Z ...'", help="points on the ground for the root to follow")
    add("--no-plant-feet", dest="plant_feet", action="store_false", help="leave the feet as the model puts them")
    add("--body-map", type=Path, metavar="FILE", help="a body map, for a skeleton whose bones are found wrongly")
    add_model_options(parser)
    return parser


def _run(options: argparse.Namespace) -> None:
    bvh = read_bvh(options.input)
    clip = bvh.clip()
    figure = Figure.in_clip(clip, _corrections(options.body_map))
    order = _order(options, figure, figure.reduce(clip))
    outputs = _outputs(options)
    with tqdm(total=100, desc="Generating", bar_format="{l_bar}{bar}| {elapsed}", leave=False, disable=None) as bar:

        def show(share: float) -> None:
            bar.update(round(100 * share) - bar.n)

        result = fulfil(chosen_model(options), order, show)
    for output, variant in zip(outputs, result.variants, strict=False):
        write_bvh(bvh.with_clip(figure.expand(_completed(order, variant))), output)
        print(output)
    for note in result.notes:
        print(note)


def _corrections(path: Path | None) -> slots.Picks:
    return slots.from_text(read_bytes(path, slots.MAX_BYTES), path.name) if path else {}


def _completed(order: Order, variant: Clip) -> Clip:
    """Frames after the new ones stay, except that a switch ends with its action."""
    return variant if order.task == "switch" else variant.then(order.clip.take(slice(len(variant), None)))


def _order(options: argparse.Namespace, figure: Figure, clip: Clip) -> Order:
    last = len(clip) - 1
    start = last if options.start is None else options.start
    if options.task in _DEFAULT_SECONDS:
        end = start + (round(_DEFAULT_SECONDS[options.task] * clip.fps) if options.length is None else options.length)
        existing = [start]
    else:
        end = last if options.end is None else options.end
        existing = [start, end, *options.keys]
    for frame in existing:
        if not 0 <= frame <= last:
            raise FollowthroughError(f"'{options.input.name}' has no frame {frame}. Use frames 0 to {last}.")
    check_frames(options.task, start, end, clip.fps)
    if options.lock and start == last:
        raise FollowthroughError("Nothing follows the last frame for a lock to keep. Give an earlier --frame.")
    controls = Controls(
        variants=options.variants,
        seed=options.seed,
        variety=options.variety,
        locks=tuple(Part[name] for name in options.lock),
        locked_until=last,
        pins=tuple(map(_pin, options.pin)),
        path=_path(options.path) if options.path is not None else None,
        plant_feet=options.plant_feet,
    )
    target = _target(options.action, figure, clip.fps) if options.action else None
    return Order(
        options.task, clip, start, end, controls, tuple(options.keys), options.strength, target, options.in_place
    )


def _outputs(options: argparse.Namespace) -> list[Path]:
    first: Path = options.output
    if first.is_dir():
        raise FollowthroughError(f"'{first}' is a folder. Give -o the name of a file.")
    outputs = [first] + [first.with_stem(f"{first.stem}_{number + 1}") for number in range(1, options.variants)]
    for output in outputs:
        if output.exists() and any(source and output.samefile(source) for source in (options.input, options.action)):
            raise FollowthroughError(f"'{output}' is an input, and would be overwritten. Give -o another name.")
    return outputs


def _target(path: Path, figure: Figure, fps: float) -> Clip:
    """Another file's motion on this figure."""
    target = read_bvh(path).clip()
    ours, theirs = figure.source, target.skeleton
    if (ours.bones, ours.parents) == (theirs.bones, theirs.parents):
        # Each file's root offset is arbitrary; the bones' lengths and directions must agree.
        shapes = [skeleton.rest_positions - skeleton.rest_positions[0] for skeleton in (ours, theirs)]
        if np.abs(shapes[0] - shapes[1]).max() <= 0.03 * np.ptp(shapes[0], axis=0).max():
            return figure.reduce(target.at_rate(fps))
    raise FollowthroughError(f"'{path.name}' was made for another skeleton than '{ours.name}'. Retarget it first.")


def _pin(text: str) -> Pin:
    try:
        limb, start, end, *place = text.split(":", 3)
        return Pin(PIN_LIMBS[limb.upper()], int(start), int(end), _point(place[0], 3) if place else None)
    except (ValueError, KeyError):
        raise FollowthroughError(
            f"'{text}' is not a pin. Write LIMB:START:END or LIMB:START:END:X,Y,Z with one of {', '.join(PIN_LIMBS)}."
        ) from None


def _path(text: str) -> Floats:
    try:
        return np.insert(np.array([_point(word, 2) for word in text.split()]).reshape(-1, 2), 1, 0, axis=1)
    except ValueError:
        raise FollowthroughError(f"'{text}' is not a path. Write points on the ground as '0,0 0,100 50,200'.") from None


def _point(text: str, size: int) -> Floats:
    return np.asarray_chkfinite([float(number) for number in text.split(",")]).reshape(size)
