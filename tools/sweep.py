"""Put every action of some rigs through each task, and picture the worst results: `sweep.py OUT FILE...`."""

import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import bpy
import numpy as np
from bpy.types import Object
from PIL import Image, ImageDraw

import stage
from benchmark_rigs import addon
from environments import ROOT

sys.path.append(str(ROOT / "tests"))
import scenes

SINK, HOVER, JOLT = "Sink, % of the height", "Hover, % of the height", "Jolt, % of the height"
FADE = "Fade, % of the action's movement"
_LIMITS = {SINK: 5, HOVER: 10, JOLT: 10, FADE: 40}
"""Each is measured beyond what the action itself shows. Past these limits a case is counted."""
_VARIANTS, _NAMED, _POSES = 3, 4, 10
_KEEP_THE_ACTION, _SLIGHT = ("vary", "loop", "clean up"), 0.5  # Less movement, in percent of the height, is not seen.
ops = bpy.ops.followthrough


@dataclass(frozen=True)
class Case:
    path: Path
    action: str
    task: str
    variant: int = 0

    def __str__(self) -> str:
        return f"{self.path.stem}, {self.action}: {self.task}, variant {self.variant + 1}"


def presses(first: int, last: int, other: str) -> dict[str, tuple[Callable[..., object], dict[str, object], range]]:
    """For an action of these frames: each task's operator, its arguments, and the frames that it may change."""
    middle, second, whole = (first + last) // 2, bpy.context.scene.render.fps, {"start": first, "end": last}
    every = {
        "predict": (ops.predict, {"frame": last, "length": 2 * second}, range(last, last + 2 * second + 1)),
        "predict from the middle": (
            ops.predict,
            {"frame": middle, "length": 2 * second},
            range(middle, middle + 2 * second + 1),
        ),
        "switch": (ops.switch, {"frame": last, "length": second, "action": other}, range(last, last + second + 2)),
    }
    if last - first > 3:  # A shorter one is a pose.
        tasks = {"in-between": ops.in_between, "vary": ops.vary, "loop": ops.loop, "clean up": ops.clean_up}
        every |= {name: (press, whole, range(first, last + 1)) for name, press in tasks.items()}
    return every


def played(rig: Object, name: str) -> tuple[int, int, str]:
    """Play an action. Returns its first and last frame, and the action to switch to."""
    names = action_names()
    for bone in rig.pose.bones:
        bone.matrix_basis.identity()
    scenes.play(rig, bpy.data.actions[name])
    first, last = (round(frame) for frame in bpy.data.actions[name].frame_range)
    return first, last, names[names.index(name) - 1]


def action_names() -> list[str]:
    return [one.name for one in bpy.data.actions if any("pose.bones" in own.data_path for own in scenes.curves(one))]


def opened(path: Path) -> Object:
    rig = scenes.load(path)
    for track in rig.animation_data_create().nla_tracks:
        track.mute = True
    return rig


def faults(made: np.ndarray, own: list[np.ndarray], floor: float, fps: int) -> dict[str, float]:
    """Joints are `[frame, joint, 3]`, in percent of the height. `own` has the animator's actions."""

    def jolt(joints: np.ndarray) -> float:
        return float(np.linalg.norm(np.diff(joints, 2, axis=0), axis=-1).max(initial=0) * (fps / 24) ** 2)

    lowest, own_lowest = made[..., 2].min(1), [joints[..., 2].min(1) for joints in own]
    return {
        SINK: min(floor, *(low.min() for low in own_lowest)) - lowest.min(),
        HOVER: lowest[-fps:].min() - max(floor, *(low[-fps:].min() for low in own_lowest)),
        JOLT: jolt(made) - max(map(jolt, own)),
    }


def fade(made: np.ndarray, own: np.ndarray) -> float:
    """The percentage that is lost of the joints' mean distance from their mean pose, apart from any travel."""
    poses = (joints - joints.mean(1, keepdims=True) * [1, 1, 0] for joints in (made, own))
    kept, whole = (np.linalg.norm(joints - joints.mean(0), axis=-1).mean() + _SLIGHT for joints in poses)
    return float(100 * (1 - kept / whole))


def sweep(path: Path) -> Iterator[tuple[Case, dict[str, float] | str]]:
    """Each case, with its faults or the message that refused it."""
    rig = opened(path)
    names = [name for name in addon("rig.anatomy").picks_of(rig).values() if name]
    percent = 100 / scenes.height(rig)
    floor = percent * min((rig.matrix_world @ rig.data.bones[name].head_local).z for name in names)
    for mesh in [member for member in bpy.context.scene.objects if member.type == "MESH"]:
        bpy.data.objects.remove(mesh)
    own = {}
    for action in action_names():
        first, last, _ = played(rig, action)
        own[action] = percent * scenes.joints(rig, range(first, last + 1), *names)
    for action in own:
        first, last, other = played(rig, action)
        for task, (press, arguments, frames) in presses(first, last, other).items():
            count = 1 if task == "clean up" else _VARIANTS
            try:
                press(variants=count, **arguments)
            except RuntimeError as error:
                yield Case(path, action, task), str(error).strip()
                continue
            for variant in range(count):
                ops.show_variant(index=variant)
                made, sources = percent * scenes.joints(rig, frames, *names), [action, *[other] * (task == "switch")]
                found = faults(made, [own[source] for source in sources], floor, bpy.context.scene.render.fps)
                found |= {FADE: fade(made, own[action])} if task in _KEEP_THE_ACTION else {}
                yield Case(path, action, task, variant), found
            ops.discard()


def picture(case: Case, caption: str) -> Image.Image | None:
    """The skinned character at even steps through the new frames, from the side. None if it has no skin."""
    rig = opened(case.path)
    meshes = [member for member in bpy.context.scene.objects if member.type == "MESH"]
    if not (skins := [mesh for mesh in meshes if any(modifier.type == "ARMATURE" for modifier in mesh.modifiers)]):
        return None
    press, arguments, frames = presses(*played(rig, case.action))[case.task]
    press(variants=case.variant + 1, **arguments)
    ops.show_variant(index=case.variant)
    height, hips, statues = scenes.height(rig), addon("rig.anatomy").picks_of(rig)["hips"], []
    for place, frame in enumerate(np.linspace(frames[0], frames[-1], _POSES).round().astype(int).tolist()):
        shift = np.array([0, -0.8 * height * place, 0]) - scenes.joints(rig, [frame], hips)[0, 0] * [1, 1, 0]
        statues += [stage.freeze(skin, frame, stage.NEW if place else stage.KEYED, shift) for skin in skins]
    for mesh in meshes:
        mesh.hide_render = True
    stage.set_up(1200, 200, samples=4, tile=height / 3)
    stage.fit(statues, (-1, -0.12, 0.1))
    ImageDraw.Draw(image := stage.photograph()).text((6, 2), caption, "black", font_size=14)
    return image


def main(folder: Path, paths: list[Path]) -> None:
    found, presses_made = defaultdict(list), set()
    for case, result in (pair for path in paths for pair in sweep(path)):
        presses_made.add((case.path, case.action, case.task))
        if isinstance(result, str):
            print(f"Refused: {case}. {result}", flush=True)
            continue
        for name, value in result.items():
            found[name].append((value, case))
    print(f"{len(presses_made)} presses on {len({press[:2] for press in presses_made})} actions")
    folder.mkdir(parents=True, exist_ok=True)
    for name, cases in found.items():
        beyond = sorted((pair for pair in cases if pair[0] > _LIMITS[name]), key=lambda pair: -pair[0])
        firsts = sum(case.variant == 0 for _, case in beyond)
        print(f"{name}: {len(beyond)} of {len(cases)} variants are beyond {_LIMITS[name]}; {firsts} are first ones")
        lines = {case: f"{value:8.1f}  {case}" for value, case in beyond}
        (folder / (file := name.partition(",")[0].lower())).with_suffix(".txt").write_text("\n".join(lines.values()))
        # One variant of each press is enough to look at.
        worst = {(case.path, case.action, case.task): case for _, case in reversed(beyond)}
        pictures = filter(None, (picture(case, line) for case, line in lines.items() if case in worst.values()))
        if rows := [np.asarray(image) for image in islice(pictures, _NAMED)]:
            Image.fromarray(np.concatenate(rows)).save(folder / f"{file}.png")
    print(f"The cases and their pictures are in {folder}")


if __name__ == "__main__":
    main(Path(sys.argv[1]), [Path(word) for word in sys.argv[2:]])
