"""Followthrough's Blender side: it samples rigs, asks the engine, and writes keys."""

import sys

if __package__.startswith("bl_ext."):
    # An upgrade loads the extension anew, but Blender leaves the old wheel's modules loaded.
    for _name in [name for name in sys.modules if name.partition(".")[0] == "followthrough"]:
        del sys.modules[_name]

from .registration import register, unregister

__all__ = ["register", "unregister"]
