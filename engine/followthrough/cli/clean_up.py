"""The command that cleans up a BVH file, or a folder of them."""

import argparse
import sys
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ..api import controls_of, damage_of, write_all
from ..bvh import bvh_files
from ..cleaning.damage import LABELS, amounts
from ..core.body_map import Part
from ..core.errors import FollowthroughError
from ..tasks import CleanUp
from .motion import check_numbers, numbered, progress_bar
from .options import add_model_options, check_model, check_outputs, model_options, read_motion


def add_command(commands: Any) -> None:
    summary = "mend tremor, wild and frozen frames, swapped sides and sliding feet"
    parser = commands.add_parser("clean-up", help=summary, description=summary)
    parser.set_defaults(run=_run)
    add = parser.add_argument
    add("input", type=Path, help="a BVH file, or a folder of them")
    add("-o", "--output", type=Path, required=True, help="a file, or for a folder another folder")
    add("--start", type=int, default=0, help="the range's first frame (default 0)")
    add("--end", type=int, help="the range's last frame (default: the file's last)")
    add("--strength", type=float, default=CleanUp.strength, help="0 to 1 (default %(default)s)")
    add("--lock", type=str.upper, nargs="+", default=[], choices=Part.__members__, help="parts that stay")
    add("--variants", type=int, default=1, help="they differ only where tracking froze")
    add("--seed", type=int, default=0)
    add("--body-map", type=Path, metavar="FILE", help="a body map, for a skeleton whose bones are found wrongly")
    add_model_options(parser)


def _run(options: argparse.Namespace) -> None:
    chosen = model_options(options)
    chosen["variants"], chosen["seed"] = options.variants, options.seed
    arguments = {name: getattr(options, name) for name in ("start", "end", "strength", "lock")}
    check_numbers(arguments)
    controls_of(chosen)
    jobs, rows, failures = _jobs(options), [], 0
    check_model(chosen)
    for name, (source, outputs) in tqdm(jobs.items(), "Files", leave=False, disable=len(jobs) == 1 or None):
        try:
            motion = read_motion(source, options.body_map)
            with progress_bar("Cleaning") as chosen["progress"]:
                made = motion.clean_up(**arguments, **chosen)
            _make_folder(outputs[0].parent)
            write_all(made, outputs)
        except FollowthroughError as error:
            if not options.input.is_dir():
                raise
            tqdm.write(f"followthrough: {name}: {error}", sys.stderr)
            rows.append([name, "failed"])
            failures += 1
        else:
            rows.append([name, *(amount or "-" for amount in amounts(damage_of(made[0]), motion.fps))])
    _print_table([["File", *LABELS], *rows])
    if failures:
        raise FollowthroughError(f"{failures} of {len(jobs)} files were not cleaned up. The reasons are above.")


def _jobs(options: argparse.Namespace) -> dict[str, tuple[Path, list[Path]]]:
    """By name: each input, and the files for its variants."""
    source, output = options.input, options.output
    if not source.is_dir():
        check_outputs([output], [source])
        check_outputs(outputs := numbered(output, options.variants), [source, options.weights, options.body_map])
        return {source.name: (source, outputs)}
    if output.is_file() or output.resolve().is_relative_to(source.resolve()):
        raise FollowthroughError(f"'{output}' is a file, or lies in the input folder. Give -o a folder beside that.")
    names = {path.relative_to(source): path for path in bvh_files(source)}
    jobs = {str(name): (path, numbered(output / name, options.variants)) for name, path in names.items()}
    taken = {path.resolve() for path in names.values()}
    for path in (path for _, outputs in jobs.values() for path in outputs):
        if path.resolve() in taken:
            raise FollowthroughError(f"'{path}' is an input, or the output for two. Give -o another folder.")
        taken.add(path.resolve())
    return jobs


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FollowthroughError(f"Cannot make '{folder}': {error.strerror}. Choose another place.") from None


def _print_table(rows: list[list[str]]) -> None:
    rows = [[cell if cell.isprintable() else ascii(cell) for cell in row] for row in rows]
    widths = [max(len(row[at]) for row in rows if at < len(row)) for at in range(len(rows[0]))]
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=False)).rstrip())
