"""Runs in a Python that has only bpy, after the zip is installed. Its arguments are further rigs to try."""

import os
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

import bpy

from scenes import check_prediction, empty, last_frame, load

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
preferences = bpy.context.preferences.addons["bl_ext.user_default.followthrough"].preferences
if python := os.environ.get("PYTHON_WITH_TORCH"):
    preferences.python, preferences.device = python, "CPU"
    bpy.ops.followthrough.test_backend()
    assert "PyTorch" in preferences.status
    assert bpy.ops.followthrough.predict() == {"FINISHED"}
assert "onnxruntime" not in sys.modules
print(f"Predicted on {len(sys.argv)} rigs")
