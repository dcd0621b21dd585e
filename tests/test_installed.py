"""The zip, in an empty profile of each Blender."""

import io
import os
import subprocess
import sys
import tomllib
import zipfile
from importlib.metadata import PathDistribution
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

import package
from clips import write_walk
from environments import BLENDERS, OLDEST, ROOT
from followthrough import Motion
from platforms import WHEEL_TAGS, runtimes, this_platform
from shared_data import DATA


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    pytest.importorskip("bpy", reason="Blender's builder comes with bpy")
    return package.build(this_platform(), tmp_path_factory.mktemp("dist"))


@pytest.mark.parametrize("blender", [*BLENDERS[:2], OLDEST], ids=lambda blender: blender.name)
def test_the_installed_zip_predicts_and_survives_an_upgrade(archive, tmp_path, blender):
    if not blender.bare.exists():
        pytest.skip(f"needs Blender {blender.name}, which `tools/dev.py test` sets up")
    script, rigs = Path(__file__).with_name("installed_check.py"), sorted(DATA.glob("rigs/ue4*"))
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    (profile := tmp_path / "pröfile one").mkdir()
    environment |= {"BLENDER_USER_RESOURCES": str(profile), "UPGRADE_WITH": str(archive)}
    environment["PYTHON_WITH_TORCH"] = sys.executable if blender == BLENDERS[0] else ""
    finished = subprocess.run(
        [blender.bare, ROOT / "tools" / "installed.py", archive, script, *rigs],
        env=environment,
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert f"Predicted on {1 + len(rigs)} rigs" in finished.stdout, finished.stderr


def test_the_zip_has_the_runtimes_wheels_with_their_dependencies_and_none_of_our_own(archive):
    with zipfile.ZipFile(archive) as extension:
        manifest = tomllib.loads(extension.read("blender_manifest.toml").decode())
        wheels = [zipfile.Path(io.BytesIO(extension.read(name.removeprefix("./")))) for name in manifest["wheels"]]
    bundled = [PathDistribution(folder) for wheel in wheels for folder in wheel.iterdir() if "dist-info" in folder.name]
    needs = [Requirement(need) for one in bundled for need in one.requires or ()]
    names = {need.name for need in needs if not need.marker or need.marker.evaluate({"extra": ""})}
    assert {one.name for one in bundled} == names - {"numpy"} | {"onnxruntime"}


@pytest.mark.parametrize("platform", WHEEL_TAGS)
def test_the_oldest_blenders_python_has_the_highest_runtime(platform):
    others = runtimes(platform)
    own = Version(others.pop(OLDEST.python_version))
    assert all(own > Version(other) for other in others.values())


def test_the_engines_wheel_predicts_outside_the_checkout(archive, tmp_path):
    subprocess.run([sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", tmp_path, ROOT], check=True)
    (wheel,) = tmp_path.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(tmp_path / "pâckages one")
    assert wheel.name.split("-")[1] == archive.name.split("-")[1]
    command = [sys.executable, "-P", "-m", "followthrough", "predict", write_walk(tmp_path / "in.bvh"), "-o", "out.bvh"]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": str(tmp_path / "pâckages one")}, cwd=tmp_path, check=True)
    assert len(Motion.read(tmp_path / "out.bvh")) == 96
