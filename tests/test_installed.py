"""The zip, in an empty profile of each Blender."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import package
from environments import BLENDERS, ROOT
from platforms import this_platform
from shared_data import shared

RIGS = ("rigs/ue4_ThirdPersonRun.fbx", "rigs/quaternius_Clara.blend")


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    pytest.importorskip("bpy", reason="Blender's builder comes with bpy")
    return package.build(this_platform(), tmp_path_factory.mktemp("dist"))


@pytest.mark.parametrize("rigs", [(), RIGS], ids=["sample", "imported"])
@pytest.mark.parametrize("blender", BLENDERS, ids=lambda blender: blender.name)
def test_the_installed_zip_predicts(archive, tmp_path, blender, rigs):
    if not blender.bare.exists():
        pytest.skip(f"needs Blender {blender.name}, which `tools/dev.py test` sets up")
    script = Path(__file__).with_name("installed_check.py")
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    (profile := tmp_path / "pröfile one").mkdir()
    finished = subprocess.run(
        [blender.bare, ROOT / "tools" / "installed.py", archive, script, *map(shared, rigs)],
        env=environment | {"BLENDER_USER_RESOURCES": str(profile), "PYTHON_WITH_TORCH": "" if rigs else sys.executable},
        cwd=tmp_path,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert f"Predicted on {1 + len(rigs)} rigs" in finished.stdout, finished.stderr
