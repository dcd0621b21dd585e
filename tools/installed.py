"""Install a zip as a user would, then run a script: `installed.py ZIP SCRIPT [ARGUMENT...]`.

`BLENDER_USER_RESOURCES` names the profile to install into, so that the user's own stays untouched.
"""

import os
import runpy
import sys
import traceback
from pathlib import Path

import bpy


def main() -> int:
    if "BLENDER_USER_RESOURCES" not in os.environ:
        print("Set BLENDER_USER_RESOURCES to an empty folder.", file=sys.stderr)
        return 1
    archive, *sys.argv = sys.argv[1:]
    try:
        bpy.ops.extensions.package_install_files(filepath=archive, repo="user_default", enable_on_install=True)
        sys.path.insert(0, str(Path(sys.argv[0]).parent))
        runpy.run_path(sys.argv[0], run_name="__main__")
    except Exception:
        traceback.print_exc()
        return 1
    return 0


if __name__ == "__main__":
    status = main()
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)  # The bpy module can hang as Python shuts down.
