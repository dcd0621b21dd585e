"""Run in a Blender of its own: `importing.py -- FILE FOLDER FPS`. It saves the file there as `imported.blend`."""

import os
import sys
from pathlib import Path

import bpy


def main(path: Path, folder: Path, fps: float) -> None:
    bpy.ops.wm.read_homefile(use_empty=True)
    render = bpy.context.scene.render
    render.fps, render.fps_base = round(fps), round(fps) / fps  # glTF has seconds. The others bring their own rate.
    if path.suffix.lower() == ".bvh":
        bpy.ops.import_anim.bvh(filepath=str(path), update_scene_fps=True)
    elif path.suffix.lower() == ".fbx":
        bpy.ops.import_scene.fbx(filepath=str(path), use_image_search=False)
    else:
        bpy.ops.import_scene.gltf(filepath=str(path), import_pack_images=False)
    for action in bpy.data.actions:
        action.use_fake_user = True
    bpy.context.view_layer.update()
    bpy.ops.wm.save_as_mainfile(filepath=str(folder / "imported.blend"), compress=False)


if __name__ == "__main__":
    file, out, rate = sys.argv[-3:]
    try:
        main(Path(file), Path(out), float(rate))
    except Exception as error:
        lines = [line for line in str(error).splitlines() if line.strip() and not line.startswith("Location")]
        Path(out, "error.txt").write_text(lines[-1].strip().rstrip(".")[:200] if lines else "it failed", "utf-8")
    os._exit(0)  # Blender's Python module can crash as it ends.
