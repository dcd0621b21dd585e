"""The command that cleans up a BVH file, or a folder of them."""

import argparse
import os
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
from .motion import check_numbers, progress_bar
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

_FAILED = "failed"


def add_command(commands: Any) -> None:
    summary = "mend tremor, wild and frozen frames, swapped sides and sliding feet"
    parser = commands.add_parser("clean-up", help=summary, description=summary)
    parser.set_defaults(run=_run)
    add = parser.add_argument
    add("input", type=Path, help="a BVH file, or a folder of them")
    add("-o", "--output", type=Path, required=True, help="a file, or for a folder another folder")
    add_force_option(parser)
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
    rows: list[list[str]] = []
    notes: list[str] = []
    unreadable: list[Path] = []

    def skip_folder(folder: Path, reason: str) -> None:
        print(f"followthrough: {folder}: {reason}", file=sys.stderr)
        unreadable.append(folder)

    is_folder = os.path.isdir(options.input)  # noqa: PTH112 (Path.is_dir raises for a name that is too long.)
    if is_folder:
        jobs = _jobs(options, bvh_files(options.input, skip_folder))
    else:
        check_folder(options.output)
        jobs = {options.input: numbered(options.output, options.variants)}
    outputs = Outputs.of(options, [*jobs, model_file(options), options.body_map])
    outputs.check([path for paths in jobs.values() for path in paths])
    check_model(chosen)
    for source, paths in tqdm(jobs.items(), "Files", leave=False, disable=len(jobs) == 1 or None):
        name = str(source.relative_to(options.input)) if is_folder else source.name
        try:
            motion = read_motion(source, options.body_map)
            with progress_bar("Cleaning") as chosen["progress"]:
                made = motion.clean_up(**arguments, **chosen)
            _make_folder(paths[0].parent)
            outputs.check(paths)
            write_all(made, paths, options.force)
        except FollowthroughError as error:
            if not is_folder:
                raise
            tqdm.write(f"followthrough: {name}: {error}", sys.stderr)
            rows.append([name, _FAILED])
        else:
            rows.append([name, *(amount or "-" for amount in amounts(damage_of(made[0]), motion.fps))])
            notes += [f"{name}: {made[0].notes[0]}"] * ("Left" in made[0].notes[0] or not is_folder)
    _print_table([["File", *LABELS], *rows])
    for note in notes:
        print(note if note.isprintable() else ascii(note))
    problems = [f"'{folder}' could not be read." for folder in unreadable]
    if failures := sum(row[1] == _FAILED for row in rows):
        problems.append(f"{failures} of {len(jobs)} files were not cleaned up.")
    if problems:
        raise FollowthroughError(f"{' '.join(problems)} The reasons are above.")


def _jobs(options: argparse.Namespace, files: list[Path]) -> dict[Path, list[Path]]:
    """For each file of the input folder, the files for its variants."""
    source, output = options.input, options.output
    if os.path.isfile(output) or Path(os.path.realpath(output)).is_relative_to(source.resolve()):  # noqa: PTH113
        raise FollowthroughError(f"'{output}' is a file, or lies in the input folder. Give -o a folder beside that.")
    jobs = {path: numbered(output / path.relative_to(source), options.variants) for path in files}
    taken = set()
    for path in (path for paths in jobs.values() for path in paths):
        if (place := (os.path.realpath(path.parent), path.name)) in taken:
            raise FollowthroughError(f"'{path}' would be the output for two files. Rename one, or ask for one variant.")
        taken.add(place)
        # The folders that are missing will be made, so the last one that exists must take them.
        check_folder(next(one for one in (path, *path.parents) if os.path.lexists(one.parent)))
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
