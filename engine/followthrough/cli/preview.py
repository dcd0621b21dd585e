"""The command that draws motion as an animated picture."""

import argparse
from pathlib import Path
from typing import Any

from ..api import controls_of, positions_of
from ..core.errors import FollowthroughError
from ..core.files import write_whole
from ..request import MAX_VARIANTS
from ..tasks.task import MAX_SECONDS
from .options import (
    Outputs,
    add_force_option,
    add_model_options,
    check_folder,
    check_model,
    model_file,
    model_options,
    positive,
    read_motion,
    require,
)

_SECONDS_BEFORE = 2


def add_command(commands: Any) -> None:
    parser = commands.add_parser("preview", help="draw a clip, or its variants together, as an animated GIF")
    parser.set_defaults(run=_run)
    add = parser.add_argument
    add("inputs", type=Path, nargs="+", metavar="BVH", help="each file gets a colour of its own")
    add("-o", "--output", type=Path, required=True, help="a .gif file")
    add_force_option(parser)
    add("--variants", type=positive, help="draw this many predictions of the first file")
    add("--seed", type=int, default=0)
    add("--start", type=int, help="the first frame to draw (default: 0, or two seconds before the predictions)")
    add("--end", type=int, help=f"the last frame to draw (default: the last, or after {MAX_SECONDS} seconds)")
    add_model_options(parser)


def _run(options: argparse.Namespace) -> None:
    require("A preview", "PIL")
    from .drawing import draw

    if options.output.suffix.lower() != ".gif" or len(options.inputs) > MAX_VARIANTS:
        raise FollowthroughError(f"A preview is a GIF of up to {MAX_VARIANTS} files. Give -o a .gif file.")
    check_folder(options.output)
    Outputs.of(options, [*options.inputs, model_file(options)]).check([options.output])
    if options.variants:
        chosen = model_options(options)
        chosen["variants"], chosen["seed"] = options.variants, options.seed
        controls_of(chosen)
        check_model(chosen)
    if (options.start or 0) < 0 or (options.end is not None and options.end < (options.start or 0)):
        raise FollowthroughError("Those frames cannot be drawn. Use a --start of 0 or more, and an --end after it.")
    motions, start = [read_motion(path) for path in options.inputs], 0
    fps = motions[0].fps
    if any(abs(motion.fps - fps) > 1e-3 * fps for motion in motions):
        raise FollowthroughError("The files have different frame rates. Preview them one by one.")
    if options.variants:
        start = max(len(motions[0]) - round(_SECONDS_BEFORE * fps), 0)
        motions[:1] = motions[0].predict(**chosen)
    start, last = start if options.start is None else options.start, max(map(len, motions)) - 1
    end = min(last, start + round(MAX_SECONDS * fps)) if options.end is None else options.end
    if not 0 <= start <= end <= min(last, start + round(MAX_SECONDS * fps)):
        raise FollowthroughError(
            f"Frames {start} to {end} cannot be drawn. Use up to {MAX_SECONDS} seconds of frames 0 to {last}."
        )
    shown = [(positions_of(motion, min(start, len(motion) - 1), end + 1), motion.parents) for motion in motions]
    write_whole(options.output, draw(shown, fps, start), options.force)
    print(options.output)
