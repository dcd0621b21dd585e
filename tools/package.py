"""Build the extension's zip with Blender's own builder, and check it with Blender's validator."""

import json
import re
import shutil
import sys
import tempfile
import tomllib
import zipfile
from importlib.util import find_spec
from pathlib import Path

from environments import ROOT, run
from platforms import WHEEL_TAGS, runtimes

_LARGEST = 150_000_000
_DOWNLOAD = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check", "download", "--only-binary=:all:")


def build(platform: str, folder: Path) -> Path:
    manifest = (ROOT / "blender_manifest.toml").read_text(encoding="utf-8")
    output = folder / f"followthrough-{tomllib.loads(manifest)['version']}-{platform}.zip"
    with tempfile.TemporaryDirectory() as temporary:
        source, built = Path(temporary, "source"), Path(temporary, output.name)
        _copy_source(source)
        shutil.copytree(_bundled_wheels(platform), source / "wheels")
        shutil.copy(ROOT / "LICENSE", source)
        wheels = sorted(f"./wheels/{wheel.name}" for wheel in (source / "wheels").iterdir())
        manifest += f"platforms = {json.dumps([platform])}\nwheels = {json.dumps(wheels, indent=2)}\n"
        (source / "blender_manifest.toml").write_text(manifest, encoding="utf-8")
        run(sys.executable, _builder(), "build", "--source-dir", source, "--output-filepath", built)
        run(sys.executable, _builder(), "validate", built)
        if built.stat().st_size > _LARGEST:
            sys.exit(f"{output.name} is larger than {_LARGEST // 10**6} MB. Bundle less.")
        folder.mkdir(parents=True, exist_ok=True)
        shutil.move(built, output)
    print(f"Built {output} ({output.stat().st_size / 1e6:.0f} MB)", flush=True)
    return output


def _copy_source(target: Path) -> None:
    """The engine becomes the subpackage `engine`, because an extension may add no top-level module of its own."""
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "blender_addon", target, ignore=ignored)
    for path in target.rglob("*.py"):
        dots = "." * len(path.relative_to(target).parts)
        text = re.sub(r"(?m)^( *from )followthrough\b", rf"\1{dots}engine", path.read_text(encoding="utf-8"))
        if re.search(r"(?m)^ *import followthrough\b", text):
            sys.exit(f"{path.relative_to(target)} has `import followthrough`. Write `from followthrough import ...`.")
        path.write_text(text, encoding="utf-8")
    shutil.copytree(ROOT / "engine" / "followthrough", target / "engine", ignore=ignored)
    shutil.copytree(ROOT / "weights", target / "engine" / "weights")


def _bundled_wheels(platform: str) -> Path:
    """ONNX Runtime and its dependencies, as the public index has them."""
    versions = runtimes(platform)
    cache = ROOT / ".cache" / "wheels" / "+".join([platform, *versions.values()])
    if not cache.exists():
        partial = cache.with_name(cache.name + ".partial")
        shutil.rmtree(partial, ignore_errors=True)
        for python, version in versions.items():
            target = [f"--python-version={python}", f"--platform={WHEEL_TAGS[platform]}"]
            run(*_DOWNLOAD, "--no-deps", *target, "--dest", partial, f"onnxruntime=={version}")
        # One wheel in pure Python serves every Blender, whichever tags it understands.
        needs = sorted({need for wheel in partial.iterdir() for need in _dependencies(wheel)})
        run(*_DOWNLOAD, f"--python-version={min(versions)}", "--platform=any", "--dest", partial, *needs)
        partial.rename(cache)
    return cache


def _dependencies(wheel: Path) -> list[str]:
    """Without its extras, and without NumPy, which Blender brings."""
    with zipfile.ZipFile(wheel) as archive:
        (name,) = (name for name in archive.namelist() if name.endswith(".dist-info/METADATA"))
        needs = re.findall(r"(?m)^Requires-Dist: (.*\S)", archive.read(name).decode())
    return [need for need in needs if not re.search(r"^numpy\b|extra *==", need)]


def _builder() -> Path:
    bpy = find_spec("bpy")
    assert bpy and bpy.origin
    return next(Path(bpy.origin).parent.glob("*/scripts/addons_core/bl_pkg/cli/blender_ext.py"))


if __name__ == "__main__":
    for name in sys.argv[2:]:
        build(name, Path(sys.argv[1]))
