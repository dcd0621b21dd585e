"""The zip, in an empty profile of each Blender."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import package
from clips import write_walk
from environments import BLENDERS, ROOT
from followthrough import Motion
from platforms import this_platform
from shared_data import DATA


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    pytest.importorskip("bpy", reason="Blender's builder comes with bpy")
    return package.build(this_platform(), tmp_path_factory.mktemp("dist"))


@pytest.mark.parametrize("blender", BLENDERS, ids=lambda blender: blender.name)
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


def test_the_engines_wheel_predicts_outside_the_checkout(archive, tmp_path):
    with zipfile.ZipFile(archive) as extension:
        (wheel,) = [name for name in extension.namelist() if name.startswith("wheels/followthrough-")]
        zipfile.ZipFile(extension.open(wheel)).extractall(tmp_path / "pâckages one")
    assert wheel.split("-")[1] == archive.name.split("-")[1]
    command = [sys.executable, "-P", "-m", "followthrough", "predict", write_walk(tmp_path / "in.bvh"), "-o", "out.bvh"]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": str(tmp_path / "pâckages one")}, cwd=tmp_path, check=True)
    assert len(Motion.read(tmp_path / "out.bvh")) == 96
