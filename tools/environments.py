"""The Python environments under `.venv/`, and the system libraries that bpy needs."""

from __future__ import annotations  # So that an old Python gets as far as finding a newer one.

import ctypes.util
import os
import shlex
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]

RUNNING = ("tqdm>=4.60", "pillow>=10")
TESTING = ("onnxruntime==1.26.0", "PyWavelets>=1.8", "scipy>=1.11", "pytest~=9.0", "hypothesis~=6.100")
CHECKING = (
    "torch==2.13.0",
    "onnx>=1.17",
    "huggingface_hub>=0.30",
    "tokenizers~=1.0",
    "onnxscript>=0.7",
    "ruff~=0.17.8",
    "mypy~=2.5.0",
)

# Each library, and the Debian package that holds it.
_LIBRARIES = {
    "Xi": "libxi6",
    "xkbcommon": "libxkbcommon0",
    "Xrender": "libxrender1",
    "SM": "libsm6",
    "GL": "libgl1",
    "Xxf86vm": "libxxf86vm1",
    "Xfixes": "libxfixes3",
    "gomp": "libgomp1",
}


@dataclass(frozen=True)
class Blender:
    """One version of the bpy module. Each is built for one Python only."""

    name: str
    python_version: str
    requirement: str

    @property
    def bare(self) -> Path:
        """A Python that has nothing but bpy, as a user's Blender has."""
        return _python_in(ROOT / ".venv" / f"bpy-{self.name}")


BLENDERS = (
    Blender("4.5", "3.11", "bpy==4.5.*"),
    Blender("5", "3.13", "bpy>=5.1,<6"),
    Blender("4.2", "3.11", "bpy==4.2.*"),
)
OLDEST = Blender("4.2.0", "3.11", "bpy==4.2.0")
"""The oldest that the manifest admits. It chooses wheels in a way of its own, so the zip is tried on it."""


def available() -> list[Blender]:
    found = [blender for blender in BLENDERS if _find_python(blender.python_version)]
    if not found:
        sys.exit(
            f"This is Python {sys.version.split()[0]}. Blender's module needs 3.11 or 3.13, "
            "and neither is on PATH or in pyenv. Install one of them."
        )
    return found


def prepare_bare(blender: Blender, *packages: str) -> str:
    """Returns the Python that the bare one is made from."""
    base = _find_python(blender.python_version)
    assert base
    _install_system_packages(base, blender.python_version)
    _create(base, blender.bare)
    _install(blender.bare, (blender.requirement, *packages))
    return base


def prepare(blender: Blender, *groups: tuple[str, ...]) -> Path:
    """A Python that has these packages, and borrows bpy from the bare one."""
    base = prepare_bare(blender)
    python = _python_in(ROOT / ".venv" / f"tools-{blender.name}")
    _create(base, python)
    (_site_packages(python) / "bpy.pth").write_text(f"{_site_packages(blender.bare)}\n", encoding="utf-8")
    # bpy is named again so that pip keeps a NumPy that it accepts.
    _install(python, (blender.requirement, *(package for group in groups for package in group)))
    return python


def run(*command: str | Path, folder: Path = ROOT, **variables: str) -> None:
    """Run a command, and stop if it fails."""
    _check(subprocess.run(command, cwd=folder, env=_environment() | variables, check=False))


def with_pytorch() -> Path:
    """This Python if it has PyTorch, or else an environment of ours that has."""
    for python in (Path(sys.executable), *sorted(ROOT.glob(".venv/*/*/python")), *ROOT.glob(".venv/*/*/python.exe")):
        if _ask(python, "sys.version_info >= (3, 11) and bool(importlib.util.find_spec('torch'))") == "True":
            return python
    sys.exit("No Python 3.11 or newer has PyTorch. Install PyTorch and NumPy, and run this with that Python.")


def run_together(commands: list[tuple[str | Path, ...]]) -> None:
    """One on each core, each with one thread. A command's output is shown when it ends."""

    def work(command: tuple[str | Path, ...]) -> subprocess.CompletedProcess:
        environment = _environment() | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        done = subprocess.run(
            command, cwd=ROOT, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, check=False
        )
        print(f"{shlex.join(map(str, command))}\n{done.stdout.decode(errors='replace')}", flush=True)
        return done

    print(f"Running {len(commands)} suites, which takes some minutes.", flush=True)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for done in list(pool.map(work, commands)):
            _check(done)


def _environment() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}


def _check(done: subprocess.CompletedProcess) -> None:
    if done.returncode:
        sys.exit(f"Failed with status {done.returncode}: {shlex.join(map(str, done.args))}")


def _find_python(version: str) -> str | None:
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    candidates = [sys.executable, shutil.which(f"python{version}"), *pyenv.glob(f"versions/{version}.*/bin/python")]
    return next(
        (str(python) for python in candidates if python and _ask(python, "sysconfig.get_python_version()") == version),
        None,
    )


def _ask(python: str | Path, expression: str) -> str:
    command = [python, "-c", f"import importlib.util, sys, sysconfig; print({expression})"]
    return subprocess.run(command, capture_output=True, text=True, check=False).stdout.strip()


def _site_packages(python: Path) -> Path:
    return Path(_ask(python, "sysconfig.get_path('purelib')"))


def _python_in(environment: Path) -> Path:
    return environment / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python")


def _create(base: str, python: Path) -> None:
    if not python.exists() or _ask(python, "bool(importlib.util.find_spec('pip'))") != "True":
        run(base, "-m", "venv", "--clear", python.parents[1])


def _install(python: Path, packages: tuple[str, ...]) -> None:
    record = python.parents[1] / "installed.txt"
    installed = set(record.read_text().splitlines()) if record.exists() else set()
    if missing := [package for package in packages if package not in installed]:
        print(f"Installing {', '.join(missing)} into {python.parents[1].relative_to(ROOT)}", flush=True)
        run(python, "-m", "pip", "install", "--quiet", "--no-compile", "--disable-pip-version-check", *packages)
        record.write_text("\n".join(sorted(installed | set(packages))))


def _install_system_packages(python: str, version: str) -> None:
    if sys.platform != "linux":
        return
    missing = [package for library, package in _LIBRARIES.items() if not ctypes.util.find_library(library)]
    if _ask(python, "bool(importlib.util.find_spec('ensurepip'))") != "True":
        missing.append(f"python{version}-venv")
    if not missing:
        return
    if os.geteuid() != 0 or not shutil.which("apt-get"):
        sys.exit(
            "Some system packages are missing. Install them, then run this again. On Debian and Ubuntu:\n"
            f"    sudo apt-get update && sudo apt-get install {' '.join(missing)}"
        )
    run("apt-get", "update", "-qq")
    run("apt-get", "install", "-y", "-qq", "--no-install-recommends", *missing, DEBIAN_FRONTEND="noninteractive")
