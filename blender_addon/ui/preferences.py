"""The choice of back end. It names a program to run, so it is kept in the preferences and never in a .blend."""

from bpy.props import EnumProperty, StringProperty
from bpy.types import AddonPreferences, Context

from ..session import ADDON, ENGINE

_DEVICES = (
    ("AUTO", "Automatic", "A GPU where there is one, and else the CPU", 0),
    ("CUDA", "NVIDIA GPU", "PyTorch's cuda device", 1),
    ("MPS", "Apple GPU", "PyTorch's mps device", 2),
    ("CPU", "CPU", "PyTorch on the CPU", 3),
)


class Preferences(AddonPreferences):
    bl_idname = ADDON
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
        row.operator("followthrough.test_backend")
        row.label(text=ENGINE.failure or self.status, icon="ERROR" if ENGINE.failure else "NONE", translate=False)


CLASSES = (Preferences,)
