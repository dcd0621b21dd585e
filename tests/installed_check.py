"""Runs in a Python that has only bpy, after the zip is installed. Its arguments are further rigs to try."""

import os
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import bpy

from scenes import check_prediction, empty, keys, last_frame, load

NAME = "bl_ext.user_default.followthrough"


def survive_being_disabled_and_upgraded(archive):
    empty()
    ops = bpy.ops.followthrough
    ops.add_sample()
    before = keys(bpy.data.actions["Walk"])
    ops.predict(length=12)
    model = Path(sys.modules[NAME].__file__).parent / "engine" / "weights" / "wavelet.onnx"

    def damage_the_model_and_install_again():
        model.write_bytes(model.read_bytes()[:1000])
        bpy.ops.extensions.package_install_files(filepath=archive, repo="user_default", enable_on_install=True)

    for interrupt in (
        lambda: (bpy.ops.preferences.addon_disable(module=NAME), bpy.ops.preferences.addon_enable(module=NAME)),
        damage_the_model_and_install_again,
    ):
        worker, engine = sys.modules[NAME + ".session"].ENGINE.active.process, sys.modules[NAME + ".engine"]
        interrupt()
        assert worker.poll() is not None
        ops.more_variants(variants=1)
    assert sys.modules[NAME + ".engine"] is not engine and bpy.context.object.followthrough.count == 6
    ops.discard()
    assert keys(bpy.context.object.animation_data.action) == before


assert not find_spec("scipy") and not find_spec("torch")
empty()
bpy.ops.followthrough.add_sample()
check_prediction(bpy.context.object, 48)
for path in map(Path, sys.argv[1:]):
    rig = load(path, "walk" if "Xbot" in path.name else None)
    check_prediction(rig, min(last_frame(rig), 60))
with tempfile.TemporaryDirectory() as folder:
    bpy.ops.followthrough.export_actions(directory=folder)
    assert list(Path(folder).glob("*.bvh"))
preferences = bpy.context.preferences.addons[NAME].preferences
if python := os.environ.get("PYTHON_WITH_TORCH"):
    preferences.python, preferences.device = f' "{python}" ', "CPU"
    bpy.ops.followthrough.test_backend()
    assert "PyTorch" in preferences.status
    assert bpy.ops.followthrough.predict() == {"FINISHED"}
if archive := os.environ.get("UPGRADE_WITH"):
    survive_being_disabled_and_upgraded(archive)
assert not {"onnxruntime", "followthrough"} & set(sys.modules)
assert not [folder for folder in sys.path if "user_default" in folder]
print(f"Predicted on {len(sys.argv)} rigs")
