"""The platforms that get a zip, by Blender's names for them, and the ONNX Runtime that each one carries."""

from __future__ import annotations

import platform
import sys

WHEEL_TAGS = {
    "linux-x64": "manylinux_2_28_x86_64",
    "windows-x64": "win_amd64",
    "windows-arm64": "win_arm64",
    "macos-arm64": "macosx_14_0_arm64",
    "macos-x64": "macosx_14_0_x86_64",
}


def runtimes(name: str) -> dict[str, str]:
    """ONNX Runtime's version for each of Blender's Pythons. Each accepts that Blender's NumPy.

    Blender 4.2.0 ignores a wheel's Python tag and takes the highest version, so that must be Python 3.11's.
    It must also differ from 1.26.0: release 0.2.1 left the wrong build of that there, which Blender would keep.
    """
    if name == "macos-x64":  # The last for Intel Macs, whose Blender ends at 4.5.
        return {"3.11": "1.23.2"}
    return {"3.11": "1.27.0", "3.13": "1.26.0"}


def this_platform() -> str:
    system = {"win32": "windows", "darwin": "macos"}.get(sys.platform, sys.platform)
    machine = {"x86_64": "x64", "AMD64": "x64"}.get(platform.machine(), platform.machine().lower())
    if f"{system}-{machine}" not in WHEEL_TAGS:
        sys.exit(f"There is no zip for {system}-{machine}. Use one of {', '.join(WHEEL_TAGS)}.")
    return f"{system}-{machine}"
