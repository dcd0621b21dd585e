"""Build the extension's zip with Blender's own builder, and check it with Blender's validator."""

import json
import shutil
import sys
import tempfile
import tomllib
from importlib.util import find_spec
from pathlib import Path

from environments import BLENDERS, BUNDLED, ROOT, run
from platforms import WHEEL_TAGS

_LARGEST = 150_000_000
_PIP = (sys.executable, "-m", "pip", "--quiet", "--disable-pip-version-check")


def build(platform: str, folder: Path) -> Path:
    manifest = (ROOT / "blender_manifest.toml").read_text(encoding="utf-8")
    output = folder / f"followthrough-{tomllib.loads(manifest)['version']}-{platform}.zip"
    with tempfile.TemporaryDirectory() as temporary:
        source, built = Path(temporary, "source"), Path(temporary, output.name)
        shutil.copytree(ROOT / "blender_addon", source, ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copytree(_bundled_wheels(platform), source / "wheels")
        shutil.copy(ROOT / "LICENSE", source)
        run(*_PIP, "wheel", "--no-deps", "--wheel-dir", source / "wheels", ROOT)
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


def _bundled_wheels(platform: str) -> Path:
    """Blender brings NumPy, and the engine uses none of ONNX Runtime's other dependencies."""
    cache = ROOT / ".cache" / "wheels" / "+".join([platform, *BUNDLED])
    if not cache.exists():
        partial = cache.with_name(cache.name + ".partial")
        for version in {blender.python_version for blender in BLENDERS}:
            target = [f"--python-version={version}", f"--platform={WHEEL_TAGS[platform]}"]
            run(*_PIP, "download", "--no-deps", "--only-binary=:all:", *target, "--dest", partial, *BUNDLED)
        partial.rename(cache)
    return cache


def _builder() -> Path:
    bpy = find_spec("bpy")
    assert bpy and bpy.origin
    return next(Path(bpy.origin).parent.glob("*/scripts/addons_core/bl_pkg/cli/blender_ext.py"))


if __name__ == "__main__":
    for name in sys.argv[2:]:
        build(name, Path(sys.argv[1]))
