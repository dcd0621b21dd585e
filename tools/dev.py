"""Try, test and build Followthrough. Each command sets up what it needs under `.venv/`."""

from __future__ import annotations  # So that an old Python gets as far as finding a newer one.

import argparse
import os
import sys
import tempfile
from pathlib import Path

import environments
from environments import BLENDERS, CHECKING, OLDEST, ROOT, RUNNING, TESTING, prepare, prepare_bare, run, run_together
from platforms import WHEEL_TAGS, this_platform

TOOLS = ROOT / "tools"


def demo(options: argparse.Namespace) -> None:
    """Make a shot with a table, a cup and a chair in one press, and leave a .blend and an animated picture."""
    _run_with_extension("demo.py", options.out.resolve())


def test(options: argparse.Namespace) -> None:
    """Run the engine's tests once, and the add-on's on the oldest and the newest Blender."""
    first, *others = blenders = environments.available()
    for blender in set(BLENDERS) - set(blenders):
        print(f"Not tested on Blender {blender.name}: Python {blender.python_version} was not found.")
    main = prepare(first, RUNNING, TESTING, CHECKING)
    pythons = [prepare(blender, RUNNING, TESTING) for blender in others]
    if first.python_version == OLDEST.python_version:
        prepare_bare(OLDEST, "numpy==1.24.3")  # As that Blender has.
    if options.pytest:
        run(main, "-m", "pytest", *options.pytest)
        return
    suites = [(main, ["--ignore=tests/blender"]), *((python, ["tests/blender"]) for python in pythons)]
    if len(pythons) == 2:  # These judge the engine's motion, so one Blender is enough.
        suites[2][1].extend(f"--ignore=tests/blender/test_{name}.py" for name in ("soundness", "ground", "directions"))
        # Its longest files run apart, so that both cores end at about the same time.
        apart = [f"tests/blender/test_{name}.py" for name in ("in_place", "imported_rigs", "retarget")]
        suites[2][1].extend(f"--ignore={path}" for path in apart)
        suites.append((pythons[1], apart))
    # The first Blender lies between the other two, so it needs only the tests of what differs between versions.
    own = [f"tests/blender/test_{name}.py" for name in ("as_it_comes", "promises", "variants")]
    suites.append((main, own if len(pythons) == 2 else ["tests/blender"]))
    run_together([(python, "-m", "pytest", "-q", "-p", "no:cacheprovider", *which) for python, which in suites])


def lint(_: argparse.Namespace) -> None:
    """Run ruff on all code, and mypy on the source."""
    python = prepare(environments.available()[0], RUNNING, TESTING, CHECKING)
    run(python, "-m", "ruff", "check", ".")
    run(python, "-m", "ruff", "format", "--check", ".")
    run(python, "-m", "mypy")


def build(options: argparse.Namespace) -> None:
    """Build the extension: one zip for each platform, which serves every supported Blender."""
    python = prepare(environments.available()[0])
    run(python, TOOLS / "package.py", options.out.resolve(), *(options.platform or WHEEL_TAGS))


def benchmark(options: argparse.Namespace) -> None:
    """Time a press beside the papers' method, and weigh the worker."""
    prepare(environments.available()[0], RUNNING, TESTING, CHECKING)
    rigs = [options.rigs.resolve()] if options.rigs else []
    if rigs and not rigs[0].is_dir():
        raise SystemExit(f"There is no folder {options.rigs}. Give --rigs one with .blend, BVH, FBX or glTF files.")
    _run_with_extension("benchmark.py", str(options.presses), str(options.refreshes), *rigs)


def gpu(options: argparse.Namespace) -> None:
    """Check every task on CUDA against the CPU, time both, and train each network. It installs nothing."""
    run(environments.with_pytorch(), TOOLS / "gpu_check.py", str(options.seconds), PYTHONPATH=str(ROOT / "engine"))


def faults(options: argparse.Namespace) -> None:
    """Name the predictions in a folder of BVH files that sink, bend backwards, pop, freeze or stray the most."""
    python = prepare(environments.available()[0], RUNNING, TESTING)
    run(
        python,
        TOOLS / "faults.py",
        options.folder.resolve(),
        options.model,
        folder=Path.cwd(),
        PYTHONPATH=str(ROOT / "engine"),
    )


def sequences(options: argparse.Namespace) -> None:
    """Compare random work on a rig that has variants pending with the same work on one that has none."""
    found = sorted(environments.available(), key=lambda blender: blender.name)
    pythons = [prepare(blender, RUNNING, TESTING) for blender in dict.fromkeys((found[0], found[-1]))]
    run_together([(python, ROOT / "tests" / "editing.py", str(options.count), str(options.seed)) for python in pythons])


def fuzz(options: argparse.Namespace) -> None:
    """Fuzz the BVH and body map readers. A failing input is left under out/fuzz/."""
    python = prepare(environments.available()[0], RUNNING, TESTING, ("atheris",))
    for reader in ("bvh", "body-map"):
        corpus, limit = ROOT / "out" / "fuzz" / reader, f"-max_total_time={options.seconds}"
        run(python, TOOLS / "fuzz.py", reader, corpus, limit, PYTHONPATH=str(ROOT / "engine"))


def window(options: argparse.Namespace) -> None:
    """Click through the panel in a real Blender under Xvfb, and take the manual's screenshots."""
    python = prepare(environments.available()[0], RUNNING)
    run(python, TOOLS / "window.py", _built(python), options.out.resolve(), *options.blender)


def papers(options: argparse.Namespace) -> None:
    """Train and measure on the papers' benchmarks; `papers -- --help` says how."""
    python = prepare(environments.available()[0], RUNNING, TESTING, CHECKING)
    arguments = [word for word in options.arguments if word != "--"]
    run(python, "-m", "papers", *arguments, folder=Path.cwd(), PYTHONPATH=f"{ROOT / 'engine'}{os.pathsep}{TOOLS}")


def data(options: argparse.Namespace) -> None:
    """Unpack the shipped models' training clips, and write their captions beside them."""
    run(Path(sys.executable), TOOLS / "training_data.py", options.source.resolve(), options.out.resolve())


def text(_: argparse.Namespace) -> None:
    """Fetch the sentence encoder again."""
    python = prepare(environments.available()[0], RUNNING, TESTING, CHECKING)
    run(python, TOOLS / "text_files.py", PYTHONPATH=str(ROOT / "engine"))


def catalogue(options: argparse.Namespace) -> None:
    """Fit the generator of actions and the word vectors again, from the tables in catalogue/."""
    python = prepare(environments.available()[0], RUNNING, TESTING)
    run(python, TOOLS / "catalogue.py", options.source.resolve(), PYTHONPATH=str(ROOT / "engine"))


def network(options: argparse.Namespace) -> None:
    """Train one of Clean Up's or Pose's networks again, on a folder of clean captures."""
    python = prepare(environments.available()[0], RUNNING, TESTING, CHECKING)
    arguments = options.name, options.folder.resolve(), str(options.steps)
    run(python, TOOLS / "small_networks.py", *arguments, PYTHONPATH=str(ROOT / "engine"))


def pictures(_: argparse.Namespace) -> None:
    """Render the manual's pictures of motion again."""
    _run_with_extension("pictures.py", ROOT / "docs" / "pictures")


def sweep(options: argparse.Namespace) -> None:
    """Put every action of some skinned rigs through each task, and picture the worst results."""
    if missing := [path for path in options.files if not path.is_file()]:
        raise SystemExit(f"There is no file {missing[0]}. Give .blend, FBX or glTF files of skinned rigs.")
    _run_with_extension("sweep.py", options.out.resolve(), *(path.resolve() for path in options.files))


def soundness(options: argparse.Namespace) -> None:
    """Mix every task and control on some skinned rigs, count the unsound variants, and picture the worst."""
    if missing := [path for path in options.files if not path.is_file()]:
        raise SystemExit(f"There is no file {missing[0]}. Give .blend, FBX or glTF files of skinned rigs.")
    files = (path.resolve() for path in options.files)
    _run_with_extension("soundness.py", options.out.resolve(), str(options.variants), str(options.seed), *files)


def retargeting(options: argparse.Namespace) -> None:
    """Retarget between all pairs of the rigs in a folder, and measure the results."""
    if not options.folder.is_dir():
        raise SystemExit(f"There is no folder {options.folder}. Give one with .blend, BVH, FBX or glTF files.")
    _run_with_extension("retargeting.py", options.folder.resolve())


def gallery(options: argparse.Namespace) -> None:
    """Picture every action and manner on a skinned rig."""
    _run_with_extension("gallery.py", options.out.resolve(), *([options.rig.resolve()] if options.rig else []))


def _built(python: Path) -> Path:
    run(python, TOOLS / "package.py", ROOT / "dist", this_platform())
    return max((ROOT / "dist").glob(f"followthrough-*-{this_platform()}.zip"), key=lambda path: path.stat().st_mtime)


def _run_with_extension(script: str, *arguments: Path | str) -> None:
    """Run a script with the zip installed into an empty Blender profile."""
    python = prepare(environments.available()[0], RUNNING)
    archive = _built(python)
    with tempfile.TemporaryDirectory() as profile:
        run(python, TOOLS / "installed.py", archive, TOOLS / script, *arguments, BLENDER_USER_RESOURCES=profile)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    parsers = {}
    checks = (test, lint, benchmark, gpu, faults, sweep, soundness, retargeting, sequences, fuzz, window, papers)
    for command in (demo, build, *checks, data, text, catalogue, network, pictures, gallery):
        parsers[command] = commands.add_parser(command.__name__, help=command.__doc__, description=command.__doc__)
        parsers[command].set_defaults(command=command)
    parsers[demo].add_argument("--out", type=Path, default=ROOT / "out", help="(default: out/)")
    parsers[test].add_argument("pytest", nargs="*", help="arguments for pytest; put -- before its options")
    parsers[build].add_argument("--platform", action="append", choices=WHEEL_TAGS, help="(default: all)")
    parsers[build].add_argument("--out", type=Path, default=ROOT / "dist", help="(default: dist/)")
    parsers[benchmark].add_argument("--presses", type=int, default=0, help="also watch memory over this many presses")
    parsers[benchmark].add_argument("--refreshes", type=int, default=0, help="the same, over this many refreshes")
    parsers[benchmark].add_argument("--rigs", type=Path, metavar="FOLDER", help="also time every rig in this folder")
    parsers[gpu].add_argument("--seconds", type=float, default=60, help="to train each network (default %(default)s)")
    parsers[faults].add_argument("folder", type=Path)
    parsers[faults].add_argument("--model", default="wavelet", help="a shipped model or a file (default %(default)s)")
    parsers[sweep].add_argument("files", type=Path, nargs="+")
    parsers[sweep].add_argument("--out", type=Path, default=ROOT / "out" / "sweep", help="(default: out/sweep/)")
    parsers[soundness].add_argument("files", type=Path, nargs="+", help="each needs an idle and a walk")
    parsers[soundness].add_argument("--variants", type=int, default=2000, help="in all (default %(default)s)")
    parsers[soundness].add_argument("--seed", type=int, default=0)
    parsers[soundness].add_argument(
        "--out", type=Path, default=ROOT / "out" / "soundness", help="(default: out/soundness/)"
    )
    parsers[retargeting].add_argument("folder", type=Path)
    parsers[sequences].add_argument("--count", type=int, default=2000, help="on each Blender (default %(default)s)")
    parsers[sequences].add_argument("--seed", type=int, default=0)
    parsers[fuzz].add_argument("--seconds", type=int, default=120, help="for each reader (default %(default)s)")
    parsers[window].add_argument("--out", type=Path, default=ROOT / "out" / "window", help="(default: out/window/)")
    parsers[window].add_argument("blender", nargs="*", default=["blender"], help="the command that starts Blender")
    parsers[data].add_argument("source", type=Path, help="the folder that holds cmu/ and mixed/")
    parsers[data].add_argument("--out", type=Path, default=ROOT / ".cache" / "train", help="(default: .cache/train/)")
    parsers[catalogue].add_argument("source", type=Path, help="the folder that holds cmu/, mixed/ and more/")
    parsers[network].add_argument("name", choices=("denoiser", "support", "poser"))
    parsers[network].add_argument("folder", type=Path)
    parsers[network].add_argument("--steps", type=int, default=0, help="(default: as shipped)")
    parsers[gallery].add_argument(
        "--rig", type=Path, help="a file with an idle and a walk (default: the sample character)"
    )
    parsers[gallery].add_argument(
        "--out", type=Path, default=ROOT / "docs" / "gallery", help="(default: docs/gallery/)"
    )
    parsers[papers].add_argument("arguments", nargs=argparse.REMAINDER)
    options = parser.parse_args()
    options.command(options)


if __name__ == "__main__":
    main()
