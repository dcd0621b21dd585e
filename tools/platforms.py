"""The platforms that get a zip, by Blender's names for them."""

import platform
import sys

WHEEL_TAGS = {
    "linux-x64": "manylinux_2_28_x86_64",
    "windows-x64": "win_amd64",
    "macos-arm64": "macosx_14_0_arm64",
}


def this_platform() -> str:
    system = {"win32": "windows", "darwin": "macos"}.get(sys.platform, sys.platform)
    machine = {"x86_64": "x64", "AMD64": "x64"}.get(platform.machine(), platform.machine())
    if f"{system}-{machine}" not in WHEEL_TAGS:
        sys.exit(f"There is no zip for {system}-{machine}. Use one of {', '.join(WHEEL_TAGS)}.")
    return f"{system}-{machine}"
