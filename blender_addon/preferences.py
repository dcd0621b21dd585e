"""The choice of back end. It names a program to run, so it is kept in the preferences and never in a .blend."""

from pathlib import Path

import bpy
from bpy.props import EnumProperty, StringProperty
from bpy.types import AddonPreferences, Context

from followthrough.worker.engine import Engine

from .operating import ENGINE, Reporting

_DEVICES = (
    ("AUTO", "Automatic", "A GPU where there is one, and else the CPU", 0),
    ("CUDA", "NVIDIA GPU", "PyTorch's cuda device", 1),
    ("MPS", "Apple GPU", "PyTorch's mps device", 2),
    ("CPU", "CPU", "PyTorch on the CPU", 3),
)


def engine_for(context: Context) -> Engine:
    addon = context.preferences.addons.get(__package__)
    if addon and addon.preferences:
        ENGINE.prefer(_program(addon.preferences.python), addon.preferences.device.lower())
    return ENGINE


def _program(text: str) -> str:
    """An environment's folder stands for its Python."""
    if not text.strip():
        return ""
    path = Path(bpy.path.abspath(text.strip())).expanduser()
    inside = (path / name for name in ("bin/python", "Scripts/python.exe", "python.exe"))
    return str(next((program for program in inside if program.is_file()), path))


class Preferences(AddonPreferences):
    bl_idname = __package__
    python: StringProperty(
        name="Python with PyTorch",
        description="A Python 3.11 or newer that has PyTorch and NumPy. Empty uses the bundled CPU back end",
        subtype="FILE_PATH",
    )
    device: EnumProperty(name="Device", description="Where PyTorch runs the model", items=_DEVICES)
    status: StringProperty(options={"SKIP_SAVE", "HIDDEN"})

    def draw(self, context: Context) -> None:
        self.layout.use_property_split = True
        self.layout.label(text="Followthrough runs on the CPU with no set-up. For a GPU, point it to PyTorch.")
        self.layout.prop(self, "python")
        row = self.layout.row()
        row.active = bool(self.python)
        row.prop(self, "device")
        row = self.layout.split(factor=0.4)
        row.operator(TestBackend.bl_idname)
        row.label(text=ENGINE.failure or self.status, icon="ERROR" if ENGINE.failure else "NONE", translate=False)


class TestBackend(Reporting):
    """Run a short prediction, and report the device that made it"""

    bl_idname, bl_label = "followthrough.test_backend", "Test"

    def act(self, context: Context) -> list[str]:
        status = f"Works: {engine_for(context).test()}"
        if addon := context.preferences.addons.get(__package__):
            addon.preferences.status = status
        self.report({"INFO"}, status)
        return []


CLASSES = (Preferences, TestBackend)
