"""The command that puts one BVH file's motion on another's skeleton."""

import argparse
from pathlib import Path
from typing import Any

from ..api import write_all
from .motion import progress_bar
from .options import Outputs, add_force_option, check_folder, read_motion


def add_command(commands: Any) -> None:
    summary = "put a motion on another skeleton"
    parser = commands.add_parser("retarget", help=summary, description=summary)
    parser.set_defaults(run=_run)
    add = parser.add_argument
    add("input", type=Path, help="a BVH file with the motion")
    add("--to", type=Path, required=True, metavar="BVH", help="a file with the skeleton")
    add("-o", "--output", type=Path, help="(default: INPUT_on_BVH.bvh, beside the input)")
    add_force_option(parser)
    add("--clean-up", action="store_true", help="first mend a tracker's damage")
    add("--body-map", type=Path, metavar="FILE", help="a body map for the input")
    add("--to-body-map", type=Path, metavar="FILE", help="one for the skeleton")


def _run(options: argparse.Namespace) -> None:
    outputs = Outputs.of(options, [options.input, options.to, options.body_map, options.to_body_map])
    path = options.output or options.input.with_name(f"{options.input.stem}_on_{options.to.stem}.bvh")
    check_folder(path)
    outputs.check([path])
    motion, rig = read_motion(options.input, options.body_map), read_motion(options.to, options.to_body_map)
    with progress_bar("Retargeting") as progress:
        made = motion.retarget(rig, progress, clean_up=options.clean_up)
    outputs.check([path])
    write_all([made], [path], options.force)
    print(path, *made.notes, sep="\n")
