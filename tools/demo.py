"""One press makes a shot with a table, a cup and a chair. It leaves `demo.blend` and `demo.gif` in a folder."""

import sys
from pathlib import Path

import bpy
from PIL import ImageDraw
from tqdm import tqdm

import stage


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    bpy.ops.wm.read_homefile(use_empty=True)
    bpy.ops.followthrough.add_sample()
    scene, rig = bpy.context.scene, bpy.context.object
    (body,), last_keyed = rig.children, scene.frame_current
    stage.cafe(rig, last_keyed)
    bpy.ops.followthrough.accept()
    scene.frame_end = last_keyed + stage.CAFE_FRAMES
    scene.timeline_markers.new("Predicted from here", frame=last_keyed + 1)

    stage.set_up(480, 270, samples=6)
    pictures = []
    for frame in tqdm(range(scene.frame_start, scene.frame_end + 1, 4), "Rendering", unit="frame", disable=None):
        scene.frame_set(frame)
        colour, label = (stage.NEW, stage.CAFE_PROMPT) if frame > last_keyed else (stage.KEYED, "Keyed")
        stage.paint(body, colour)
        hips = rig.matrix_world @ rig.pose.bones["Hips"].head
        stage.aim((hips.x, hips.y, 1.0), (-1, -0.6, 0.35), 4.6)
        pictures.append(stage.photograph())
        ImageDraw.Draw(pictures[-1]).text((14, 10), label, fill="#333", font_size=14)
    duration = round(4000 / scene.render.fps)
    pictures[0].save(folder / "demo.gif", save_all=True, append_images=pictures[1:], duration=duration, loop=0)
    bpy.ops.wm.save_as_mainfile(filepath=str(folder / "demo.blend"))
    print(f"Wrote {folder / 'demo.blend'} and {folder / 'demo.gif'}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
